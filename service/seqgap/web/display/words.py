"""Plain words for the API's terms, and numbers as people read them."""

import math
from datetime import datetime
from typing import Any, NamedTuple

VERDICTS = {"rejected": "Effect found", "accepted": "Ruled out", "undecided": "Undecided"}
STATUSES = {
    "draft": "Draft",
    "running": "Running",
    "stopped": "Decided",
    "inconclusive": "Inconclusive",
}
_MEASURES = {
    ("proportions", "ratio"): "Change in rate, relative to control",
    ("proportions", "difference"): "Difference in rate from control, in percentage points",
    ("means", "ratio"): "Change in mean, relative to control",
    ("means", "difference"): "Difference in mean from control",
    ("normal", None): "Mean",
    ("bernoulli", None): "Probability",
    ("poisson", None): "Rate of events",
    ("exponential", None): "Rate of events",
    ("estimate", None): "Your own estimate",
    ("llr", None): "Mean log-likelihood ratio",
}


def number(value: float, digits: int = 3, sign: str = "") -> str:
    """To `digits` significant digits, but never rounding away whole units."""
    whole = 10 ** (digits - 1) <= abs(value) < 1e12
    text = format(value, f"{sign},.0f" if whole else f"{sign},.{digits}g") if value else "0"
    return text.replace("-", "−")


def count(value: float, noun: str = "", plural: str = "") -> str:
    if not noun:
        return f"{value:,.0f}"
    return f"{value:,.0f} {noun if round(value) == 1 else plural or noun + 's'}"


def rounded(value: float) -> float:
    """A simulated figure, to the two digits that it has."""
    return float(f"{value:.2g}")


def compact(value: float) -> str:
    """For an axis: 12k, 1.5M."""
    for size, letter in ((1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k")):
        if size <= abs(value) < 1e15:
            return number(value / size, 4) + letter
    return number(value, 4)


def percent(share: float) -> str:
    return number(100 * share, 6 if 0.99 < share < 1 else 3) + "%"


def evidence(value: float) -> str:
    return f"{value:,.2f}".replace("-", "−") if abs(value) < 1e3 else number(value)


def moment(iso: str) -> str:
    return f"{datetime.fromisoformat(iso):%Y-%m-%d %H:%M} UTC"


def shortened(text: str, most: int) -> str:
    """Cut in the middle, as names often differ only at their ends."""
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-((most - 1) // 2) :]}"


def sentence(text: str) -> str:
    """An error's detail, with a capital and a full stop."""
    return text[:1].upper() + text[1:].removesuffix(".") + "."


class Measure(NamedTuple):
    """What a model estimates. A value is shown as (value − origin) × factor, with the unit."""

    title: str
    null: float | None
    alternatives: tuple[float, ...]
    origin: float
    factor: float
    unit: str
    signed: bool

    @classmethod
    def of(cls, model: Any) -> "Measure":
        fields = vars(model)
        scale, sides = fields.get("scale"), fields.get("alternative", [])
        origin, factor, unit = 0, 1, ""
        if scale == "ratio":
            origin, factor, unit = 1, 100, "%"
        elif model.type in ("proportions", "bernoulli"):
            factor, unit = 100, " pts" if scale else "%"
        alternatives = tuple(sides) if isinstance(sides, list) else (sides,)
        title = _MEASURES[model.type, scale]
        return cls(title, fields.get("null"), alternatives, origin, factor, unit, bool(scale))

    def shown(self, value: float) -> float:
        return (value - self.origin) * self.factor

    def label(self, shown: float) -> str:
        """A round value, with all its digits but none from rounding errors."""
        return number(shown, 9 if self.origin else 14, "+" if self.signed else "") + self.unit

    def text(self, value: float) -> str:
        """To about a hundredth of the effect looked for."""
        shown, sign, null = self.shown(value), "+" if self.signed else "", self.null
        effect = 1.0 if null is None else min(abs(each - null) for each in self.alternatives)
        places = max(2 - math.floor(math.log10(effect * self.factor) + 1e-9), 0)
        if places > 8 or abs(shown) >= 1e12:
            return number(shown, 6, sign) + self.unit
        return f"{shown:{sign},.{places}f}{self.unit}".replace("-", "−")

    def interval(self, lower: float | None, upper: float | None) -> str:
        if lower is None:
            return "no bounds yet" if upper is None else f"at most {self.text(upper)}"
        if upper is None:
            return f"at least {self.text(lower)}"
        return f"{self.text(lower)} to {self.text(upper)}"

    def direction(self, lower: float | None, upper: float | None) -> str | None:
        """The side of the null that an interval is wholly on."""
        if self.null is None:
            return None
        # Past a margin of −20%, "higher" would be read as higher than the control.
        plain, null = self.null == self.origin, self.label(self.shown(self.null))
        null = f"the margin of {null}" if self.signed else null
        if lower is not None and lower >= self.null:
            return "higher" if plain else f"above {null}"
        if upper is not None and upper <= self.null:
            return "lower" if plain else f"below {null}"
        return None

    @property
    def null_name(self) -> str:
        return (
            "no effect" if self.null == self.origin else "margin" if self.signed else "null value"
        )

    @property
    def sought(self) -> str:
        if self.null is None:
            return "your own alternative"
        sides = " or ".join(self.label(self.shown(each)) for each in self.alternatives)
        if self.signed and self.null == self.origin:
            return sides
        return f"{sides} rather than {self.label(self.shown(self.null))}"


FILTERS: dict[str, Any] = {
    each.__name__: each
    for each in (number, rounded, percent, evidence, moment, shortened, sentence)
} | {"counted": count, "measure": Measure.of}

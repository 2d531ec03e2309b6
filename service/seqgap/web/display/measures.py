"""What a model estimates, and its values in the units that a reader expects."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from seqgap.web.display.words import number

_TITLES = {
    ("proportions", "ratio"): "Change from control",
    ("means", "ratio"): "Change from control",
    ("proportions", "difference"): "Difference from control, in percentage points",
    ("means", "difference"): "Difference in mean from control",
    ("survival", None): "Hazard ratio",
    ("normal", None): "Mean",
    ("bernoulli", None): "Probability",
    ("poisson", None): "Rate of events",
    ("exponential", None): "Rate of events",
    ("estimate", None): "Estimate",
    ("llr", None): "Mean log-likelihood ratio",
}


class Measure(NamedTuple):
    """A value is shown as (value − origin) × factor, with the unit.

    `neutral` is the value that means no change. It differs from `null` in a test against a margin.
    """

    model: str
    title: str
    null: float | None
    neutral: float | None
    alternatives: tuple[float, ...]
    origin: float
    factor: float
    unit: str
    signed: bool

    @classmethod
    def of(cls, model: Any) -> "Measure":
        fields = vars(model)
        scale, sides, null = fields.get("scale"), fields.get("alternative", []), fields.get("null")
        alternatives = tuple(sides) if isinstance(sides, list) else (sides,)
        origin, factor, unit = 0, 1, ""
        if scale == "ratio":
            origin, factor, unit = 1, 100, "%"
        elif model.type in ("proportions", "bernoulli"):
            factor, unit = 100, " pts" if scale else "%"
        neutral = origin if scale else 1 if model.type == "survival" else null
        if model.type == "estimate" and len(alternatives) == 1 and sides * null <= 0:
            neutral = 0
        title = _TITLES[model.type, scale]
        return cls(
            model.type, title, null, neutral, alternatives, origin, factor, unit, bool(scale)
        )

    @property
    def is_comparison(self) -> bool:
        return self.signed or self.model in ("survival", "estimate")

    @property
    def tested_side(self) -> int:
        """1 if only a rise is looked for, −1 if only a fall, and otherwise 0."""
        if self.null is None or len(self.alternatives) != 1:
            return 0
        return 1 if self.alternatives[0] > self.null else -1

    @property
    def margin(self) -> float | None:
        """The null of a non-inferiority test: the harm that is tolerated."""
        if self.null is None or self.neutral is None:
            return None
        return self.null if self.tested_side * (self.neutral - self.null) > 0 else None

    def shown(self, value: float) -> float:
        return (value - self.origin) * self.factor

    def label(self, shown: float) -> str:
        """A round value, with all its digits but none from rounding errors."""
        return number(shown, 9 if self.origin else 14, "+" if self.signed else "") + self.unit

    def stated(self, value: float) -> str:
        """A value of the design. A reciprocal, which has endless digits, is rounded."""
        label = self.label(self.shown(value))
        return self.text(value) if self.origin and len(label) > 9 else label

    def text(self, value: float) -> str:
        """To about a hundredth of the effect looked for, and a tenth of a percent at least."""
        shown, sign, null = self.shown(value), "+" if self.signed else "", self.null
        effect = 1.0 if null is None else min(abs(each - null) for each in self.alternatives)
        size = math.floor(math.log10(effect * self.factor) + 1e-9)
        places = max(1 - size, 1) if self.origin else max(2 - size, 0)
        if self.model == "survival":
            places = max(places - 1, 2)
        if places > 8 or abs(shown) >= 1e12:
            return number(shown, 6, sign) + self.unit
        return f"{shown:{sign if round(shown, places) else ''}z,.{places}f}{self.unit}".replace(
            "-", "−"
        )

    def interval(self, lower: float | None, upper: float | None) -> str:
        if self.origin and lower == 0:
            lower = None  # no ratio is below 0, so this bound says nothing
        if lower is None:
            return "no bounds yet" if upper is None else f"at most {self.text(upper)}"
        if upper is None:
            return f"at least {self.text(lower)}"
        return f"{self.text(lower)} to {self.text(upper)}"

    def arm(self, figures: Mapping[str, Any]) -> str:
        """One arm's own rate or mean."""
        mean, per = figures.get("mean"), figures.get("denominator_mean", 1)
        if mean is None or not figures["count"] or per == 0:
            return "–"
        if self.model in ("proportions", "bernoulli"):
            return f"{100 * mean:.2f}%" if mean >= 1e-3 else number(100 * mean) + "%"
        return number(mean / (per or 1), 4)

    @property
    def sought(self) -> str:
        if self.null is None:
            return "your own alternative"
        sides = " or ".join(map(self.stated, self.alternatives))
        if self.model == "survival" and self.null == 1:
            return f"a hazard ratio of {sides}"
        if self.signed and self.null == self.origin:
            return sides
        return f"{sides} rather than {self.stated(self.null)}"

    @property
    def aim(self) -> str:
        if self.margin is not None:
            return f"no worse than {self.stated(self.margin)}"
        return f"looking for {self.sought.removeprefix('a hazard ratio of ')}"

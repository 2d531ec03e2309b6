"""Plain words for the API's terms, and numbers as people read them."""

import json
import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any

from markupsafe import Markup, escape

from seqgap.design import experiment_time

VERDICTS = {"rejected": "Effect found", "accepted": "Ruled out", "undecided": "Undecided"}
STATUSES = {
    "draft": "Draft",
    "running": "Running",
    "stopped": "Decided",
    "inconclusive": "Inconclusive",
}
# Why a hypothesis has no evidence yet.
HELD = {
    "empty_arm": "a group has no data",
    "burn_in": "too few values yet",
    "no_variance": "all values are alike",
    "zero_mean": "a group’s mean is 0",
    "skewed": "too skewed to judge yet",
}
_TIME = re.compile(r"(?<= )\d{4}-\d\d-\d\dT[\d:]{8}(\.\d+)?Z(?=[ .,])")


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


def statistic(z: float) -> str:
    return f"{z:,.3f}".replace("-", "−") if abs(z) < 1e3 else number(z)


def instant(when: str | datetime) -> datetime:
    return (datetime.fromisoformat(when) if isinstance(when, str) else when).astimezone(UTC)


def day(when: str | datetime, year: bool = True) -> str:
    """2 Mar 2026."""
    at = instant(when)
    return f"{at.day} {at:%b}" + (f" {at.year}" if year else "")


def moment(when: str | datetime) -> str:
    return f"{day(when)}, {instant(when):%H:%M} UTC"


def span(length: timedelta) -> str:
    """In days from two days on, and below that in the largest unit that fits."""
    seconds = length.total_seconds()
    if seconds >= 2 * 86_400 or seconds % 86_400 == 0:
        return count(seconds / 86_400, "day")
    for size, unit in ((3_600, "hour"), (60, "minute")):
        if seconds >= size:
            return count(seconds / size, unit)
    return count(seconds, "second")


def lasting(duration: str) -> str:
    """An ISO 8601 duration, exactly: "1 day 12 hours"."""
    left, parts = experiment_time.length(duration) / experiment_time.SECOND, []
    for size, unit in ((86_400, "day"), (3_600, "hour"), (60, "minute"), (1, "second")):
        whole, left = divmod(left, size)
        parts += [count(whole, unit)] * bool(whole)
    return " ".join(parts) or "no time"


def p_value(value: float) -> str:
    return "< 0.0001" if value < 1e-4 else "> 0.9999" if value > 0.9999 else f"{value:.4f}"


def shortened(text: str, most: int) -> str:
    """Cut in the middle, as names often differ only at their ends."""
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-((most - 1) // 2) :]}"


def sentence(text: str) -> str:
    """An error's detail, with a capital and a full stop."""
    return text[:1].upper() + text[1:].removesuffix(".") + "."


def python_literal(value: object) -> str:
    """JSON data as Python code, for lines to copy."""
    if isinstance(value, dict):
        pairs = (f"{python_literal(name)}: {python_literal(x)}" for name, x in value.items())
        return "{" + ", ".join(pairs) + "}"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else repr(value)


def coded(message: str) -> Markup:
    """A message of the API, with its `backticks` as code and its times as the pages give them."""
    with suppress(ValueError):
        message = _TIME.sub(lambda found: moment(found[0]), message)
    return Markup(re.sub(r"`([\w -]+)`", r"<code>\1</code>", str(escape(message))))


FILTERS: dict[str, Any] = {"counted": count} | {
    each.__name__: each
    for each in (
        *(number, rounded, percent, evidence, statistic, p_value),
        *(day, moment, span, lasting),
        *(shortened, sentence, coded),
    )
}

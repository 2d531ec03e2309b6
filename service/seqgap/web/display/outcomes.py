"""What a verdict means to a reader: a gain, a harm, a margin kept or missed, or no change."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from seqgap.web.display.measures import Measure


class Look(NamedTuple):
    """How something is shown. It always has a word and a sign, never a colour alone."""

    word: str
    sign: str
    tone: str


OUTCOMES = {
    "better": Look("Better", "✓", "good"),
    "worse": Look("Worse", "✕", "bad"),
    "no_change": Look("No change", "=", "flat"),
    "passed": Look("Passed", "✓", "good"),
    "failed": Look("Failed", "✕", "bad"),
    "within_margin": Look("Within the margin", "✓", "good"),
    "margin_not_met": Look("Margin not met", "✕", "bad"),
    "found": Look("Effect found", "◆", "found"),
    "ruled_out": Look("Ruled out", "■", "flat"),
    "undecided": Look("Undecided", "○", "open"),
}
RECOMMENDATIONS = {
    "ship": Look("Ship", "✓", "good"),
    "roll_back": Look("Roll back", "✕", "bad"),
    "no_gain": Look("No gain", "=", "flat"),
    "inconclusive": Look("Inconclusive", "?", "flat"),
    "continue": Look("Keep running", "○", "open"),
}
_SIDES = {"above": 1, "higher": 1, "up": 1, "below": -1, "lower": -1, "down": -1}


def side_named(word: str | None) -> int:
    return _SIDES.get(word or "", 0)


def side_shown(item: Mapping[str, Any], measure: Measure) -> int:
    """The side of no change that the effect is shown to be on: 1, −1, or 0 if neither is."""
    lower, upper = item["interval"]["lower"], item["interval"]["upper"]
    if measure.neutral is None:
        return 0
    if lower is not None and lower > measure.neutral:
        return 1
    if upper is not None and upper < measure.neutral:
        return -1
    if item["verdict"] != "rejected" or measure.null != measure.neutral:
        return 0
    if side := side_named(item.get("direction")) or measure.tested_side:
        return side
    return int(lower == measure.neutral) - int(upper == measure.neutral)


def outcome(item: Mapping[str, Any], measure: Measure, better: str | None) -> str:
    """The key in OUTCOMES for a session's hypothesis.

    Where the design does not say which way is `better`, a comparison with a control takes the one
    side looked for as good.
    """
    verdict, side = item["verdict"], side_shown(item, measure)
    good = side_named(better) or measure.tested_side * measure.is_comparison
    if measure.margin is not None:
        if verdict != "undecided":
            return "within_margin" if verdict == "rejected" else "margin_not_met"
        nearest = item["interval"]["upper" if measure.tested_side > 0 else "lower"]
        beyond = nearest is not None and measure.tested_side * (nearest - measure.margin) < 0
        return "margin_not_met" if beyond else "undecided"
    if side * good < 0:
        return "worse"
    if verdict == "rejected":
        return "better" if better and side else "found"
    return "ruled_out" if verdict == "accepted" else "undecided"

"""The scorecard: each comparison's estimate and interval, placed on an axis that its like share."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from seqgap.web.display.axes import Axis
from seqgap.web.display.measures import Measure
from seqgap.web.display.outcomes import side_named

# How many times the span of the estimates an axis may reach past them, to follow an interval.
_REACH = 1.0
# The finest of these sets that leaves room for its labels is used.
_HAZARD_TICKS = (
    (0.25, 0.35, 0.5, 0.7, 1, 1.4, 2, 3, 4),
    (0.01, 0.1, 0.25, 0.5, 1, 2, 4, 10, 100),
    (1e-6, 1e-4, 0.01, 1, 100, 1e4, 1e6),
)
_MOST_TICKS = 5


def panels(items: Iterable[dict[str, Any]]) -> list[dict[str, Any]]:
    """One panel for each kind of measure.

    An item needs `measure`, `estimate`, `interval` and the side that is `better`, if it is known.
    """
    groups = defaultdict(list)
    for item in items:
        groups[item["measure"].title, item["measure"].neutral].append(item)
    return [_panel(group) for group in groups.values()]


def _sought(item: dict[str, Any]) -> list[float]:
    """The changes looked for. Of two, only the good one, if the design says which that is."""
    measure, better = item["measure"], side_named(item["better"])
    if better and len(measure.alternatives) == 2:
        return [(max if better > 0 else min)(measure.alternatives)]
    return [each for each in measure.alternatives if each != measure.neutral]


def _panel(items: list[dict[str, Any]]) -> dict[str, Any]:
    measure: Measure = items[0]["measure"]
    logarithmic = measure.model == "survival"

    def scaled(value: float) -> float:
        return math.log(max(value, 1e-9)) if logarithmic else measure.shown(value)

    def known(values: Iterable[float | None]) -> list[float]:
        return [scaled(each) for each in values if each is not None]

    core = known([measure.neutral])
    for item in items:
        core += known([item["estimate"], item["measure"].null, *item["measure"].alternatives])
    estimated = (each for each in items if each["estimate"] is not None)
    ends = known(end for each in estimated for end in each["interval"].values())
    axis = Axis.reaching(core or [0.0], ends, _REACH, 0.06)

    def place(value: float | None, otherwise: float | None = None) -> float | None:
        return otherwise if value is None else axis.place(scaled(value))

    rows = [
        item
        | {
            "x": place(item["estimate"]),
            "lower": place(item["interval"]["lower"], 0),
            "upper": place(item["interval"]["upper"], 100),
            "margin": place(item["measure"].margin),
            "sought": [place(each) for each in _sought(item)],
        }
        for item in items
    ]
    ticks = axis.ticks(_MOST_TICKS, measure.label)
    if logarithmic:
        sets = [[x for x in each if axis.holds(scaled(x))] for each in _HAZARD_TICKS]
        values = next((each for each in sets if len(each) <= _MOST_TICKS), sets[-1])
        ticks = [(axis.place(scaled(x)), f"{x:g}") for x in values]
    return {"measure": measure, "neutral": place(measure.neutral), "ticks": ticks, "rows": rows}

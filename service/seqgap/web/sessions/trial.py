"""The charts of a trial: z against its boundaries, and survival curves. Give them a thread."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from seqgap.engine.engine import Engine
from seqgap.engine.statistics.risk_sets import FollowUp
from seqgap.web.display import charts, words
from seqgap.web.display.axes import Axis

# An early O'Brien–Fleming boundary can be far higher than anything worth drawing.
_HIGHEST_BOUNDARY = 6.0


def endpoint_charts(engine: Engine, item: Mapping[str, Any]) -> dict[str, charts.Chart | None]:
    """The charts that a hypothesis of the page has data for."""
    found: dict[str, charts.Chart | None] = {"boundary_chart": None, "survival_chart": None}
    if item.get("analyses"):
        sides = len(item["measure"].alternatives)
        found["boundary_chart"] = _boundary_chart(item["analyses"], sides)
    if item["measure"].model == "survival" and item["observations"]:
        arms = [item["arms"][arm] for arm in ("treatment", "control")]
        streams = [engine.family.streams.index(item[name]) for name in ("stream", "control")]
        found["survival_chart"] = _survival_chart(arms, [engine.evidence.cuts[j] for j in streams])
    return found


def _boundary_chart(analyses: Sequence[Mapping[str, Any]], sides: int) -> charts.Chart:
    """Each analysis's z and boundary, by information fraction. `sides` is 1 or 2."""
    fractions = [each["information_fraction"] for each in analyses]
    z = [each["z"] for each in analyses]
    bounded = [each for each in analyses if each["boundary"] is not None]
    at, bounds = ([each[name] for each in bounded] for name in ("information_fraction", "boundary"))
    signs = (1, -1)[:sides]
    heights = [sign * min(each, _HIGHEST_BOUNDARY) for each in (2.0, *bounds) for sign in signs]
    across = Axis(0, max(1.0, *fractions))
    down = Axis.around([0.0, *z, *heights], 0.1).flipped()

    def points(times: Sequence[float], values: Sequence[float]) -> list[tuple[float, float]]:
        pairs = zip(times, values, strict=True)
        return [(across.place(t), down.place(x)) for t, x in pairs if down.holds(x)]

    mirrored = [[sign * each for each in bounds] for sign in signs]
    return {
        "rows": down.ticks(5, words.number),
        "columns": across.ticks(5, words.percent),
        "zero": down.place(0),
        "line": charts.path(across, down, fractions, z),
        "points": points(fractions, z),
        "boundaries": [charts.path(across, down, at, each) for each in mirrored],
        "boundary_points": [point for each in mirrored for point in points(at, each)],
    }


def _survival_chart(arms: Sequence[Mapping[str, Any]], tables: Sequence[FollowUp]) -> charts.Chart:
    """Each arm's Kaplan–Meier curve, with its numbers at risk at the times on the axis."""
    ends = [float(table.times.max(initial=0)) for table in tables]
    lowest = min(min(arm["curve"]["survival"], default=1.0) for arm in arms)
    # Where events are rare, an axis from 0 would hide the curves in its top edge.
    floor = 0.0 if lowest < 0.5 else math.floor(10 * lowest - 0.25) / 10
    across, down = Axis(0, max(ends) or 1.0), Axis(1.0, floor)
    ticks = across.round_values(6)
    curves = []
    for arm, table, end in zip(arms, tables, ends, strict=True):
        survival = [1.0, *arm["curve"]["survival"]]
        corners = charts.stepped([0.0, *arm["curve"]["times"], end], [*survival, survival[-1]])
        at_risk = [int(np.count_nonzero(table.times >= time)) for time in ticks]
        curves.append({"points": charts.path(across, down, *corners), "at_risk": at_risk})
    return {
        "rows": down.ticks(5, words.percent),
        "columns": across.ticks(6, words.compact),
        "curves": curves,
        "cut": floor > 0,
    }

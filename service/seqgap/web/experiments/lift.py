"""Charts of each metric's lift over calendar time, with its interval as a band."""

import math
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

from seqgap.web.display import charts, words
from seqgap.web.display.axes import Axis
from seqgap.web.display.measures import Measure

_HOUR, _DAY = 3_600, 86_400
_TICK_SECONDS = (1, 10, 60, 600, _HOUR, 3 * _HOUR, 6 * _HOUR, 12 * _HOUR, _DAY, 2 * _DAY, 4 * _DAY)
_MOST_TICKS = 4
# The first intervals are far wider than the last, and would flatten everything else.
_REACH = 0.5


def lift_chart(row: Mapping[str, Any], series: Mapping[str, Any]) -> charts.Chart | None:
    """None until there are two estimates to join. `row` is the comparison's present result."""
    measure: Measure = row["measure"]
    columns = zip(*(series[name] for name in ("times", "estimate", "lower", "upper")), strict=True)
    points = [(_seconds(time), *rest) for time, *rest in columns if rest[0] is not None]
    if len(points) < 2:
        return None
    times = [point[0] for point in points]
    estimates, lower, upper = (
        [missing if point[at] is None else measure.shown(point[at]) for point in points]
        for at, missing in ((1, 0.0), (2, -math.inf), (3, math.inf))
    )
    marks = [measure.shown(each) for each in (measure.null or 1.0, *measure.alternatives)]
    ends = [each for each in (lower[-1], upper[-1]) if math.isfinite(each)]
    core = [0.0, *marks, *estimates[len(points) // 2 :], *ends]
    across = Axis(times[0], times[-1])
    down = Axis.reaching(core, estimates + lower + upper, _REACH, 0.05).flipped()
    decided = row["decided_at"] and _seconds(row["decided_at"])
    return {
        "rows": down.ticks(4, measure.label),
        "columns": _time_ticks(across),
        "line": charts.path(across, down, times, estimates),
        "band": charts.path(across, down, times + times[::-1], lower + upper[::-1]),
        "last": down.place(estimates[-1]),
        "zero": down.place(0),
        "margin": measure.margin and down.place(measure.shown(measure.margin)),
        "decided": across.place(decided) if decided else None,
    }


def _seconds(time: str) -> float:
    return words.instant(time).timestamp()


def _time_ticks(axis: Axis) -> Sequence[tuple[float, str]]:
    rough = (axis.end - axis.start) / _MOST_TICKS
    weeks = 7 * _DAY * math.ceil(rough / (7 * _DAY))
    step = next((each for each in _TICK_SECONDS if each >= rough), weeks)

    def label(seconds: int) -> str:
        time = datetime.fromtimestamp(seconds, UTC)
        if seconds % _DAY == 0:
            return words.day(time, year=False)
        return f"{time:%H:%M:%S}" if step < 60 else f"{time:%H:%M}"

    ticks = range(math.ceil(axis.start / step) * step, math.floor(axis.end) + 1, step)
    return [(axis.place(each), label(each)) for each in ticks]

"""The geometry of the charts. The templates turn it into SVG."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from seqgap.web.display import words
from seqgap.web.display.axes import Axis, spread
from seqgap.web.display.words import Measure

Chart = dict[str, Any]

_LABEL_DISTANCE = 6.0
# A line may leave the chart; this far out its slope is still true enough.
_OUTSIDE = 1_000.0
# How many times the span that matters a scale may reach past it, to follow a line or an interval.
_EVIDENCE_REACH, _INTERVAL_REACH = 0.6, 1.5


class Boundaries(NamedTuple):
    """The evidence at which a hypothesis is accepted, and rejected, at each look."""

    times: list[int]
    accept: list[float]
    reject: list[float]


def _path(across: Axis, down: Axis, times: Sequence[int], values: Sequence[float]) -> str:
    points = zip(times, values, strict=True)
    return " ".join(f"{across.place(t)},{down.place(x, _OUTSIDE)}" for t, x in points)


def _frame(across: Axis, down: Axis, rows: int) -> Chart:
    return {"columns": across.ticks(6, words.compact, 1), "rows": down.ticks(rows, words.compact)}


def _reaching(core: Sequence[float], others: Iterable[float], reach: float, margin: float) -> Axis:
    """All of `core`, and as much of `others` as leaves it legible."""
    low, high = min(core), max(core)
    room = reach * (high - low)
    held = (min(max(each, low - room), high + room) for each in others)
    return Axis.around([low, high, *held], margin)


def evidence(series: list[dict[str, Any]], bounds: Boundaries, earliest: int | None) -> Chart:
    """`series` is a history's. Each line ends at its verdict."""
    paths = []
    for each in series:
        times, decided = each["observations"], each["decided_at"]
        end = times.index(decided) + 1 if decided is not None else len(times)
        paths.append((times[:end], each["weighted_llr"][:end]))
    across = Axis(0, max(bounds.times[-1], *(times[-1] for times, _ in paths), 1))
    values = (value for _, path in paths for value in path)
    down = _reaching([*bounds.accept, *bounds.reject], values, _EVIDENCE_REACH, 0.12).flipped()
    lines = [
        {
            "id": each["id"],
            "verdict": each["verdict"],
            "style": style,
            "points": _path(across, down, times, path),
            "x": across.place(times[-1]),
            "y": down.place(path[-1]),
            "last": path[-1],
            "off_scale": not down.holds(path[-1]),
        }
        for style, (each, (times, path)) in enumerate(zip(series, paths, strict=True))
    ]
    lines.sort(key=lambda line: -line["last"])
    for line, y in zip(lines, spread([each["y"] for each in lines], _LABEL_DISTANCE), strict=True):
        line["label_y"] = y
    return _frame(across, down, 8) | {
        "lines": lines,
        "accept": _path(across, down, bounds.times, bounds.accept),
        "reject": _path(across, down, bounds.times, bounds.reject),
        "earliest": across.place(earliest) if earliest else None,
    }


def gap(history: Mapping[str, Any], threshold: float) -> Chart:
    """From one of a history's `gaps`."""
    times, gaps = history["observations"], history["gap"]
    across, down = Axis(0, max(times[-1], 1)), Axis(1.3 * max(threshold, *gaps), 0)
    return _frame(across, down, 4) | {
        "rank": history["rank"],
        "name": history["threshold"],
        "threshold": threshold,
        "threshold_y": down.place(threshold),
        "now": gaps[-1],
        "now_y": down.place(gaps[-1]),
        "points": _path(across, down, times, gaps),
    }


def estimates(items: Iterable[dict[str, Any]]) -> list[Chart]:
    """A forest plot for each kind of measure, so that only like values share an axis."""
    groups = defaultdict(list)
    for item in items:
        groups[item["measure"].title, item["measure"].null].append(item)
    return [_forest(group) for group in groups.values()]


def _forest(items: list[dict[str, Any]]) -> Chart:
    measure: Measure = items[0]["measure"]

    def shown(values: Iterable[float | None]) -> list[float]:
        return [measure.shown(each) for each in values if each is not None]

    marks = [(each["estimate"], measure.null, *each["measure"].alternatives) for each in items]
    ends = shown(end for each in items for end in each["interval"].values())
    core = shown(value for mark in marks for value in mark) or [0.0]
    axis = _reaching(core, ends, _INTERVAL_REACH, 0.06)

    def place(value: float | None, otherwise: float | None = None) -> float | None:
        return otherwise if value is None else axis.place(measure.shown(value))

    rows = [
        {
            "item": item,
            "x": place(item["estimate"]),
            "lower": place(item["interval"]["lower"], 0),
            "upper": place(item["interval"]["upper"], 100),
            "sought": [place(each) for each in item["measure"].alternatives],
        }
        for item in items
    ]
    ticks = axis.ticks(7, measure.label)
    return {"measure": measure, "null": place(measure.null), "ticks": ticks, "bars": rows}

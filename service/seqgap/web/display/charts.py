"""The geometry of line charts. The template `charts.html` turns it into SVG."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from seqgap.web.display import words
from seqgap.web.display.axes import Axis, spread

Chart = dict[str, Any]

_LABEL_DISTANCE = 6.5
# A line may leave the chart; this far out its slope is still true enough.
_OUTSIDE = 1_000.0
# How many times the span of the boundaries a scale may reach past them, to follow a line.
_REACH = 0.6


class Line(NamedTuple):
    """`mark` ends the line: "rejected", "accepted" or "undecided"."""

    name: str
    times: Sequence[float]
    values: Sequence[float]
    mark: str = "undecided"


class Boundary(NamedTuple):
    """A dashed line. The zone beyond it is shaded upwards if `side` is 1, and downwards if −1."""

    times: Sequence[float]
    values: Sequence[float]
    side: int
    tone: str


def path(across: Axis, down: Axis, times: Sequence[float], values: Sequence[float]) -> str:
    points = zip(times, values, strict=True)
    return " ".join(f"{across.place(t)},{down.place(x, _OUTSIDE)}" for t, x in points)


def stepped(times: Sequence[float], values: Sequence[float]) -> tuple[list[float], list[float]]:
    """The corners of a line that keeps each value until the next time."""
    return [t for t in times for _ in "ab"][1:], [x for x in values for _ in "ab"][:-1]


def against_boundaries(lines: Sequence[Line], boundaries: Sequence[Boundary]) -> Chart:
    """Lines over a count of observations, on a scale that keeps the boundaries legible."""
    across = Axis(0, max(1, *(each.times[-1] for each in lines), boundaries[0].times[-1]))
    core = [0.0, *(value for each in boundaries for value in each.values)]
    values = (value for each in lines for value in each.values)
    down = Axis.reaching(core, values, _REACH, 0.12).flipped()
    frame = {"columns": across.ticks(6, words.compact, 1), "rows": down.ticks(6, words.compact)}
    return frame | drawn(across, down, lines, boundaries) | {"across": across}


def drawn(across: Axis, down: Axis, lines: Sequence[Line], bounds: Sequence[Boundary]) -> Chart:
    """The lines, each with its label's place, and the boundaries with their zones."""
    placed: list[dict[str, Any]] = [
        {
            "name": line.name,
            "mark": line.mark,
            "style": style,
            "points": path(across, down, line.times, line.values),
            "x": across.place(line.times[-1]),
            "y": down.place(line.values[-1]),
            "last": line.values[-1],
            "off_scale": not down.holds(line.values[-1]),
        }
        for style, line in enumerate(lines)
    ]
    placed.sort(key=lambda line: -line["last"])
    heights = spread([each["y"] for each in placed], _LABEL_DISTANCE)
    for each, y in zip(placed, heights, strict=True):
        each["label_y"] = y
    return {"lines": placed, "boundaries": [_zone(across, down, each) for each in bounds]}


def _zone(across: Axis, down: Axis, boundary: Boundary) -> dict[str, Any]:
    points = path(across, down, boundary.times, boundary.values)
    first, last = (across.place(boundary.times[end]) for end in (0, -1))
    far = 50 - boundary.side * (_OUTSIDE + 50)
    zone = f"{first},{far} {points} {last},{far}" if boundary.side else None
    return {"points": points, "zone": zone, "tone": boundary.tone}

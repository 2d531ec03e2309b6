"""Running the roll-up's queries, and reading their rows as totals."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from sqlglot import exp

from seqgap import limits
from seqgap.design.experiment_metric import Metric
from seqgap.experiments.rollup import queries
from seqgap.experiments.rollup.source import Run, Source
from seqgap.experiments.totals import Cell, Counted, Named, Sighting, Tally, Totals

_LEFT_OUT: dict[int, Counted] = {
    queries.UNKNOWN: "unknown",
    queries.TIED: "tied",
    queries.CROSSED: "crossed",
}
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f]")


class Collector:
    """Gathers the totals of a source's steps from one query after another."""

    def __init__(self, source: Source, run: Run) -> None:
        self._source, self._run, self._steps = source, run, source.steps
        self._cells: list[Cell] = []
        self._tallies: Counter[tuple[int, Counted, str]] = Counter()
        self._sightings: dict[tuple[Named, str], int] = {}
        self._earliest: int | None = None

    def rows(self, query: exp.Query) -> list[dict[str, Any]]:
        names = query.named_selects
        rows = self._run(self._source.dialect.render(query))
        return [dict(zip(names, row, strict=True)) for row in rows]

    def count(self, step: int, kind: Counted, number: int, name: str = "") -> None:
        if step and number:
            self._tallies[step, kind, name] += number

    def add_units(self, metrics: Sequence[Metric], count_units: bool) -> None:
        variants = self._steps.design.variants
        for row in self.rows(queries.totals_query(self._source, metrics, count_units)):
            arm, units = int(row["arm"]), int(row["units"])
            exposed = int(row.get(f"step_{queries.EXPOSED_SPAN}", 0)) if count_units else 0
            if arm in _LEFT_OUT:
                self.count(exposed, _LEFT_OUT[arm], units)
                continue
            self.count(exposed, "exposed", units, variants[arm])
            earliest = int(row["earliest"])
            if self._earliest is None or earliest < self._earliest:
                self._earliest = earliest
            for place, metric in enumerate(metrics):
                if step := int(row[f"step_{metric.span}"]):
                    key = step, variants[arm], metric.id, int(row["stratum"])
                    above_zero = int(row[f"above_zero_{place}"])
                    self._cells.append(Cell(*key, units, above_zero, *_centre(row, place)))
                    self.count(step, "not_number", int(row[f"not_number_{place}"]), metric.id)

    def add_names(self) -> None:
        design, steps = self._steps.design, self._steps
        wanted = set(design.event_names)
        for arrivals in self._source.arrivals():
            for row in self.rows(queries.names_query(self._source, arrivals)):
                step = steps.holding(int(row["earliest"]))
                is_ours = bool(row["shown"]) and row["test"] == design.key
                self._sight(step, "event", row["action"])
                self._sight(step, "experiment", row["test"] if row["shown"] else None)
                self._sight(step, "variant", row["shown"] if is_ours else None)
                if is_ours or row["action"] in wanted:
                    self.count(min(int(row["lacking"]), steps.to), "no_id", int(row["events"]))

    def totals(self) -> Totals:
        return Totals.model_construct(
            after=self._steps.after,
            to=self._steps.to,
            earliest=self._earliest,
            cells=sorted(self._cells),
            tallies=sorted(Tally(*key, number) for key, number in self._tallies.items()),
            sightings=sorted(Sighting(step, *key) for key, step in self._sightings.items()),
        )

    def _sight(self, step: int, kind: Named, name: str | None) -> None:
        if name:
            key = kind, _UNPRINTABLE.sub("\ufffd", name[: limits.NAME_LENGTH])
            self._sightings[key] = min(step, self._sightings.get(key, step))


def _centre(row: Mapping[str, Any], place: int) -> tuple[float, float, float, float, float]:
    """The means and centred sums of a Cell, from a row's sums about its origins."""
    units = int(row["units"])
    least_y, y, yy, least_x, x, xx, xy = (
        float(row.get(f"{name}{place}", 0.0))
        for name in ("least_y", "sum_y", "sum_yy", "least_x", "sum_x", "sum_xx", "sum_xy")
    )
    yy, xx = max(yy - y * y / units, 0.0), max(xx - x * x / units, 0.0)
    most = math.sqrt(yy) * math.sqrt(xx)
    return (
        least_y + y / units,
        yy,
        least_x + x / units,
        xx,
        min(max(xy - x * y / units, -most), most),
    )

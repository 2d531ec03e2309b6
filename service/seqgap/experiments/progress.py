"""How far an experiment has come, and what each further step asks of its session."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self, TypeVar

import msgspec
import numpy as np

from seqgap.design.experiment import ExperimentDesign
from seqgap.design.experiment_metric import Metric
from seqgap.design.experiment_time import length, stamp
from seqgap.engine.engine import Engine
from seqgap.engine.look import Allowed, Look
from seqgap.engine.results import reports
from seqgap.engine.verdicts import UNDECIDED
from seqgap.errors import Unavailable
from seqgap.experiments.cells import Cells
from seqgap.experiments.totals import Cell, Counted, Named, Sighting, Tally, Totals

_FORMAT = 1
_MOST_POINTS = 64
_MOST_NAMES = 500
_Row = TypeVar("_Row", Cell, Tally, Sighting)
# A comparison's estimate, and the lower and upper ends of its interval.
Estimate = tuple[float | None, float | None, float | None]


class Progress:
    """An experiment's state beside its session's.

    `step` is the last step taken, and `seen` the last event of the server that it saw.
    `decided` has the step of each verdict, by the hypothesis's place. With `chart`, it also keeps
    estimates for `lift_history`.
    """

    def __init__(self, design: ExperimentDesign, chart: bool = True) -> None:
        self.design, self._chart = design, chart
        self.step = self.seen = 0
        self.earliest: int | None = None
        self.cells = Cells(design)
        self.counts: Counter[tuple[Counted, str]] = Counter()
        self.names: dict[Named, set[str]] = {"event": set(), "variant": set(), "experiment": set()}
        self.decided: dict[int, int] = {}
        self.estimates: dict[int, list[Estimate]] = {}
        self._stride = 1

    @property
    def horizon(self) -> int:
        return self.design.schedule.horizon(self.step)

    def count(self, kind: Counted, name: str = "") -> int:
        return self.counts[kind, name]

    def matures_at(self, metric: Metric) -> int | None:
        """When the metric stops being young, or None while there is no exposure."""
        if self.earliest is None:
            return None
        grown = self.earliest + length(self.design.min_duration) + metric.span
        return min(grown, self.design.schedule.deadline)

    def steps(
        self, totals: Totals, engine: Engine | Callable[[], Engine]
    ) -> Iterator[tuple[list[dict[str, Any]], Look]]:
        """Take the steps of `totals` in turn, until the session stops.

        Each gives the summaries and the look that the caller must pass to the session's engine
        before it asks for the next.
        """
        assert totals.after == self.step
        current = engine if callable(engine) else lambda: engine
        cells, tallies = _by_step(totals.cells), _by_step(totals.tallies)
        sightings = _by_step(totals.sightings)
        if totals.earliest is not None and (
            self.earliest is None or totals.earliest < self.earliest
        ):
            self.earliest = totals.earliest
        while self.step < totals.to and current().reason is None:
            self.step += 1
            for tally in tallies[self.step]:
                self.counts[tally.kind, tally.name] += tally.number
            for sighting in sightings[self.step]:
                self._sight(sighting)
            yield self.cells.add(cells[self.step]), self._look()
            self._note(current())

    def dump(self) -> bytes:
        """For the store. Later releases must read this, so a change needs a new format."""
        return msgspec.msgpack.encode(
            {
                "format": _FORMAT,
                "step": self.step,
                "seen": self.seen,
                "earliest": self.earliest,
                "cells": self.cells.dump(),
                "counts": [[*key, number] for key, number in sorted(self.counts.items())],
                "names": {kind: sorted(names) for kind, names in self.names.items()},
                "decided": self.decided,
                "estimates": self.estimates,
                "stride": self._stride,
            }
        )

    @classmethod
    def load(cls, design: ExperimentDesign, stored: bytes) -> Self:
        state, progress = msgspec.msgpack.decode(stored), cls(design)
        if state["format"] != _FORMAT:
            raise Unavailable(
                "newer_release",
                "a later release of seqgap wrote this experiment; upgrade this one",
            )
        progress.step, progress.seen = state["step"], state["seen"]
        progress.earliest, progress._stride = state["earliest"], state["stride"]
        progress.cells = Cells(design, state["cells"])
        progress.counts.update({(kind, name): number for kind, name, number in state["counts"]})
        progress.names = {kind: set(names) for kind, names in state["names"].items()}
        progress.decided, progress.estimates = state["decided"], state["estimates"]
        return progress

    def _sight(self, sighting: Sighting) -> None:
        names, design = self.names[sighting.kind], self.design
        if len(names) < _MOST_NAMES or sighting.name in (design.key, *design.event_names):
            names.add(sighting.name)

    def _look(self) -> Look:
        if self.step == self.design.schedule.last:
            return Look(True, None)
        allowed = [self._allowed(metric) for metric in self.design.metrics]
        if all(each == Allowed.ANY for each in allowed):
            return Look(False, None)
        return Look(False, np.array(allowed * len(self.design.treatments), np.int8))

    def _allowed(self, metric: Metric) -> Allowed:
        """A young metric may show harm, and nothing else."""
        grown = self.matures_at(metric)
        if grown is not None and self.horizon >= grown:
            return Allowed.ANY
        if metric.role == "guardrail":
            return Allowed.ACCEPT
        return Allowed.REJECT_BELOW if metric.direction == "up" else Allowed.REJECT_ABOVE

    def _note(self, engine: Engine) -> None:
        """After a look: keep the steps of verdicts, and evenly spaced estimates for the chart."""
        if engine.verdicts.decided > len(self.decided):
            for place in np.flatnonzero(engine.verdicts.verdict != UNDECIDED).tolist():
                self.decided.setdefault(place, self.step)
        if self._chart and engine.observations and self.step % self._stride == 0:
            self.estimates[self.step] = [_estimate(each) for each in reports.hypotheses(engine)]
        if len(self.estimates) > _MOST_POINTS:
            self._stride *= 2
            kept = self.estimates.items()
            self.estimates = {step: each for step, each in kept if step % self._stride == 0}


def lift_history(
    design: ExperimentDesign, progress: Progress, engine: Engine | None = None
) -> list[dict[str, Any]]:
    """Each comparison's ratio to the control over calendar time, thinned.

    With the session's `engine`, the series end at the present horizon.
    """
    points = dict(progress.estimates)
    if engine is not None and engine.observations:
        points[progress.step] = [_estimate(each) for each in reports.hypotheses(engine)]
    times = [stamp(design.schedule.horizon(step)) for step in points]
    return [
        {"variant": variant, "metric": metric.id, "times": times}
        | {
            name: [point[place][column] for point in points.values()]
            for column, name in enumerate(("estimate", "lower", "upper"))
        }
        for place, (variant, metric) in enumerate(design.comparisons)
    ]


def _estimate(item: dict[str, Any]) -> Estimate:
    return item["estimate"], item["interval"]["lower"], item["interval"]["upper"]


def _by_step(rows: Sequence[_Row]) -> defaultdict[int, list[_Row]]:
    grouped = defaultdict(list)
    for row in rows:
        grouped[row.step].append(row)
    return grouped

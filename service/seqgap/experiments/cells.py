"""The cumulative totals of an experiment, for each stratum, variant and metric."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from seqgap.design.experiment import ExperimentDesign, stream_name
from seqgap.design.experiment_time import length
from seqgap.engine.arrays import Floats
from seqgap.experiments.totals import Cell

# The last axis of the table. Stored states have this order, so it is fixed for good.
UNITS, ABOVE_ZERO, MEAN, SQUARES, AUXILIARY_MEAN, AUXILIARY_SQUARES, PRODUCTS = range(7)
_FIGURES = 7


class Cells:
    """`table[stratum, variant, metric]` holds the figures of a Cell, from the first stratum on."""

    def __init__(self, design: ExperimentDesign, stored: bytes = b"") -> None:
        self._design = design
        self._first = design.schedule.start // length(design.stratify_every)
        self._variants = {name: place for place, name in enumerate(design.variants)}
        self._metrics = {metric.id: place for place, metric in enumerate(design.metrics)}
        shape = -1, len(design.variants), len(design.metrics), _FIGURES
        self.table: Floats = np.frombuffer(stored, "<f8").astype(np.float64).reshape(shape)

    def dump(self) -> bytes:
        return self.table.astype("<f8", copy=False).tobytes()

    def add(self, cells: Sequence[Cell]) -> list[dict[str, Any]]:
        """Merge one step's cells in. Gives a session's summary of each total that changed."""
        if (missing := max((c.stratum for c in cells), default=0) - self._first + 1) > len(
            self.table
        ):
            more = np.zeros((missing - len(self.table), *self.table.shape[1:]))
            self.table = np.concatenate([self.table, more])
        changed = {}
        for cell in cells:
            variant, metric = self._variants[cell.variant], self._metrics[cell.metric]
            place = cell.stratum - self._first, variant, metric
            self.table[place] = changed[place] = _merge(self.table[place].tolist(), cell)
        return [self._summary(*place, figures) for place, figures in sorted(changed.items())]

    def arm(self, variant: str, metric: str) -> Floats:
        """A row for each figure and a column for each stratum."""
        return self.table[:, self._variants[variant], self._metrics[metric]].T

    def _summary(
        self, stratum: int, variant: int, place: int, figures: list[float]
    ) -> dict[str, Any]:
        metric, freedom = self._design.metrics[place], max(figures[UNITS] - 1, 1)
        row: dict[str, Any] = {
            "stream": stream_name(self._design.variants[variant], metric),
            "stratum": str(stratum + self._first),
            "count": int(figures[UNITS]),
            "mean": figures[MEAN],
        }
        if metric.is_binary:
            return row | {"mean": figures[ABOVE_ZERO] / figures[UNITS]}
        row["variance"] = figures[SQUARES] / freedom
        if metric.auxiliary:
            row[metric.auxiliary] = {
                "mean": figures[AUXILIARY_MEAN],
                "variance": figures[AUXILIARY_SQUARES] / freedom,
                "covariance": figures[PRODUCTS] / freedom,
            }
        return row


def _merge(old: list[float], new: Cell) -> list[float]:
    """The pairwise update of centred moments (Chan, Golub and LeVeque, 1979)."""
    units = old[UNITS] + new.units
    share = new.units / units
    y, x = new.mean - old[MEAN], new.auxiliary_mean - old[AUXILIARY_MEAN]
    weight = old[UNITS] * share
    return [
        units,
        old[ABOVE_ZERO] + new.above_zero,
        old[MEAN] + y * share,
        old[SQUARES] + new.squares + y * y * weight,
        old[AUXILIARY_MEAN] + x * share,
        old[AUXILIARY_SQUARES] + new.auxiliary_squares + x * x * weight,
        old[PRODUCTS] + new.products + x * y * weight,
    ]

"""A range for each hypothesis's scores, inside which no look can decide anything.

A look costs time in proportion to the number of hypotheses. After one, new data need only be
checked against the ranges of the hypotheses they touch, and the next real look comes when one
leaves. A safe region only saves work: a narrower one gives the same decisions.
"""

from typing import Any

import numpy as np

from seqgap.engine.arrays import Bools, Floats, Ints

# Ranges are narrowed by this share, so that rounding cannot hide a crossing.
_MARGIN = 1e-9


class SafeRegion:
    """`low` and `high` have a row for each kind of score and a column for each hypothesis."""

    def __init__(self, rows: int, size: int) -> None:
        self.low, self.high = np.full((rows, size), -np.inf), np.full((rows, size), np.inf)
        self._has_floor = False

    def floor(self, chosen: Bools | Ints | int, value: Any, row: int = 0) -> None:
        low, self._has_floor = self.low[row], True
        low[chosen] = np.maximum(low[chosen], value + _MARGIN * (1 + abs(value)))

    def ceiling(self, chosen: Bools | Ints | int, value: Any, row: int = 0) -> None:
        high = self.high[row]
        high[chosen] = np.minimum(high[chosen], value - _MARGIN * (1 + abs(value)))

    def release(self, hypotheses: Ints) -> None:
        self.low[:, hypotheses], self.high[:, hypotheses] = -np.inf, np.inf

    @property
    def bounded(self) -> Bools:
        """The hypotheses whose scores matter."""
        bounded: Bools = (np.isfinite(self.low) | np.isfinite(self.high)).any(axis=0)
        return bounded

    def is_left_by(self, hypotheses: Ints, scores: Floats, ceilings: Floats) -> Bools:
        """`ceilings` is `high` for these hypotheses, which the caller has at hand."""
        outside = scores >= ceilings
        if self._has_floor:
            outside |= scores <= self.low.take(hypotheses, axis=1)
        return np.asarray(outside[0] if len(outside) == 1 else outside.any(axis=0))

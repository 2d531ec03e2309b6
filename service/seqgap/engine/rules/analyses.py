"""The analyses that one hypothesis of a group-sequential trial has had."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from seqgap.engine.arrays import Floats
from seqgap.engine.rules import spending

MOST_ANALYSES = 25


class Analyses(NamedTuple):
    """Each analysis's figures. With `ended`, the last was the final one."""

    planned: int
    sides: int
    spending: str
    observations: tuple[float, ...] = ()
    information: tuple[float, ...] = ()
    z: tuple[float, ...] = ()
    estimates: tuple[float, ...] = ()
    ended: bool = False

    def would_add(self, observations: float, information: float) -> bool:
        """Whether data of this size make another analysis."""
        last = (self.observations[-1], self.information[-1]) if self.z else (0.0, 0.0)
        return not self.ended and observations > last[0] and information > last[1]

    def adding(
        self, observations: float, information: float, z: float, estimate: float
    ) -> "Analyses":
        return self._replace(
            observations=(*self.observations, observations),
            information=(*self.information, information),
            z=(*self.z, z),
            estimates=(*self.estimates, estimate),
            ended=observations >= self.planned,
        )

    @property
    def fractions(self) -> tuple[float, ...]:
        return tuple(each / self.planned for each in self.observations)

    def boundaries(self, level: float) -> Floats:
        """From the first analysis on, at this level. One is infinite where nothing is spent."""
        return _boundaries(
            level / self.sides, self.spending, self.fractions, self.information, self.ended
        )

    def crosses(self, level: float) -> bool:
        """Whether the latest z reaches its boundary."""
        return bool(self.z) and self._size(self.z[-1]) >= float(self.boundaries(level)[-1])

    def p_value(self, z: float) -> float:
        """The nominal one, which takes no account of other analyses or hypotheses."""
        return self.sides * math.erfc(self._size(z) / math.sqrt(2)) / 2

    def conditional_power(self, level: float, mean_z: float) -> float:
        """The chance of crossing if the next analysis is the final one, at the planned size.

        `mean_z` is what the assumed effect would have given, on average, at the latest analysis.
        For two sides it is the chance of crossing on the side of the latest z.
        """
        now = self.information[-1]
        later = now / self.fractions[-1]
        boundary = self.adding(self.planned, later, 0.0, 0.0).boundaries(level)[-1:]
        if not np.isfinite(boundary).all():
            return 0.0
        z = self._size(self.z[-1])
        return spending.conditional_power(z, now, boundary, [later], mean_z / math.sqrt(now))

    def _size(self, z: float) -> float:
        return abs(z) if self.sides == 2 else z


@lru_cache(maxsize=4096)
def _boundaries(
    level: float,
    name: str,
    fractions: tuple[float, ...],
    information: tuple[float, ...],
    final: bool,
) -> Floats:
    if level <= 0 or not fractions:
        return np.full(len(fractions), np.inf)
    return spending.boundaries(level, name, fractions, information, final)

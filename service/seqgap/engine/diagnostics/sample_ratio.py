"""Whether traffic follows the planned shares. It feeds a warning, never a verdict."""

import math
from collections.abc import Mapping

import numpy as np

from seqgap.engine.arrays import Bools, Floats, State
from seqgap.engine.data.batches import unknown_stream
from seqgap.engine.family import Family
from seqgap.errors import invalid, pointer

_PLAN_LEVEL = 1e-3


def divergence(first: Floats, second: Floats, share: Floats) -> Floats:
    """n·KL(observed split ‖ share), the log of the largest likelihood ratio against it."""
    total = np.maximum(first + second, 1)

    def term(count: Floats, expected: Floats) -> Floats:
        logarithm: Floats = np.log(np.maximum(count, 1e-300) / (total * expected))
        return count * logarithm

    return term(first, share) + term(second, 1 - share)


class SampleRatio:
    """Each treatment is compared with its control, and lone streams with the first of them."""

    def __init__(self, family: Family, shares: Mapping[str, float]) -> None:
        planned = np.zeros(len(family.streams))
        for name, share in shares.items():
            if name not in family.index:
                raise unknown_stream(family, pointer("shares", name), name)
            planned[family.index[name]] = share
        lone = np.flatnonzero(~family.two_arm & (planned[family.treatment] > 0))
        # The hypothesis that reads the other stream of a pair.
        partner = family.everyone.copy()
        partner[lone] = lone[:1]
        first, second = family.treatment, family.control[partner]
        paired = (first != second) & (planned[first] > 0) & (planned[second] > 0)
        self._hypotheses = np.array([family.everyone, partner])[:, paired]
        self.first, self.second = first[paired], second[paired]
        planned_total = planned[self.first] + planned[self.second]
        self.share = np.clip(planned[self.first] / planned_total, 1e-15, 1 - 1e-15)
        planned[self.first] = planned[self.second] = 0
        if planned.any():
            raise invalid(
                pointer("shares", family.streams[int(planned.argmax())]),
                "has nothing to be compared with; give the other arm a share too",
            )
        self._excused = np.zeros(len(self.first), np.bool_)
        # What the last request held beyond the stop. A stop can cut the arms at different points.
        self.unread = np.zeros(len(family.streams))

    def departed(self, counts: Floats) -> Bools:
        """The pairs whose split departs from the plan, by a test that holds at every look."""
        first, second = counts[self.first], counts[self.second]
        # Krichevsky and Trofimov (1981): the Jeffreys mixture is within 2√n of the best fit.
        regret = np.log(4 * np.maximum(first + second, 1)) / 2
        level = math.log(len(first) / _PLAN_LEVEL)
        departs: Bools = divergence(first, second, self.share) - regret >= level
        return departs & ~self._excused

    def excuse(self, counts: Floats, decided: Bools) -> None:
        """A pair that kept to the plan until a verdict may be switched off after it."""
        self._excused |= decided[self._hypotheses].any(axis=0) & ~self.departed(counts)

    def state(self) -> State:
        return {"plan_excused": self._excused, "plan_unread": self.unread}

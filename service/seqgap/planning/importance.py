"""Importance sampling of rare errors.

Most runs are drawn from a neighbour of the true signal set: one null made a signal, one signal
made a null, or both. The test then errs in nearly every such run, and the run is weighed by its
likelihood under the truth over that under the mixture, which is a function of the λ at the stop.
"""

import numpy as np

from seqgap.engine.arrays import Bools, Floats
from seqgap.engine.family import Family
from seqgap.engine.rules.signal_count import SignalCountRule

# Runs left unchanged. They keep every weight below the reciprocal of this share.
_UNCHANGED = 0.1


def applies(family: Family) -> bool:
    """Whether each λ is the true likelihood ratio of a stream of its own."""
    return family.exact and not family.any_two_sided and not family.readers.shared


class Mixture:
    def __init__(self, signals: Bools, weights: Floats, rule: SignalCountRule) -> None:
        self._signals, count = signals, int(signals.sum())
        # A neighbour outside the count prior is slow to stop, and is needed only where the gap
        # is the lower hurdle of the two that an error must clear.
        add = count < rule.upper or (rule.d is not None and rule.d < rule.b)
        drop = count > rule.lower or (not rule.is_gap and rule.c is not None and rule.c < rule.a)
        swap = count in (rule.lower, rule.upper) and 0 < count < len(signals)
        moves = np.array([add, drop, swap], np.float64)
        self._chances = np.append(moves * (1 - _UNCHANGED) / moves.sum(), _UNCHANGED)
        # Each hypothesis is picked in proportion to its part in the proved bound.
        heavy, light = weights[~signals], 1 / weights[signals]
        self._raised, self._lowered = heavy / heavy.sum(), light / light.sum()

    def draw(self, random: np.random.Generator, runs: int) -> Bools:
        """The signal set that each run's data come from."""
        sets, moves = np.tile(self._signals, (runs, 1)), random.choice(4, runs, p=self._chances)
        sides = (0, ~self._signals, self._raised), (1, self._signals, self._lowered)
        for move, among, chances in sides:
            if len(rows := np.flatnonzero((moves == move) | (moves == 2))):
                sets[rows, random.choice(np.flatnonzero(among), len(rows), p=chances)] ^= True
        return sets

    @np.errstate(divide="ignore")
    def weights(self, llr: Floats) -> Floats:
        up = np.logaddexp.reduce(llr[:, ~self._signals] + np.log(self._raised), axis=1)
        down = np.logaddexp.reduce(np.log(self._lowered) - llr[:, self._signals], axis=1)
        ratios = np.stack([up, down, up + down, np.zeros(len(llr))], axis=1)
        weights: Floats = np.exp(-np.logaddexp.reduce(ratios + np.log(self._chances), axis=1))
        return weights

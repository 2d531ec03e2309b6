"""The test that takes all its data and then looks once, sized for the same familywise bounds.

It uses the same count prior and no weights. Its size rests on a normal law, which is exact for
the `normal` model; its error rates are simulated, so they show how well that holds for the others.
"""

import math
from statistics import NormalDist

import numpy as np

from seqgap.design import Design
from seqgap.engine.arrays import Codes, Floats
from seqgap.engine.rules.gap import GapRule
from seqgap.engine.verdicts import ACCEPTED, REJECTED
from seqgap.planning.information import Walks, drift
from seqgap.planning.levels import allowed_signals, levels
from seqgap.planning.scenario import Scenario
from seqgap.planning.source import sample_of, z_statistics


def _z(tail: float) -> float:
    return -NormalDist().inv_cdf(min(max(tail, 5e-324), 0.5))


class FixedSize:
    """With a known number of signals it rejects the top m; otherwise it is Bonferroni's test."""

    def __init__(self, design: Design, world: Scenario, walks: Walks) -> None:
        self._family = family = world.family
        lower, upper = allowed_signals(design, family.size)
        alpha, beta = levels(design)
        self._ranks = (
            GapRule(family, np.zeros(family.size), lower, upper) if lower == upper else None
        )
        self._two_sided = ~np.isnan(family.second)
        sides = (drift(world, world.law_at(side)) for side in (family.alternative, family.second))
        information = np.fmin(*sides)
        if lower == upper:
            # No signal may rank below a null, and λ's variance is twice its information.
            pairs = lower * (family.size - lower) * (1 + family.any_two_sided)
            needed = 2 * _z(alpha / pairs) ** 2 / (walks.information_0.min() + information.min())
        else:
            each = alpha / (family.size - lower)
            self._critical = np.where(self._two_sided, _z(each / 2), _z(each))
            dependent = design.procedure.dependence == "arbitrary" or family.readers.shared
            betas = np.array([each.beta or beta for each in design.hypotheses])
            misses = betas / upper if dependent else -np.expm1(np.log1p(-betas) / upper)
            needed = ((self._critical + np.vectorize(_z)(misses)) ** 2 / (2 * information)).max()
        self.rounds = math.ceil(min(max(needed, world.warm_up.max()), world.most_rounds))

    def verdicts(self, table: Floats) -> Codes:
        """From totals shaped (rows, runs, streams)."""
        family = self._family
        if self._ranks is not None:
            return self._ranks.joint_verdicts(family.llr(*sample_of(family, table)))
        z = z_statistics(family, table[..., family.treatment], table[..., family.control])
        z = np.where(self._two_sided, np.abs(z), z * np.sign(family.alternative - family.null))
        return np.where(z >= self._critical, np.int8(REJECTED), np.int8(ACCEPTED))

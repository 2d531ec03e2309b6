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
from seqgap.engine.rules.thresholds import signal_range
from seqgap.engine.verdicts import ACCEPTED, REJECTED
from seqgap.planning.information import Walks, drift
from seqgap.planning.scenario import Scenario
from seqgap.planning.source import llr_of
from seqgap.planning.theory import levels


def _z(tail: float) -> float:
    return -NormalDist().inv_cdf(min(max(tail, 5e-324), 0.5))


class FixedSize:
    """With a known number of signals it rejects the top m; otherwise it is Bonferroni's test."""

    def __init__(self, design: Design, world: Scenario, walks: Walks) -> None:
        self._family = family = world.family
        lower, upper = signal_range(design.procedure, family.size)
        alpha, beta = levels(design.procedure)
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
            miss = beta / upper if dependent else -math.expm1(math.log1p(-beta) / upper)
            needed = ((self._critical + _z(miss)) ** 2 / (2 * information)).max()
        self.rounds = math.ceil(min(max(needed, world.warm_up.max()), world.most_rounds))

    @np.errstate(all="ignore")
    def verdicts(self, table: Floats) -> Codes:
        """From totals shaped (rows, runs, streams)."""
        family = self._family
        if self._ranks is not None:
            return self._ranks.joint_verdicts(llr_of(family, table))
        own, control = table[..., family.treatment], table[..., family.control]
        z = np.empty(own.shape[1:])
        for model, places, arms in family.arms(family.everyone, own, control):
            # The signed root of the likelihood-ratio statistic, which for a mean is the z-score.
            null = family.null[places]
            best = model.unlink(np.clip(model.link(model.estimate(arms)), *model.link_range))
            z[:, places] = np.sign(best - null) * np.sqrt(2 * model.log_ratio(arms, null, best))
        z = np.where(self._two_sided, np.abs(z), z * np.sign(family.alternative - family.null))
        return np.where(z >= self._critical, np.int8(REJECTED), np.int8(ACCEPTED))

"""The `means` models on arms that were reduced for strata, a covariate or a denominator.

A reduced mean that does not exist is NaN. One of exactly 0 marks an arm of zeros.
"""

import numpy as np

from seqgap.engine.arrays import Bools, Codes, Floats
from seqgap.engine.models.base import Held
from seqgap.engine.models.means import MeansDifference, MeansRatio, held_codes
from seqgap.engine.models.proportions import ProportionsRatio
from seqgap.engine.statistics.totals import Arms, Totals

_PROPORTIONS = ProportionsRatio()


def _one_arm_is_zero(arms: Arms) -> Bools:
    first, second = arms.treatment.mean, arms.control.mean
    zero: Bools = (np.minimum(first, second) == 0) & (np.maximum(first, second) > 0)
    return zero


def _share_above_zero(arm: Totals) -> Totals:
    """A lower bound on the share of units above zero, by the Cauchy–Schwarz inequality."""
    share = np.where(arm.mean > 0, 1 / (1 + arm.variance / arm.mean / arm.mean), 0.0)
    return arm._replace(centre=share, excess=np.zeros_like(share))


class AdjustedMeansRatio(MeansRatio):
    """An arm of zeros, as in an outage, is judged by the share of units above zero."""

    def log_ratio(self, arms: Arms, base: Floats, other: Floats) -> Floats:
        usual, zero = super().log_ratio(arms, base, other), _one_arm_is_zero(arms)
        if not zero.any():
            return usual
        treatment, control = _share_above_zero(arms.treatment), _share_above_zero(arms.control)
        shares = arms._replace(treatment=treatment, control=control)
        return np.where(zero, _PROPORTIONS.log_ratio(shares, base, other), usual)

    def held(self, arms: Arms) -> Codes:
        positive = np.minimum(arms.treatment.mean, arms.control.mean) > 0
        codes = held_codes(arms, ~positive, Held.ZERO_MEAN)
        codes[_one_arm_is_zero(arms) & (codes != Held.BURN_IN)] = Held.NO
        return codes


class AdjustedMeansDifference(MeansDifference):
    def held(self, arms: Arms) -> Codes:
        codes = super().held(arms)
        codes[np.isnan(self.estimate(arms)) & (codes == Held.NO)] = Held.ZERO_MEAN
        return codes

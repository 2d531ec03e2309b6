"""Two arms with unknown variances.

Both scales use the larger of the arms' dispersions: with skewed data, the arm that has not yet
seen its large values understates its own, and Welch's statistic then crosses far too often.
"""

import numpy as np

from seqgap.engine.arrays import Bools, Codes, Floats
from seqgap.engine.models.base import Gaussian, Held, Needs, Positive
from seqgap.engine.statistics.totals import Arms

# Cochran's rule: a mean is near normal once n ≥ 25·skewness².
_SKEWNESS_GUARD = 25


def held_codes(arms: Arms, unfit: Bools, why: Held) -> Codes:
    """The holds that both scales share, and otherwise `why` where the arms are `unfit`."""
    treatment, control = arms.treatment, arms.control
    fewest = np.minimum(treatment.units, control.units)
    codes: Codes = unfit * np.int8(why)
    codes[np.maximum(treatment.variance, control.variance) <= 0] = Held.NO_VARIANCE
    codes[fewest < arms.burn_in] = Held.BURN_IN
    codes[fewest == 0] = Held.EMPTY_ARM
    return codes


class MeansRatio(Positive):
    """A gamma quasi-likelihood, with the control's mean profiled out."""

    exact = False
    two_arm = True
    needs = Needs.NON_NEGATIVE | Needs.RATIO_SCALE | Needs.VARIANCE

    def log_ratio(self, arms: Arms, base: Floats, other: Floats) -> Floats:
        # Q(θ) = −(nt+nc)·log(Tt/θ + Tc) − nt·log θ. Each term's change is the log1p of a positive
        # number, which keeps its digits when the two θ are close and the dispersion is tiny.
        treatment, control = arms.treatment, arms.control
        mean_t, mean_c = treatment.mean, control.mean
        total = treatment.n * mean_t
        step = np.abs(other - base) / np.minimum(base, other)
        share = total / (total + np.maximum(base, other) * control.n * mean_c)
        rise = (treatment.n + control.n) * np.log1p(step * share) - treatment.n * np.log1p(step)
        quasi: Floats = np.sign(other - base) * rise
        dispersion: Floats = np.maximum(
            treatment.variance / mean_t / mean_t, control.variance / mean_c / mean_c
        )
        return quasi / dispersion

    def held(self, arms: Arms) -> Codes:
        zero = np.minimum(arms.treatment.total, arms.control.total) <= 0
        return held_codes(arms, zero, Held.ZERO_MEAN)

    def estimate(self, arms: Arms) -> Floats:
        return arms.treatment.mean / arms.control.mean


class MeansDifference(Gaussian):
    exact = False
    two_arm = True
    needs = Needs.VARIANCE | Needs.SKEWNESS

    def estimate(self, arms: Arms) -> Floats:
        treatment, control = arms.treatment, arms.control
        offsets = treatment.excess / treatment.n - control.excess / control.n
        return (treatment.centre - control.centre) + offsets

    def variance(self, arms: Arms) -> Floats:
        treatment, control = arms.treatment, arms.control
        larger: Floats = np.maximum(treatment.variance, control.variance)
        return larger * (1 / treatment.n + 1 / control.n)

    def held(self, arms: Arms) -> Codes:
        treatment, control = arms.treatment, arms.control
        skewed = (treatment.n < _SKEWNESS_GUARD * treatment.skewness**2) | (
            control.n < _SKEWNESS_GUARD * control.skewness**2
        )
        return held_codes(arms, skewed, Held.SKEWED)

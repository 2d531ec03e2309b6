"""Two binomial arms, with the control's rate profiled out."""

from abc import abstractmethod

import numpy as np

from seqgap.engine.arrays import Bools, Codes, Floats
from seqgap.engine.models.base import Held, Model, Needs, Positive
from seqgap.engine.statistics.totals import Arms

_BELOW_ONE = 1 - 2.0**-53
_ABOVE_ZERO = 1e-300
# The successes, and the failures, that each arm needs for its difference to be near normal.
_NORMAL_COUNT = 50


def _binomial(ones: Floats, n: Floats, rate: Floats) -> Floats:
    # A rate reaches 0 or 1 only where its logarithm is multiplied by 0.
    rate = np.minimum(np.maximum(rate, _ABOVE_ZERO), _BELOW_ONE)
    likelihood: Floats = ones * np.log(rate) + (n - ones) * np.log1p(-rate)
    return likelihood


class _Proportions(Model):
    exact = False
    two_arm = True
    needs = Needs.BINARY

    @abstractmethod
    def rates(
        self, xt: Floats, nt: Floats, xc: Floats, nc: Floats, theta: Floats
    ) -> tuple[Floats, Floats]:
        """The likeliest treatment and control rates whose effect is θ."""

    def log_ratio(self, arms: Arms, base: Floats, other: Floats) -> Floats:
        xt, nt, xc, nc = arms.treatment.total, arms.treatment.n, arms.control.total, arms.control.n

        def profile(theta: Floats) -> Floats:
            treatment, control = self.rates(xt, nt, xc, nc, theta)
            return _binomial(xt, nt, treatment) + _binomial(xc, nc, control)

        return profile(other) - profile(base)

    def held(self, arms: Arms) -> Codes:
        codes: Codes = (arms.treatment.n * arms.control.n == 0) * np.int8(Held.EMPTY_ARM)
        return codes


class ProportionsRatio(_Proportions, Positive):
    def rates(
        self, xt: Floats, nt: Floats, xc: Floats, nc: Floats, theta: Floats
    ) -> tuple[Floats, Floats]:
        # The score vanishes at the smaller root of (nt+nc)θp² − (g+h)p + xt+xc. Its discriminant
        # is written as a sum of non-negative terms, so nothing cancels.
        g, h = theta * (nt + xc), xt + nc
        root = np.sqrt((g - h) ** 2 + 4 * theta * (nt - xt) * (nc - xc))
        control = 2 * (xt + xc) / (g + h + root)
        return theta * control, control

    def estimate(self, arms: Arms) -> Floats:
        return arms.treatment.mean / arms.control.mean


class ProportionsDifference(_Proportions):
    range = (-1.0, 1.0)
    link_range = (-1.0, 1.0)

    def log_ratio(self, arms: Arms, base: Floats, other: Floats) -> Floats:
        # Rates near 1 have lost their digits, so whichever outcome is rarer is counted.
        treatment, control = arms.treatment, arms.control
        common = 2 * (treatment.total + control.total) > treatment.n + control.n
        if not common.any():
            return super().log_ratio(arms, base, other)
        sign = np.where(common, -1.0, 1.0)
        treatment, control = (
            arm._replace(centre=common + sign * arm.centre, excess=sign * arm.excess)
            for arm in (treatment, control)
        )
        rarer = arms._replace(treatment=treatment, control=control)
        return super().log_ratio(rarer, sign * base, sign * other)

    def rates(
        self, xt: Floats, nt: Floats, xc: Floats, nc: Floats, theta: Floats
    ) -> tuple[Floats, Floats]:
        # The score vanishes at the middle root of p³ + ap² + bp + c.
        n, spread, slope = nt + nc, theta * (1 - theta), 1 - 2 * theta
        lead = xt - nt * theta
        a = -(lead + nt + xc + nc * slope) / n
        b = (lead + xc * slope - nc * spread) / n
        c = xc * spread / n
        radius = np.sqrt(np.maximum(a * a - 3 * b, 1e-100)) / 3
        cosine = (a * (b / 3 - 2 * a * a / 27) - c) / (2 * radius * radius * radius)
        angle = np.arccos(np.minimum(np.maximum(cosine, -1.0), 1.0))
        # Rare events put the lower roots close together, where Viète's cosines lose half their
        # digits. So those give only the largest root, and dividing it out leaves a quadratic.
        largest = 2 * radius * np.cos(angle / 3) - a / 3
        product = -c / largest
        midway = (b - product) / (2 * largest)
        p = midway + np.sqrt(np.maximum(midway * midway - product, 0.0))
        p = np.fmin(np.fmax(p, np.maximum(-theta, 0.0)), np.minimum(1 - theta, 1.0))
        return p + theta, p

    def estimate(self, arms: Arms) -> Floats:
        return arms.treatment.mean - arms.control.mean

    def is_near_normal(self, arms: Arms, information: Floats, shift: Floats) -> Bools:
        near: Bools = information > 0
        for arm in (arms.treatment, arms.control):
            near &= np.minimum(arm.total, arm.n - arm.total) >= _NORMAL_COUNT - 0.5
        return near

"""The models that read one stream: the five exact ones, and the client's own estimate."""

import numpy as np

from seqgap.engine.arrays import Floats
from seqgap.engine.models.base import Gaussian, Model, Needs, Positive
from seqgap.engine.statistics.totals import Arms


class Normal(Gaussian):
    def log_ratio(self, arms: Arms, base: Floats, other: Floats) -> Floats:
        # (θ1−θ0)(T − n(θ0+θ1)/2)/sd², with T measured from the centre.
        data = arms.treatment
        beyond = data.excess + data.n * (data.centre - (base + other) / 2)
        return (other - base) * beyond / (arms.sd * arms.sd)

    def estimate(self, arms: Arms) -> Floats:
        return arms.treatment.mean

    def variance(self, arms: Arms) -> Floats:
        return arms.sd**2 / arms.treatment.n


class Bernoulli(Model):
    needs = Needs.BINARY
    logarithmic = True
    range = (0.0, 1.0)
    link_range = (-120.0, 36.0)

    def log_ratio(self, arms: Arms, base: Floats, other: Floats) -> Floats:
        ones = arms.treatment.total
        zeros = arms.treatment.n - ones
        per_one: Floats = np.log(other) - np.log(base)
        per_zero: Floats = np.log1p(-other) - np.log1p(-base)
        return ones * per_one + zeros * per_zero

    def estimate(self, arms: Arms) -> Floats:
        return arms.treatment.mean

    def link(self, theta: Floats) -> Floats:
        return np.log(theta / (1 - theta))

    def unlink(self, eta: Floats) -> Floats:
        odds_against: Floats = np.exp(-eta)
        return 1 / (1 + odds_against)


def _rate_ratio(events: Floats, exposure: Floats, base: Floats, other: Floats) -> Floats:
    log_ratio: Floats = np.log(other) - np.log(base)
    return events * log_ratio - exposure * (other - base)


class Poisson(Positive):
    needs = Needs.WHOLE | Needs.NON_NEGATIVE

    def log_ratio(self, arms: Arms, base: Floats, other: Floats) -> Floats:
        return _rate_ratio(arms.treatment.total, arms.treatment.n, base, other)

    def estimate(self, arms: Arms) -> Floats:
        return arms.treatment.mean


class Exponential(Positive):
    needs = Needs.NON_NEGATIVE

    def log_ratio(self, arms: Arms, base: Floats, other: Floats) -> Floats:
        return _rate_ratio(arms.treatment.n, arms.treatment.total, base, other)

    def estimate(self, arms: Arms) -> Floats:
        return 1 / arms.treatment.mean


class Increments(Model):
    """The `llr` model. It has no parameter, so no estimate and no bounds."""

    parametric = False

    def log_ratio(self, arms: Arms, base: Floats, other: Floats) -> Floats:
        return arms.treatment.total

    def estimate(self, arms: Arms) -> Floats:
        return np.full_like(arms.treatment.n, np.nan)

    def bound(self, arms: Arms, shift: Floats, level: Floats) -> Floats:
        return np.copysign(np.inf, -shift)


class Estimate(Gaussian):
    exact = False
    needs = Needs.ESTIMATES

    def estimate(self, arms: Arms) -> Floats:
        return arms.treatment.mean

    def variance(self, arms: Arms) -> Floats:
        return arms.treatment.variance

    def log_ratio(self, arms: Arms, base: Floats, other: Floats) -> Floats:
        return np.where(arms.treatment.n > 0, super().log_ratio(arms, base, other), 0.0)

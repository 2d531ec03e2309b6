"""What every model provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from enum import IntEnum, IntFlag, auto

import numpy as np

from seqgap.engine.arrays import Bools, Codes, Floats
from seqgap.engine.statistics.totals import Arms

_BISECTIONS = 48
# On a log or logit link, the likelihood is near normal once its standard error is this small.
_NORMAL_STANDARD_ERROR = 0.2


class Needs(IntFlag):
    """What a model asks of the streams it reads."""

    NOTHING = 0
    BINARY = auto()
    WHOLE = auto()
    NON_NEGATIVE = auto()
    RATIO_SCALE = auto()
    VARIANCE = auto()
    SKEWNESS = auto()
    ESTIMATES = auto()
    SUBJECTS = auto()
    STRATA = auto()
    COVARIATE = auto()
    DENOMINATOR = auto()


class Held(IntEnum):
    """Why λ is held at 0."""

    NO = 0
    EMPTY_ARM = 1
    BURN_IN = 2
    NO_VARIANCE = 3
    ZERO_MEAN = 4
    SKEWED = 5
    NO_COMMON_STRATUM = 6
    NO_EVENTS = 7


class Model(ABC):
    """A family of likelihoods. Methods work element by element and may divide by zero.

    The link is the scale on which the log-likelihood is concave and a shift stays in range.
    It is `logarithmic` if it is the log or the logit.
    """

    exact = True
    two_arm = False
    parametric = True
    logarithmic = False
    needs = Needs.NOTHING
    range = (-np.inf, np.inf)
    link_range = (-np.inf, np.inf)

    @abstractmethod
    def log_ratio(self, arms: Arms, base: Floats, other: Floats) -> Floats:
        """The log-likelihood at `other` less that at `base`. Meaningless where it is held."""

    @abstractmethod
    def estimate(self, arms: Arms) -> Floats:
        """On the model's scale; not finite where there is none."""

    def held(self, arms: Arms) -> Codes | None:
        """A `Held` code for each element, or None if this model never holds."""
        return None

    def link(self, theta: Floats) -> Floats:
        return theta

    def unlink(self, eta: Floats) -> Floats:
        return eta

    def bound(self, arms: Arms, shift: Floats, level: Floats) -> Floats:
        """The edge of the θ that the data reject in favour of θ moved by `shift` on the link.

        A positive shift gives a lower bound; a negative one, an upper bound.
        """

        def excluded(eta: Floats) -> Bools:
            moved = self.unlink(np.clip(eta + shift, *self.link_range))
            return self.log_ratio(arms, self.unlink(eta), moved) >= level

        return self._edge(excluded, shift)

    def information(self, arms: Arms, base: Floats, other: Floats) -> Floats:
        """The variance of `log_ratio`, from the curvature of the log-likelihood."""
        middle = self.unlink((self.link(base) + self.link(other)) / 2)
        return 4 * (self.log_ratio(arms, base, middle) - self.log_ratio(arms, middle, other))

    def is_near_normal(self, arms: Arms, information: Floats, shift: Floats) -> Bools:
        """Whether a log-likelihood ratio over `shift` on the link may be taken as normal."""
        least = (shift / _NORMAL_STANDARD_ERROR) ** 2 if self.logarithmic else 0.0
        near: Bools = (information > 0) & (information >= least)
        return near

    def z(self, arms: Arms, theta: Floats) -> Floats:
        """The signed root of the likelihood-ratio statistic, positive for data above `theta`."""
        best = self.unlink(np.clip(self.link(self.estimate(arms)), *self.link_range))
        size = np.sqrt(np.maximum(2 * self.log_ratio(arms, theta, best), 0.0))
        signed: Floats = np.sign(best - theta) * size
        return np.nan_to_num(signed)

    def z_bound(self, arms: Arms, z: Floats) -> Floats:
        """The θ whose statistic is `z`: a lower bound for a positive `z`, else an upper bound."""
        return self._edge(lambda eta: self.z(arms, self.unlink(eta)) / z >= 1, z)

    def _edge(self, excluded: Callable[[Floats], Bools], side: Floats) -> Floats:
        """Where the excluded values end, by bisection. A positive `side` excludes low ones."""
        low, high = self.link_range
        outer = np.where(side > 0, low, high)
        rejected, kept = outer, np.where(side > 0, high, low)
        for _ in range(_BISECTIONS):
            middle = (rejected + kept) / 2
            crossed = excluded(middle)
            rejected, kept = np.where(crossed, middle, rejected), np.where(crossed, kept, middle)
        return np.where(rejected == outer, np.copysign(np.inf, -side), self.unlink(rejected))


class Positive(Model):
    """A rate or a ratio, linked by its logarithm."""

    logarithmic = True
    range = (0.0, np.inf)
    link_range = (-120.0, 120.0)

    def link(self, theta: Floats) -> Floats:
        return np.log(theta)

    def unlink(self, eta: Floats) -> Floats:
        return np.exp(eta)


class Gaussian(Model):
    """An estimate that is normal around θ, with a variance that does not depend on θ."""

    @abstractmethod
    def variance(self, arms: Arms) -> Floats: ...

    def log_ratio(self, arms: Arms, base: Floats, other: Floats) -> Floats:
        return (other - base) * (self.estimate(arms) - (base + other) / 2) / self.variance(arms)

    def bound(self, arms: Arms, shift: Floats, level: Floats) -> Floats:
        return self.estimate(arms) - shift / 2 - level * self.variance(arms) / shift

    def information(self, arms: Arms, base: Floats, other: Floats) -> Floats:
        return (other - base) ** 2 / self.variance(arms)

    def z(self, arms: Arms, theta: Floats) -> Floats:
        return np.nan_to_num((self.estimate(arms) - theta) / np.sqrt(self.variance(arms)))

    def z_bound(self, arms: Arms, z: Floats) -> Floats:
        bound: Floats = self.estimate(arms) - z * np.sqrt(self.variance(arms))
        return bound

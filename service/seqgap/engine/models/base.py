"""What every model provides."""

from abc import ABC, abstractmethod
from enum import IntEnum, IntFlag, auto

import numpy as np

from seqgap.engine.arrays import Codes, Floats
from seqgap.engine.statistics.totals import Arms

_BISECTIONS = 48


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


class Held(IntEnum):
    """Why λ is held at 0."""

    NO = 0
    EMPTY_ARM = 1
    BURN_IN = 2
    NO_VARIANCE = 3
    ZERO_MEAN = 4
    SKEWED = 5


class Model(ABC):
    """A family of likelihoods. Methods work element by element and may divide by zero.

    The link is the scale on which the log-likelihood is concave and a shift stays in range.
    """

    exact = True
    two_arm = False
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
        low, high = self.link_range
        outer = np.where(shift > 0, low, high)
        rejected, kept = outer, np.where(shift > 0, high, low)
        for _ in range(_BISECTIONS):
            middle = (rejected + kept) / 2
            moved = self.unlink(np.clip(middle + shift, low, high))
            crossed = self.log_ratio(arms, self.unlink(middle), moved) >= level
            rejected, kept = np.where(crossed, middle, rejected), np.where(crossed, kept, middle)
        return np.where(rejected == outer, np.copysign(np.inf, -shift), self.unlink(rejected))


class Positive(Model):
    """A rate or a ratio, linked by its logarithm."""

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

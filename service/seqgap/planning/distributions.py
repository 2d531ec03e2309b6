"""The distribution that each simulated stream is drawn from."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from seqgap.engine.arrays import Bools, Floats, Ints


class Shape(IntEnum):
    NORMAL = 0
    BINARY = 1
    POISSON = 2
    GAMMA = 3
    # Exponential times to an event, whose dispersion the test knows.
    LIFETIME = 4


class Distributions(NamedTuple):
    """Streams lie along the last axis. The mean and sd may also have an axis for runs."""

    shape: Ints
    mean: Floats
    sd: Floats

    @classmethod
    @np.errstate(invalid="ignore")
    def of(cls, shape: Ints, mean: Floats, sd: Floats) -> "Distributions":
        """`sd` is ignored where the mean settles it."""
        sd = np.where(shape == Shape.BINARY, np.sqrt(mean * (1 - mean)), sd)
        return cls(shape, mean, np.where(shape == Shape.POISSON, np.sqrt(mean), sd))

    def at(self, streams: Ints) -> "Distributions":
        return Distributions(self.shape[streams], self.mean[..., streams], self.sd[..., streams])

    @property
    def impossible(self) -> Bools:
        lowest = np.where(self.shape == Shape.NORMAL, -np.inf, 0.0)
        highest = np.where(self.shape == Shape.BINARY, 1.0, np.inf)
        return (self.mean <= lowest) | (self.mean >= highest)


def draw_sums(
    random: np.random.Generator, shape: int, n: Ints, mean: Floats, sd: Floats, centre: Floats
) -> Floats:
    """For each element, the sum of `n` values less n·centre, from the sum's own exact law."""
    if shape == Shape.NORMAL:
        return n * (mean - centre) + sd * np.sqrt(n) * random.standard_normal(mean.shape)
    if shape in (Shape.GAMMA, Shape.LIFETIME):
        scale = sd / mean * sd
        return random.standard_gamma(n * (mean / scale)) * scale - n * centre
    if shape == Shape.POISSON:
        return random.poisson(n * mean) - n * centre
    if n.max() <= 1:
        return (random.random(mean.shape) < n * mean) - n * centre
    return random.binomial(n, mean) - n * centre

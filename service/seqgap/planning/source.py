"""Simulated data for many runs at once, kept as the engine's totals."""

import numpy as np

from seqgap.engine.arrays import Bools, Floats, Ints
from seqgap.engine.family import Family, Sample
from seqgap.engine.models.base import Needs
from seqgap.engine.statistics.running_totals import RunningTotals
from seqgap.engine.statistics.totals import CENTRE, COUNT, EXCESS, ROWS, SKEWNESS, VARIANCE
from seqgap.planning.distributions import Distributions, Shape, draw_sums


def sample_of(family: Family, table: Floats) -> Sample:
    """Every hypothesis's data, from totals shaped (rows, runs, streams)."""
    table = table[: SKEWNESS + 1]
    if not family.any_two_arm and not family.readers.shared:
        return Sample(family.everyone, table, table)
    own, control = (table.take(arm, axis=-1) for arm in (family.treatment, family.control))
    return Sample(family.everyone, own, control)


@np.errstate(all="ignore")
def z_statistics(family: Family, treatment: Floats, control: Floats) -> Floats:
    """Each hypothesis's z against its null, from tables with a column for each."""
    z = np.empty(treatment.shape[1:])
    for model, places, arms in family.arms(family.everyone, treatment, control):
        z[..., places] = model.z(arms, family.null[places])
    return z


class Source:
    """`table` is shaped (rows, runs, streams), and `counts` is what each stream has had."""

    def __init__(
        self,
        family: Family,
        laws: Distributions,
        rates: Floats,
        runs: int,
        random: np.random.Generator,
    ) -> None:
        self._family, self._rates, self._random = family, rates, random
        size = runs, len(rates)
        self._mean, self._sd = np.broadcast_to(laws.mean, size), np.broadcast_to(laws.sd, size)
        shapes = np.unique(laws.shape).tolist()
        self._groups: list[tuple[int, Ints | slice]] = [
            (shape, np.flatnonzero(laws.shape == shape) if len(shapes) > 1 else slice(None))
            for shape in shapes
        ]
        self._gamma = laws.shape == Shape.GAMMA
        lifetimes = laws.shape == Shape.LIFETIME
        self._lifetimes = np.flatnonzero(lifetimes)
        self._moments = np.flatnonzero(family.needs[Needs.VARIANCE] & ~lifetimes)
        self._estimates = np.flatnonzero(family.needs[Needs.ESTIMATES])
        self._one_by_one = True
        self.counts = np.zeros(len(rates), np.intp)
        self.table = np.zeros((ROWS if len(self._moments) else SKEWNESS + 1, *size))
        self.table[CENTRE] = np.where(laws.shape == Shape.NORMAL, self._mean, 0.0)

    def advance(self, rounds: int) -> Ints:
        """Draw up to the end of this round. Gives the number of new values in each stream."""
        table = self.table
        counts = np.floor(rounds * self._rates + 1e-9).astype(np.intp)
        added, self.counts = counts - self.counts, counts
        sums = np.empty(table.shape[1:])
        for shape, streams in self._groups:
            parts = self._mean[:, streams], self._sd[:, streams], table[CENTRE][:, streams]
            sums[:, streams] = draw_sums(self._random, shape, added[streams], *parts)
        fed = self._moments[added[self._moments] > 0]
        self._one_by_one &= added.max() <= 1
        before = table[:, :, fed]
        table[COUNT] = counts
        table[EXCESS] += sums
        if len(fed) and self._one_by_one:
            table[:, :, fed] = _with_values(before, sums[:, fed] + before[CENTRE])
        elif len(fed):
            self._draw_dispersion(fed, before, added[fed])
        if len(self._estimates):
            n = np.maximum(counts[self._estimates], 1)
            table[VARIANCE][:, self._estimates] = self._sd[:, self._estimates] ** 2 / n
        if len(self._lifetimes):
            n = np.maximum(counts[self._lifetimes], 1)
            table[VARIANCE][:, self._lifetimes] = (table[EXCESS][:, self._lifetimes] / n) ** 2
        return added

    def keep(self, runs: Bools) -> None:
        self.table = self.table.compress(runs, axis=1)
        self._mean, self._sd = self._mean[runs], self._sd[runs]

    @np.errstate(all="ignore")
    def _draw_dispersion(self, fed: Ints, before: Floats, added: Ints) -> None:
        """A block's sample variance, from a gamma law with its large-sample mean and variance.

        What is drawn is independent of the sum: the variance of normal values, and the squared
        coefficient of variation of gamma ones. The skewness is taken as known.
        """
        gamma, sd = self._gamma[fed], self._sd[:, fed]
        variation = np.where(gamma, sd / self._mean[:, fed], 0.0)

        def expected(table: Floats) -> Floats:
            mean = table[CENTRE] + table[EXCESS] / table[COUNT]
            return np.where(gamma, variation * mean, sd) ** 2

        noise = 2 * (1 + variation**2)
        so_far = np.nan_to_num(before[VARIANCE] / expected(before)) * before[COUNT]
        relative = (so_far + self._random.standard_gamma(added / noise) * noise) / self.counts[fed]
        self.table[VARIANCE][:, fed] = relative * expected(self.table[:, :, fed])
        self.table[SKEWNESS][:, fed] = 2 * variation


def _with_values(table: Floats, values: Floats) -> Floats:
    """The totals after one more value each. To the engine, every run's stream is one more."""
    everyone = np.ones(values.size, np.bool_)
    path = RunningTotals(
        table.reshape(ROWS, -1), np.arange(values.size), values.ravel(), everyone, True
    )
    return path.table.reshape(table.shape)

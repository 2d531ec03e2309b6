"""Reduces each arm's cells to one count, mean and variance, which the plain models then read.

Strata get Mantel and Haenszel's (1959) weights, a covariate is removed as in CUPED (Deng, Xu,
Kohavi and Walker, 2013), and a ratio's variance comes from the delta method. docs/method.md has
the formulas. Arrays are shaped (rows, arms, ...), with the treatment first.
"""

from typing import NamedTuple

import numpy as np

from seqgap.engine.arrays import Floats, Ints
from seqgap.engine.family import Family
from seqgap.engine.models.base import Needs
from seqgap.engine.statistics.running_totals import RunningSums, Runs
from seqgap.engine.statistics.strata import (
    CENTRES,
    EXCESSES,
    LEFT,
    RIGHT,
    SQUARES,
    Cells,
    N,
    RunningCells,
)
from seqgap.engine.statistics.totals import CENTRE, COUNT, EXCESS, SKEWNESS, UNITS, VARIANCE

# The rows of the sums over strata. With w a stratum's weight, n its count and d the distance of
# its means from the arm's centres, they sum n, w, w²/n, w·d, (w²/n)·d and the squares about those.
_UNITS, _WEIGHT, _SQUARED_WEIGHT = range(3)
_OFFSETS, _LEVERS, _SQUARES = slice(3, 5), slice(5, 7), slice(7, 10)
_SUM_ROWS = 10
_CELLS_AT_ONCE = 100_000
# A variance this far below the terms that it is the difference of is only their rounding.
_ROUNDING = 1e-12


class Moves(NamedTuple):
    """Events of adjusted streams, in order. `values` has the rows y and x."""

    streams: Ints
    strata: Ints
    values: Floats


class Sums(NamedTuple):
    """Sums over the strata that both arms have, measured from `centres`, the first one's means."""

    table: Floats
    centres: Floats

    @classmethod
    def of(cls, family: Family, cells: Cells, hypotheses: Ints) -> "Sums":
        sums = cls(np.zeros((_SUM_ROWS, 2, len(hypotheses))), np.zeros((2, 2, len(hypotheses))))
        blocks = cells.sizes(family.treatment[hypotheses]).cumsum() // _CELLS_AT_ONCE
        for places in np.split(np.arange(len(hypotheses)), np.flatnonzero(np.diff(blocks)) + 1):
            sizes, strata, own = cells.of(family.treatment[hypotheses[places]])
            owner = places.repeat(sizes)
            columns = np.array([own, cells.find(family.control[hypotheses[owner]], strata)])
            paired = cells.table[N][columns].all(axis=0)
            if paired.any():
                owner, arms = owner[paired], cells.table[:, columns[:, paired]]
                first = np.flatnonzero(np.diff(owner, prepend=-1))
                sums.centres[..., owner[first]] = _means(arms[..., first])
                terms = _terms(arms, sums.centres[..., owner])
                sums.table[..., owner[first]] = np.add.reduceat(terms, first, axis=-1)
        return sums

    @classmethod
    def running(
        cls, family: Family, cells: Cells, events: Moves, pairs: Ints, hypotheses: Ints
    ) -> "Sums":
        """The sums of each of `hypotheses` just after the event at its place in `pairs`.

        `pairs` rises, and lists every event of each hypothesis. These sums round differently from
        those of `of`, so they serve only to find the events that need a look.
        """
        columns = cells.find(events.streams, events.strata)
        moving = RunningCells(cells.table, columns, events.values)
        streams = np.array([family.treatment[hypotheses], family.control[hypotheses]])
        arms = cells.find(streams, events.strata[pairs])
        before, after = (moving.at(moving.table, cells.table, arms, pairs + n) for n in (0, 1))

        runs = Runs(hypotheses, family.size)
        before, after = before[..., runs.order], after[..., runs.order]
        start, owner = cls.of(family, cells, runs.touched), np.arange(len(runs.touched))
        owner = owner.repeat(runs.lengths)
        # A hypothesis with no stratum in common yet is centred where it first has one.
        meeting = np.flatnonzero(after[N].all(axis=0) & (start.table[_WEIGHT, 0] == 0)[owner])
        fresh, first = np.unique(owner[meeting], return_index=True)
        start.centres[..., fresh] = _means(after[..., meeting[first]])
        centres = start.centres[..., owner]
        table, add = _terms(after, centres) - _terms(before, centres), RunningSums(runs)
        for index in np.ndindex(_SUM_ROWS, 2):
            table[index] = add(start.table[index], table[index])[1]
        given = runs.order.argsort()
        return cls(table[..., given], centres[..., given])


def _means(cells: Floats) -> Floats:
    means: Floats = cells[CENTRES] + cells[EXCESSES] / np.maximum(cells[N], 1)
    return means


def _terms(cells: Floats, centres: Floats) -> Floats:
    """What each stratum adds to the sums: nothing, unless both arms have units in it."""
    n, divisor = cells[N], np.maximum(cells[N], 1)
    weight = n[0] * n[1] / np.maximum(n[0] + n[1], 1)
    squared = weight * weight / divisor
    distance = (cells[CENTRES] - centres) + cells[EXCESSES] / divisor
    terms = np.empty((_SUM_ROWS, *n.shape))
    terms[_UNITS], terms[_WEIGHT], terms[_SQUARED_WEIGHT] = n * (weight > 0), weight, squared
    terms[_OFFSETS], terms[_LEVERS] = weight * distance, squared * distance
    terms[_SQUARES] = squared * (cells[SQUARES] / divisor + distance[LEFT] * distance[RIGHT])
    return terms


class Reduced(NamedTuple):
    """A table of totals for each arm, and the variance that each had before any covariate."""

    tables: Floats
    plain_variance: Floats


@np.errstate(all="ignore")
def reduce(family: Family, hypotheses: Ints, sums: Sums, totals: Floats) -> Reduced:
    """`totals` are the arms' plain totals, over all strata, which the skewness guard reads."""
    table, stream = sums.table, family.treatment[hypotheses]
    covariate = family.needs[Needs.COVARIATE][stream]
    denominator = family.needs[Needs.DENOMINATOR][stream]
    ratio = np.array([Needs.RATIO_SCALE in each.needs for each in family.models])
    ratio = ratio[family.kind[hypotheses]]
    units, weight, squared = table[_UNITS], table[_WEIGHT], table[_SQUARED_WEIGHT]
    n, offsets, levers = weight * weight / squared, table[_OFFSETS] / weight, table[_LEVERS]
    about_mean = table[_SQUARES] - offsets[LEFT] * levers[RIGHT] - offsets[RIGHT] * levers[LEFT]
    about_mean += offsets[LEFT] * offsets[RIGHT] * squared
    yy, xx, xy = about_mean * (units / np.maximum(units - 1, 1) / squared)
    yy, xx = np.maximum(yy, 0.0), np.maximum(xx, 0.0)
    y, x = sums.centres + offsets

    def residual(slope: Floats) -> Floats:
        left = yy - 2 * slope * xy + slope * slope * xx
        return np.where(left > _ROUNDING * (yy + slope * slope * xx), left, 0.0)

    centre, offset, variance = sums.centres[0], offsets[0], yy
    if covariate.any():
        spread = (n * xx).sum(axis=0)
        slope = np.where(covariate & (spread > 0), (n * xy).sum(axis=0) / spread, 0.0)
        lead = (sums.centres[1] - sums.centres[1, ::-1]) + (offsets[1] - offsets[1, ::-1])
        offset = offset - slope * lead * n[::-1] / n.sum(axis=0)
        mean = centre + offset
        # On the ratio scale, a slope shared by arms of different levels leaves more noise.
        own_slope = mean * slope * (n[::-1] / mean).sum(axis=0) / n.sum(axis=0)
        scaled = ratio & (mean > 0).all(axis=0)
        variance = np.maximum(residual(slope), np.where(scaled, residual(own_slope), 0.0))
    if denominator.any():
        centre, offset = np.where(denominator, y / x, centre), np.where(denominator, 0.0, offset)
        variance = np.where(denominator, residual(y / x) / x / x, variance)

    # An arm of zeros is judged on the plain values, and any other mean must be positive.
    zero = ratio & (y == 0) & (y[::-1] > 0)
    outage = zero.any(axis=0)
    n = np.where(zero & denominator, n * np.minimum(1.0, x / x[::-1]), n)
    centre, offset = np.where(outage, y, centre), np.where(outage, 0.0, offset)
    missing = (denominator & ~(x > 0).all(axis=0)) | (ratio & ~outage & ~(centre + offset > 0))

    result = np.zeros((UNITS + 1, *n.shape))
    result[COUNT], result[UNITS] = n, units
    result[CENTRE], result[EXCESS] = np.where(missing, np.nan, centre), n * offset
    result[VARIANCE] = np.where(outage, yy, variance)
    # Scaled so that the guard, which compares it with n, judges the stream's whole count.
    result[SKEWNESS] = totals[SKEWNESS] * np.sqrt(n / totals[COUNT])
    return Reduced(np.where(weight > 0, result, 0.0), yy)

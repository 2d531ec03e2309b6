"""Risk sets of two arms: at each event time, who was still being followed and who had the event.

Cox (1972), with Efron's (1977) handling of tied times.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from seqgap.engine.arrays import Bools, Floats, Ints, ranges

# With this many Chebyshev nodes in each unit of log odds, a sum of terms keeps all its digits.
_NODES = 14
_FEW_TERMS = 500
_LOG_RANGE, _BISECTIONS = 40.0, 60


class FollowUp(NamedTuple):
    """One arm's subjects: each one's time, whether it ended in the event, and stratum number."""

    times: Floats
    events: Bools
    strata: Ints


class RiskSets:
    """`counts` has a column for each event time in each stratum. It never changes.

    Its rows are those at risk in the treatment and the control, then their events.
    """

    def __init__(self, counts: Floats) -> None:
        self.counts = counts

    @classmethod
    def of(cls, treatment: FollowUp, control: FollowUp) -> "RiskSets":
        times, events, strata = map(np.concatenate, zip(treatment, control, strict=True))
        treated = np.arange(len(times)) < len(treatment.times)
        order = np.lexsort((times, strata))
        times, events, strata, treated = times[order], events[order], strata[order], treated[order]
        new = (np.diff(times, prepend=-1.0) != 0) | (np.diff(strata, prepend=-1) != 0)
        first = np.flatnonzero(new)
        next_time = np.append(first, len(times))[1:]
        next_stratum = strata.searchsorted(strata[first], side="right")

        def count(chosen: Bools, until: Ints) -> Floats:
            before = np.append(0.0, chosen.cumsum())
            between: Floats = before[until] - before[first]
            return between

        at_risk = [count(arm, next_stratum) for arm in (treated, ~treated)]
        counts = np.array(
            at_risk + [count(np.logical_and(arm, events), next_time) for arm in (treated, ~treated)]
        )
        # A time with no event, or with only one arm at risk, says nothing of the ratio.
        return cls(counts[:, (counts[2] + counts[3] > 0) & (counts[0] * counts[1] > 0)])

    @property
    def informative(self) -> bool:
        return self.counts.size > 0

    @cached_property
    def _terms(self) -> tuple[Floats, Floats]:
        """The treatment's log odds in each term of Efron's likelihood, and each term's weight."""
        at_risk, events = self.counts[:2], self.counts[2:]
        tied = events.sum(axis=0).astype(np.intp)
        gone = ranges(np.zeros_like(tied), tied) / tied.repeat(tied)
        left = at_risk.repeat(tied, axis=1) - gone * events.repeat(tied, axis=1)
        odds = np.log(left[0] / left[1])
        return (odds, np.ones(len(odds))) if len(odds) <= _FEW_TERMS else _condensed(odds)

    def log_likelihood(self, theta: Floats) -> Floats:
        """Cox's partial log-likelihood at each hazard ratio, less its value at 1."""
        odds, weights = self._terms
        eta = np.log(theta)
        terms = np.logaddexp(0.0, eta[..., None] + odds) - np.logaddexp(0.0, odds)
        likelihood: Floats = self.counts[2].sum() * eta - (terms * weights).sum(axis=-1)
        return likelihood

    @cached_property
    def hazard_ratio(self) -> float:
        """The maximiser of the likelihood, or NaN while an arm has no event to compare."""
        if not self.counts[2:].sum(axis=1).all():
            return np.nan
        odds, weights = self._terms
        low, high, observed = -_LOG_RANGE, _LOG_RANGE, self.counts[2].sum()
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            expected = (weights / (1 + np.exp(-middle - odds))).sum()
            low, high = (middle, high) if expected < observed else (low, middle)
        return float(np.exp(low))

    def log_rank(self, theta: Floats) -> Floats:
        """The stratified log-rank statistic against each hazard ratio, positive above it."""
        treated, controls, own, other = self.counts
        events, at_risk = own + other, treated + controls
        weighted = np.asarray(theta)[..., None] * treated
        share, rest = weighted / (weighted + controls), controls / (weighted + controls)
        surplus = (own * rest - other * share).sum(axis=-1)
        variance = (events * share * rest * (at_risk - events) / (at_risk - 1)).sum(axis=-1)
        return np.where(variance > 0, surplus / np.sqrt(np.maximum(variance, 1e-300)), 0.0)


def _condensed(points: Floats) -> tuple[Floats, Floats]:
    """A few nodes and weights that give the sum of any smooth function over the `points`.

    An interval takes thousands of likelihoods, and with these their cost is the same for any size
    of trial. In each unit of the axis, the function is interpolated at Chebyshev's nodes.
    """
    starts, bins = np.unique(np.floor(points), return_inverse=True)
    basis = chebyshev.chebvander(2 * (points - starts[bins]) - 1, _NODES - 1)
    moments = np.array([np.bincount(bins, each) for each in basis.T])
    nodes = chebyshev.chebpts1(_NODES)
    weights = np.linalg.solve(chebyshev.chebvander(nodes, _NODES - 1).T, moments)
    return (starts + (nodes[:, None] + 1) / 2).ravel(), weights.ravel()

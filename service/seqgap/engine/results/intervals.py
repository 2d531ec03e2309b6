"""Estimates, and intervals that hold at every look for all hypotheses at once.

A value θ is excluded when the data favour θ moved by a fixed shift by a large enough likelihood
ratio, which Ville's inequality bounds. Hypothesis j may miss with probability α·W_j/J:

- Half goes to the test's own shift, from the null to the alternative. With no count prior its
  level is exactly the rejection boundary, so the null is excluded just when the test rejects.
- Half goes to a ladder of larger and smaller shifts, so that the interval keeps shrinking.

An interval can always be widened, so the ladder never excludes the null before the test does.
A group-sequential trial has the repeated confidence intervals of its own boundaries instead.
"""

from typing import NamedTuple

import numpy as np

from seqgap.engine.arrays import Bools, Floats, Ints
from seqgap.engine.engine import Engine
from seqgap.engine.family import Family, Sample
from seqgap.engine.models.base import Model, Needs
from seqgap.engine.rules.group_sequential import GroupSequentialRule
from seqgap.engine.statistics.totals import Arms
from seqgap.engine.verdicts import REJECTED

_RUNGS = np.arange(-8, 6)
_SHIFTS = (2.0**_RUNGS)[:, None]
_SHARES = 1 / (1 + np.abs(_RUNGS)) ** 2
# What each rung adds to the level, with the ladder's half split between two sides.
_COSTS = np.log(2 * _SHARES.sum() / _SHARES)[:, None]


class Intervals(NamedTuple):
    """An estimate that does not exist is not finite, nor is an unbounded side."""

    estimate: Floats
    lower: Floats
    upper: Floats


def levels(engine: Engine) -> Floats:
    """For each hypothesis, the log-likelihood ratio that spends half of its share of α."""
    log_share: Floats = engine.weights.log + np.log(engine.design.procedure.alpha)
    level: Floats = np.log(2 * engine.family.size) - log_share
    return level


def intervals(engine: Engine, hypotheses: Ints) -> Intervals:
    if isinstance(engine.rule, GroupSequentialRule):
        return _repeated(engine, engine.rule, hypotheses)
    found = _anytime(engine, hypotheses)
    # A rule that steps down can reject before the interval leaves the null. It then ends there.
    direction, null = engine.verdicts.direction[hypotheses], engine.family.null[hypotheses]
    covers = (found.lower < null) & (null < found.upper)
    lower = np.where(covers & (direction > 0), null, found.lower)
    return Intervals(found.estimate, lower, np.where(covers & (direction < 0), null, found.upper))


@np.errstate(all="ignore")
def _repeated(engine: Engine, rule: GroupSequentialRule, hypotheses: Ints) -> Intervals:
    """The values that the latest analysis would not reject (Jennison and Turnbull, 1989)."""
    result, boundaries = np.empty((3, len(hypotheses))), rule.latest_boundaries()[hypotheses]
    for model, places, arms in engine.family.arms(*engine.evidence.sample(hypotheses)):
        result[0, places] = model.estimate(arms)
    for model, places, arms in engine.family.arms(*rule.sample(hypotheses)):
        z, (low, high) = boundaries[places], model.range
        lower, upper = model.z_bound(arms, np.array([z, -z]))
        result[1, places] = np.fmax(np.where(np.isfinite(z), lower, low), low)
        result[2, places] = np.fmin(np.where(np.isfinite(z), upper, high), high)
    return Intervals(*result)


def _anytime(engine: Engine, hypotheses: Ints) -> Intervals:
    family, verdicts = engine.family, engine.verdicts
    level = levels(engine)[hypotheses]
    rejected = verdicts.verdict[hypotheses] == REJECTED
    sample = engine.evidence.sample(hypotheses)
    now = bounds(family, sample, level, rejected)
    # The risk sets of a survival verdict are not kept.
    rejected &= ~family.needs[Needs.SUBJECTS][family.treatment[hypotheses]]
    if not (verdicts.tables.size and rejected.any()):
        return now
    # The intervals hold at all looks at once, so a bound reached at the verdict may be kept. It
    # is, where later data would let the null back in but their estimate has not passed that bound.
    treatment, control = verdicts.tables[:, :, hypotheses]
    then = bounds(family, sample._replace(treatment=treatment, control=control), level, rejected)
    null, estimate = family.null[hypotheses], now.estimate
    above = rejected & (now.lower <= null) & (null < then.lower) & (then.lower < estimate)
    below = rejected & (now.upper >= null) & (null > then.upper) & (then.upper > estimate)
    lower, upper = np.where(above, then.lower, now.lower), np.where(below, then.upper, now.upper)
    return Intervals(now.estimate, lower, upper)


@np.errstate(all="ignore")
def bounds(family: Family, sample: Sample, level: Floats, rejected: Bools) -> Intervals:
    """The intervals of the sample's hypotheses, which may repeat."""
    hypotheses = sample.hypotheses
    result = np.empty((3, len(hypotheses)))
    for model, places, arms in family.arms(*sample):
        chosen = hypotheses[places]
        null, first, second = family.null[chosen], family.alternative[chosen], family.second[chosen]
        two_sided = ~np.isnan(second)
        own_level = level[places] + np.log(2) * two_sided
        held = model.held(arms)
        silent = arms.treatment.n == 0 if held is None else held != 0
        result[0, places] = estimate = model.estimate(arms)
        # An upper bound is worked out as the lower bound of the mirrored parameter.
        for row, sign, edge in ((1, 1, model.range[0]), (2, -1, model.range[1])):
            shift = model.link(np.where(two_sided & (sign > 0), second, first)) - model.link(null)
            tested = sign * shift > 0
            own, ladder = _side(model, arms, sign * np.abs(shift), own_level, level[places])
            own = np.where(tested, own, -np.inf)
            waiting = tested & ~rejected[places] & (own < sign * null)
            bound = np.fmax(own, np.where(waiting, np.minimum(ladder, sign * null), ladder))
            bound = np.fmin(np.where(silent, -np.inf, bound), sign * estimate)
            result[row, places] = sign * np.fmax(bound, sign * edge)
    return Intervals(*result)


def _side(
    model: Model, arms: Arms, shift: Floats, own_level: Floats, level: Floats
) -> tuple[Floats, Floats]:
    """The bounds from the test's own shift and from the ladder, mirrored to be lower bounds."""
    shifts = np.vstack([shift, shift * _SHIFTS])
    found = np.sign(shift) * model.bound(arms, shifts, np.vstack([own_level, level + _COSTS]))
    found = np.where(np.isnan(found), -np.inf, found)
    return found[0], found[1:].max(axis=0)

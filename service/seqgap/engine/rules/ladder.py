"""The stepwise evidence: the best of a ladder of alternatives, each twice as far as the last.

A likelihood ratio against one alternative grows only in proportion to a much larger effect.
The best rung, less the logarithm of its share, stays below a mixture of likelihood ratios.
"""

import math
from typing import NamedTuple

import numpy as np

from seqgap.engine.arrays import Floats
from seqgap.engine.family import LARGEST_LLR, Family, Sample, finite
from seqgap.engine.models.base import Model
from seqgap.engine.statistics.totals import Arms

_HIGHER_RUNGS = (2.0 ** np.arange(1, 7))[:, None]
FIRST_SHARE, _HIGHER_SHARE = math.log(0.9), math.log(0.1 / 6)
_LONGEST_SHIFT = 20.0
# The bound on the higher rungs is raised by this share, as it rounds differently from them.
_SLACK = 1e-6
# The evidence of a side that a hypothesis does not have.
ABSENT = -LARGEST_LLR


class Sides(NamedTuple):
    """The evidence for and against an effect on each side, shaped (sides, ..., hypotheses).

    `effect` has paid for the number of sides. A one-sided hypothesis in a family that has
    two-sided ones repeats its side.
    """

    effect: Floats
    no_effect: Floats


def alternatives(family: Family, sample: Sample) -> tuple[Floats, Floats]:
    """Each side's alternative, and the logarithm of each hypothesis's number of sides."""
    first = family.alternative[sample.hypotheses]
    if not family.any_two_sided:
        return first[None], np.zeros(len(first))
    second = family.second[sample.hypotheses]
    one_sided = np.isnan(second)
    return np.array([first, np.where(one_sided, first, second)]), math.log(2) * ~one_sided


@np.errstate(all="ignore")
def sides(family: Family, sample: Sample, ceiling: Sides | None = None) -> Sides:
    """Evidence that is certainly under its `ceiling` may be given as that of the first rung."""
    targets, log_sides = alternatives(family, sample)
    shape = sample.treatment.shape[1:]
    targets = targets.reshape(len(targets), *(1,) * (len(shape) - 1), -1)
    result = np.empty((2, len(targets), *shape))
    for model, places, arms in family.arms(*sample):
        null = family.null[sample.hypotheses[places]]
        if not model.parametric:
            llr = model.log_ratio(arms, null, null)
            result[0][..., places], result[1][..., places] = llr, -llr
            continue
        enough = None
        if ceiling is not None:
            enough = Sides((ceiling.effect + log_sides)[places], ceiling.no_effect[places])
        found = _ladders(model, arms, null, targets[..., places], enough)
        result[0][..., places], result[1][..., places] = found
    result[0] -= log_sides
    return Sides(*finite(result))


def _ladders(
    model: Model, arms: Arms, null: Floats, targets: Floats, ceiling: Sides | None
) -> Sides:
    """From the null towards each of `targets`, and back.

    The log-likelihood is concave on the link, so only a ladder whose first rung is positive can
    gain by climbing. No rung beats the estimate, which rules out most of those.
    """
    thetas = np.empty((len(targets) + 1, *arms.treatment.n.shape))
    thetas[:-1], thetas[-1] = targets, model.estimate(arms)
    ratios, eta = model.log_ratio(arms, null, thetas), model.link(thetas[-1])
    low, high = model.link_range
    llr, peak = ratios[:-1], np.where((low < eta) & (eta < high), ratios[-1], np.inf)
    if (held := model.held(arms)) is not None and held.any():
        llr = np.where(held, 0.0, llr)
    peak += _SLACK * (1 + np.abs(peak)) + _HIGHER_SHARE
    found = Sides(FIRST_SHARE + llr, FIRST_SHARE - llr)
    forward = llr > 0
    needed = np.abs(llr) + FIRST_SHARE
    if ceiling is not None:
        needed = np.maximum(needed, np.where(forward, ceiling.effect, ceiling.no_effect))
    climbing = ~(peak - np.minimum(llr, 0.0) < needed) & (llr != 0)
    if climbing.any():
        index = climbing.nonzero()
        up, target, base = forward[index], thetas[index], null[index[-1]]
        start, first = np.where(up, base, target), np.where(up, target, base)
        best = _best_higher_rung(model, arms.take(index[1:]), start, first) + _HIGHER_SHARE
        found.effect[index] = np.fmax(found.effect[index], np.where(up, best, ABSENT))
        found.no_effect[index] = np.fmax(found.no_effect[index], np.where(up, ABSENT, best))
    return found


def _best_higher_rung(model: Model, arms: Arms, start: Floats, first: Floats) -> Floats:
    origin = model.link(start)
    shifts = _HIGHER_RUNGS * (model.link(first) - origin)
    rungs = model.unlink(origin + shifts)
    exists = (model.range[0] < rungs) & (rungs < model.range[1])
    if model.logarithmic:
        exists &= np.abs(shifts) <= _LONGEST_SHIFT
    ratios = model.log_ratio(arms, start, np.where(exists, rungs, first))
    best: Floats = np.fmax.reduce(np.where(exists, ratios, ABSENT))
    return best

"""The final look, which spends at a deadline what the boundaries have left of α and β.

Under the null a log-likelihood ratio λ of variance V is close to a Brownian motion. By reflection,
it crosses t, or else ends above k(t), with the chance exp(−t), where k solves

    Φ(−(k + V/2)/√V) = exp(−t) · Φ(−(k − 2t + V/2)/√V).

So a λ at the deadline is worth the highest boundary t for which λ ≥ k(t).
"""

import math

import numpy as np

from seqgap.engine.arrays import Floats
from seqgap.engine.family import Family, Sample
from seqgap.engine.rules.ladder import FIRST_SHARE, Sides, alternatives, sides

# k(t) has reached its limit, t − 2, long before this variance.
_MOST_INFORMATION = 1e10
# Above any bar that a design can have.
_HIGHEST_BAR = 2048.0
_BISECTIONS = 52


@np.errstate(all="ignore")
def final_sides(family: Family, sample: Sample) -> Sides:
    """Each side's evidence, raised to what its λ is worth where that is near normal."""
    found = sides(family, sample)
    targets, log_sides = alternatives(family, sample)
    for model, places, arms in family.arms(*sample):
        if not model.parametric:
            continue
        null, held = family.null[sample.hypotheses[places]], model.held(arms)
        for side, target in enumerate(targets[:, places]):
            llr = model.log_ratio(arms, null, target)
            information = model.information(arms, null, target)
            usable = model.is_near_normal(arms, information, model.link(target) - model.link(null))
            usable &= np.isfinite(llr) & (arms.treatment.n > 0 if held is None else held == 0)
            for evidence, sign, cost in zip(found, (1, -1), (log_sides[places], 0.0), strict=True):
                worth = np.full(llr.shape, -np.inf)
                worth[usable] = highest_boundary(sign * llr[usable], information[usable])
                own = evidence[side]
                own[..., places] = np.maximum(own[..., places], worth + FIRST_SHARE - cost)
    return found


@np.errstate(all="ignore")
def highest_boundary(llr: Floats, information: Floats) -> Floats:
    """The largest t for which `llr` ≥ k(t), or 0 if there is none."""
    # Imported here, as it takes a fifth of a second and few tests have a final look.
    from scipy.special import erfcx, log_ndtr

    variance = np.minimum(information, _MOST_INFORMATION)
    spread = np.sqrt(variance)
    end = (llr + variance / 2) / spread
    tail, scaled_tail = log_ndtr(-end), erfcx(end / math.sqrt(2))
    low, high = np.zeros(len(llr)), np.full(len(llr), _HIGHEST_BAR)
    for _ in range(_BISECTIONS):
        t = (low + high) / 2
        mirrored = end - 2 * t / spread
        # Far in the tail the two logarithms cancel, so the normal densities are divided out.
        scaled = np.log(scaled_tail / erfcx(mirrored / math.sqrt(2))) + 2 * t * (t - llr) / variance
        reached = np.where(mirrored > 0, scaled, tail + t - log_ndtr(-mirrored)) <= 0
        low, high = np.where(reached, t, low), np.where(reached, high, t)
    return np.maximum(low, llr)

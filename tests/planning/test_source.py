"""Totals drawn a block at a time have the law of totals made from single values."""

import numpy as np
import pytest
from scipy import stats

from seqgap.engine.statistics.totals import Totals
from seqgap.planning.source import Source
from seqgap.planning.workers import generator
from tests.support.plans import design_of, world_of

RUNS, N = 3000, 400
RANDOM = np.random.default_rng
CASES = {
    "normal": ({"type": "normal", "alternative": 2, "sd": 3}, None, stats.norm(2, 3)),
    "bernoulli": (
        {"type": "bernoulli", "null": 0.1, "alternative": 0.2},
        None,
        stats.binom(1, 0.2),
    ),
    "poisson": ({"type": "poisson", "null": 1, "alternative": 2}, None, stats.poisson(2)),
    "exponential": (
        {"type": "exponential", "null": 1, "alternative": 4},
        None,
        stats.expon(0, 0.25),
    ),
    "proportions": ({"type": "proportions", "alternative": 1.5}, 0.2, stats.binom(1, 0.3)),
    "ratio": ({"type": "means", "alternative": 2}, {"mean": 2, "sd": 2**0.5}, stats.gamma(2, 0, 2)),
    "difference": (
        {"type": "means", "scale": "difference", "alternative": 1},
        {"mean": 1e9, "sd": 2},
        stats.norm(1e9 + 1, 2),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_blocks_against_single_values(case):
    model, baseline, law = CASES[case]
    truth = {"baselines": {"c": baseline}} if baseline else {}
    world = world_of(design_of(1, model, "c" if baseline else None), **truth)
    source = Source(world.family, world.laws, world.rates, RUNS, generator(3))
    for rounds in (1, 2, 3, 50, 51, N):
        source.advance(rounds)
    drawn = Totals.of(source.table[:, :, 0])
    values = law.rvs((RUNS, N), random_state=RANDOM(4))
    means = values.mean(axis=1)
    assert stats.ks_2samp(drawn.mean.round(9), means.round(9)).pvalue > 1e-3
    if model["type"] == "means":
        variances = values.var(axis=1, ddof=1)
        assert stats.ks_2samp(drawn.variance, variances).pvalue > 1e-3
        # The ratio scale reads the variance over the squared mean, so their dependence matters.
        assert stats.ks_2samp(drawn.variance / drawn.mean**2, variances / means**2).pvalue > 1e-3

"""The paper's study."""

import numpy as np
import pytest

from seqgap import SequentialTest
from seqgap.planning import estimates, study
from seqgap.planning.workers import Workers, generator

# From a separate simulation of 4,000 runs at J = 200, with a standard error of 4.4.
SEPARATE = {"unweighted": 1723, "informative": 1690, "misinformative": 1763, "noisy": 1761}


def test_skipping_stretches_never_moves_a_stop():
    size, runs, random = 20, 8, generator(8)
    signals = study.signals_of(size)
    weights = np.stack([each.draw(random, runs, signals) for each in study.SCENARIOS.values()])
    noise = random.standard_normal((4096, runs, size))
    # In the first run a null passes for a signal, so that a wrong decision is compared too.
    noise[:, 0, -1] += 2 * study.EFFECT
    noise[:, 0, 0] -= study.EFFECT
    stretches = iter(noise.reshape(-1, study.STRETCH, runs, size))
    played = study.play(weights, lambda live, out: np.copyto(out, next(stretches)[:, live]))
    design = study.design_of(size).document()
    for scenario, run in np.ndindex(4, runs):
        for each, weight in zip(design["hypotheses"], weights[scenario, run], strict=True):
            each["weight"] = float(weight)
        test, values = SequentialTest(design), noise[:, run] + study.EFFECT * signals
        test.observe_rounds(dict(zip(test.streams, values.T, strict=True)))
        assert test.status()["rounds"] == played.stop[scenario, run]
        assert (test.status()["rejected"] != ["0", "1"]) == played.wrong[scenario, run]
    assert played.wrong[:, 0].all()


@pytest.mark.slow
def test_it_agrees_with_a_separate_simulation_and_keeps_the_papers_order():
    stop = study.simulate(200, 300, 0, Workers(), lambda _: None).stop
    for row, expected in zip(stop, SEPARATE.values(), strict=True):
        mean = estimates.mean(row)
        assert abs(mean.value - expected) < 4 * np.hypot(mean.std_error, 4.4)
    unweighted, informative, misinformative, noisy = stop
    for extra in (unweighted - informative, misinformative - unweighted, noisy - unweighted):
        assert extra.mean() > 3 * estimates.mean(extra).std_error

"""The simulator and the live engine give the same result, run for run, on the same data."""

import numpy as np
import pytest

from seqgap import SequentialTest
from seqgap.design import parse_design
from seqgap.engine.statistics.totals import COUNT, VARIANCE, Totals
from seqgap.engine.verdicts import VERDICTS
from seqgap.planning.distributions import Shape
from seqgap.planning.simulated_tests import SimulatedTest, play
from seqgap.planning.source import Source
from seqgap.planning.workers import generator
from tests.support.plans import design_of, gap, world_of

RUNS, ROUNDS = 6, 120
WEIGHTS = [2, 0.5, 1, 4]
MODELS = {
    "normal": ({"type": "normal", "null": 3, "alternative": 4.4, "sd": 2}, None),
    "two sides": ({"type": "normal", "alternative": [-0.7, 0.8]}, None),
    "bernoulli": ({"type": "bernoulli", "null": 0.3, "alternative": 0.6}, None),
    "poisson": ({"type": "poisson", "null": 3, "alternative": 2}, None),
    "exponential": ({"type": "exponential", "null": 1, "alternative": 2}, None),
    "ratio of rates": ({"type": "proportions", "alternative": 2.4}, 0.3),
    "gap of rates": ({"type": "proportions", "scale": "difference", "alternative": 0.4}, 0.3),
    "ratio of means": ({"type": "means", "alternative": 2, "burn_in": 5}, {"mean": 4, "sd": 3}),
    "gap of means": (
        {"type": "means", "scale": "difference", "alternative": 1, "burn_in": 5},
        {"mean": 50, "sd": 1},
    ),
}
BOUNDED = {"min_signals": 1, "max_signals": 3}
STEPWISE = {"type": "stepwise"}
OPTIONS = {
    "gap": {"procedure": gap(2)},
    "gap per stream": {"procedure": gap(2, alpha=0.3), "decisions": "per_stream"},
    "bounded": {"procedure": BOUNDED, "min_observations": 130},
    "bounded per stream": {"procedure": BOUNDED, "decisions": "per_stream"},
    "deadline": {"max_observations": 150},
    "deadline per stream": {"decisions": "per_stream", "max_observations": 110},
    "fdr": {"procedure": {**BOUNDED, "error_rate": "fdr"}, "max_observations": 150},
    "explicit": {"procedure": {"thresholds": {"a": 1.1, "b": 2.3}}, "max_observations": 70},
    "stepwise": {"procedure": STEPWISE, "min_observations": 30},
    "stepwise final look": {"procedure": STEPWISE, "max_observations": 90},
    "stepwise fdr": {"procedure": STEPWISE | {"error_rate": "fdr"}, "max_observations": 150},
}


class Replay:
    """Totals that were drawn beforehand, so that the engine can be given the same."""

    def __init__(self, world):
        source = Source(world.family, world.laws, world.rates, RUNS, generator(1))
        self.added, tables = [], []
        for rounds in range(1, ROUNDS + 1):
            self.added.append(source.advance(rounds))
            tables.append(source.table.copy())
        self.tables, self.table, self.live = np.array(tables), tables[0], np.arange(RUNS)
        values = np.diff(Totals.of(self.tables.swapaxes(0, 1)).total, axis=0, prepend=0)
        whole = np.isin(world.laws.shape, [Shape.BINARY, Shape.POISSON])
        self.values = np.where(whole, values.round(), values)

    def advance(self, rounds):
        self.table = self.tables[rounds - 1][:, self.live]
        return self.added[rounds - 1]

    def keep(self, runs):
        self.live = self.live[runs]


def simulate(design, weights, **truth):
    world = world_of(design, signals=["h0", "h1"], **truth)
    data, player = Replay(world), SimulatedTest(parse_design(design), world.family, weights, RUNS)
    play(world.family, data, range(1, ROUNDS + 1), [player])
    assert not player.running.all()
    return data, player


def assert_same(test, player, run):
    assert test.stopped != player.running[run]
    assert test.status()["observations"] == player.observations[run]
    verdicts = [VERDICTS[code] for code in player.verdicts[run]]
    assert [each["verdict"] for each in test.hypotheses()] == verdicts
    if test.status()["reason"] not in (None, "all_decided", "max_observations"):
        llr = [each["llr"] for each in test.hypotheses()]
        np.testing.assert_allclose(llr, player.llr[run], atol=1e-7)


@pytest.mark.parametrize(
    ("model", "options"),
    [(m, o) for m in MODELS for o in OPTIONS if o != "fdr" or MODELS[m][1] is None],
)
def test_lockstep(model, options):
    spec, baseline = MODELS[model]
    control, baselines = ("c", {"c": baseline}) if baseline else (None, {})
    design = design_of(WEIGHTS, spec, control, sampling="lockstep", **OPTIONS[options])
    data, player = simulate(design, np.array(WEIGHTS, float), baselines=baselines)
    for run in range(RUNS):
        test = SequentialTest(design)
        test.observe_rounds(dict(zip(test.streams, data.values[:, run].T, strict=True)))
        assert_same(test, player, run)
        assert test.status()["rounds"] == player.rounds[run]


@pytest.mark.parametrize(
    "options", ["gap", "bounded", "bounded per stream", "deadline", "stepwise final look"]
)
def test_weights_and_thresholds_of_each_run(options):
    weights = generator(2).lognormal(0, 1.5, (RUNS, 4))
    settings = {"model": MODELS["normal"][0], "sampling": "lockstep", **OPTIONS[options]}
    data, player = simulate(design_of(4, **settings), weights)
    for run in range(RUNS):
        test = SequentialTest(design_of(weights[run].tolist(), **settings))
        test.observe_rounds(dict(zip(test.streams, data.values[:, run].T, strict=True)))
        assert_same(test, player, run)


def test_uneven_traffic_that_stops_at_each_verdict():
    spec, baseline = MODELS["ratio of means"]
    shares = {"h0": 1, "h1": 2, "h2": 1.5, "h3": 2, "c": 2}
    design = design_of(WEIGHTS, spec, "c", shares=shares, **OPTIONS["bounded per stream"])
    data, player = simulate(design, np.array(WEIGHTS, float), baselines={"c": baseline})
    assert data.tables[-1, COUNT, 0].tolist() == [60, 120, 120, 90, 120]
    for run in range(RUNS):
        test = SequentialTest(design)
        for values, added in zip(data.values[:, run], data.added, strict=True):
            if test.stopped:
                break
            status = test.status()
            wanted = set(test.streams) - {*status["rejected"], *status["accepted"]}
            new = zip(test.streams, values, added, strict=True)
            test.observe_rounds({name: [value] for name, value, n in new if n and name in wanted})
        assert_same(test, player, run)


def test_estimates_as_summaries():
    design = design_of(WEIGHTS, {"type": "estimate", "alternative": -1.5}, procedure=BOUNDED)
    baselines = {f"h{j}": {"sd": 2} for j in range(4)}
    data, player = simulate(design, np.array(WEIGHTS, float), baselines=baselines)
    assert data.tables[3, VARIANCE, 0, 0] == 2**2 / 4
    for run in range(RUNS):
        test = SequentialTest(design)
        for n in range(1, ROUNDS + 1):
            means = zip(test.streams, data.values[:n, run].mean(axis=0), strict=True)
            common = {"count": n, "standard_error": 2 / n**0.5}
            test.summarize([{"stream": name, "estimate": mean, **common} for name, mean in means])
        assert_same(test, player, run)

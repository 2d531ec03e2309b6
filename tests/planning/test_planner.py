"""Whole plans: the truth they assume, what they find, and what they refuse."""

import json
import re
import tracemalloc

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from seqgap.errors import InvalidInput
from seqgap.planning import estimates, sequential
from seqgap.planning.planner import Planner
from seqgap.planning.random_weights import Guesses, Pareto
from seqgap.planning.workers import generator
from tests.support.plans import NORMAL, agree, design_of, first, gap, planned, world_of

RATES = {"type": "proportions", "alternative": 1.1}
MEANS = {"type": "means", "alternative": 1.1}
WALK = {"type": "bernoulli", "null": 0.4, "alternative": 0.6}


def test_a_gamblers_ruin():
    # λ moves by ±log 1.5, so these thresholds are 3 steps down and 5 up.
    procedure = {"thresholds": {"a": 1.1, "b": 2.0}}
    design = design_of(1, WALK, procedure=procedure, sampling="lockstep")
    own = planned(design, replications=8000).simulation.design
    wins = (1 - (2 / 3) ** 3) / (1 - (2 / 3) ** 8)
    assert agree(own.power, wins) and agree(own.type_2, 1 - wins)
    assert agree(own.rounds.mean, (8 * wins - 3) / 0.2)
    assert own.rounds.p10.value == 5 and own.type_1.value == own.inconclusive.value == 0


@pytest.mark.slow
def test_a_deadline_leaves_runs_inconclusive():
    # The quickest verdict is six steps down, past a = log 10.
    own = planned(design_of(1, WALK, max_observations=5), replications=500).simulation.design
    assert own.inconclusive.value == 1 and own.rounds.p99.value == 5
    own = planned(design_of(1, WALK, max_observations=6), replications=20_000).simulation.design
    assert agree(own.inconclusive, 1 - 0.4**6)


def test_three_of_ten_takes_the_published_time():
    simulation = planned(design_of(10, procedure=gap(3)), {"signals": first(3)}).simulation
    assert agree(simulation.design.rounds.mean, 56.0) and agree(simulation.design.type_1, 0.004)
    assert simulation.design.fdr.value == approx(simulation.design.type_1.value / 3, abs=1e-3)
    assert simulation.equal_weights == simulation.design
    assert simulation.fixed_size.type_1.value < 0.05


def test_the_fixed_size_test_of_normal_streams():
    design = design_of(4, {"type": "normal", "alternative": 1})
    fixed = planned(design, {"signals": first(2)}, replications=10_000).simulation.fixed_size
    z = stats.norm.isf(0.05 / 4)
    n = np.ceil((z + stats.norm.ppf(0.8**0.25)) ** 2)
    assert (fixed.rounds.mean.value, fixed.observations.mean.value) == (n, 4 * n)
    assert agree(fixed.type_1, 1 - (1 - 0.05 / 4) ** 2)
    assert agree(fixed.power, stats.norm.cdf(n**0.5 - z) ** 2)


@pytest.mark.parametrize("alternative", [1.1, [0.9, 1.1]])
def test_the_fixed_size_test_of_two_rates_is_the_textbook_one(alternative):
    design = design_of(1, {**RATES, "alternative": alternative}, "c")
    truth = {"signals": [], "baselines": {"c": 0.1}}
    fixed = planned(design, truth, rounds_per_look=5000, replications=10_000).simulation.fixed_size
    z = stats.norm.isf(0.05 / np.size(alternative)) + stats.norm.ppf(0.8)
    assert fixed.rounds.mean.value == approx(z**2 * (0.09 + 0.11 * 0.89) / 0.01**2, rel=0.01)
    assert agree(fixed.type_1, 0.05)


@pytest.mark.slow
def test_good_weights_help_and_bad_ones_hurt():
    design = design_of([8, 1, 1, 1], procedure={"beta": 0.05}, decisions="per_stream")
    extra = [
        planned(design, {"signals": [name]}).simulation.equal_weights.extra_observations
        for name in ("h0", "h1")
    ]
    assert extra[0].value > 4 * extra[0].std_error and extra[1].value < -4 * extra[1].std_error


def test_random_weights_follow_their_laws():
    signals, runs = np.arange(10) < 1, 20_000
    guessed = Guesses(eta=20, r=5).draw(generator(0), runs, signals) == 5
    assert agree(estimates.mean(1.0 * guessed[:, 0]), 2 / 2.9)
    assert agree(estimates.mean(1.0 * guessed[:, 1:].ravel()), 0.1 / 2.9)
    weights = Pareto(type="pareto", shape=2).draw(generator(0), runs, signals)
    assert stats.kstest(weights[:, 0], stats.pareto(2).cdf).pvalue > 1e-3


@pytest.mark.slow
def test_noisy_weights_cost_time_but_keep_the_level():
    noisy = {"type": "lognormal", "sigma": 2}
    simulation = planned(design_of(5, procedure=gap(2)), random_weights=noisy).simulation
    extra = simulation.equal_weights.extra_observations
    assert extra.value < -4 * extra.std_error and simulation.design.type_1.upper < 0.05


def test_blocks_keep_a_long_test_near_walds_time():
    design = design_of(1, {"type": "normal", "alternative": 0.005})
    simulation = planned(design, observations_per_day=1e4).simulation
    a, b = np.log(10), np.log(40)
    missed = (np.exp(b) - 1) / (np.exp(a + b) - 1)
    wald = ((1 - missed) * b - missed * a) / (0.005**2 / 2)
    mean = simulation.design.rounds.mean
    assert simulation.rounds_per_look > 1000
    assert wald - 4 * mean.std_error < mean.value < 1.05 * wald + 4 * mean.std_error
    assert simulation.design.days.mean.value == approx(mean.value / 1e4)


def test_quantiles_and_their_errors():
    values = generator(5).standard_normal(40_000)
    median = estimates.distribution(values).median
    assert agree(median, 0) and median.std_error == approx((np.pi / 2 / 40_000) ** 0.5, rel=0.25)
    limit = stats.binomtest(3, 200, alternative="less").proportion_ci(0.99, "wilson").high
    assert estimates.chance(1.0 * (np.arange(200) < 3)).upper == approx(limit)


@pytest.mark.slow
def test_the_workers_change_nothing_and_the_seed_does(monkeypatch):
    monkeypatch.setattr(sequential, "_WORTH_SHARING", 0)
    design = design_of([1, 2, 3], {"type": "normal", "alternative": 1}, sampling="lockstep")
    plan, shares = {"design": design, "replications": 1100, "calibrate": True}, []
    alone = Planner(plan).run(1, shares.append)
    assert Planner(plan).run(2) == alone
    assert shares == sorted(shares) and shares[-1] == approx(1)
    assert planned(design, replications=1100, seed=1).simulation.design != alone.simulation.design


@pytest.mark.slow
def test_memory_does_not_grow_with_runs_times_hypotheses():
    plan = Planner({"design": design_of(2000, {**NORMAL, "alternative": 8}), "replications": 1000})
    tracemalloc.start()
    plan.run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000 * 1000 * 8 / 2


def test_runs_that_never_end_are_cut_and_reported():
    # Every value is 1, so both λ are always equal and no gap opens.
    model = {"type": "bernoulli", "null": 0.1, "alternative": 0.9}
    truth = {"effects": {"h0": 1 - 1e-15, "h1": 1 - 1e-15}}
    report = planned(design_of(2, model, procedure=gap(1)), truth, replications=100)
    assert [each.code for each in report.warnings] == ["count_prior_false", "runs_cut_short"]
    assert report.simulation.design.inconclusive.value == 1


def test_the_default_signals():
    assert world_of(design_of([1, 3, 2], procedure=gap(2))).signals.tolist() == [False, True, True]
    world = world_of(design_of(3), effects={"h1": 0.1, "h2": -1})
    assert world.signals.tolist() == world.uncovered.tolist() == [False, True, False]


def test_laws_spread_through_shared_streams():
    hypotheses = [
        {"id": "b-a", "stream": "b", "control": "a"},
        {"id": "a-c", "stream": "a", "control": "c"},
        {"id": "b-c", "stream": "b", "control": "c"},
    ]
    design = {"model": MEANS, "hypotheses": hypotheses}
    world = world_of(design, signals=["b-a", "a-c"], baselines={"c": {"mean": 10, "sd": 20}})
    assert world.laws.mean == approx([12.1, 11, 10]) and world.laws.sd == approx([24.2, 22, 20])
    assert world.effects == approx([1.1, 1.1, 1.21]) and world.names(world.uncovered) == ["b-c"]


@pytest.mark.parametrize(
    ("plan", "words"),
    [
        ({"design": design_of(20), "replications": 1_000_000}, r"([\d,]+) replications would"),
        (
            {"design": design_of(3, {**NORMAL, "alternative": 1e-3}), "rounds_per_look": 1},
            r"(100) replications with rounds_per_look ([\d,]+) would",
        ),
    ],
)
def test_too_much_work_is_refused_with_a_size_that_fits(plan, words):
    with pytest.raises(InvalidInput) as refusal:
        Planner(plan)
    assert refusal.value.code == "plan_too_large"
    numbers = [int(n.replace(",", "")) for n in re.search(words, refusal.value.detail).groups()]
    fitting = plan | dict(zip(("replications", "rounds_per_look"), numbers, strict=False))
    Planner(fitting)
    with pytest.raises(InvalidInput):
        Planner(fitting | {"replications": 2 * numbers[0] + 1000})


TWIN = {"id": "twin", "stream": "h0"}
SHARED = {"model": NORMAL, "hypotheses": [{"id": "h0"}, TWIN]}


@pytest.mark.parametrize(
    ("design", "more", "at"),
    [
        ({}, {}, "/design/hypotheses"),
        ({"key": "k", "variants": [], "metrics": []}, {}, "/design"),
        (design_of(2, procedure=gap(2)), {}, "/design/procedure/signals"),
        (design_of(2, RATES), {}, "/design/hypotheses/0/control"),
        (design_of(2, shares={"h0": 1}), {}, "/design/shares"),
        (design_of(2), {"replications": 5}, "/replications"),
        (design_of(2), {"replicates": 500}, "/replicates"),
        (design_of(2), {"rounds_per_look": 10**13}, "/rounds_per_look"),
        (design_of(2), {"random_weights": {"type": "pareto"}}, "/random_weights/shape"),
        (design_of(2), {"truth": {"signals": ["h0", "x"]}}, "/truth/signals/1"),
        (design_of(2), {"truth": {"effects": {"x": 1}}}, "/truth/effects/x"),
        (design_of(2), {"truth": {"effects": {"h0": float("nan")}}}, "/truth/effects/h0"),
        (design_of(2), {"truth": {"baselines": {"h0": 1}}}, "/truth/baselines/h0"),
        (design_of(2, WALK), {"truth": {"effects": {"h0": 1.2}}}, "/truth"),
        (design_of(2, RATES, "c"), {}, "/truth/baselines/c"),
        (design_of(2, RATES, "c"), {"truth": {"baselines": {"c": 10}}}, "/truth/baselines/c"),
        (design_of(2, RATES, "c"), {"truth": {"baselines": {"x": 0.1}}}, "/truth/baselines/x"),
        (design_of(2, RATES, "c"), {"truth": {"baselines": {"c": 0.95}}}, "/truth"),
        (design_of(2, MEANS, "c"), {"truth": {"baselines": {"c": 3}}}, "/truth/baselines/c"),
        (design_of(1, {"type": "estimate", "alternative": 1}), {}, "/truth/baselines/h0"),
        (design_of(2, {**NORMAL, "alternative": 1e-9}), {}, "/design"),
        (SHARED, {"truth": {"effects": {"h0": 1, "twin": 2}}}, "/truth/effects/twin"),
        (
            {"model": NORMAL, "hypotheses": [{"id": "h0"}, {**TWIN, "model": WALK}]},
            {},
            "/design/hypotheses/0/model",
        ),
    ],
)
def test_refusals_point_at_the_cause(design, more, at):
    with pytest.raises(InvalidInput) as refusal:
        Planner({"design": design, **more})
    assert refusal.value.faults[0].pointer == at


@pytest.mark.slow
def test_extreme_plans_are_refused_or_give_finite_numbers():
    random, answered = np.random.default_rng(6), 0

    def pick(*options):
        return options[random.integers(len(options))]

    def size():
        return pick(1e-50, 1e-9, 0.3, 0.999999999, 2.0, 1e9, 1e50)

    for _ in range(150):
        kind = pick("normal", "bernoulli", "poisson", "exponential", "proportions", "means")
        model, two_arm = {"type": kind, "null": size(), "alternative": size()}, kind[-1] == "s"
        truth = {"effects": pick({}, {}, {"h0": size()})}
        model |= {"sd": size()} if kind == "normal" else {}
        if two_arm:
            model["scale"] = pick("ratio", "difference")
            truth["baselines"] = {
                "c": {"mean": size(), "sd": size()} if kind == "means" else size()
            }
        alpha = pick(1e-300, 0.05, 0.999)
        procedure = pick(gap(1, alpha=alpha), {"alpha": alpha})
        design = design_of([size(), 1], model, "c" if two_arm else None, procedure=procedure)
        design["max_observations"] = 40
        try:
            report = planned(design, truth, replications=100, observations_per_day=size())
        except InvalidInput:
            continue
        json.dumps(report.model_dump(), allow_nan=False)
        answered += 1
    assert answered > 30

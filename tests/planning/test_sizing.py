"""The size for a power, deadlines, and the stepwise procedure in a plan."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

import seqgap
from seqgap.errors import InvalidInput
from seqgap.planning.planner import Planner
from tests.support.plans import NORMAL, agree, design_of, first, planned

STEPWISE = {"type": "stepwise"}
SMALL = {"type": "normal", "alternative": 0.05}
WALK = {"type": "bernoulli", "null": 0.4, "alternative": 0.6}


def stepwise(size, model=NORMAL, control=None, **options):
    return design_of(size, model, control, **{"procedure": STEPWISE, **options})


def power_of_a_single_look(n, effect=0.05):
    """From the final look's equation for k, solved here on its own."""
    variance, t = n * effect**2, np.log(1 / 0.05 / 0.9)
    tail = stats.norm(-variance / 2, variance**0.5).sf
    k = optimize.brentq(lambda k: tail(k) - np.exp(-t) * tail(k - 2 * t), -10, t)
    return stats.norm(variance / 2, variance**0.5).sf(k)


def test_a_single_look_has_the_size_that_its_equation_gives():
    report = planned(stepwise(1, SMALL, max_looks=1), power=0.85, replications=10_000)
    exact = optimize.brentq(lambda n: power_of_a_single_look(n) - 0.85, 1000, 9000)
    assert report.size.reached and agree(report.size.observations, exact)
    assert report.size.observations.std_error < 0.02 * exact
    simulation = report.simulation
    assert simulation.deadline.rounds == simulation.design.rounds.p10.value == report.size.rounds
    assert agree(simulation.design.power, power_of_a_single_look(report.size.rounds))


@pytest.mark.slow
def test_the_size_of_a_random_walk_is_where_its_chain_reaches_the_power():
    # λ moves by ±log 1.5, and ends 6 steps down (a = log 10) or 10 up (b = log 40).
    chances, powers = np.eye(17)[6], []
    while not powers or powers[-1] < 0.8:
        inner, chances = chances[1:-1], chances * np.isin(np.arange(17), [0, 16])
        chances[2:] += 0.6 * inner
        chances[:-2] += 0.4 * inner
        powers.append(chances[-1])
    size = planned(design_of(1, WALK), replications=5000).size
    # Only an even round can end the walk, hence one more round of slack.
    assert abs(size.rounds - len(powers)) <= 4 * size.observations.std_error + 1


@pytest.mark.parametrize("options", [{}, {"rounds_per_look": 20}])
@pytest.mark.slow
def test_a_design_that_ends_at_its_size_has_the_power(options):
    design, truth = stepwise([1, 2, 1], procedure=STEPWISE | {"beta": 0.05}), {"signals": first(2)}
    size = planned(design, truth, power=0.7, observations_per_day=30, **options).size
    assert size.days == approx(size.rounds / 10) and size.observations.value == 3 * size.rounds
    fresh = planned(design, truth, days=size.days, observations_per_day=30, seed=1, **options)
    # The size has as much Monte Carlo error as the fresh simulation.
    assert agree(fresh.simulation.design.power, 0.7, errors=4 * 2**0.5)
    assert fresh.simulation.design.rounds.p99.value == size.rounds


def test_a_power_out_of_reach_is_reported_with_the_highest():
    report = planned(design_of(1, WALK), power=0.99)
    wins = (1 - (2 / 3) ** 6) / (1 - (2 / 3) ** 16)
    assert not report.size.reached and report.size.power == approx(wins - 0.01, abs=0.025)
    assert [each.code for each in report.warnings] == ["power_out_of_reach"]


def test_no_size_is_under_the_minimum_or_the_burn_in():
    strong = {"type": "normal", "alternative": 3}
    assert planned(stepwise(2, strong, min_observations=500), replications=200).size.rounds == 250
    design = stepwise(1, {"type": "means", "alternative": 3, "burn_in": 70}, "c")
    truth = {"baselines": {"c": {"mean": 1, "sd": 1}}}
    assert planned(design, truth, replications=200).size.rounds == 70


def test_each_hypothesis_has_the_chances_of_its_verdicts():
    simulation = planned(stepwise(2, max_observations=50), {"signals": ["h1"]}).simulation
    null, signal = simulation.hypotheses
    assert (null.signal, null.effect, signal.signal, signal.effect) == (False, 0, True, 0.5)
    assert signal.rejected.value == simulation.design.power.value
    assert signal.accepted.value == simulation.design.type_2.value
    assert null.rejected.value == simulation.design.type_1.value
    assert null.undecided.value == approx(1 - null.rejected.value - null.accepted.value)
    assert null.undecided.value > 0 and simulation.other_decisions is None


@pytest.mark.parametrize(
    ("design", "options", "spacing", "deadline"),
    [
        ({}, {"rounds_per_look": 7}, 7, 21),
        ({"max_observations": 60}, {}, 10, 30),
        ({}, {"days": 6, "observations_per_day": 4}, 4, 12),
    ],
)
def test_max_looks_are_evenly_spaced(design, options, spacing, deadline):
    simulation = planned(stepwise(2, max_looks=3, **design), replications=500, **options).simulation
    assert (simulation.rounds_per_look, simulation.deadline.rounds) == (spacing, deadline)
    rounds = simulation.design.rounds
    assert rounds.p99.value == deadline and rounds.p10.value % spacing == 0


def test_a_covariate_cuts_the_size_by_the_variance_that_it_explains():
    def size(baseline, **options):
        model = {"type": "means", "alternative": 1.05, **options}
        truth = {"baselines": {"c": {"mean": 2, "sd": 5, **baseline}}}
        return planned(stepwise(1, model, "c", max_looks=3), truth).size.observations

    plain, adjusted = size({}), size({"correlation": 0.6}, covariate=True, stratified=True)
    assert agree(adjusted, plain.model_copy(update={"value": 0.64 * plain.value}))


def test_survival_needs_the_events_of_schoenfelds_information():
    design = stepwise(1, {"type": "survival", "alternative": 0.8}, "c", max_looks=1)
    effect = np.log(0.8) / 2
    exact = optimize.brentq(lambda n: power_of_a_single_look(n, effect) - 0.8, 200, 2000)
    assert agree(planned(design, replications=5000).size.observations, exact)


def test_the_library_gives_the_same_report():
    report = seqgap.plan(stepwise(2), {"signals": ["h0"]}, power=0.6, replications=200)
    same = planned(stepwise(2), {"signals": ["h0"]}, power=0.6, replications=200)
    assert report == same.model_dump() and report["theory"]["thresholds"]["b"] == approx(np.log(40))


CUPED = {"type": "means", "alternative": 1.1, "covariate": True}
MOMENTS = {"mean": 1, "sd": 2}


@pytest.mark.parametrize(
    ("design", "more", "at"),
    [
        (stepwise(1), {"power": 80}, "/power"),
        (stepwise(1), {"power": 0.8, "truth": {"signals": []}}, "/power"),
        (stepwise(1), {"power": 0.8, "replications": 0}, "/power"),
        (stepwise(1, {"type": "llr"}), {"power": 0.8}, "/power"),
        (stepwise(1), {"days": 3}, "/observations_per_day"),
        (stepwise(2), {"days": 0.1, "observations_per_day": 10}, "/days"),
        (stepwise(1, max_observations=9), {"days": 3, "observations_per_day": 10}, "/days"),
        (stepwise(1, max_looks=3), {"truth": {"signals": []}}, "/design/max_looks"),
        (stepwise(1), {"analyses": 3}, "/analyses"),
        (stepwise(2), {"truth": {"correlation": 0.5}}, "/truth/correlation"),
        (stepwise(1, sampling="lockstep"), {"calibrate": True}, "/calibrate"),
        (stepwise(1, CUPED, "c"), {"truth": {"baselines": {"c": MOMENTS}}}, "/truth/baselines/c"),
        (
            stepwise(1, CUPED | {"covariate": False}, "c"),
            {"truth": {"baselines": {"c": MOMENTS | {"correlation": 0.5}}}},
            "/truth/baselines/c",
        ),
        (
            stepwise(1, {"type": "survival", "alternative": 0.8}, "c"),
            {"truth": {"baselines": {"c": 0.5}}},
            "/truth/baselines/c",
        ),
    ],
)
def test_an_option_that_could_have_no_effect_is_refused(design, more, at):
    with pytest.raises(InvalidInput) as refusal:
        Planner({"design": design, **more})
    assert refusal.value.faults[0].pointer == at

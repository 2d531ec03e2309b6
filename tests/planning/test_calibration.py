"""Calibrated thresholds, checked on draws that the search never saw."""

from itertools import combinations

import numpy as np
import pytest

from seqgap.design import parse_design
from seqgap.errors import InvalidInput
from seqgap.planning import estimates
from seqgap.planning.calibration import draw_errors
from seqgap.planning.information import Walks
from seqgap.planning.planner import Planner
from seqgap.planning.schedule import Schedule
from seqgap.planning.signal_sets import signal_sets
from tests.support.plans import agree, design_of, first, gap, planned, world_of

STRONG = {"type": "normal", "alternative": 1.2}


def lockstep(*args, **options):
    return design_of(*args, sampling="lockstep", **options)


def explicit(design, thresholds):
    return {**design, "procedure": {**design.get("procedure", {}), "thresholds": thresholds}}


def sampled(design, signals, runs=4000):
    world, schedule = world_of(design, signals=signals), Schedule(1, np.inf, 100, 10_000)
    *losses, weights = draw_errors(parse_design(design), world, schedule, world.signals, runs, 7)
    return [estimates.chance(each, weights) for each in losses]


@pytest.mark.slow
def test_three_of_ten_keeps_its_level_and_saves_a_quarter():
    design, truth = lockstep(10, procedure=gap(3)), {"signals": first(3)}
    calibration = planned(design, truth, calibrate=True).calibration
    assert calibration.meets_levels and calibration.exhaustive and len(calibration.signal_sets) == 1
    lowered = explicit(design, calibration.thresholds)
    fresh = planned(lowered, truth, seed=1, replications=10_000).simulation
    assert 0.035 < fresh.design.type_1.value <= 0.05
    assert fresh.design.rounds.mean.value <= 0.75 * fresh.equal_weights.rounds.mean.value


@pytest.mark.parametrize("steps", [3, 40, 300])
def test_importance_sampling_finds_a_gamblers_ruin_however_rare(steps):
    # λ moves by ±log 4, so a null is rejected if it goes `steps` up before it goes 2 down.
    model = {"type": "bernoulli", "null": 0.2, "alternative": 0.8}
    thresholds = {"a": 1.5 * np.log(4), "b": (steps - 0.5) * np.log(4)}
    error, _ = sampled(explicit(lockstep(1, model), thresholds), [])
    assert (
        abs(error.value / (15 / (4.0 ** (steps + 2) - 1)) - 1) < 4 * error.std_error / error.value
    )
    assert error.std_error < 0.02 * error.value


@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize("error_rate", ["fwer", "fdr"])
@pytest.mark.slow
def test_importance_sampling_agrees_with_plain_simulation(count, error_rate):
    procedure = {"min_signals": 1, "max_signals": 3, "error_rate": error_rate}
    design = lockstep([0.5, 3, 1, 2], STRONG, procedure=procedure)
    design = explicit(design, {"a": 2.5, "b": 2.5, "c": 2.0, "d": 2.0})
    plain = planned(design, {"signals": first(count)}, replications=10_000).simulation.design
    type_1, type_2 = sampled(design, first(count))
    assert agree(type_1, plain.fdr if error_rate == "fdr" else plain.type_1)
    assert error_rate == "fdr" or agree(type_2, plain.type_2)


@pytest.mark.slow
def test_small_levels_hold_under_every_signal_set():
    procedure = {"min_signals": 1, "max_signals": 2, "alpha": 1e-6, "beta": 1e-3}
    design = lockstep([1, 2, 6], STRONG, procedure=procedure)
    calibration = planned(design, calibrate=True, replications=2000).calibration
    assert calibration.method == "importance_sampling" and calibration.meets_levels
    assert all(calibration.thresholds[name] < calibration.computed[name] for name in "abcd")
    sets = [list(each) for count in (1, 2) for each in combinations(first(3), count)]
    assert sorted(each.signals for each in calibration.signal_sets) == sorted(sets)
    errors = [sampled(explicit(design, calibration.thresholds), each) for each in sets]
    for worst, level in zip(zip(*errors, strict=True), (1e-6, 1e-3), strict=True):
        assert 0.6 * level < max(each.value for each in worst) <= level


def test_two_arms_are_calibrated_by_plain_simulation():
    design = lockstep(2, {"type": "proportions", "alternative": 4}, "c", procedure=gap(1))
    truth = {"baselines": {"c": 0.2}}
    report = planned(design, truth, calibrate=True, replications=2000)
    assert report.calibration.method == "plain"
    fresh = planned(explicit(design, report.calibration.thresholds), truth, seed=1).simulation
    assert fresh.design.type_1.value <= 0.05
    assert report.simulation.calibrated.extra_observations.value < 0


def test_many_unequal_weights_try_the_unfavourable_sets():
    world = world_of(lockstep(list(range(1, 31))), signals=["h4", "h9", "h20"])
    sets, exhaustive = signal_sets(world, Walks.of(world), 3, 3)
    assert not exhaustive
    expected = [["h0", "h1", "h2"], ["h27", "h28", "h29"], ["h4", "h9", "h20"]]
    assert sorted(map(world.names, sets)) == expected


@pytest.mark.parametrize(
    ("design", "more", "words"),
    [
        (design_of(2), {}, "lockstep"),
        (lockstep(2, decisions="per_stream"), {}, "joint"),
        (lockstep(2, procedure={"dependence": "arbitrary"}), {}, "independent"),
        (lockstep(2, {"type": "llr"}), {}, "llr"),
        (lockstep(2), {"random_weights": {"type": "pareto", "shape": 2}}, "fixed weights"),
        (lockstep(2, {**STRONG, "alternative": [-0.3, 1.5]}), {}, "two sides"),
        (lockstep(2, {"type": "poisson", "null": 2, "alternative": [1, 3]}), {}, "two sides"),
        (lockstep(2), {"rounds_per_look": 10}, "every round"),
        (lockstep(2), {"replications": 0}, "at least 100 "),
        (lockstep(2, {**STRONG, "alternative": [-1, 1]}), {"replications": 500}, "at least 1,000"),
    ],
)
def test_what_cannot_be_calibrated(design, more, words):
    with pytest.raises(InvalidInput, match=words):
        Planner({"design": design, "calibrate": True, **more})

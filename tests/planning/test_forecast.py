"""Forecasts of an experiment's duration."""

import itertools

import numpy as np
import pytest
from pytest import approx

from seqgap.design.experiment import parse_experiment
from seqgap.design.experiment_time import DAY, stamp
from seqgap.errors import InvalidInput
from seqgap.experiments.local import LocalExperiment
from seqgap.experiments.result import recommend
from seqgap.experiments.totals import Totals
from seqgap.planning import forecast_runs
from seqgap.planning.forecast import forecast, forecast_running
from tests.support.plans import planned

GOAL = {"id": "conversion", "event": "order", "lift": 0.1}
GUARDRAIL = {"id": "ms", "event": "page", "kind": "count", "role": "guardrail", "margin": 0.05}
RATE = {"conversion": 0.1}
# A forecast has 800 runs, so four standard errors of a chance are at most this.
SLACK = 4 * 0.5 / 800**0.5


def experiment(*metrics, days=None, **options):
    design = {"key": "k", "variants": ["control", "new"], "metrics": list(metrics or [GOAL])}
    return parse_experiment(design | {"ends_at": days and stamp(days * DAY)} | options, 0)


def running(day, estimate, *, per_day=1000, young_until=None):
    """The result of `experiment()`, in which units take a day to enter."""
    count = per_day * (day - 1)
    row = {"outcome": "undecided", "estimate": estimate, "young_until": young_until}
    row |= {"standard_error": (2 * 9 / count) ** 0.5}
    row["arms"] = {"treatment": {"count": count}, "control": {"count": count}}
    units = dict.fromkeys(("control", "new"), per_day * day)
    return {"reason": None, "horizon": stamp(day * DAY), "units": units, "results": [row]}


@pytest.mark.parametrize("real", [True, False])
@pytest.mark.slow
def test_it_agrees_with_the_plan_of_the_experiments_session(real):
    design = experiment(days=20, min_duration="P0D")
    truth = {"signals": ["new/conversion"] * real, "baselines": {"control/conversion": 0.1}}
    plan = planned(design.session_design().document(), truth, days=20, observations_per_day=1500)
    (verdicts,), found = plan.simulation.hypotheses, forecast(design, 1500, RATE, real=real)
    chances = found.chances["new"]
    assert chances["ship"] + chances["roll_back"] == approx(verdicts.rejected.value, abs=SLACK)
    assert chances["no_gain"] == approx(verdicts.accepted.value, abs=SLACK)
    assert found.decided == approx(1 - verdicts.undecided.value, abs=SLACK)
    # A unit enters a day after its exposure. The median's standard error is about 3%.
    assert found.median - 1 == approx(plan.simulation.design.days.median.value, rel=0.12)
    assert found.deadline == 21 and found.units == approx(1500 * min(found.median, 20))


def test_a_gain_waits_for_the_minimum_duration_and_the_slowest_window():
    slow = GUARDRAIL | {"window": "P3D"}
    baselines = RATE | {"ms": {"mean": 4, "sd": 2}}
    found = forecast(experiment(GOAL, slow), 1e6, baselines)
    assert found.median == found.p90 == 7 + 3 and found.deadline is None
    assert found.chances["new"]["ship"] > 0.9


def test_a_goal_that_should_fall_ships_when_it_does():
    found = forecast(experiment(GOAL | {"direction": "down"}), 1e6, RATE)
    assert found.chances["new"]["ship"] > 0.95


def test_a_lookback_counts_as_more_traffic():
    design = experiment(GOAL | {"lookback": "P7D", "burn_in": 2}, min_duration="P0D")
    adjusted = forecast(design, 1000, {"conversion": {"mean": 0.1, "correlation": 0.5**0.5}})
    assert adjusted.median == approx(forecast(design, 2000, RATE).median, rel=0.12)


def test_too_little_traffic_is_inconclusive():
    ended = forecast(experiment(days=3), 20, RATE)
    assert ended.median == ended.deadline == 4 and ended.decided == 0
    endless = forecast(experiment(), 0.01, RATE)
    assert endless.median is None and endless.units is None


def test_a_running_experiment_is_forecast_from_its_evidence():
    design = experiment()
    # After 9,000 units in each arm, z is 2.7 for a ratio of 1.13, just short of the bar.
    near, unclear = (forecast_running(design, running(10, each)) for each in (1.13, 1.05))
    assert near.median < 3 < unclear.median and near.chances["new"]["ship"] > 0.85
    assert near.units == approx(2000 * (10 + near.median))
    assert forecast_running(design, running(10, 1 / 1.13)).chances["new"]["roll_back"] > 0.85
    busier = forecast_running(design, running(10, 1.05), units_per_day=20_000)
    assert busier.median < unclear.median / 3


def test_a_real_result_gives_the_forecast_of_its_figures():
    design, local = experiment(), LocalExperiment(experiment())
    steps = DAY // design.schedule.every
    cells = [
        (day * steps, variant, "conversion", day - 2, 1000, ones, ones / 1000, 0, 0, 0, 0)
        for day in range(2, 11)
        for variant, ones in (("control", 100), ("new", 105))
    ]
    tallies = [(1, "exposed", variant, 10_000) for variant in design.variants]
    totals = {"after": 0, "to": 10 * steps, "earliest": 0, "cells": cells, "tallies": tallies}
    local.take(Totals.model_validate(totals))
    found, expected = (forecast_running(design, x) for x in (local.result(), running(10, 1.05)))
    assert found.median == approx(expected.median, rel=0.12)
    assert found.chances["new"] == approx(expected.chances["new"], abs=SLACK)


def test_a_young_gain_is_forecast_for_the_day_that_it_comes_of_age():
    result = running(4, 1.6, young_until=stamp(9 * DAY))
    found = forecast_running(experiment(), result)
    # That day implies a first exposure on day 1, so the units came in three days.
    assert found.median == 5 and found.units == approx(8000 + 5 * 8000 / 3)


def test_there_is_no_forecast_without_evidence_or_after_the_end():
    result = running(10, 1.05)
    held = result | {"results": [result["results"][0] | {"standard_error": None}]}
    for each in (held, result | {"reason": "deadline"}, result | {"results": None}):
        assert forecast_running(experiment(), each) is None


@pytest.mark.parametrize("goals", list(itertools.product([True, False], repeat=3)))
def test_recommendations_are_the_experiments_own(goals):
    words = {
        True: ["undecided", "better", "worse", "no_change"],
        False: ["undecided", "passed", "failed"],
    }
    for codes in itertools.product(*(range(len(words[goal])) for goal in goals)):
        rows = [
            {"role": "goal" if goal else "guardrail", "outcome": words[goal][code]}
            for goal, code in zip(goals, codes, strict=True)
        ]
        index = forecast_runs.recommendations(np.array([codes]), np.array(goals))[0]
        assert forecast_runs.RECOMMENDATIONS[index] == recommend(rows, ended=True)


@pytest.mark.parametrize(
    ("units", "baselines", "at"),
    [
        (0, {}, "/units_per_day"),
        (float("nan"), {}, "/units_per_day"),
        (10, {"conversion": 10}, "/baselines/conversion"),
        (10, {"conversion": 0.95}, "/baselines/conversion"),
        (10, {"conversion": {"mean": 0.1, "sd": 1}}, "/baselines/conversion"),
        (10, {"conversion": {"mean": 0.1, "correlation": 0.3}}, "/baselines/conversion"),
        (10, {"ms": 3}, "/baselines/ms"),
        (10, {"other": 0.1}, "/baselines/other"),
    ],
)
def test_refusals_point_at_the_cause(units, baselines, at):
    with pytest.raises(InvalidInput) as refusal:
        forecast(
            experiment(GOAL, GUARDRAIL), units, RATE | {"ms": {"mean": 4, "sd": 2}} | baselines
        )
    assert refusal.value.faults[0].pointer == at

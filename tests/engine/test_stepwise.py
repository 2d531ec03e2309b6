"""The stepwise rule where random designs seldom go."""

import math

import numpy as np
import pytest

from seqgap.engine.results import reports
from seqgap.engine.rules.final_look import highest_boundary
from seqgap.errors import Conflict
from tests.engine.driver import events, first, increments, post, rounds, run, single, totals
from tests.support.reference.stepwise import final_boundary

STEPWISE = {"type": "stepwise"}
NORMAL = {"type": "normal", "alternative": 0.25}


@pytest.mark.parametrize("information", [1e-12, 1e-4, 1, 30, 1e4])
@pytest.mark.parametrize("t", [0.5, 3, 20])
def test_the_final_look_inverts_the_reflection_formula(t, information):
    found = highest_boundary(np.array([final_boundary(t, information)]), np.array([information]))
    assert found == pytest.approx([t], rel=1e-5)


@pytest.mark.parametrize("information", [1e8, 1e12, 1e100])
def test_with_vast_information_the_final_boundary_is_two_lower(information):
    assert highest_boundary(np.array([3.0]), np.array([information])) == pytest.approx([5], 1e-5)


def test_a_deadline_has_a_final_look_and_closing_has_none():
    # z is 2.2, and λ = 2.375 is under log 20.
    body = totals(t=(100, 0.22))
    assert first(run(single(NORMAL, procedure=STEPWISE), body, {}))["verdict"] == "undecided"
    for deadline in ({"max_looks": 1}, {"max_observations": 100}):
        engine = run(single(NORMAL, procedure=STEPWISE, **deadline), body)
        result = first(engine)
        assert (engine.reason, result["final_look"]) == ("all_decided", True)
        assert (result["verdict"], result["interval"]["lower"]) == ("rejected", 0)


def test_a_repeated_summary_is_no_look_and_events_are_refused():
    engine = run(single(NORMAL, max_looks=2), totals(t=(5, 0.1)), totals(t=(5, 0.1)))
    assert (engine.looks, engine.reason) == (1, None)
    with pytest.raises(Conflict, match="max_looks"):
        post(engine, rounds(t=[1]))
    post(engine, totals(t=(6, 0.1)))
    assert engine.reason == "max_looks"


def test_the_bars_step_down_and_an_accepted_hypothesis_keeps_its_alpha():
    engine = run(increments(4, procedure=STEPWISE), events(["h0", "h1", "h2"], [9, -9, 0.1]))
    bars = {"effect": math.log(3 / 0.05), "no_effect": math.log(3 / 0.2)}
    assert reports.hypotheses(engine)[3]["bars"] == pytest.approx(bars)
    (series,) = reports.history(engine, ["h3"])["series"]
    assert series["observations"] == [0, 1, 2, 3]
    assert np.exp(series["bars"]["effect"]) == pytest.approx([80, 60, 60, 60])
    assert np.exp(series["bars"]["no_effect"]) == pytest.approx([20, 20, 15, 15])

"""Each warning fires when it should, and not otherwise. Those on traffic are in test_traffic."""

import numpy as np
import pytest

from seqgap.engine.results import reports
from tests.engine.driver import codes, first, increments, post, rounds, run, single, start, totals
from tests.validation.measure import Rate

RATIO = {"type": "means", "alternative": 1.1}
DIFFERENCE = {"type": "means", "scale": "difference", "alternative": 0.01}
GAP = {"type": "gap", "signals": 2}
RANGE = {"min_signals": 1, "max_signals": 2}


def message(engine):
    (warning,) = reports.status(engine)["warnings"]
    return warning["message"]


@pytest.mark.parametrize(
    ("procedure", "llr", "fires"),
    [
        (GAP, [30, 20, 9, -9], True),
        (GAP, [30, -9, -20, -20], True),
        (GAP, [30, 20, -9, -9], False),
        (GAP, [30, 20, 2, -9], False),
        (GAP, [30, -2, -20, -20], False),
        (RANGE, [9, 9, 9, 0], True),
        (RANGE, [-9, -9, -9, -9], True),
        (RANGE, [9, -9, -9, -9], False),
        ({}, [9, 9, 9, 9], False),
        ({}, [-9, -9, -9, -9], False),
    ],
)
def test_count_prior_contradicted(procedure, llr, fires):
    body = {"by_stream": {f"h{j}": [value] for j, value in enumerate(llr)}}
    engine = run(increments(4, procedure=procedure), body)
    assert codes(engine) == ["count_prior_contradicted"] * fires


@pytest.mark.parametrize("signals", [1, 2, 3])
def test_a_wrong_count_is_doubted_more_often_than_alpha_and_a_right_one_less(signals):
    rng, runs, warned = np.random.default_rng(signals), 100, 0
    for _ in range(runs):
        engine = start(increments(4, procedure=GAP, sampling="lockstep"))
        while engine.reason is None:
            steps = {f"h{j}": rng.normal(0.5 if j < signals else -0.5, 1, 200) for j in range(4)}
            post(engine, rounds(**steps))
        warned += bool(codes(engine))
    assert Rate(warned / runs, 0.05, runs).holds == (signals == 2)


@pytest.mark.parametrize(
    ("model", "t", "c", "held", "advice"),
    [
        ({"type": "proportions", "alternative": 2}, [1, 0], [], "empty_arm", "both arms"),
        (RATIO, [], [1, 2], "empty_arm", "both arms"),
        (RATIO, [1, 2] * 15, [1, 2] * 14 + [1], "burn_in", "burn_in"),
        (RATIO, [2] * 30, [1] * 30, "no_variance", "vary"),
        (DIFFERENCE, [0.1] * 30, [0.3] * 30, "no_variance", "vary"),
        (RATIO, [1, 2] * 15, [0] * 30, "zero_mean", "mean is 0"),
        (DIFFERENCE, [1, 2] * 20, [1] * 39 + [50], "skewed", "ratio scale"),
        (DIFFERENCE, [1] * 39 + [-50], [1, 2] * 20, "skewed", "ratio scale"),
    ],
)
def test_evidence_held_says_why_and_clears(model, t, c, held, advice):
    engine = run(single(model, min_observations=10**6), rounds(t=t, c=c))
    assert (first(engine)["held"], first(engine)["llr"]) == (held, 0)
    assert codes(engine) == ["evidence_held"]
    assert "'t'" in message(engine) and advice in message(engine)
    more = [0, 1 if model["type"] == "proportions" else 100] * 500
    post(engine, rounds(t=more, c=more))
    assert (first(engine)["held"], codes(engine)) == (None, [])
    assert first(engine)["llr"] != 0


def test_nothing_is_held_before_any_data():
    assert codes(start(single(RATIO))) == []


def test_an_outlier_that_holds_the_evidence_is_no_reversal():
    design = single(DIFFERENCE | {"alternative": 1}, decisions="per_stream")
    design["hypotheses"].append({"id": "idle", "weight": 9, "model": {"type": "llr"}})
    engine = run(design, rounds(t=[1, 2] * 20, c=[0, 1] * 20), rounds(t=[1e6]))
    assert (first(engine)["verdict"], first(engine)["held"]) == ("rejected", "skewed")
    assert codes(engine) == []


def test_skewness_unchecked_until_the_summaries_give_it():
    engine = run(single(DIFFERENCE), totals(t=(99, 1, 1), c=(99, 1, 1, 0.5)))
    assert codes(engine) == ["skewness_unchecked"]
    assert "'t'" in message(engine) and "'c'" not in message(engine)
    post(engine, totals(t=(100, 1, 1, 0)))
    assert codes(engine) == []
    post(engine, totals(t=(101, 1, 1, 3)))
    assert codes(engine) == ["evidence_held"]
    assert codes(run(single(RATIO), totals(t=(99, 1, 1), c=(99, 1, 1)))) == []


def test_summary_restated_stays_but_needs_a_real_restatement():
    engine = run(increments(1), totals(h0=(9, 0.1)), totals(h0=(10, 0.1)) | {"restate": True})
    assert codes(engine) == []
    post(engine, totals(h0=(8, 0.1)) | {"restate": True})
    post(engine, totals(h0=(99, 0.1)))
    assert (engine.reason, codes(engine)) == ("intersection", ["summary_restated"])


def test_waiting_on_stream_names_the_silent_one():
    engine = run(increments(3, sampling="lockstep"), rounds(h0=[0]))
    assert codes(engine) == []
    post(engine, rounds(h0=[0, 0], h1=[0]))
    assert codes(engine) == ["waiting_on_stream"]
    assert "'h2'" in message(engine) and "'h1'" not in message(engine)
    post(engine, rounds(h1=[0, 0], h2=[0, 0, 0]))
    assert codes(engine) == []


def test_nobody_waits_on_a_decided_stream_or_in_a_closed_session():
    design = increments(2, sampling="lockstep", decisions="per_stream")
    assert codes(run(design, rounds(h0=[9], h1=[0] * 9))) == []
    assert codes(run(design, rounds(h1=[0] * 9), {})) == []


@pytest.mark.parametrize(
    ("procedure", "fires"),
    [
        ({}, True),
        ({"min_signals": 1, "max_signals": 4}, True),
        ({"type": "gap", "signals": 1}, True),
        ({"min_signals": 2}, False),
        ({"max_signals": 3}, False),
        (GAP, False),
    ],
)
def test_fdr_gains_nothing_just_when_the_thresholds_are_the_same(procedure, fires):
    fwer, fdr = (
        start(increments(5, procedure=procedure | {"error_rate": rate})) for rate in ("fwer", "fdr")
    )
    assert (fdr.rule.thresholds() == fwer.rule.thresholds()) == fires
    assert (codes(fwer), codes(fdr)) == ([], ["fdr_gains_nothing"] * fires)


def test_a_warning_stays_short_however_many_it_concerns():
    hypotheses = [{"id": f"t{j}", "control": "c"} for j in range(500)]
    engine = run({"model": RATIO, "hypotheses": hypotheses}, rounds(c=[1]))
    assert "and 495 more" in message(engine) and len(message(engine)) < 200


@pytest.mark.parametrize(("alternative", "fires"), [(0.05, True), (10, True), (1.05, False)])
def test_a_lift_given_in_place_of_a_ratio_is_pointed_out(alternative, fires):
    engine = start(single({"type": "proportions", "alternative": alternative}))
    assert ("alternative_implausible" in codes(engine)) == fires


@pytest.mark.parametrize(
    ("alternative", "estimate", "fires"), [(0.75, 0.98, True), (-0.29, -0.02, False), (5, 1, False)]
)
def test_a_hazard_ratio_tested_against_zero_is_pointed_out(alternative, estimate, fires):
    row = {"stream": "t", "count": 100, "estimate": estimate, "standard_error": 0.2}
    engine = run(single({"type": "estimate", "alternative": alternative}), {"summaries": [row]})
    assert ("estimate_may_be_ratio" in codes(engine)) == fires

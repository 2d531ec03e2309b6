"""Kinds of input that break naive implementations: zeros, offsets, extremes and reversals."""

import json
import math
from itertools import product

import numpy as np
import pytest

from seqgap.engine.results import reports
from seqgap.errors import Conflict, InvalidInput
from tests.engine.driver import codes, first, post, rounds, run, single, start, totals
from tests.support import reference

LIFT = {"type": "proportions", "alternative": 1.1}
MEANS_RATIO = {"type": "means", "alternative": 1.1}
MEANS_DIFFERENCE = {"type": "means", "scale": "difference", "alternative": 1}
ESTIMATE = {"type": "estimate", "alternative": 1}


def finite(engine):
    """The first hypothesis, once every report is known to hold only finite numbers."""
    items = reports.hypotheses(engine)
    json.dumps([reports.status(engine), items, reports.history(engine)], allow_nan=False)
    return items[0]


def binary(ones, n):
    return np.random.default_rng(ones).permutation(np.arange(n) < ones).astype(int).tolist()


def estimates(**row):
    return {"summaries": [{"stream": "t", "count": 9, **row}]}


@pytest.mark.parametrize("as_events", [False, True])
@pytest.mark.parametrize(
    ("model", "t", "c", "verdict"),
    [
        (LIFT, 300, 0, "rejected"),
        (LIFT, 0, 300, "accepted"),
        (LIFT, 3000, 0, "rejected"),
        (LIFT, 3000, 3000, "accepted"),
        (LIFT | {"alternative": 0.9}, 0, 300, "rejected"),
        (LIFT | {"alternative": [0.9, 1.1]}, 300, 0, "rejected"),
        (LIFT | {"alternative": [0.9, 1.1]}, 0, 300, "rejected"),
        (LIFT | {"alternative": 0.02, "scale": "difference"}, 300, 0, "rejected"),
        (LIFT | {"alternative": 0.02, "scale": "difference"}, 0, 0, "accepted"),
        (LIFT | {"alternative": -0.02, "scale": "difference"}, 2700, 3000, "rejected"),
    ],
)
def test_an_arm_with_no_conversions_or_nothing_else(model, t, c, verdict, as_events):
    body = totals(t=(3000, t / 3000), c=(3000, c / 3000))
    if as_events:
        body = rounds(t=binary(t, 3000), c=binary(c, 3000))
    item = finite(run(single(model), body))
    assert item["verdict"] == verdict
    assert (item["estimate"] is None) == (c == 0 and "scale" not in model)


def test_a_zero_baseline_has_a_lower_bound_and_no_upper():
    interval = finite(run(single(LIFT), totals(t=(3000, 0.1), c=(3000, 0))))["interval"]
    assert interval["lower"] > 1.1 and interval["upper"] is None


@pytest.mark.parametrize("model", [LIFT, MEANS_RATIO, LIFT | {"alternative": [0.9, 1.1]}])
@pytest.mark.parametrize(
    ("t", "c", "estimate"),
    [
        ([], [], None),
        ([0] * 500, [0] * 500, None),
        ([1, 0] * 250, [], None),
        ([], [1, 0] * 250, None),
        ([0], [0], None),
        ([1], [0], None),
        ([0], [1], 0),
        ([1], [1], 1),
    ],
)
def test_a_ratio_with_next_to_no_information(model, t, c, estimate):
    figures = {name: (len(v), np.mean(v), np.var(v)) for name, v in (("t", t), ("c", c)) if v}
    for body in (rounds(t=t, c=c), totals(**{"t": (0,), "c": (0,)} | figures)):
        item = finite(run(single(model), body))
        assert (item["verdict"], item["estimate"]) == ("undecided", estimate)
        assert abs(item["llr"]) < 0.11
        assert item["interval"]["lower"] < 1 < (item["interval"]["upper"] or math.inf)


@pytest.mark.parametrize("offset", [1e9, -1e9, 1e12])
@pytest.mark.parametrize("kind", ["means", "normal"])
def test_an_offset_changes_nothing(kind, offset):
    # Multiples of 1/1024 survive each offset exactly.
    noise = np.round(np.random.default_rng(1).normal(size=(2, 1000)) * 1024) / 1024

    def at(offset):
        t, c = offset + 1 + noise[0], offset + noise[1]
        if kind == "means":
            return finite(run(single(MEANS_DIFFERENCE), rounds(t=t, c=c)))
        model = {"type": "normal", "null": offset, "alternative": offset + 1}
        return finite(run(single(model), rounds(t=t)))

    moved, plain = at(offset), at(0)
    assert (moved["verdict"], moved["decided_at"]) == ("rejected", plain["decided_at"])
    assert moved["llr"] == pytest.approx(plain["llr"], rel=1e-12)


@pytest.mark.parametrize("unit", [1e-45, 1e45])
@pytest.mark.parametrize("scale", ["ratio", "difference"])
def test_the_unit_of_measurement_changes_nothing(scale, unit):
    t, c = np.random.default_rng(2).exponential([[1.4], [1]], (2, 2000))

    def at(unit):
        alternative = 1.4 if scale == "ratio" else 0.4 * unit
        model = {"type": "means", "scale": scale, "alternative": alternative}
        item = finite(run(single(model), rounds(t=t * unit, c=c * unit)))
        return item["verdict"], item["decided_at"], item["llr"]

    assert at(unit) == pytest.approx(at(1))


@pytest.mark.parametrize(
    ("body", "pointer"),
    [
        (totals(t=(100, -5, 1), c=(100, -10, 1)), "/summaries/0/mean"),
        (totals(t=(100, 5, 1), c=(100, -1e-9, 1)), "/summaries/1/mean"),
        (rounds(t=[5, 5], c=[10, -10]), "/by_stream/c/1"),
        ({"events": [{"stream": "t", "value": -5}]}, "/events/0/value"),
    ],
)
def test_a_ratio_of_negative_means_points_to_the_difference_scale(body, pointer):
    with pytest.raises(InvalidInput, match="difference") as caught:
        run(single(MEANS_RATIO), body)
    assert caught.value.faults[0].pointer == pointer
    assert run(single(MEANS_DIFFERENCE), body).observations > 0


@pytest.mark.parametrize(
    ("model", "body", "field"),
    [
        (LIFT, totals(t=(100, 1.2)), "mean"),
        (LIFT, totals(t=(100, -0.1)), "mean"),
        (LIFT, totals(t=(100,)), "mean"),
        (LIFT, totals(t=(-1, 0.5)), "count"),
        (LIFT, totals(t=(2.5, 0.5)), "count"),
        (LIFT, totals(t=(None, 0.5)), "count"),
        (LIFT, totals(t=(100, 0.5, -1)), "variance"),
        (LIFT, estimates(estimate=1, standard_error=1), "estimate"),
        ({"type": "bernoulli", "null": 0.1, "alternative": 0.2}, totals(t=(9, 1.2)), "mean"),
        ({"type": "poisson", "null": 1, "alternative": 2}, totals(t=(9, -1)), "mean"),
        ({"type": "exponential", "null": 1, "alternative": 2}, totals(t=(9, -1)), "mean"),
        (MEANS_RATIO, totals(t=(100, 5, -1)), "variance"),
        (MEANS_RATIO, totals(t=(100, 5)), "variance"),
        (MEANS_DIFFERENCE, totals(t=(100, 5)), "variance"),
        (MEANS_DIFFERENCE, totals(t=(100, math.inf, 1)), "mean"),
        (MEANS_DIFFERENCE, totals(t=(100, 5, 1, math.inf)), "skewness"),
        (ESTIMATE, estimates(estimate=1, standard_error=0), "standard_error"),
        (ESTIMATE, estimates(estimate=1, standard_error=-1), "standard_error"),
        (ESTIMATE, estimates(estimate=1), "standard_error"),
        (ESTIMATE, estimates(standard_error=1), "estimate"),
        (ESTIMATE, estimates(estimate=1, standard_error=1, mean=1), "mean"),
    ],
)
def test_an_impossible_summary_is_refused_by_field(model, body, field):
    with pytest.raises(InvalidInput) as caught:
        run(single(model), body)
    assert caught.value.faults[0].pointer == f"/summaries/0/{field}"


@pytest.mark.parametrize(
    ("model", "value"),
    [
        (LIFT, 2),
        (LIFT, 0.5),
        (LIFT, -1),
        ({"type": "poisson", "null": 1, "alternative": 2}, 1.5),
        ({"type": "poisson", "null": 1, "alternative": 2}, -1),
        ({"type": "exponential", "null": 1, "alternative": 2}, -1),
        ({"type": "llr"}, math.nan),
        ({"type": "llr"}, -1e51),
        (ESTIMATE, 1),
    ],
)
def test_a_value_that_the_model_cannot_produce_is_refused(model, value):
    with pytest.raises(InvalidInput) as caught:
        run(single(model), rounds(t=[value]))
    assert caught.value.faults[0].pointer == "/by_stream/t/0"


@pytest.mark.parametrize("restated", [(90, 0.1), (100, 0.11)])
def test_a_summary_that_goes_back_needs_restate(restated):
    engine = run(single(LIFT), totals(t=(100, 0.1), c=(100, 0.1)))
    assert post(engine, totals(t=(100, 0.1))).unchanged == 1
    with pytest.raises(Conflict, match="restate"):
        post(engine, totals(t=restated))
    post(engine, totals(t=restated) | {"restate": True})
    assert engine.observations == restated[0] + 100
    assert first(engine)["estimate"] == pytest.approx(restated[1] / 0.1)


@pytest.mark.parametrize("procedure", [{}, {"min_signals": 1}])
@pytest.mark.parametrize(("before", "after", "verdict"), [(2, -3, "rejected"), (-2, 4, "accepted")])
def test_after_a_reversal_the_verdict_stands_and_the_estimate_moves(
    before, after, verdict, procedure
):
    design = single({"type": "normal", "alternative": 1}, decisions="per_stream")
    design["hypotheses"] += [{"id": "idle"}, {"id": "silent"}]
    engine = run(design | {"procedure": procedure}, rounds(t=[before] * 10))
    then = first(engine)
    assert "evidence_reversed" not in codes(engine)
    post(engine, rounds(t=[after] * 30))
    now = finite(engine)
    assert (now["verdict"], now["decided_at"]) == (verdict, then["decided_at"])
    assert now["estimate"] == pytest.approx((before + 3 * after) / 4)
    assert now["interval"]["lower"] < now["estimate"] < now["interval"]["upper"]
    assert codes(engine) == ["evidence_reversed"]


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize(
    ("model", "below", "body"),
    [
        ({"type": "normal", "alternative": 1e50, "sd": 1e-50}, -1e50, rounds(t=[1e50])),
        ({"type": "bernoulli", "null": 0.5, "alternative": 0.9}, 1e-50, totals(t=(10**13, 1))),
        ({"type": "poisson", "null": 1, "alternative": 2}, 1e-50, rounds(t=[1e50])),
        ({"type": "exponential", "null": 1, "alternative": 2}, 0.5, totals(t=(10**13, 0))),
        (LIFT, 0.5, totals(t=(10**13, 1), c=(10**13, 0))),
        (LIFT | {"scale": "difference", "alternative": 0.9}, -0.9, totals(t=(1e9, 1), c=(1e9, 0))),
        (MEANS_RATIO, 0.5, totals(t=(99, 1e50, 1e-300), c=(99, 1, 1e-320))),
        (MEANS_DIFFERENCE, -1, totals(t=(10**13, 1e50, 1e-300), c=(10**13, -1e50, 0))),
        (ESTIMATE, -1, estimates(estimate=1e50, standard_error=1e-50)),
    ],
)
def test_overwhelming_evidence_stays_finite(model, below, body, sides):
    if sides == 2:
        model = model | {"alternative": [below, model["alternative"]]}
    item = finite(run(single(model), body))
    assert item["verdict"] == "rejected" and item["llr"] > 1e6
    assert item["interval"]["lower"] > model.get("null", 0)


def test_values_and_weights_at_the_limits_agree_with_the_reference():
    for weight, t, c in product((1e-50, 1e50), *[(0, 1e-50, 1e50)] * 2):
        for model in (MEANS_RATIO, MEANS_DIFFERENCE):
            design = single(model | {"burn_in": 2}, min_observations=99)
            design["hypotheses"].append({"id": "u", "control": "c", "weight": weight})
            body = rounds(t=[t, t / 2] * 9, c=[c / 4, c] * 9)
            expected = reference.run(design, [body]).llr[0]
            assert finite(run(design, body))["llr"] == pytest.approx(expected)


def test_lockstep_refuses_summaries():
    with pytest.raises(Conflict, match="as_arrived"):
        post(start(single(LIFT, sampling="lockstep")), totals(t=(9, 0)))

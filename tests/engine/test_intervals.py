"""Intervals: their range, their agreement with the verdicts, and their coverage."""

import math

import numpy as np
import pytest

from seqgap.engine.family import Sample
from seqgap.engine.results import reports
from seqgap.engine.results.intervals import bounds, intervals, levels
from seqgap.engine.statistics.totals import COUNT, EXCESS, ROWS
from tests.engine.driver import EFFORT, first, post, rounds, run, single, start, totals
from tests.support.designs import random_case
from tests.validation.measure import Rate

NORMAL = {"type": "normal", "alternative": 0.5}


def parameter_range(model):
    if model.type == "bernoulli":
        return 0, 1
    scale = getattr(model, "scale", None)
    if model.type in ("poisson", "exponential") or scale == "ratio":
        return 0, math.inf
    return (-1, 1) if model.type == "proportions" else (-math.inf, math.inf)


def test_random_intervals_are_in_range_and_hold_the_estimate():
    for index in range(60 * EFFORT):
        design, bodies = random_case(np.random.default_rng([21, index]), length=30 + index % 3 * 60)
        engine = run(design, *bodies[: index % 4 + 1])
        found = intervals(engine, engine.family.everyone)
        for each, estimate, lower, upper in zip(engine.design.hypotheses, *found, strict=True):
            low, high = parameter_range(each.model)
            assert low <= lower < upper <= high
            assert math.isnan(estimate) or lower <= estimate <= upper


def test_with_no_count_prior_the_null_is_excluded_just_when_the_test_rejects():
    seen = set()
    for index in range(90 * EFFORT):
        rng = np.random.default_rng([22, index])
        design, bodies = random_case(rng, size=int(rng.integers(1, 4)))
        design |= {"procedure": {}, "decisions": "per_stream", "min_observations": None}
        engine = run(design, *bodies[: index % 4 + 1])
        family = engine.family
        estimate, lower, upper = intervals(engine, family.everyone)
        side = np.where(np.isnan(family.second), family.alternative, estimate) - family.null
        excluded = np.where(side > 0, lower > family.null, upper < family.null)
        # Data that come after a verdict can turn the estimate round.
        turned = engine.verdicts.verdict * engine.evidence.weighted_llr < 0
        for j in np.flatnonzero(~np.isnan(estimate) & ~turned):
            verdict = engine.verdicts.verdict[j]
            assert excluded[j] == (verdict == 1), (index, j)
            seen.add((type(family.models[family.kind[j]]), excluded[j]))
    assert len(seen) == 2 * 9


@pytest.mark.parametrize("weight", [0.1, 1, 7])
def test_the_lower_bound_passes_the_null_at_the_rejection_boundary(weight):
    design = single(NORMAL, decisions="per_stream")
    design["hypotheses"].append({"id": "other", "weight": weight})
    # 100 · 0.5 · (mean − 0.25) + log W = log(2 · 2 / 0.05)
    edge = 0.25 + (math.log(80) - math.log(2 / (1 + weight))) / 50
    short, over = (first(run(design, totals(t=(100, edge + step)))) for step in (-1e-6, 1e-6))
    assert (short["verdict"], over["verdict"]) == ("undecided", "rejected")
    assert short["interval"]["lower"] <= 0 < over["interval"]["lower"]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("later", [0.2, 0.001])
def test_a_rejection_keeps_its_bound_until_the_estimate_passes_it(later, sign):
    design = single(NORMAL | {"alternative": sign / 2}, decisions="per_stream")
    design["hypotheses"].append({"id": "idle"})
    now = totals(t=(60, sign * later))
    item = first(run(design, totals(t=(50, sign * 0.5)), now))
    near, far = sorted(sign * edge for edge in item["interval"].values())
    kept = 0.5 - 0.25 - math.log(80) / (50 * 0.5)
    assert item["verdict"] == "rejected" and near < later < far
    if later > kept:
        assert near == pytest.approx(kept)
    else:
        assert near < 0 and item["interval"] == first(run(design, now))["interval"]


def test_a_verdict_that_rests_on_the_count_may_leave_the_null_in():
    design = single(NORMAL, procedure={"type": "gap", "signals": 1})
    design["hypotheses"].append({"id": "other"})
    item = first(run(design, totals(t=(100, 0.1), other=(100, -0.5))))
    assert item["verdict"] == "rejected" and item["interval"]["lower"] < 0


def test_the_llr_model_has_no_estimate():
    item = first(run(single({"type": "llr"}), rounds(t=[9])))
    assert (item["estimate"], item["interval"]) == (None, {"lower": None, "upper": None})


@pytest.mark.parametrize(
    ("model", "mean", "standard_error"),
    [
        (NORMAL, 1, 1),
        ({"type": "bernoulli", "null": 0.3, "alternative": 0.5}, 0.5, 0.5),
        ({"type": "poisson", "null": 2, "alternative": 3}, 4, 2),
        ({"type": "exponential", "null": 2, "alternative": 3}, 0.25, 4),
        ({"type": "proportions", "null": 0.7, "alternative": 1}, 0.5, 2**0.5),
        ({"type": "proportions", "scale": "difference", "null": -0.2, "alternative": 0}, 0.5, 0.71),
        ({"type": "means", "null": 0.7, "alternative": 1}, 2, 0.71),
        ({"type": "means", "scale": "difference", "null": -0.5, "alternative": 0}, 2, 2**0.5),
    ],
)
def test_the_width_keeps_step_with_the_standard_error(model, mean, standard_error):
    for n in (10**3, 10**4, 10**6):
        engine = start(single(model))
        post(engine, totals(**dict.fromkeys(engine.family.streams, (n, mean, 1))))
        item = first(engine)
        for edge in item["interval"].values():
            assert 2.5 < abs(edge - item["estimate"]) * n**0.5 / standard_error < 5


def test_the_width_ends_at_the_smallest_rung():
    interval = first(run(single(NORMAL), totals(t=(10**13, 1))))["interval"]
    assert interval["upper"] - interval["lower"] == pytest.approx(0.5 / 256, rel=1e-5)


@pytest.mark.parametrize("truth", [0, 0.25, -3])
def test_coverage_holds_over_the_family_and_over_a_million_observations(truth):
    rng, runs, size = np.random.default_rng(23), 400, 3
    hypotheses = [{"id": f"h{j}", "weight": 4**j} for j in range(size)]
    engine = start({"model": NORMAL, "procedure": {"alpha": 0.2}, "hypotheses": hypotheses})
    chosen = np.tile(engine.family.everyone, runs)
    table, missed = np.zeros((ROWS, len(chosen))), np.zeros(len(chosen), bool)
    for n in np.unique(np.geomspace(1, 1e6, 300).round()):
        more = n - table[COUNT]
        table[COUNT], table[EXCESS] = n, table[EXCESS] + rng.normal(more * truth, np.sqrt(more))
        found = bounds(
            engine.family, Sample(chosen, table, table), levels(engine)[chosen], chosen >= 0
        )
        missed |= (found.lower > truth) | (found.upper < truth)
    rate = Rate(missed.reshape(runs, size).any(axis=1).mean(), 0.2, runs)
    assert rate.holds and rate.measured > 0.02


def test_a_page_of_hypotheses_equals_its_part_of_the_whole(monkeypatch):
    design, bodies = random_case(np.random.default_rng(24), size=9)
    engine = run(design, *bodies)
    whole = reports.hypotheses(engine)
    monkeypatch.setattr(reports, "_BLOCK", 2)
    assert reports.hypotheses(engine, np.array([7, 1, 4])) == [whole[7], whole[1], whole[4]]

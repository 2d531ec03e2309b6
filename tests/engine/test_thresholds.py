"""Thresholds against brute force, and the guarantee that each option reports."""

import math
from itertools import combinations

import numpy as np
import pytest

from seqgap.engine.rules.thresholds import Weights
from seqgap.errors import InvalidInput
from tests.engine.driver import increments, single, start


def subsets(weights, count):
    """For each set of `count` signals: the nulls' weights and the signals' reciprocals, summed."""
    for signals in combinations(range(len(weights)), count):
        nulls = [weight for j, weight in enumerate(weights) if j not in signals]
        yield sum(nulls), sum(1 / weights[j] for j in signals)


@pytest.mark.parametrize("size", range(1, 9))
def test_closed_forms_equal_the_maximum_over_subsets(size):
    rng = np.random.default_rng(size)
    for given in (rng.lognormal(0, 3, size), rng.integers(1, 4, size) * 1e40, np.ones(size)):
        weights = Weights(given)
        for m in range(size + 1):
            s, r = np.array(list(subsets(given / given.mean(), m))).T
            found = weights.heaviest(m), weights.reciprocals(m), weights.weighting_penalty(m)
            assert found == pytest.approx((s.max(), r.max(), (s * r).max()))
            assert weights.weighting_penalty(m) >= m * (size - m) * (1 - 1e-12)


def test_a_and_b_cover_every_number_of_signals_in_the_range():
    given = np.array([0.1, 0.4, 0.5, 1, 1, 3])
    for low, high in combinations(range(7), 2):
        design = increments(6, procedure={"min_signals": low, "max_signals": high})
        for hypothesis, weight in zip(design["hypotheses"], given.tolist(), strict=True):
            hypothesis["weight"] = weight
        s, r = np.array([x for m in range(low, high + 1) for x in subsets(given, m)]).T
        rule = start(design).rule
        assert (rule.a, rule.b) == pytest.approx(np.log([r.max() / 0.1, s.max() / 0.025]))
        assert (rule.c is None, rule.d is None) == (low == 0, high == 6)


GAP = {"type": "gap", "signals": 4, "alpha": 0.1}
RANGE = {"min_signals": 2, "max_signals": 3, "alpha": 0.1}
FDR = {"error_rate": "fdr"}
E5 = math.exp(-5)


# With six equal weights, S(m) = 6 - m and R(m) = m.
@pytest.mark.parametrize(
    ("procedure", "kind", "type_1", "type_2"),
    [
        ({}, "exact", 0.05, 0.2),
        (GAP, "exact", 0.1, 0.1),
        (GAP | {"dependence": "arbitrary"}, "exact", 0.1, 0.1),
        (GAP | FDR, "exact", 0.1, 0.1 * 4 / 2),
        (GAP | FDR | {"signals": 5, "alpha": 0.3}, "exact", 0.3, 1),
        (RANGE | FDR, "exact", 0.1, 0.2),
        (GAP | {"thresholds": {"c": 5}}, "custom", 8 * E5, 8 * E5),
        (GAP | {"thresholds": {"c": 1}}, "custom", 1, 1),
        (GAP | {"thresholds": {"c": 1e50}}, "custom", 0, 0),
        (GAP | FDR | {"thresholds": {"c": 5}}, "custom", 8 * E5 / 4, 8 * E5 / 2),
        (
            GAP | {"dependence": "arbitrary", "thresholds": {"c": 10}},
            "custom",
            2 * math.sqrt(8) * E5,
            2 * math.sqrt(8) * E5,
        ),
        (RANGE | {"thresholds": dict.fromkeys("abcd", 5)}, "custom", (4 + 8) * E5, (3 + 9) * E5),
        (RANGE | {"thresholds": {"b": 5}}, "custom", 4 * E5 + 0.05, 0.2),
    ],
)
def test_guarantee(procedure, kind, type_1, type_2):
    found = start(increments(6, procedure=procedure, sampling="lockstep")).rule.guarantee
    expected = {"kind": kind, "error_rate": procedure.get("error_rate", "fwer")}
    assert found == pytest.approx(expected | {"type_1": type_1, "type_2": type_2})


def test_two_sides_double_the_custom_bound_on_missed_signals():
    design = single({"type": "normal", "alternative": [-1, 1]}, sampling="lockstep")
    found = start(design | {"procedure": {"thresholds": {"a": 5, "b": 5}}}).rule.guarantee
    assert (found["type_1"], found["type_2"]) == pytest.approx((E5, 2 * E5))


@pytest.mark.parametrize("kind", ["proportions", "means", "estimate"])
def test_one_asymptotic_model_makes_the_guarantee_asymptotic(kind):
    design = single({"type": kind, "alternative": 2})
    design["hypotheses"].append({"id": "other", "model": {"type": "llr"}})
    assert start(design).rule.guarantee["kind"] == "asymptotic"


def test_a_shared_stream_gets_the_thresholds_of_arbitrary_dependence():
    design = increments(6, procedure=GAP)
    design["hypotheses"][1]["stream"] = "h0"
    assert start(design).rule.c == pytest.approx(2 * math.log(2 / 0.1) + math.log(8))


def test_no_fdr_threshold_falls_below_one():
    procedure = {"type": "gap", "signals": 5, "alpha": 0.9} | FDR
    assert start(increments(6, procedure=procedure)).rule.c == 1


@pytest.mark.parametrize(
    ("options", "pointer"),
    [
        ({"procedure": FDR, "decisions": "per_stream"}, "/procedure/error_rate"),
        ({"procedure": FDR | {"dependence": "arbitrary"}}, "/procedure/error_rate"),
        (
            {"procedure": FDR, "hypotheses": [{"id": "a"}, {"id": "b", "stream": "a"}]},
            "/hypotheses/1/stream",
        ),
        ({"procedure": {"thresholds": {"a": 3}}}, "/procedure/thresholds"),
        (
            {
                "procedure": {"thresholds": {"a": 3}},
                "sampling": "lockstep",
                "decisions": "per_stream",
            },
            "/procedure/thresholds",
        ),
        (
            {"procedure": {"thresholds": {"c": 3}}, "sampling": "lockstep"},
            "/procedure/thresholds/c",
        ),
        ({"procedure": GAP | {"signals": 6}}, "/procedure/signals"),
        ({"procedure": {"max_signals": 7}}, "/procedure/max_signals"),
        ({"procedure": {"min_signals": 6}}, "/procedure/min_signals"),
    ],
)
def test_a_design_with_no_guarantee_is_refused(options, pointer):
    with pytest.raises(InvalidInput) as caught:
        start(increments(6) | options)
    assert caught.value.faults[0].pointer == pointer

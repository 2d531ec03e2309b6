"""Plans of group-sequential trials. The reference values are from rpact 4.4.0."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from seqgap import SequentialTest
from seqgap.design import parse_design
from seqgap.engine.rules.graph import Graph
from seqgap.engine.rules.spending import boundaries
from seqgap.errors import InvalidInput
from seqgap.planning.planner import Planner
from seqgap.planning.trial_simulation import rejections
from tests.support.plans import agree, planned

SURVIVAL = {"type": "survival", "alternative": 0.75}
NORMAL = {"type": "normal", "alternative": 0.25}


def trial(*hypotheses, model=NORMAL, spending="obrien_fleming", alpha=0.025, **options):
    procedure = {"type": "group_sequential", "spending": spending, "alpha": alpha}
    named = [{"id": f"h{j}", **each} for j, each in enumerate(hypotheses)]
    return {"procedure": procedure, "model": model, "hypotheses": named, **options}


def endpoint(design, truth=None, **options):
    return planned(design, truth, **options).trial.endpoints[0]


@pytest.mark.parametrize(
    ("spending", "bounds", "inflation"),
    [
        ("obrien_fleming", [3.7103, 2.5114, 1.9930], 1.0119),
        ("obrien_fleming", [4.8769, 3.3570, 2.6803, 2.2898, 2.0310], 1.0231),
        ("pocock", [2.3683, 2.3675, 2.3582, 2.3500], 1.1776),
    ],
)
def test_boundaries_and_sizes_match_the_reference(spending, bounds, inflation):
    found = endpoint(trial({}, spending=spending), power=0.9, analyses=len(bounds))
    assert [each.boundary for each in found.analyses] == approx(bounds, abs=1e-4)
    assert found.needed / found.fixed_size == approx(inflation, abs=1e-4)
    assert found.fixed_size == approx(((stats.norm.isf(0.025) + stats.norm.ppf(0.9)) / 0.25) ** 2)
    assert found.planned == np.ceil(found.needed)
    spent = np.cumsum([each.rejects_if_null for each in found.analyses])
    assert [each.alpha_spent for each in found.analyses] == approx(spent, abs=1e-7)


def test_the_survival_trial_of_the_reference():
    design = trial({"control": "placebo", "planned": 520}, model=SURVIVAL)
    found = endpoint(design, {"baselines": {"placebo": 0.7}}, power=0.9)
    assert found.unit == "events" and found.needed == approx(517.1, abs=0.05)
    assert 0.9 < found.power < 0.905
    assert found.patients == approx(520 / ((0.7 + 1 - 0.3**0.75) / 2))
    assert found.analyses[-1].estimate == approx(np.exp(-2 * 2.0141 / 520**0.5), abs=1e-4)
    # A size of 517.1 cannot be planned, but one of 517 differs by a 5,000th.
    design["hypotheses"][0]["planned"] = 517
    assert endpoint(design).expected == approx(394.7, abs=0.1)


def test_unequal_arms_need_more_events():
    hypothesis = {"control": "placebo"}
    even = endpoint(trial(hypothesis, model=SURVIVAL))
    uneven = endpoint(trial(hypothesis, model=SURVIVAL, shares={"h0": 2, "placebo": 1}))
    assert uneven.needed / even.needed == approx(9 / 8)


def test_two_sides_each_have_half_the_level():
    both = endpoint(trial({}, model=NORMAL | {"alternative": [-0.25, 0.25]}, alpha=0.05))
    one = endpoint(trial({}))
    assert [each.boundary for each in both.analyses] == [each.boundary for each in one.analyses]
    assert both.needed == one.needed and both.analyses[-1].alpha_spent == 0.05


def test_two_rates_need_the_textbook_size():
    model = {"type": "proportions", "scale": "difference", "alternative": 0.05}
    found = endpoint(trial({"control": "c"}, model=model), {"baselines": {"c": 0.3}}, analyses=1)
    z = stats.norm.isf(0.025) + stats.norm.ppf(0.8)
    assert found.needed == approx(4 * z**2 * 0.325 * 0.675 / 0.05**2, rel=0.002)


def test_a_fixed_sequence_has_the_power_of_both_tests():
    design = trial({"planned": 120, "passes_to": {"h1": 1}}, {"planned": 90, "weight": 0})
    found = planned(design, {"correlation": 0.6}, analyses=1).trial
    margins = 0.25 * np.sqrt([120, 90]) - stats.norm.isf(0.025)
    both = stats.multivariate_normal(cov=[[1, 0.6], [0.6, 1]]).cdf(margins)
    primary, secondary = found.endpoints
    assert agree(primary.rejected, stats.norm.cdf(margins[0])) and agree(secondary.rejected, both)
    assert secondary.waits and secondary.level == 0.025 and found.power == secondary.rejected


def test_a_shared_control_correlates_its_comparisons():
    model = {"type": "means", "scale": "difference", "alternative": 0.3}
    design = trial(*[{"control": "c", "planned": 200}] * 2, model=model, alpha=0.4)
    truth = {"signals": [], "baselines": {"c": {"mean": 0, "sd": 1}}}
    neither = stats.multivariate_normal(cov=[[1, 0.5], [0.5, 1]]).cdf([stats.norm.isf(0.2)] * 2)
    assert agree(planned(design, truth, analyses=1).trial.type_1, 1 - neither)


def test_the_chance_of_ending_at_each_analysis():
    design = trial({"planned": 150, "passes_to": {}}, {"planned": 150, "passes_to": {}})
    found = planned(design, analyses=[0.5, 0.8, 1]).trial
    # With no alpha passed, the endpoints are independent, and the trial ends with the later.
    by = np.cumsum([each.rejects for each in found.endpoints[0].analyses]) ** 2
    assert all(map(agree, found.stops, [by[0], by[1] - by[0], 1 - by[1]]))


def test_the_simulation_rejects_as_the_engine_does():
    design = trial(
        {"planned": 90, "weight": 4, "passes_to": {"h1": 1}},
        {"planned": 90, "passes_to": {"h0": 0.5, "h2": 0.5}},
        {"planned": 90, "weight": 0},
    )
    fractions, z = [1 / 3, 2 / 3, 1], np.random.default_rng(0).normal(2.6, 0.7, (40, 3, 3))

    def bounds_of(levels):
        rows = [boundaries(each, "obrien_fleming", fractions, fractions, True) for each in levels]
        return np.transpose(rows)

    at = rejections(z, Graph.of(parse_design(design).hypotheses, 0.025), bounds_of)
    assert len(np.unique(at, axis=0)) > 8
    for statistics, expected in zip(z, at, strict=True):
        test = SequentialTest(design)
        for k, (n, row) in enumerate(
            zip((30, 60, 90), statistics / [[30**0.5], [60**0.5], [90**0.5]], strict=True)
        ):
            test.summarize([{"stream": f"h{j}", "count": n, "mean": x} for j, x in enumerate(row)])
            assert test.status()["rejected"] == [f"h{j}" for j in np.flatnonzero(expected <= k)]


ONE = trial({"planned": 50})


@pytest.mark.parametrize(
    ("design", "more", "at"),
    [
        (ONE, {"calibrate": True}, "/calibrate"),
        (ONE, {"days": 30, "observations_per_day": 3}, "/days"),
        (ONE, {"rounds_per_look": 5}, "/rounds_per_look"),
        (ONE, {"seed": 1}, "/seed"),
        (ONE, {"replications": 500}, "/replications"),
        (ONE, {"truth": {"correlation": 0.5}}, "/truth/correlation"),
        (ONE, {"analyses": [0.5, 0.9]}, "/analyses"),
        (ONE, {"analyses": [0.5, 0.5, 1]}, "/analyses"),
        (ONE | {"max_looks": 3}, {"analyses": 4}, "/analyses"),
        (ONE | {"max_observations": 30}, {}, "/design/max_observations"),
        (
            trial({}),
            {"truth": {"signals": ["h0"], "effects": {"h0": 0}}},
            "/design/hypotheses/0/planned",
        ),
        (trial({"passes_to": {"x": 1}}), {}, "/design/hypotheses/0/passes_to/x"),
        (trial(*[{}] * 50), {"replications": 1_000_000}, "/replications"),
    ],
)
def test_refusals_point_at_the_cause(design, more, at):
    with pytest.raises(InvalidInput) as refusal:
        Planner({"design": design, **more})
    assert refusal.value.faults[0].pointer == at


@pytest.mark.parametrize("sampling", ["as_arrived", "lockstep"])
def test_calibration_never_advises_what_it_would_then_refuse(sampling):
    design = {"model": {"type": "estimate", "alternative": 1}, "hypotheses": [{"id": "e"}]}
    with pytest.raises(
        InvalidInput, match="group_sequential" if sampling != "lockstep" else "as_arr"
    ):
        Planner({"design": design | {"sampling": sampling}, "calibrate": True})

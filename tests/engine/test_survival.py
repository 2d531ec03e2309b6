"""The survival model beside lifelines, and the cuts that it refuses."""

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter, KaplanMeierFitter
from lifelines.statistics import logrank_test

from seqgap.errors import SeqgapError
from tests.engine.driver import codes, first, post, run, single


def trial(stratified, **model):
    model = {"type": "survival", "alternative": 1.4, "stratified": stratified} | model
    hypotheses = [{"id": "t", "control": "c", "planned": 10**6, "model": model}]
    return {"procedure": {"type": "group_sequential"}, "hypotheses": hypotheses}


def table(size, days, stratified):
    """`days` sets how coarse the times are, and so how many are tied."""
    rng = np.random.default_rng([size, days])
    treated, site = rng.random(size) < 0.4, rng.integers(4, size=size)
    due, censored = rng.exponential((1 + site) / (1 + 0.3 * treated)), rng.uniform(0, 9, size)
    columns = {"stream": np.where(treated, "t", "c"), "event": due < censored}
    columns["time"] = np.floor(days * np.minimum(due, censored))
    return pd.DataFrame(columns | ({"stratum": site} if stratified else {}))


def analysed(subjects, **model):
    design = trial("stratum" in subjects, **model)
    return first(run(design, {"subjects": subjects.to_dict("records")}))


def log_rank(subjects):
    t, c = (subjects[subjects["stream"] == name] for name in "tc")
    return logrank_test(t["time"], c["time"], t["event"], c["event"]).test_statistic


@pytest.mark.parametrize("stratified", [False, True])
@pytest.mark.parametrize(("size", "days"), [(60, 1), (300, 4), (300, 10**6), (3000, 30)])
def test_the_hazard_ratio_and_its_standard_error_are_those_of_lifelines(size, days, stratified):
    subjects = table(size, days, stratified)
    fit = CoxPHFitter().fit(
        subjects.assign(stream=subjects["stream"] == "t"),
        "time",
        "event",
        strata="stratum" if stratified else None,
        fit_options={"precision": 1e-14, "r_precision": 1e-16},
    )
    ratio = fit.hazard_ratios_["stream"]
    # The curvature is read between the null and the alternative, so both are set at the estimate.
    result = analysed(subjects, null=ratio * 0.999, alternative=ratio * 1.001)
    assert result["estimate"] == pytest.approx(ratio, rel=1e-7)
    assert result["standard_error"] == pytest.approx(fit.standard_errors_["stream"], rel=1e-4)


@pytest.mark.parametrize("days", [1, 4, 10**6])
def test_z_is_the_log_rank_statistic_of_lifelines(days):
    subjects = table(300, days, False)
    assert analysed(subjects)["z"] ** 2 == pytest.approx(log_rank(subjects), rel=1e-9)


def test_the_stratified_statistic_pools_those_of_lifelines():
    # lifelines has no stratified test. Each stratum's variance is its surplus² over its statistic.
    subjects, surplus, variance = table(400, 3, True), 0.0, 0.0
    for _, site in subjects.groupby("stratum"):
        treated, times = site["stream"] == "t", site["time"][site["event"]]
        expected = sum(treated[site["time"] >= time].mean() for time in times)
        own = site["event"][treated].sum() - expected
        surplus, variance = surplus + own, variance + own**2 / log_rank(site)
    assert analysed(subjects)["z"] == pytest.approx(surplus / variance**0.5, rel=1e-9)


def test_curves_and_medians_are_those_of_lifelines():
    subjects = table(300, 4, False)
    for name, arm in zip("tc", analysed(subjects)["arms"].values(), strict=True):
        own = subjects[subjects["stream"] == name]
        fit, curve = KaplanMeierFitter().fit(own["time"], own["event"]), arm["curve"]
        assert curve["survival"] == pytest.approx(fit.predict(curve["times"]).tolist())
        assert curve["at_risk"] == fit.event_table["at_risk"][curve["times"]].tolist()
        assert (arm["subjects"], arm["events"]) == (len(own), own["event"].sum())
        assert arm["median"] == fit.median_survival_time_


def subject(stream, time, event=True, **more):
    return {"stream": stream, "time": time, "event": event, **more}


CUT = [subject("t", 1), subject("t", 5), subject("c", 2), subject("c", 9, False)]


def test_an_arm_with_no_event_has_evidence_but_no_estimate():
    engine = run(single({"type": "survival", "alternative": 2}), {"subjects": CUT[:1] + CUT[3:]})
    assert first(engine)["estimate"] is None
    assert first(engine)["llr"] == pytest.approx(np.log((2 / 3) / (1 / 2)))


@pytest.mark.parametrize(
    ("subjects", "code", "cause"),
    [
        ([*CUT, subject("t", -1)], "invalid_input", "negative time"),
        ([*CUT, *[subject("c", 3, id="007")] * 2], "invalid_input", "'007' twice"),
        (CUT[:2], "missing_arm", "'c' is missing"),
        (CUT[1:], "summary_conflict", "events"),
    ],
)
def test_a_bad_cut_is_named_and_changes_nothing(subjects, code, cause):
    engine = run(trial(False), {"subjects": CUT})
    before = {name: array.copy() for name, array in engine.state().items()}
    with pytest.raises(SeqgapError, match=cause) as caught:
        post(engine, {"subjects": subjects})
    assert caught.value.code == code
    np.testing.assert_equal(engine.state(), before)


def test_a_restated_cut_may_lose_events_and_leaves_a_warning():
    engine = run(trial(False), {"subjects": CUT}, {"subjects": CUT[1:], "restate": True})
    assert (engine.observations, codes(engine)) == (2, ["summary_restated", "subjects_lost"])


def test_a_cut_that_drops_censored_subjects_warns_until_they_are_back():
    engine = run(trial(False), {"subjects": CUT}, {"subjects": CUT[:3]})
    assert codes(engine) == ["subjects_lost"]
    post(engine, {"subjects": CUT})
    assert codes(engine) == []

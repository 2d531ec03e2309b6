"""The committee's page and report, and the sponsor's blinded page."""

import math
import re

import pytest

from tests.support.api import hypotheses, ok
from tests.web.reading import listed, page_of, part, shown, text
from tests.web.trial import SUBJECTS, cut, trial


@pytest.fixture(scope="module")
def running(server):
    return trial(server.http)


def test_the_committee_sees_hazard_ratios_and_where_each_level_came_from(http, running):
    reply = http.get(page_of(running))
    assert text(part(reply, "h2", "decision")) == (
        "Continue: 2 endpoints have not crossed; so far an effect was found for PFS (hazard ratio "
        "0.60)."
    )
    assert re.search(r"0\.850\.\d\d to 1\.\d\d", text(part(reply, "section", "hypotheses")))
    # PFS had a fifth of 0.025, and passed half of that to each of the others.
    levels, survival = text(part(reply, "section", "levels")), hypotheses(http, running)[0]
    assert "OS 0.0225 0.02 its own, 0.0025 from PFS" in levels
    assert "QoL 0.0025 0.0025 from PFS no analysis yet" in levels
    assert f"{survival['z']:.3f} {survival['boundary']:.3f}" in levels
    assert f"{survival['conditional_power']['trend']:.0%} on this trend" in levels
    assert "No effect is ever ruled out" in shown(reply)


def test_the_curves_and_numbers_at_risk_are_those_of_the_data_cut(http, running):
    charts = part(http.get(page_of(running)), "section", "endpoint-1")
    subjects = cut(24, {"OS": 0.85, "PFS": 0.6})
    for arm, at_risk in zip(
        ("drug", "placebo"), re.findall(r'aria-label="([\d, ]+)"', charts), strict=True
    ):
        times = [each["time"] for each in subjects if each["stream"] == f"{arm}/OS"]
        assert at_risk == ", ".join(str(sum(x >= t for x in times)) for t in range(0, 24, 5))
    # With no censoring before the cut, a curve ends at the exponential law's own survival.
    ends = re.findall(r'class="series s\d" points="[^"]*,([\d.]+)"', charts)
    expected = [100 * (1 - math.exp(-24 * ratio / 30)) for ratio in (0.85, 1)]
    assert list(map(float, ends)) == pytest.approx(expected, abs=100 / SUBJECTS)
    assert charts.count('class="mark found"') == 3


def test_the_report_is_marked_as_closed(http, running):
    assert "Committee’s report" in shown(http.get(page_of(running)))
    report = shown(http.get(page_of(running), params={"print": 1}))
    assert "Closed report for the data monitoring committee" in report and "Send data" not in report


def test_the_sponsor_sees_pooled_progress_and_nothing_else(keyed_server):
    path = trial(keyed_server.by["all"])
    events = sum(
        each["event"] for each in cut(24, {"OS": 0.85, "PFS": 0.6}) if "PFS" in each["stream"]
    )
    reply = keyed_server.by["blind"].get(page_of(path))
    assert re.findall(r'<section [^>]*id="(\w+)"', reply.text) == ["progress"]
    # PFS was rejected at an earlier analysis, and its count goes on regardless.
    assert f"PFS {events} of 600 planned events" in shown(reply)
    assert shown(reply).count("3 analyses so far") == 2
    for revealing in ("drug", "placebo", "0.60", "found", "boundary", "α"):
        assert revealing not in shown(reply)


def test_a_draft_trial_has_both_pages(keyed_server):
    draft = {"procedure": {"type": "group_sequential"}}
    path = ok(keyed_server.by["all"].post("/v1/sessions", json=draft), 201)["id"]
    assert "Not started" in shown(keyed_server.by["all"].get(f"/sessions/{path}"))
    assert "Progress" in shown(keyed_server.by["blind"].get(f"/sessions/{path}"))


def test_an_estimate_is_that_of_the_analysis_which_gave_its_interval(http):
    path = trial(http, months=(8, 16))
    ok(http.post(f"{path}/subjects", json={"subjects": cut(60, {"OS": 0.85, "PFS": 0.9})}))
    assert hypotheses(http, path)[1]["estimate"] == pytest.approx(0.9, abs=0.01)
    assert "PFS (hazard ratio 0.60)" in text(part(http.get(page_of(path)), "h2", "decision"))


def test_endpoints_sort_by_their_hazard_ratios(http, running):
    reply = http.get(page_of(running), params={"sort": "estimate", "reverse": 1})
    assert listed(reply) == ["PFS", "OS", "QoL"]

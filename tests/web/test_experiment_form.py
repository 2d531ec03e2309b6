"""The form for a new experiment, its estimate of the duration, and the set-up page's lines."""

import html
import math
import os
import re
import subprocess
import sys
import uuid

import pytest

from seqgap.design.experiment import parse_experiment
from seqgap.planning.forecast import forecast
from tests.support.api import ok
from tests.web.reading import part, shown, text
from tests.web.shop import CONVERSION, LATENCY, WIN, experiment

FORM = {
    "control": "old",
    "variants": "new, newer,",
    "starts_at": "2026-03-02",
    "days": "14",
    "clock": "manual",
    "event": ["order"],
    "size": ["7"],
}


def design_from(http, **changes):
    key = uuid.uuid4().hex
    reply = http.post("/new-experiment", data=FORM | {"key": key} | changes)
    assert reply.headers.get("location") == f"./setup?experiment={key}", reply.text
    return ok(http.get(f"/v1/experiments/{key}/design"))


def test_the_form_gives_the_variants_and_the_calendar(http):
    design = design_from(http, split="uneven", shares="80, 15, 5", look_every="0.5", alpha="1")
    assert design["shares"] == {"old": 80, "new": 15, "newer": 5}
    assert (design["variants"], design["control"]) == (["old", "new", "newer"], "old")
    assert (design["starts_at"], design["ends_at"]) == (
        "2026-03-02T00:00:00Z",
        "2026-03-16T00:00:00Z",
    )
    assert (design["look_every"], design["alpha"]) == ("PT1800S", 0.01)


@pytest.mark.parametrize(
    ("fields", "metric"),
    [
        (
            {"property": "hidden", "cap": "9"},
            {"id": "order", "kind": "any", "lift": 0.07, "cap": None},
        ),
        (
            {"kind": "sum", "property": "revenue", "cap": "500", "lookback": "14"},
            {"id": "revenue", "kind": "sum", "cap": 500, "lookback": "P14D"},
        ),
        (
            {"role": "guardrail", "direction": "down", "id": "speed", "kind": "count"},
            {"id": "speed", "margin": 0.07, "lift": None, "direction": "down"},
        ),
        (
            {"kind": "average", "property": "ms", "where": "paid", "equals": "true"},
            {"per": {"event": "order", "where": {"paid": True}, "kind": "count", "property": None}},
        ),
        (
            {"kind": "per", "per": "view", "lookback": "3"},
            {"per": {"event": "view", "where": {}, "kind": "count", "property": None}},
        ),
        ({"after": "7", "window": "7"}, {"after": "P7D", "window": "P7D"}),
        ({"where": "plan", "equals": "pro"}, {"where": {"plan": "pro"}}),
        ({"where": "tier", "equals": '"2"'}, {"where": {"tier": "2"}}),
    ],
)
def test_the_form_gives_each_kind_of_metric(http, fields, metric):
    (found,) = design_from(http, **fields)["metrics"]
    assert {name: found[name] for name in metric} == metric


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"key": " "}, "Key: fill this in"),
        ({"variants": "old"}, "Variants: name the control and at least one other"),
        ({"split": "uneven", "shares": "50, 50"}, "Split: give 3 numbers"),
        ({"starts_at": "soon"}, "Start: give a date"),
        ({"days": "-1"}, "Days to run: give a number above 0"),
        ({"event": [""], "size": [""]}, "Metrics: add at least one"),
        ({"event": ["a", "b"]}, "Metric 2, change that matters: fill this in"),
        ({"event": [""]}, "Metric 1, event: fill this in"),
        ({"kind": "sum"}, "Metric 1, property: fill this in"),
        ({"role": "guardrail", "size": "100"}, "Metric 1, harm to rule out: give a percentage"),
        ({"window": "0"}, "Metric 1, days counted: holds no time"),
        ({"window": "1e60"}, "Metric 1, days counted: give a length of time"),
        ({"where": "plan"}, "Metric 1, only where: give both"),
        ({"design": "[]"}, "object"),
    ],
)
def test_a_refusal_names_the_field(http, changes, words):
    assert words in shown(http.post("/new-experiment", data=FORM | {"key": "no"} | changes), 422)


def test_the_duration_is_the_planners(http):
    form = FORM | {"key": "k", "days": "", "baseline_units": "9000"}
    refused = http.post("/ui/experiment-duration", data=form)
    assert "Metric 1, today’s figures: fill this in" in shown(refused, 422)
    page = shown(http.post("/ui/experiment-duration", data=form | {"baseline_rate": "20"}))
    design = parse_experiment(design_from(http, days=""), 0)
    expected = [forecast(design, 9000, {"order": 0.2}, real=real).median for real in (True, False)]
    assert [int(x) for x in re.findall(r"About (\d+) days", page)] == list(map(math.ceil, expected))


@pytest.mark.slow
@pytest.mark.parametrize(
    "client", ["curl", "python", "segment-python", "rudderstack", "posthog-python"]
)
def test_the_set_up_pages_lines_send_what_the_experiment_needs(keyed_server, client, tmp_path):
    http, odd = keyed_server.by["all"], f"""{client} '$(touch ran)" é"""
    metrics = [CONVERSION | {"event": odd, "where": {"paid": True}}, LATENCY | {"property": odd}]
    setup = {"experiment": experiment(http, {odd: WIN}, days=0, metrics=metrics)}
    code = html.unescape(part(http.get("/setup", params=setup), "pre", client))
    environment = os.environ | {"SEQGAP_KEY": keyed_server.keys["ingest"], "NO_PROXY": "127.0.0.1"}
    assert keyed_server.url in code
    program = "sh" if client == "curl" else sys.executable
    subprocess.run([program, "-c", code], env=environment, cwd=tmp_path, check=True, timeout=60)
    needs = text(part(http.get("/setup", params=setup), "section", "needs"))
    assert re.findall("Waiting for (.*?) ✓", needs) == ["exposures to control"]
    assert needs.count("Arrived") == 4 and not (tmp_path / "ran").exists()

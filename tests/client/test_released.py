"""Programs written for the SDK 0.1.0 work with this one, and that SDK works with this server."""

import json
from pathlib import Path

import jsonschema
import pytest

from seqgap_client import Hypothesis, Status
from tests.client import surface
from tests.support import experiments
from tests.support.api import NORMAL, create, hypotheses, ok

RELEASED = json.loads((Path(__file__).parents[1] / "fixtures" / "sdk-0.1.0.json").read_text())


def test_every_released_call_and_field_is_still_there():
    calls = surface.calls()
    for name, then in RELEASED["calls"].items():
        added = [each for each in calls[name] if each not in then]
        assert [each for each in calls[name] if each in then] == then, name
        assert all("=" in each for each in added), name
        positional = [each for each in then if not each.startswith("*")]
        assert calls[name][: len(positional)] == positional, name


@pytest.mark.parametrize("kind", [Status, Hypothesis])
def test_a_released_servers_replies_are_still_parsed(kind):
    required = RELEASED["replies"][kind.__name__]["required"]
    assert set(kind.model_json_schema()["required"]) <= set(required)


SUMMARIES = {"summaries": [{"stream": s, "count": 40, "mean": m} for s, m in (("a", 1), ("b", 0))]}
TRIAL = {"procedure": {"type": "group_sequential"}}
TWO_ARMS = {"hypotheses": [{"id": "a", "control": "b"}]}
RATES = [{"stream": s, "stratum": 1, "count": 400, "mean": m} for s, m in (("a", 0.6), ("b", 0.3))]
# Every placebo subject has the event before any on the drug does.
CUT = [{"stream": "ba"[i // 30], "time": i, "event": i < 45} for i in range(60)]
# For each kind of session, a design, and a body that rejects the hypothesis `a`.
KINDS = {
    "gap_intersection": (NORMAL, SUMMARIES),
    "stepwise": (NORMAL | {"procedure": {"type": "stepwise"}, "max_looks": 1}, SUMMARIES),
    "group_sequential": (
        NORMAL | TRIAL | {"hypotheses": [{"id": each, "planned": 40} for each in "ab"]},
        SUMMARIES,
    ),
    "stratified": (
        TWO_ARMS | {"model": {"type": "proportions", "alternative": 1.5, "stratified": True}},
        {"summaries": RATES},
    ),
    "survival": (TWO_ARMS | {"model": {"type": "survival", "alternative": 0.5}}, {"subjects": CUT}),
}


def parse(name, reply):
    jsonschema.validate(reply, RELEASED["replies"][name])
    return reply


def read_as_released(http, path):
    parse("History", ok(http.get(f"{path}/history")))
    for each in hypotheses(http, path):
        parse("Hypothesis", each)
    return parse("Status", ok(http.get(path)))


@pytest.mark.parametrize("kind", KINDS)
def test_the_released_sdk_can_parse_each_kind_of_session(http, kind):
    design, body = KINDS[kind]
    path, (route,) = create(http, design), body
    read_as_released(http, path)
    parse("Recorded", ok(http.post(f"{path}/{route}", json=body)))
    assert read_as_released(http, path)["rejected"] == ["a"]


def test_the_released_sdk_can_parse_an_experiments_session(http):
    path = experiments.with_traffic(http, control=10, new=30)
    for hours in (0, 11):
        session = experiments.advance(http, path, hours)["session"]
        status = read_as_released(http, f"/v1/sessions/{session}")
    assert (status["decision"], status["rejected"]) == ("stop", ["new/conversion"])

"""Programs written for the SDK 0.1.0 work with this one, and that SDK works with this server."""

import json
from pathlib import Path

import jsonschema
import pytest

from seqgap_client import Hypothesis, Status
from tests.client import surface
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
DESIGNS = {
    "gap_intersection": NORMAL,
}


@pytest.mark.parametrize("procedure", DESIGNS)
def test_the_released_sdk_can_parse_each_procedures_replies(http, procedure):
    def parse(name, reply):
        jsonschema.validate(reply, RELEASED["replies"][name])

    path = create(http, DESIGNS[procedure])
    for _ in ("before the data", "after them"):
        parse("Status", ok(http.get(path)))
        parse("History", ok(http.get(f"{path}/history")))
        for each in hypotheses(http, path):
            parse("Hypothesis", each)
        parse("Recorded", reply := ok(http.post(f"{path}/summaries", json=SUMMARIES)))
    assert reply["rejected"] == ["a"]

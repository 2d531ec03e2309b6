"""Any edited, dropped or reordered entry of an audit file is found."""

import hashlib
import itertools
import json

import pytest

from seqgap.errors import InvalidInput
from seqgap.sessions.log.verify import verify
from tests.support import api
from tests.support.scripts import SCRIPTS


@pytest.fixture(scope="module")
def lines(server):
    """Every kind of entry."""
    http = server.http
    path = api.create(http, name="é", decisions="per_stream")
    api.ok(http.post(f"{path}/hypotheses", json={"hypotheses": [{"id": "c"}]}))
    api.observe(http, path, ("a", 1, "x"), ("a", 1, "x"), ("a", 9))
    api.ok(http.post(f"{path}/observations", json={"by_stream": {"a": [1], "b": [0.5, 0.25]}}))
    for count in (5, 4):
        body = {"summaries": [{"stream": "c", "count": count, "mean": 0.4}], "restate": True}
        api.ok(http.post(f"{path}/summaries", json=body))
    api.hypotheses(http, path)
    for action in ("close", "archive"):
        api.ok(http.post(f"{path}/{action}"))
    return api.audit(http, path)


def refusal(lines, head=None):
    with pytest.raises(InvalidInput) as refused:
        verify(lines, head)
    return refused.value.detail


def edits(value):
    """`value` with each of its parts changed, removed or added to in turn."""
    if isinstance(value, dict):
        yield value | {"note": 1}
        for name, part in value.items():
            yield {key: each for key, each in value.items() if key != name}
            yield from (value | {name: edited} for edited in edits(part))
    elif isinstance(value, list):
        yield [*value, *(value[-1:] or ["a"])]
        for at, part in enumerate(value):
            yield value[:at] + value[at + 1 :]
            yield from ([*value[:at], edited, *value[at + 1 :]] for edited in edits(part))
    elif isinstance(value, str):
        yield value + "x"
    else:
        yield (not value) if isinstance(value, bool) else (value or 0) + 1


def rechained(entries):
    """What a forger would do. It follows docs/audit.md, not the source."""
    previous = None
    for seq, entry in enumerate(entries[:-1], 1):
        entry |= {"seq": seq, "previous": previous}
        header = {name: value for name, value in entry.items() if name not in ("hash", "data")}
        text = json.dumps(header, sort_keys=True, separators=(",", ":"))
        previous = entry["hash"] = hashlib.sha256(text.encode()).hexdigest()
    entries[-1] |= {"entries": len(entries) - 1, "head": previous}
    return [json.dumps(each) for each in entries]


def test_an_intact_file_gives_its_decision(lines):
    found = verify(lines, json.loads(lines[3])["hash"])
    assert (found.name, found.reads) == ("é", 2)
    assert (found.trailer["status"], found.trailer["rejected"]) == ("inconclusive", ["a"])
    assert verify(rechained([json.loads(line) for line in lines])) == found


def test_every_edit_is_found_at_its_line(lines):
    tried = 0
    for at, line in enumerate(lines):
        for edited in edits(json.loads(line)):
            tried += 1
            assert f"line {at + 1}" in refusal([*lines[:at], json.dumps(edited), *lines[at + 1 :]])
    assert tried > 300


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(SCRIPTS.keys() - {"trial"}))
def test_every_edit_is_found_in_format_2(http, name):
    lines = record(http, name)
    assert verify(lines).trailer["entries"] == 4
    for at, line in enumerate(lines):
        for edited in edits(json.loads(line)):
            assert f"line {at + 1}" in refusal([*lines[:at], json.dumps(edited), *lines[at + 1 :]])


def record(http, name):
    design, bodies = SCRIPTS[name]
    path = api.create(http, design)
    for body in bodies:
        api.post(http, path, body)
    return api.audit(http, path)


@pytest.mark.parametrize("forged", [{"direction": "below"}, {"final_look": False}], ids=str)
def test_a_forged_direction_or_final_look_fails_the_replay(http, forged):
    entries = [json.loads(line) for line in record(http, "stepwise")]
    entries[2]["verdicts"][0] |= forged
    assert "line 3: the recorded 'verdicts'" in refusal(rechained(entries))


@pytest.mark.parametrize("figure", ["z", "boundary", "level"])
def test_a_trials_record_has_each_analysis_and_a_forged_one_fails(http, figure):
    entries = [json.loads(line) for line in record(http, "trial")]
    results = api.hypotheses(http, f"/v1/sessions/{entries[0]['session']}")
    assert [each[figure] for each in entries[5]["analyses"]] == [each[figure] for each in results]
    entries[3]["analyses"][0][figure] *= 1.001
    assert "line 4: the recorded 'analyses'" in refusal(rechained(entries))


def test_a_final_analysis_cannot_be_left_out_of_a_trials_record(http):
    entries = [json.loads(line) for line in record(http, "trial")]
    assert verify(rechained(entries)).trailer["reason"] == "final_analysis"
    del entries[4]["final"]
    assert "line 6: the recorded 'reason'" in refusal(rechained(entries))


def test_every_drop_repeat_swap_and_cut_is_found(lines):
    for at in range(len(lines)):
        assert refusal(lines[:at] + lines[at + 1 :])
        assert refusal(lines[: at + 1] + lines[at:])
        assert "cut short" in refusal(lines[:at])
        assert "cut short" in refusal([*lines[:at], lines[at][:-9]])
    for i, j in itertools.combinations(range(len(lines)), 2):
        swapped = list(lines)
        swapped[i], swapped[j] = lines[j], lines[i]
        assert f"line {i + 1}" in refusal(swapped)


def test_a_field_given_twice_cannot_show_a_reader_something_else(lines):
    assert "line 3" in refusal([*lines[:2], '{"used":7,' + lines[2][1:], *lines[3:]])


def test_a_forged_verdict_fails_the_replay(lines):
    entries = [json.loads(line) for line in lines]
    entries[2]["verdicts"][0]["verdict"] = "accepted"
    entries[-1] |= {"rejected": [], "accepted": ["a"]}
    assert "line 3: the recorded 'verdicts'" in refusal(rechained(entries))


def test_a_rewritten_chain_is_found_by_a_hash_kept_elsewhere(lines):
    entries = [json.loads(line) for line in lines]
    forged = rechained([each for each in entries if each.get("what") != "hypotheses"])
    assert verify(forged).reads == 1
    assert "rewritten" in refusal(forged, json.loads(lines[-1])["head"])

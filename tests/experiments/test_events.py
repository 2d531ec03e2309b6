"""`POST /v1/events`, and reading and erasing what it stored."""

import gzip
import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from seqgap.experiments.events import MOST_EVENTS, PROPERTIES_BYTES
from tests.support.api import JSON, ok, problem
from tests.support.events import in_new_project, post, stored

ORDER = {"unit": "u1", "event": "order"}
SEEN = {"unit": "u1", "experiment": "checkout", "variant": "new"}


def test_events_are_stored_as_given(both):
    odd = "'\"\\u0000 %s :x 漢 😀"
    properties = {"revenue": 42.5, odd: [odd, {"deep": None}], "flag": True, "big": 2**62 + 1}
    receipt = post(
        both,
        SEEN | {"unit": 17, "time": "2026-03-02T10:14:07.1234569+01:00"},
        {"anonymous": odd, "event": "007", "properties": properties, "id": "null"},
    )
    assert receipt == {"received": 2, "stored": 2, "duplicates": 0}
    exposure, event = stored(both)
    arrived = exposure.pop("arrived")
    assert exposure == SEEN | {"unit": "17", "time": "2026-03-02T09:14:07.123456Z"}
    assert event == {
        **{"anonymous": odd, "event": "007", "properties": properties, "id": "null"},
        **{"time": arrived, "arrived": arrived},
    }


def test_a_known_id_is_skipped_and_the_first_is_kept(both):
    first, again = ORDER | {"id": 1}, {"unit": "u2", "event": "refund", "id": "1"}
    assert post(both, first, again, ORDER) == {"received": 3, "stored": 2, "duplicates": 1}
    assert post(both, again, ORDER) == {"received": 2, "stored": 1, "duplicates": 1}
    assert [each["event"] for each in stored(both)] == ["order"] * 3
    (name,) = ok(both.get("/v1/events/names"))["events"]
    assert (name["name"], name["count"]) == ("order", 3)


def test_simultaneous_repeats_store_once(both):
    def send(number):
        return post(both, ORDER, ORDER | {"id": "shared"}, key=f"request-{number % 4}")["stored"]

    with ThreadPoolExecutor(12) as pool:
        counts = list(pool.map(send, range(12)))
    assert counts == counts[:4] * 3 and sorted(counts[:4]) == [1, 1, 1, 2]
    assert len(stored(both)) == 5
    other = both.post("/v1/events", json={"events": []}, headers={"Idempotency-Key": "request-0"})
    problem(other, 422, "idempotency_key_reused")


def nested(depth):
    return [nested(depth - 1)] if depth else 1


@pytest.mark.parametrize(
    ("event", "field"),
    [
        ("order", ""),
        ({"event": "order"}, "/unit"),
        ({"unit": "u1"}, "/event"),
        (ORDER | {"unit": 1.0}, "/unit"),
        (ORDER | {"unit": True}, "/unit"),
        (ORDER | {"unit": ""}, "/unit"),
        (ORDER | {"anonymous": "a\0"}, "/anonymous"),
        (ORDER | {"id": "x" * 201}, "/id"),
        (ORDER | {"event": "\ud800"}, "/event"),
        (ORDER | {"revenue": 4}, "/revenue"),
        (ORDER | SEEN, "/event"),
        (SEEN | {"variant": None}, "/variant"),
        (SEEN | {"experiment": ["x"]}, "/experiment"),
        (ORDER | {"time": "2026-03-02T09:14:07"}, "/time"),
        (ORDER | {"time": "2026-02-30T09:14:07Z"}, "/time"),
        (ORDER | {"time": "0001-01-01T00:00:00+14:00"}, "/time"),
        (ORDER | {"time": 1772442847}, "/time"),
        (ORDER | {"properties": []}, "/properties"),
        (ORDER | {"properties": {"x": float("nan")}}, "/properties/x"),
        (ORDER | {"properties": {"x": 10**400}}, "/properties/x"),
        (ORDER | {"properties": {"x": ["\\\0"]}}, "/properties"),
        (ORDER | {"properties": {"\udc00": 1}}, "/properties"),
        (ORDER | {"properties": {"x": nested(40)}}, "/properties"),
        (ORDER | {"properties": {"x": "é" * (PROPERTIES_BYTES // 2)}}, "/properties"),
    ],
    ids=lambda value: ascii(value)[-30:],
)
def test_one_bad_event_refuses_the_request(own, event, field):
    reply = own.post("/v1/events", content=json.dumps({"events": [ORDER, event]}), headers=JSON)
    assert problem(reply, 422)["errors"][0]["pointer"] == f"/events/1{field}"
    assert stored(own) == []


@pytest.mark.parametrize(
    ("body", "status"),
    [
        ("[]", 422),
        ('{"events": {}}', 422),
        ('{"events": [], "batch": []}', 422),
        ('{"events": [', 400),
        ('{"events": [{"unit": "a", "event": "x"}], "events": []}', 400),
        ('{"events": [{"unit": "a", "event": "x", "unit" : "b"}]}', 400),
        ("[" * 5000, 400),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_bad_body_is_refused(own, body, status):
    problem(own.post("/v1/events", content=body, headers=JSON), status)


def test_a_request_has_a_limit_and_may_be_compressed(own):
    def send(size):
        body = gzip.compress(json.dumps({"events": [ORDER] * size}).encode(), 1)
        return own.post("/v1/events", content=body, headers=JSON | {"Content-Encoding": "gzip"})

    problem(send(MOST_EVENTS + 1), 422, "too_many_events")
    assert ok(send(10_000))["stored"] == 10_000


def test_the_names_that_have_arrived(both):
    paid = ORDER | {"properties": {"revenue": 5, "channel": "web"}}
    post(both, paid, ORDER, SEEN, SEEN | {"variant": "old"})
    post(both, SEEN, ORDER | {"event": "page"})
    names = ok(both.get("/v1/events/names"))
    assert [(each["name"], each["count"]) for each in names["events"]] == [
        ("order", 2),
        ("page", 1),
    ]
    assert names["events"][0]["properties"] == [
        {"name": "channel", "numeric": False},
        {"name": "revenue", "numeric": True},
    ]
    assert [each["variants"] for each in names["experiments"]] == [{"new": 2, "old": 1}]


def test_erasing_a_unit_leaves_the_others(both, each_server):
    others = [ORDER | {"unit": "u2"}, {"anonymous": "u1", "event": "page"}]
    post(both, ORDER, SEEN, {"anonymous": 7, "event": "page"}, *others)
    with in_new_project(each_server) as elsewhere:
        post(elsewhere, ORDER)
        erased = ok(both.post("/v1/events/erase", json={"unit": "u1", "anonymous": 7}))
        assert erased == {"erased": 3} and len(stored(elsewhere)) == 1
    assert [each.get("unit") for each in stored(both)] == ["u2", None]
    problem(both.post("/v1/events/erase", json={}), 422)


def test_projects_and_blinded_callers_are_kept_apart(keyed_server):
    by, event = keyed_server.by, ORDER | {"id": "apart"}
    assert [post(by[name], event, key="same")["stored"] for name in "xy"] == [1, 1]
    problem(by["x"].get("/v1/events", params={"project": "y"}), 403, "other_project")
    # One caller's key and body tell a blinded one nothing, and do not swallow its own event.
    assert post(by["write"], ORDER | {"event": "died"}, key="patient-1")["stored"] == 1
    assert post(by["ingest"], ORDER | {"event": "lived"}, key="patient-1")["stored"] == 1
    assert {each["count"] for each in ok(by["read"].get("/v1/events/names"))["events"]} == {None}

"""Segment's, RudderStack's and PostHog's formats, sent by their own Python clients."""

import json
import uuid
from datetime import UTC, datetime, timedelta
from importlib import import_module

import pytest

from tests.support.api import JSON, ok, problem
from tests.support.events import stored

WHEN = datetime(2026, 3, 2, 9, 14, 7, 250_000, tzinfo=UTC)


@pytest.fixture
def unit():
    return uuid.uuid4().hex


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


def events_of(server, unit):
    found = stored(server.by["all"])
    return [each for each in found if unit in (each.get("unit"), each.get("anonymous"))]


def fields(events, *names):
    return [tuple(map(each.get, names)) for each in events]


@pytest.mark.parametrize("compress", [False, True], ids=["plain", "gzip"])
@pytest.mark.parametrize("package", ["segment", "rudderstack"])
def test_segment_and_rudderstack(keyed_server, unit, package, compress):
    library, errors = import_module(f"{package}.analytics.client"), []
    client = library.Client(
        keyed_server.keys["ingest"],
        host=keyed_server.url,
        gzip=compress,
        upload_interval=0.05,
        on_error=lambda error, _: errors.append(error),
    )
    client.identify(unit, {"plan": "pro"})
    client.track(unit, "Experiment Viewed", {"experiment_id": "checkout", "variation_name": "new"})
    client.track(unit, "order", {"revenue": float("nan")})
    client.track(unit, "order", {"revenue": 42.5}, timestamp=WHEN, message_id=unit)
    client.track(unit, "order", {"revenue": 42.5}, message_id=unit)
    client.track(anonymous_id=unit, event="page")
    client.shutdown()
    found = events_of(keyed_server, unit)
    assert not errors
    assert fields(found, "unit", "event", "experiment", "variant", "properties") == [
        (unit, None, "checkout", "new", None),
        (unit, "order", None, None, {"revenue": 42.5}),
        (None, "page", None, None, None),
    ]
    assert datetime.fromisoformat(found[1]["time"]) == WHEN


@pytest.mark.parametrize("package", ["segment", "rudderstack"])
def test_a_client_with_a_wrong_key_is_told_why(keyed_server, package):
    library = import_module(f"{package}.analytics.client")
    client = library.Client("wrong", host=keyed_server.url, sync_mode=True)
    with pytest.raises(Exception, match="invalid_key: this key is unknown"):
        client.track("u1", "order")


def test_posthog(keyed_server, unit):
    posthog, errors = import_module("posthog"), []
    client = posthog.Posthog(
        keyed_server.keys["ingest"],
        host=keyed_server.url,
        flush_interval=0.05,
        on_error=lambda error, _: errors.append(error),
    )
    for response in ("new", False):
        flag = {"$feature_flag": "checkout", "$feature_flag_response": response}
        client.capture("$feature_flag_called", distinct_id=unit, properties=flag)
    client.capture("order", distinct_id=unit, properties={"revenue": 42.5}, timestamp=WHEN)
    client.shutdown()
    found = events_of(keyed_server, unit)
    assert not errors
    assert fields(found, "event", "experiment", "variant") == [
        (None, "checkout", "new"),
        (None, "checkout", "false"),
        ("order", None, None),
    ]
    assert found[2]["properties"]["revenue"] == 42.5 and found[2]["id"]
    assert datetime.fromisoformat(found[2]["time"]) == WHEN


@pytest.mark.parametrize(("path", "field"), [("/batch/", "api_key"), ("/v1/batch", "writeKey")])
def test_the_key_may_be_in_the_body(keyed_server, unit, path, field):
    batch = [{"type": "track", "event": "order", "distinct_id": unit, "userId": unit}]
    refused = problem(keyed_server.http.post(path, json={"batch": batch, field: "wrong"}), 401)
    assert refused["message"]
    body = {"batch": batch, field: keyed_server.keys["ingest"]}
    assert ok(keyed_server.http.post(path, json=body))["results"] == {}
    assert len(events_of(keyed_server, unit)) == 1


def test_bad_events_are_skipped_and_counted(keyed_server, unit):
    good = {"type": "track", "userId": unit, "anonymousId": "", "event": "Experiment Viewed"}
    viewed = {"experiment_name": "Checkout", "experimentId": "c1", "variationId": 0}
    batch = [
        None,
        good | {"type": "page"},
        good | {"properties": {"experiment_id": "c1"}},
        good | {"event": ["order"]},
        good | {"event": "order", "userId": None},
        good | {"event": "order", "timestamp": "yesterday"},
        good | {"event": "order", "properties": {"note": "\ud800"}},
        good | {"properties": viewed},
    ]
    http = keyed_server.by["ingest"]
    receipt = ok(http.post("/v1/batch", content=json.dumps({"batch": batch}), headers=JSON))
    assert [receipt[name] for name in ("received", "stored", "skipped")] == [8, 1, 7]
    assert fields(events_of(keyed_server, unit), "experiment", "variant") == [("c1", "0")]
    listed = ok(keyed_server.by["read"].get("/v1/events/names"))["skipped"]
    assert len(receipt["reasons"]) == 7
    assert set(receipt["reasons"]) <= {each["reason"] for each in listed}


@pytest.mark.parametrize(("minutes_fast", "shift"), [(4, 0), (-60, 60), (6, -6)])
@pytest.mark.parametrize("path", ["/v1/batch", "/i/v1/analytics/events"])
def test_a_wrong_clock_is_corrected(keyed_server, unit, path, minutes_fast, shift):
    sent = (datetime.now(UTC) + timedelta(minutes=minutes_fast)).isoformat()
    message = {"type": "track", "event": "order", "userId": unit, "distinct_id": unit}
    body, headers = {"batch": [message | {"timestamp": WHEN.isoformat()}]}, {}
    if path == "/v1/batch":
        body["sentAt"] = sent
    else:
        headers["PostHog-Request-Timestamp"] = sent
    ok(keyed_server.by["ingest"].post(path, json=body, headers=headers))
    moved = datetime.fromisoformat(events_of(keyed_server, unit)[0]["time"]) - WHEN
    assert moved.total_seconds() == pytest.approx(60 * shift, abs=30 if shift else 0)

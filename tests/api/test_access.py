"""Every route with every scope, so that none can ship unguarded or unblinded."""

import json
import re
from contextlib import suppress
from unittest.mock import Mock

import pytest

from seqgap.access import keys
from seqgap.access.rates import RateLimited, Rates
from seqgap.sessions.log.verify import verify
from seqgap.storage.location import open_database
from tests.access.sessions import twin
from tests.support import api
from tests.support.api import NORMAL, create, ok, problem
from tests.support.routes import (
    BODIES,
    EVERY_ROUTE,
    MAKE,
    NEEDS,
    NOTHING,
    OPPOSITES,
    PARAMETER,
    subject,
)
from tests.support.servers import until

SCOPES = ("read", "write", "results", "admin", "ingest")
INCLUDED = {("read", "results"), ("ingest", "write")}


@pytest.fixture
def keyed(keyed_server):
    return keyed_server


def call(http, name, thing):
    method, template = name.split()
    body = BODIES.get(name, {} if method == "POST" else None)
    return http.request(method, PARAMETER.sub(thing, template), json=body)


def test_every_route_has_been_given_a_scope():
    assert set(NEEDS) == EVERY_ROUTE


@pytest.mark.parametrize("name", NEEDS)
def test_a_route_admits_only_its_scope(keyed, name):
    needed, make = NEEDS[name], MAKE.get(subject(name))
    thing = make(keyed.by["all"]) if make else NOTHING
    with keyed.client("sg_unknown") as stranger:
        for http in (keyed.http, stranger):
            if name != "POST /sign-in":
                assert (call(http, name, thing).status_code == 401) == (needed is not None)
    for scope in SCOPES:
        allowed = needed in (None, scope) or (needed, scope) in INCLUDED
        status = call(keyed.by[scope], name, thing).status_code
        assert status < 500 and (status != 403) == allowed, (scope, status)


def seen_by(http, name, thing):
    """The reply, without what identifies the thing or the moment."""
    reply = call(http, name, thing)
    text = re.sub(r"[0-9a-f]{32}|\d{4}-\d\d-\d\d[T ][\d:.]+Z?", "", reply.text.replace(thing, ""))
    varying = ("date", "x-request-id", "location", "content-disposition")
    headers = {k: v for k, v in reply.headers.items() if k not in varying}
    headers["content-length"] = len(reply.text.replace(thing, ""))
    return reply.status_code, text, headers


@pytest.mark.parametrize("ended", [False, True], ids=["running", "ended"])
@pytest.mark.parametrize("name", [name for name in NEEDS if subject(name) in OPPOSITES])
@pytest.mark.slow
def test_a_blinded_key_cannot_tell_opposite_results_apart(keyed, name, ended):
    things = OPPOSITES[subject(name)](keyed.by["all"], ended)
    first, second = (seen_by(keyed.by["blind"], name, each) for each in things)
    assert first == second


def test_blinded_fields_are_null_everywhere(keyed):
    blind = keyed.by["blind"]
    path = twin(blind, [33.25], [-41.5], stop=False)
    statuses = [api.observe(blind, path), ok(blind.get(path)), ok(blind.post(f"{path}/close"))]
    for status in statuses + ok(blind.get("/v1/sessions"))["items"]:
        assert [status[name] for name in ("reason", "counts", "rejected", "accepted")] == [None] * 4
        assert "evidence_reversed" not in str(status)
    assert statuses[-1]["decision"] == "stop" and statuses[-1]["observations"] == 2
    # A cache must not answer one key with what the other saw.
    held = {"If-None-Match": keyed.by["results"].get(path).headers["etag"]}
    assert blind.get(path, headers=held).status_code == 200


def test_metrics_and_the_log_reveal_nothing(keyed):
    http = keyed.by["all"]
    path = create(http, hypotheses=[{"id": "secret-arm"}])
    api.observe(http, path, ("secret-arm", 987654.5))
    http.post(f"{path}/observations", json=api.events(("secret-arm", "987654.5")))
    http.get(f"{path}/hypotheses", params={"verdict": "rejected"})
    metrics = http.get("/metrics").text
    last = http.get("/healthz").headers["x-request-id"]
    until(lambda: last in keyed.log())
    assert path in keyed.log() and path[-32:] not in metrics
    for word in ("secret-arm", "987654", "rejected", "accepted", keyed.keys["all"]):
        assert word not in keyed.log() + metrics


@pytest.mark.parametrize("name", [name for name in NEEDS if subject(name) in MAKE])
def test_another_projects_things_look_like_none(keyed, name):
    owner, parameter = keyed.by["x"], subject(name)
    thing = MAKE[parameter](owner)
    reads = [each for each in NEEDS if re.fullmatch(rf"GET /v1/\w+/\{{{parameter}\}}", each)]
    before = [ok(call(owner, each, thing)) for each in reads]
    theirs, none = (seen_by(keyed.by["y"], name, each) for each in (thing, NOTHING))
    assert theirs[0] == 404 and theirs == none
    assert [ok(call(owner, each, thing)) for each in reads] == before


def test_projects_have_their_own_lists_and_idempotency_keys(keyed):
    key, design = {"Idempotency-Key": "same"}, NORMAL | {"name": "apart"}
    ids = {
        p: ok(keyed.by[p].post("/v1/sessions", json=design, headers=key), 201)["id"] for p in "xy"
    }
    for name, expected in (("x", [ids["x"]]), ("y", [ids["y"]]), ("all", [ids["y"], ids["x"]])):
        listed = ok(keyed.by[name].get("/v1/sessions", params={"search": "apart"}))["items"]
        assert [each["id"] for each in listed] == expected
    problem(keyed.by["x"].get("/metrics"), 403, "key_confined")


def test_the_audit_names_the_key_behind_each_write_and_each_read_of_results(keyed):
    path, committee = create(keyed.by["write"]), keyed.by["results"]
    api.observe(keyed.by["write"], path, ("a", 1))
    ok(keyed.by["read"].get(path))
    for part in ("", "", "/hypotheses", "/hypotheses", "/history"):
        ok(committee.get(path + part))
    ok(keyed.by["admin"].post(f"{path}/close"))
    ok(committee.get("/v1/sessions", params={"limit": 1}))
    api.observe(keyed.by["all"], path)
    lines = api.audit(committee, path)
    entries = [json.loads(line) for line in lines[:-1]]
    assert [(each.get("what", each["kind"]), each["key"]["name"]) for each in entries] == [
        ("design", "write"),
        ("observations", "write"),
        ("status", "results"),
        ("hypotheses", "results"),
        ("history", "results"),
        ("close", "admin"),
        ("status", "results"),
        ("status", None),
        ("audit", "results"),
    ]
    assert verify(lines).reads == 6


def test_a_revoked_key_ends_at_once_and_keys_stay_on(start_server):
    server = start_server()
    path = create(server.http)
    with server.client(key := server.create_key()) as http:
        problem(refused := server.http.get(path), 401, "key_required")
        assert refused.headers["www-authenticate"] == "Bearer"
        ok(http.get(path))
        with open_database(server.database) as database:
            keys.revoke(database, key)
        problem(http.get(path), 401, "invalid_key")
    problem(server.http.get(path), 401, "key_required")


def test_a_key_over_its_rate_is_told_when_to_return_and_others_go_on(keyed):
    path = create(keyed.by["all"])
    held = {"If-None-Match": keyed.by["all"].get(path).headers["etag"]}
    with keyed.client(keyed.create_key(rate=0.001)) as slow:
        assert slow.get(path, params={"wait": 0.01}, headers=held).status_code == 304
        refused = slow.post(f"{path}/observations", json=api.events(("a", 1)))
    problem(refused, 429, "rate_limited")
    assert 900 < int(refused.headers["retry-after"]) <= 1000
    assert ok(keyed.by["all"].get(path))["observations"] == 0


def test_a_rate_allows_one_seconds_burst_and_then_its_average(monkeypatch):
    rates, admitted = Rates(), []
    for tick in [*range(129), *[10_000] * 10]:
        monkeypatch.setattr("seqgap.access.rates.time", Mock(monotonic=lambda t=tick: t / 64))
        with suppress(RateLimited):
            rates.spend("key", 4)
            admitted.append(tick)
    assert admitted == [0, 1, 2, 3, *range(16, 129, 16), *[10_000] * 4]


def test_a_blinded_keys_wrong_guess_at_a_summary_is_in_the_audit(keyed):
    path = create(keyed.by["all"])
    for name, mean, status in (("all", 0.5, 200), ("write", 0.25, 409)):
        body = {"summaries": [{"stream": "a", "count": 4, "mean": mean}]}
        ok(keyed.by[name].post(f"{path}/summaries", json=body), status)
    lines = api.audit(keyed.by["all"], path)
    guess = json.loads(lines[2])
    assert (guess["what"], guess["key"]["name"], guess["version"]) == (
        "summary_conflict",
        "write",
        2,
    )
    assert verify(lines).trailer["observations"] == 4

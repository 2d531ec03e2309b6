"""Every route with every scope, so that none can ship unguarded or unblinded."""

import json
import re

import pytest

from seqgap.access import keys
from seqgap.api.app import ROUTES
from seqgap.sessions.log.verify import verify
from seqgap.storage.location import open_database
from seqgap.web import PAGES
from tests.support import api
from tests.support.api import NORMAL, create, ok, problem
from tests.support.servers import Server

SCOPES = ("read", "write", "results", "admin")
S = "/v1/sessions/{session_id}"
# Written out, so that adding a route means deciding who may call it.
NEEDS = {
    "POST /v1/sessions": "write",
    "GET /v1/sessions": "read",
    f"GET {S}": "read",
    f"GET {S}/design": "read",
    f"POST {S}/hypotheses": "write",
    f"POST {S}/observations": "write",
    f"POST {S}/summaries": "write",
    f"POST {S}/close": "admin",
    f"POST {S}/archive": "admin",
    f"GET {S}/hypotheses": "results",
    f"GET {S}/history": "results",
    f"GET {S}/audit": "results",
    "POST /v1/plans": "write",
    "GET /v1/plans/{plan_id}": "read",
    "GET /metrics": "read",
    "GET /healthz": None,
    "GET /readyz": None,
    "GET /openapi.json": None,
    "GET /": "read",
    "GET /sessions/{session_id}": "read",
    "GET /new": "write",
    "POST /new": "write",
    "POST /sign-in": None,
    "GET /docs": None,
    "GET /ui/static/{name}": None,
    "POST /ui/sign-out": "read",
    "POST /ui/example": "write",
    "POST /ui/duration": "write",
    "POST /ui/sessions/{session_id}/upload": "write",
    "GET /ui/sessions/{session_id}/hypotheses.csv": "results",
}
EVERY_ROUTE = {f"{route.method} {route.path}": route for route in (*ROUTES, *PAGES)}
BODIES = {
    "POST /v1/sessions": NORMAL,
    f"POST {S}/hypotheses": {"hypotheses": [{"id": "late"}]},
    f"POST {S}/observations": api.events(("c", api.NEUTRAL)),
    f"POST {S}/summaries": {"summaries": [{"stream": "d", "count": 1, "mean": 0.5}]},
}


@pytest.fixture(scope="module")
def keyed(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("keyed") / "db", "--log-level", "debug") as server:
        server.keys = {scope: server.create_key(scope, name=scope) for scope in SCOPES}
        server.keys["blind"] = server.create_key("read,write,admin")
        server.keys["all"] = server.create_key()
        server.keys["x"] = server.create_key(project="x")
        server.keys["y"] = server.create_key(project="y")
        server.by = {name: server.client(key) for name, key in server.keys.items()}
        yield server
        for client in server.by.values():
            client.close()


def call(http, name, path):
    method, template = name.split()
    url = re.sub(r"\{[^}]+\}", path.rpartition("/")[2], template)
    return http.request(method, url, json=BODIES.get(name, {} if method == "POST" else None))


def test_every_route_has_been_given_a_scope():
    assert set(EVERY_ROUTE) == set(NEEDS)


@pytest.mark.parametrize("name", NEEDS)
def test_a_route_admits_only_its_scope(keyed, name):
    path, needed = create(keyed.by["all"]), NEEDS[name]
    with keyed.client("sg_unknown") as stranger:
        for http in (keyed.http, stranger):
            if name != "POST /sign-in":
                assert (call(http, name, path).status_code == 401) == (needed is not None)
    for scope in SCOPES:
        allowed = needed in (None, scope) or (needed, scope) == ("read", "results")
        status = call(keyed.by[scope], name, path).status_code
        assert status < 500 and (status != 403) == allowed, (scope, status)


def twin(http, a, b, stop):
    """Sessions that differ only in their effects and verdicts."""
    hypotheses = [{"id": name} for name in "abcd"]
    procedure = {"type": "gap_intersection", "max_signals": 3}
    path = create(http, hypotheses=hypotheses, decisions="per_stream", procedure=procedure)
    api.observe(http, path, *(("a", value) for value in a), *(("b", value) for value in b))
    if stop:
        ok(http.post(f"{path}/close"))
    return path


def without_identity(reply):
    text = re.sub(r"[0-9a-f]{32}|\d{4}-\d\d-\d\d[T ][\d:.]+Z?", "", reply.text)
    varying = ("date", "x-request-id", "location", "content-disposition")
    return reply.status_code, text, {k: v for k, v in reply.headers.items() if k not in varying}


@pytest.mark.parametrize("stop", [False, True], ids=["running", "ended"])
@pytest.mark.parametrize("name", [name for name in NEEDS if "{session_id}" in name])
def test_a_blinded_key_cannot_tell_opposite_results_apart(keyed, name, stop):
    # The first has two rejections, one since reversed, and so a warning. The second has none.
    data = (([33.25, -77.75], [41.5], stop), ([0.25, 0.75], [-8.5], stop))
    paths = [twin(keyed.by["all"], *each) for each in data]
    seen = [ok(keyed.by["results"].get(path)) for path in paths]
    assert [each["rejected"] for each in seen] == [["a", "b"], []]
    assert [len(each["warnings"]) for each in seen] == [1, 0]
    first, second = (without_identity(call(keyed.by["blind"], name, path)) for path in paths)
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
    keyed.stop()
    keyed.start()
    assert path in keyed.log() and path[-32:] not in metrics
    for word in ("secret-arm", "987654", "rejected", "accepted", keyed.keys["all"]):
        assert word not in keyed.log() + metrics


@pytest.mark.parametrize("name", [name for name in NEEDS if "{session_id}" in name])
def test_another_projects_session_looks_like_none(keyed, name):
    path = create(keyed.by["x"])
    api.observe(keyed.by["x"], path, ("a", 1))
    theirs, none = (call(keyed.by["y"], name, each) for each in (path, "0" * 32))
    assert theirs.status_code == 404
    assert without_identity(theirs) == without_identity(none)
    assert ok(keyed.by["x"].get(path))["version"] == 2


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

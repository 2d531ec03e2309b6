"""The SDK and the server's OpenAPI document describe the same API."""

import json
import re

import httpx
import jsonschema
import pytest

import seqgap_client as sdk
from seqgap import limits
from seqgap.experiments import events
from seqgap_client import (
    _bodies,
    _drivers,
    _experiment_results,
    _protocol,
    _raw_events,
    _results,
    _values,
)
from tests.support.api import NORMAL

SESSION = "/v1/sessions/{session_id}"
EXPERIMENT = "/v1/experiments/{key}"
WEBHOOK = "/v1/webhooks/{webhook_id}"

# For each route, the type that the SDK parses its reply into; None if it is passed on as it is.
CALLS = {
    ("post", "/v1/sessions"): sdk.Status,
    ("get", "/v1/sessions"): _results.Page[sdk.Status],
    ("get", SESSION): sdk.Status,
    ("delete", SESSION): sdk.Deleted,
    ("get", f"{SESSION}/design"): None,
    ("post", f"{SESSION}/hypotheses"): sdk.Status,
    ("get", f"{SESSION}/hypotheses"): _results.Page[sdk.Hypothesis],
    ("post", f"{SESSION}/observations"): sdk.Recorded,
    ("post", f"{SESSION}/summaries"): sdk.Recorded,
    ("post", f"{SESSION}/subjects"): sdk.Recorded,
    ("post", f"{SESSION}/close"): sdk.Status,
    ("post", f"{SESSION}/archive"): sdk.Status,
    ("get", f"{SESSION}/history"): sdk.History,
    ("get", f"{SESSION}/audit"): None,
    ("post", "/v1/plans"): sdk.Plan,
    ("get", "/v1/plans/{plan_id}"): sdk.Plan,
    ("post", "/v1/events"): sdk.EventReceipt,
    ("get", "/v1/events"): _experiment_results.LatestEvents,
    ("get", "/v1/events/names"): sdk.EventNames,
    ("post", "/v1/events/erase"): _experiment_results.Erased,
    ("post", "/v1/experiments"): sdk.ExperimentResult,
    ("get", "/v1/experiments"): _results.Page[sdk.ExperimentResult],
    ("get", EXPERIMENT): sdk.ExperimentResult,
    ("delete", EXPERIMENT): _experiment_results.DeletedExperiment,
    ("get", f"{EXPERIMENT}/design"): None,
    ("get", f"{EXPERIMENT}/history"): sdk.ExperimentHistory,
    ("post", f"{EXPERIMENT}/advance"): sdk.ExperimentResult,
    ("post", f"{EXPERIMENT}/close"): sdk.ExperimentResult,
    ("post", f"{EXPERIMENT}/archive"): sdk.ExperimentResult,
    ("post", "/v1/webhooks"): sdk.NewWebhook,
    ("get", "/v1/webhooks"): _results.Page[sdk.Webhook],
    ("get", WEBHOOK): sdk.Webhook,
    ("delete", WEBHOOK): None,
    ("post", f"{WEBHOOK}/test"): sdk.Attempt,
    ("get", f"{WEBHOOK}/attempts"): _results.Page[sdk.Attempt],
}
FOR_OTHER_CLIENTS = {("post", "/v1/batch"), ("post", f"{EXPERIMENT}/totals")}


@pytest.fixture(scope="module")
def document(server):
    return server.http.get("/openapi.json").json()


@pytest.fixture(scope="module")
def operations(document):
    return {
        (method, path): operation
        for path, methods in document["paths"].items()
        for method, operation in methods.items()
        if path.startswith("/v1/")
    }


def shape(schema, root):
    """The JSON types that a schema allows, and their parts, without enumerations or bounds."""
    if "$ref" in schema:
        target = root
        for part in schema["$ref"].split("/")[1:]:
            target = target[part]
        return shape(target, root)
    if "anyOf" in schema:
        return {k: v for each in schema["anyOf"] for k, v in shape(each, root).items()}
    parts = {name: shape(each, root) for name, each in schema.get("properties", {}).items()}
    if "items" in schema:
        parts["items"] = shape(schema["items"], root)
    return {schema.get("type"): parts}


def differences(own, documented, at=""):
    """The SDK may allow None where the server leaves a field out, or an older server did."""
    for name in {*own, *documented}:
        if name in own and name in documented:
            yield from differences(own[name], documented[name], f"{at}/{name}")
        elif name != "null" or name in documented:
            yield f"{at}/{name} is only in the {'SDK' if name in own else 'document'}"


def test_every_route_has_a_call(operations):
    assert set(operations) == set(CALLS) | FOR_OTHER_CLIENTS


@pytest.mark.parametrize("route", [route for route in CALLS if CALLS[route]], ids=" ".join)
def test_results_have_the_documented_fields_and_types(document, operations, route):
    (success,) = (each for code, each in operations[route]["responses"].items() if code < "300")
    documented, own = success["content"]["application/json"]["schema"], CALLS[route]
    schema = own.model_json_schema()
    assert list(differences(shape(schema, schema), shape(documented, document))) == []


def test_every_documented_refusal_has_its_exception_or_is_retried(operations):
    codes = {int(code) for each in operations.values() for code in each["responses"]}
    assert {code for code in codes if code >= 400} <= {*_protocol._REFUSALS, *_protocol.RETRIED}


def test_the_limits_are_the_servers():
    assert (_bodies.MOST_VALUES, _bodies.MOST_BYTES) == (limits.VALUES, limits.BODY_BYTES)
    assert (_values.LARGEST, _values.LONGEST_NAME) == (limits.LARGEST, limits.NAME_LENGTH)
    assert _raw_events.MOST_EVENTS == events.MOST_EVENTS
    assert _raw_events.PROPERTIES_BYTES == events.PROPERTIES_BYTES
    assert _drivers.LONGEST_POLL <= limits.WAIT_SECONDS


class Recording(httpx.HTTPTransport):
    def __init__(self):
        super().__init__()
        self.requests = []

    def handle_request(self, request):
        self.requests.append(request)
        return super().handle_request(request)


def test_session_calls_send_only_what_is_documented(server, document, operations, tmp_path):
    """The server ignores an unknown query parameter, so only this would catch a renamed one."""
    transport = Recording()
    with sdk.Client(server.url, transport=transport) as client:
        session = client.create_session(NORMAL)
        session.register([{"id": "c", "weight": 2}])
        session.observe([("a", 1), ("a", 0.5, "id")])
        session.observe(by_stream={"b": [0.5]})
        session.summarize([{"stream": "c", "count": 2.0, "mean": 0.5}], restate=True)
        with pytest.raises(sdk.WaitTimeoutError):
            session.wait(0.3)
        list(session.hypotheses("undecided"))
        list(client.sessions("running", search=session.id))
        session.design()
        session.history(["a", "b"])
        session.audit(tmp_path / "audit.jsonl")
        session.close()
        session.archive()
        session.delete()
        survival = {"type": "survival", "alternative": 0.5, "stratified": True}
        trial = client.create_session(model=survival, hypotheses=[{"id": "a", "control": "b"}])
        subject = {"id": 1, "time": 2.5, "event": 1, "stratum": 3}
        trial.subjects([subject | {"stream": each} for each in "ab"], restate=True)

    used = set()
    for request in transport.requests:
        route = (request.method.lower(), re.sub("[0-9a-f]{32}", "{session_id}", request.url.path))
        used.add(route)
        operation = operations[route]
        headers = {h for h in ("Idempotency-Key", "If-None-Match") if h in request.headers}
        assert {*request.url.params, *headers} <= {p["name"] for p in operation["parameters"]}
        if request.content:
            schema = operation["requestBody"]["content"]["application/json"]["schema"]
            whole = schema | {"components": document["components"]}
            jsonschema.Draft202012Validator(whole).validate(json.loads(request.content))
    assert used == {route for route in operations if route[1].startswith("/v1/sessions")}

"""The OpenAPI document is complete, its examples work, and real replies keep to it."""

import pytest
from jsonschema import Draft202012Validator

from tests.support import api
from tests.support.scripts import SCRIPTS

S = "/v1/sessions/{session_id}"


@pytest.fixture(scope="module")
def document(server):
    return api.ok(server.http.get("/openapi.json"))


def check(document, schema, instance):
    """As validation, but a field that a reply's schema does not name fails too."""
    closed = {
        name: {"additionalProperties": False, **each}
        for name, each in document["components"]["schemas"].items()
    }
    Draft202012Validator({**schema, "components": {"schemas": closed}}).validate(instance)


def test_every_operation_is_described(document):
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            assert operation["description"] and operation["tags"], path
            success = operation["responses"][min(operation["responses"])]
            assert all(each["schema"] for each in success.get("content", {}).values()), path
            assert "content" in success or min(operation["responses"]) == "204", path
            names = [each["name"] for each in operation["parameters"]]
            assert ("Idempotency-Key" in names) == (method == "post"), path


def test_examples_fit_their_schemas(document):
    schemas = document["components"]["schemas"]
    with_examples = {name for name, schema in schemas.items() if "examples" in schema}
    assert with_examples >= {"Design", "Events", "ByStream", "Summaries", "Status", "Problem"}
    for name in with_examples:
        check(document, schemas[name], schemas[name]["examples"][0])


def test_the_examples_run_and_the_replies_fit(document, http):
    def call(method, template, path="", example=None):
        body = example and document["components"]["schemas"][example]["examples"][0]
        reply = http.request(method, template.replace(S, path), json=body)
        described = document["paths"][template][method]["responses"][str(reply.status_code)]
        check(document, described["content"][reply.headers["content-type"]]["schema"], reply.json())
        return reply

    for route, example in (
        ("observations", "Events"),
        ("observations", "ByStream"),
        ("summaries", "Summaries"),
    ):
        path = call("post", "/v1/sessions", example="Design").headers["location"]
        assert call("post", f"{S}/hypotheses", path, "Registration").is_success
        assert call("post", f"{S}/{route}", path, example).is_success
    assert call("post", f"{S}/hypotheses", path, "Registration").status_code == 409
    assert call("post", f"{S}/summaries", path, "Events").status_code == 422
    assert call("get", "/v1/sessions").is_success
    for each in (
        path,
        api.create(http, hypotheses=[]),
        api.create(http, procedure={"type": "gap", "signals": 1}),
    ):
        for part in ("", "/design", "/hypotheses", "/history"):
            assert call("get", S + part, each).is_success
        for part in ("/close", "/archive"):
            assert call("post", S + part, each).is_success
    arms = {"id": "drug", "control": "placebo", "model": {"type": "survival", "alternative": 0.7}}
    assert call("post", f"{S}/subjects", api.create(http, hypotheses=[arms]), "Subjects").is_success


@pytest.mark.parametrize(("design", "bodies"), SCRIPTS.values(), ids=SCRIPTS)
def test_each_procedures_and_models_bodies_and_replies_fit(document, http, design, bodies):
    def schema(part):
        return part["content"]["application/json"]["schema"]

    path = api.create(http, design)
    for body in bodies:
        operation = document["paths"][f"{S}/{api.route(body)}"]["post"]
        check(document, schema(operation["requestBody"]), body)
        check(document, schema(operation["responses"]["200"]), api.post(http, path, body))
        for part in ("/design", "/hypotheses", "/history"):
            described = document["paths"][S + part]["get"]["responses"]["200"]
            check(document, schema(described), api.ok(http.get(path + part)))

"""Short ways to call the API."""

import json
from pathlib import Path

CASES = Path(__file__).parents[1] / "fixtures" / "cases"
JSON = {"Content-Type": "application/json"}

# λ = Σx − n/2, a = ln 20 and b = ln 80: a value of 9 rejects and one of −9 accepts.
NORMAL = {
    "model": {"type": "normal", "null": 0, "alternative": 1},
    "hypotheses": [{"id": "a"}, {"id": "b"}],
}
# A value of 0.5 adds no evidence, so sessions fed with it never stop.
NEUTRAL = 0.5


def cases(name):
    return [json.loads(line) for line in (CASES / f"{name}.jsonl").read_text().splitlines()]


def ok(reply, status=200):
    assert reply.status_code == status, reply.text
    return reply.json()


def problem(reply, status, code=None):
    document = ok(reply, status)
    assert reply.headers["content-type"] == "application/problem+json"
    assert document["status"] == status and document["detail"]
    assert code is None or document["code"] == code, document
    return document


def create(http, design=NORMAL, **changes):
    """The new session's path."""
    reply = http.post("/v1/sessions", json=design | changes)
    ok(reply, 201)
    return reply.headers["location"]


def events(*pairs):
    return {"events": [dict(zip(("stream", "value", "id"), each, strict=False)) for each in pairs]}


def observe(http, path, *pairs, key=None):
    headers = {"Idempotency-Key": key} if key else {}
    return ok(http.post(f"{path}/observations", json=events(*pairs), headers=headers))


def route(body):
    """The route that takes this body of data."""
    return next((name for name in ("summaries", "subjects") if name in body), "observations")


def post(http, path, body, **options):
    return ok(http.post(f"{path}/{route(body)}", json=body, **options))


def hypotheses(http, path):
    return ok(http.get(f"{path}/hypotheses", params={"limit": 1000}))["items"]


def audit(http, path):
    reply = http.get(f"{path}/audit")
    assert reply.status_code == 200, reply.text
    return reply.content.decode().split("\n")[:-1]

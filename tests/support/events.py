"""Short ways to post and read raw events. A project of its own keeps each test apart."""

import uuid

import httpx

from tests.support.api import ok


def in_new_project(server):
    """A client of a server without keys, whose requests all go to one empty project."""
    project = {"project": uuid.uuid4().hex}
    return httpx.Client(base_url=server.url, params=project, timeout=60, trust_env=False)


def post(http, *events, key=None):
    headers = {"Idempotency-Key": key} if key else {}
    return ok(http.post("/v1/events", json={"events": events}, headers=headers))


def stored(http):
    """The last hundred events in their order of arrival, without their empty fields."""
    items = ok(http.get("/v1/events", params=http.params.set("limit", 100)))["items"]
    return [{name: value for name, value in each.items() if value} for each in reversed(items)]

"""Who may call the routes of webhooks."""

import functools

from tests.support.api import ok
from tests.support.receiver import Receiver

NEEDS = {
    "POST /v1/webhooks": "admin",
    "GET /v1/webhooks": "admin",
    "GET /v1/webhooks/{webhook_id}": "admin",
    "DELETE /v1/webhooks/{webhook_id}": "admin",
    "POST /v1/webhooks/{webhook_id}/test": "admin",
    "GET /v1/webhooks/{webhook_id}/attempts": "admin",
}

_receiver = functools.cache(Receiver)


def make(http):
    """A project holds only so many, so this first deletes those that it made earlier."""
    url = _receiver().url
    for each in ok(http.get("/v1/webhooks"))["items"]:
        if each["url"] == url:
            http.delete(f"/v1/webhooks/{each['id']}")
    body = {"url": url, "events": ["experiment.warning"]}
    return ok(http.post("/v1/webhooks", json=body), 201)["id"]


MAKE = {"webhook_id": make}

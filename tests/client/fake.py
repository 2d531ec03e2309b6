"""A scripted stand-in for the server, for failures that a real one does not give on demand."""

import json
import time

import httpx

from seqgap.api import replies

STATUS = replies.Status.model_json_schema()["examples"][0] | {"id": "s"}


def status(received=0, **changes):
    receipt = {"received": received, "used": received, "duplicates": 0}
    return httpx.Response(
        200, json=STATUS | {"receipt": receipt} | changes, headers={"ETag": '"1"'}
    )


def problem(status_code, **headers):
    body = {"code": "scripted", "detail": "as scripted"}
    return httpx.Response(status_code, json=body, headers=headers)


def eventually(condition):
    deadline = time.monotonic() + 10
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


class Fake:
    """Answers from `script`: a reply, an error to raise, a function, or None for the usual.

    The usual is to store the body once for each idempotency key, and give a status.
    """

    def __init__(self):
        self.script = []
        self.requests = []
        self.stored = {}

    def __call__(self, request):
        self.requests.append(request)
        step = (self.script.pop(0) if self.script else None) or self.accept
        if isinstance(step, Exception):
            raise step
        if callable(step):
            return step(request)
        # A copy, as httpx binds a reply to the client that receives it.
        return httpx.Response(step.status_code, headers=step.headers, content=step.content)

    def accept(self, request):
        if not request.content:
            return status()
        body = self.stored.setdefault(
            request.headers["Idempotency-Key"], json.loads(request.content)
        )
        if request.url.path == "/v1/events":
            count = len(body["events"])
            return httpx.Response(200, json={"received": count, "stored": count, "duplicates": 0})
        rounds = body.get("by_stream", {}).values()
        return status(len(body.get("events", ())) + sum(map(len, rounds)))

    def lose_reply(self, request):
        self.accept(request)
        raise httpx.ReadError("the connection was reset")

    @property
    def bodies(self):
        return list(self.stored.values())

    @property
    def events(self):
        return [event for body in self.bodies for event in body["events"]]

    @property
    def values(self):
        return [event["value"] for event in self.events]

    @property
    def keys(self):
        return [request.headers.get("Idempotency-Key") for request in self.requests]

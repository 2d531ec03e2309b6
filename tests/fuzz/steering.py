"""Schemathesis hooks that point most requests at things that exist.

Left alone, a fuzzer meets only "no such session" and "unknown stream". These replace ids and
names, and leave its numbers, types and shapes as they are.
"""

import functools
import itertools
import os
import random
import uuid
from contextlib import suppress

import httpx
import schemathesis

from tests.fuzz import journeys

_STEERED = 0.8
_ONE_STREAM = [
    {"type": "normal", "alternative": [-1, 1]},
    {"type": "bernoulli", "null": 0.4, "alternative": 0.6},
    {"type": "poisson", "null": 1, "alternative": 2},
    {"type": "exponential", "null": 1, "alternative": 2},
    {"type": "llr"},
    {"type": "estimate", "alternative": 1},
]
_TWO_ARMS = [
    {"type": "proportions", "alternative": 1.5},
    {"type": "means", "scale": "difference", "alternative": 1, "burn_in": 2},
]
_OPTIONS = [
    {},
    {"decisions": "per_stream", "max_observations": 5},
    {"procedure": {"type": "gap", "signals": 1}},
    {"sampling": "lockstep"},
]
_DESIGNS = [
    {"model": model, "hypotheses": [{"id": name, **control} for name in "ab"], **options}
    for models, control in ((_ONE_STREAM, {}), (_TWO_ARMS, {"control": "c"}))
    for model, options in itertools.product(models, _OPTIONS)
    if not (model["type"] == "estimate" and "sampling" in options)
]
_DESIGNS += [design for design, *_ in journeys.SESSIONS.values()]

_random = random.Random(0)
_sessions, _plans = [], []


@functools.cache
def _http():
    return httpx.Client(base_url=os.environ["SEQGAP_URL"], timeout=60, trust_env=False)


def _session(fresh, route):
    """An id and its design. Reads meet sessions in whatever state the writes have left them."""
    if fresh or not _sessions:
        design = _random.choice([*_DESIGNS, {"model": _ONE_STREAM[0]}])
        if route == "hypotheses":
            design = {"model": design["model"]}
        elif route == "subjects":
            design = journeys.SESSIONS["stepwise survival cuts"][0]
        created = _http().post("/v1/sessions", json=design).raise_for_status()
        _sessions.append((created.json()["id"], design))
        return _sessions[-1]
    return _random.choice(_sessions)


def _experiment(route):
    """The key of a new one that `route` applies to."""
    source = "warehouse" if route == "totals" else "events"
    design = journeys.EXPERIMENT | {"key": uuid.uuid4().hex, "source": source}
    path = f"/v1/experiments/{design['key']}"
    _http().post("/v1/experiments", json=design).raise_for_status()
    for step in {"archive": ["close"], "DELETE": ["close", "archive"]}.get(route, []):
        _http().post(f"{path}/{step}").raise_for_status()
    return design["key"]


def _plan():
    if not _plans:
        plan = {"design": _DESIGNS[0], "replications": 0}
        _plans.append(_http().post("/v1/plans", json=plan).raise_for_status().json()["id"])
    return _random.choice(_plans)


def _webhook():
    body = {"url": os.environ["RECEIVER_URL"], "events": ["session.stopped", "session.verdict"]}
    return _http().post("/v1/webhooks", json=body).raise_for_status().json()["id"]


def _make_room_for_webhooks():
    for each in _http().get("/v1/webhooks").json()["items"][3:]:
        _http().delete(f"/v1/webhooks/{each['id']}").raise_for_status()


def _items(parent, name, kind):
    found = parent.get(name)
    return [each for each in found if isinstance(each, kind)] if isinstance(found, list) else []


def _rekey(parent, name, keys):
    if isinstance(parent.get(name), dict):
        parent[name] = dict(zip(keys, parent[name].values(), strict=False))


def _name_streams(body, design):
    streams = "cab" if "control" in design.get("hypotheses", [{}])[0] else "ab"
    _rekey(body, "by_stream", streams)
    for name in ("events", "summaries", "subjects"):
        for item, stream in zip(_items(body, name, dict), itertools.cycle(streams)):
            if isinstance(item.get("stream"), str):
                item["stream"] = stream


def _aim_plan(body):
    if _random.random() < _STEERED:
        body["design"] = _random.choice(_DESIGNS)
    if isinstance(truth := body.get("truth"), dict):
        _rekey(truth, "effects", "ab")
        _rekey(truth, "baselines", "c")
        if signals := _items(truth, "signals", str):
            truth["signals"] = ["a", "b"][: len(signals)]


@schemathesis.hook
def before_call(context, case, **_):
    body = case.body if isinstance(case.body, dict) else {}
    if case.path.startswith("/v1/webhooks"):
        _make_room_for_webhooks()
    if case.path == "/v1/webhooks":
        # Always, so that the server never calls an address that the fuzzer made up.
        case.body = None if isinstance(case.body, bytes) else case.body
        if isinstance(body.get("url"), str):
            body["url"] = os.environ["RECEIVER_URL"]
    runs = body.get("replications", 2_000)
    if case.path == "/v1/plans" and body and type(runs) is int and 100 < runs <= 1_000_000:
        # Long simulations would fill the queue, and leave the rest only a 429.
        body["replications"] = _random.choice([0, 100])
    with suppress(KeyError, TypeError, ValueError):
        # A long poll would hold up the run.
        if 0 < float(case.query["wait"]) <= 300:
            case.query["wait"] = 0.01
    if _random.random() > _STEERED:
        return
    route = "DELETE" if case.method == "DELETE" else case.path.rpartition("/")[2]
    if "{session_id}" in case.path:
        fresh = case.method == "DELETE" or (case.method == "POST" and _random.random() < 0.5)
        session, design = _session(fresh, route)
        case.path_parameters = {"session_id": session}
        _name_streams(body, design)
        if fresh and route in ("archive", "DELETE"):
            _http().post(f"/v1/sessions/{session}/close").raise_for_status()
        if case.method == "DELETE":
            _http().post(f"/v1/sessions/{session}/archive").raise_for_status()
            _sessions.pop()
        if _items(case.query or {}, "hypothesis", str):
            case.query["hypothesis"] = ["a"]
    elif "{key}" in case.path:
        case.path_parameters = {"key": _experiment(route)}
        (case.query or {}).pop("project", None)
        if route == "totals" and _random.random() < 0.3:
            case.body = journeys.EXPERIMENTS["synced"][1]
    elif "{webhook_id}" in case.path:
        case.path_parameters = {"webhook_id": _webhook()}
    elif "{plan_id}" in case.path:
        case.path_parameters = {"plan_id": _plan()}
    elif case.path == "/v1/plans" and body:
        _aim_plan(body)


@schemathesis.hook
def after_call(context, case, response):
    if case.path == "/v1/plans" and response.status_code == 202:
        _plans.append(response.json()["id"])

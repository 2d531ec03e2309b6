"""What a release's fixture holds. Between them, these use every stored format."""

from tests.support import api, experiments
from tests.support.api import NORMAL
from tests.support.scripts import ONE_ARM, SCRIPTS, event

ARMS = {
    "name": "café 試験",
    "decisions": "per_stream",
    "model": {"type": "proportions", "alternative": 1.5},
    "hypotheses": [
        {"id": "new", "weight": 3, "control": "old"},
        {
            "id": "spend",
            "control": "old-spend",
            "model": {"type": "means", "alternative": [0.9, 1.1]},
        },
        {"id": "hazard", "model": {"type": "estimate", "alternative": -0.3}},
    ],
}
TOTALS = [
    {"stream": "spend", "count": 50, "mean": 3.5, "variance": 9, "skewness": 1},
    {"stream": "old-spend", "count": 60, "mean": 3.25, "variance": 8},
    {"stream": "hazard", "count": 40, "estimate": -0.1, "standard_error": 0.3},
]
# Each session's design, and its requests.
SESSIONS = {
    "draft": ({"model": NORMAL["model"]}, [("hypotheses", {"hypotheses": [{"id": "a"}]})]),
    "running": (NORMAL, [("observations", api.events(("a", 3, "user-1"), ("b", -1.5)))]),
    "queued": (
        NORMAL | {"sampling": "lockstep"},
        [("observations", {"by_stream": {"a": [1, 9], "b": [0]}})],
    ),
    "stopped": (
        NORMAL | {"procedure": {"type": "gap", "signals": 1}},
        [("observations", api.events(("a", 9), ("b", 0))), ("observations", api.events(("b", 1)))],
    ),
    "archived": (
        ARMS,
        [
            ("observations", {"by_stream": {"new": [1, 0] * 60, "old": [1, 0, 0, 0, 0] * 24}}),
            ("summaries", {"summaries": TOTALS}),
            ("summaries", {"summaries": [TOTALS[0] | {"count": 49}], "restate": True}),
            ("close", {}),
            ("archive", {}),
        ],
    ),
}
SESSIONS["raised"] = (
    NORMAL,
    [
        ("hypotheses", {"hypotheses": [ONE_ARM]}),
        ("observations", {"events": [event("new", 1, stratum="a")]}),
    ],
)
# The requests that come only after the database is saved, by session or experiment.
LATER = {}
for name, (design, bodies) in SCRIPTS.items():
    requests = [(api.route(body), body) for body in bodies]
    SESSIONS[name] = design, requests
    SESSIONS[f"{name}_midway"] = design, requests[: len(requests) // 2]
    LATER[f"{name}_midway"] = requests[len(requests) // 2 :]

_SPEND = {"id": "spend", "event": "order", "kind": "sum", "property": "total", "window": "PT1H"}
_METRICS = [
    experiments.CONVERSION | {"burn_in": 2},
    _SPEND | {"lift": 0.2, "lookback": "PT1H", "cap": 100, "where": {"shop": "café"}},
    _SPEND | {"id": "basket", "per": {"event": "order"}, "role": "guardrail", "margin": 0.1},
]
_CELL = [
    2,
    "new",
    "conversion",
    int(experiments.START.timestamp()) // 3600,
    50,
    10,
    0.2,
    8,
    0,
    0,
    0,
]


def _advance(hours):
    return "advance", {"to": experiments.at(hours)}


# None has a live clock, which would move it on before a test could compare it.
EXPERIMENTS = {
    "shop": (experiments.design(key="shop", metrics=_METRICS, min_duration="PT3H"), [_advance(3)]),
    "shipped": (
        experiments.design(key="shipped", metrics=_METRICS[:1]),
        [_advance(11), ("archive", {})],
    ),
    "synced": (
        experiments.design(key="synced", source="warehouse"),
        [("totals", {"after": 0, "to": 2, "cells": [_CELL]}), ("close", {})],
    ),
}
LATER["shop"] = [_advance(11)]
EVENTS = [
    each | {"id": f"e{at}", "properties": {"total": at % 7, "shop": "café"}}
    if "event" in each
    else each
    for key in ("shop", "shipped")
    for at, each in enumerate(experiments.traffic(key, range(6), users=15, control=3, new=12))
]

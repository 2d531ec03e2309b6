"""Simulated tests whose truth is known, for the demo and the dashboard's example."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

CONTROL = "current"
BASELINE = 0.10
# Each variant's true conversion rate over the control's.
TRUTH = {
    "one-click": 1.25,
    "free-shipping": 1.25,
    "new-copy": 1.0,
    "green-button": 1.0,
    "countdown": 1.0,
}
USERS_PER_BATCH = 100
DESIGN: dict[str, Any] = {
    "name": "Checkout test (simulated)",
    "procedure": {"type": "stepwise"},
    "max_observations": 120_000,
    "model": {"type": "proportions", "alternative": 1.2},
    "hypotheses": [
        {"id": name, "control": CONTROL, "weight": 3 if name == "one-click" else 1}
        for name in TRUTH
    ],
}

# In the experiment on raw events: each variant's true mean over the control's, for each metric.
SHOP_TRUTH = {
    "one-click": {"conversion": 1.25, "latency": 1.0},
    "video": {"conversion": 1.0, "latency": 1.15},
}
USERS_PER_DAY = 2_400
_DAYS = 14
_DAY = timedelta(days=1)


def batches(seed: int | None = None) -> Iterator[dict[str, list[int]]]:
    """`by_stream` bodies of conversions, enough to reach the design's `max_observations`."""
    rng, lifts = np.random.default_rng(seed), {CONTROL: 1.0, **TRUTH}
    for _ in range(0, DESIGN["max_observations"], USERS_PER_BATCH * len(lifts)):
        yield {
            name: rng.binomial(1, BASELINE * lift, USERS_PER_BATCH).tolist()
            for name, lift in lifts.items()
        }


def shop_design(key: str = "checkout") -> dict[str, Any]:
    """A fortnight's experiment on a manual clock, whose deadline was this morning."""
    today = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0)
    pages = {"event": "page"}
    latency = {"id": "latency", **pages, "kind": "sum", "property": "ms"}
    guardrail = {"role": "guardrail", "direction": "down", "margin": 0.05}
    return {
        "key": key,
        "name": "Checkout experiment (simulated)",
        "variants": ["control", *SHOP_TRUTH],
        "clock": "manual",
        "starts_at": (today - (_DAYS + 1) * _DAY).isoformat(),
        "ends_at": (today - _DAY).isoformat(),
        "look_every": "PT6H",
        "stratify_every": "PT6H",
        "metrics": [
            {"id": "conversion", "event": "order", "lift": 0.15, "weight": 2},
            latency | {"per": pages | {"kind": "count"}} | guardrail,
        ],
    }


def shop_days(
    design: dict[str, Any], seed: int | None = None
) -> Iterator[tuple[list[dict[str, Any]], str]]:
    """For each day up to the deadline: the events of its new users, and the time at its end."""
    rng, start = np.random.default_rng(seed), datetime.fromisoformat(design["starts_at"])
    for day in range(_DAYS + 1):
        users = range(day * USERS_PER_DAY, (day + 1) * USERS_PER_DAY) if day < _DAYS else ()
        times = (start + (day + rng.random()) * _DAY for _ in users)
        visits = (_visit(design, *each, rng) for each in zip(users, times, strict=True))
        yield [event for visit in visits for event in visit], (start + (day + 1) * _DAY).isoformat()


def _visit(
    design: dict[str, Any], user: int, time: datetime, rng: np.random.Generator
) -> list[dict[str, Any]]:
    """One user's exposure, page views and perhaps an order."""
    variant = design["variants"][rng.integers(len(design["variants"]))]
    truth = SHOP_TRUTH.get(variant, {"conversion": 1.0, "latency": 1.0})
    events: list[dict[str, Any]] = [{"experiment": design["key"], "variant": variant}]
    for _ in range(1 + rng.poisson(0.5)):
        milliseconds = round(truth["latency"] * rng.lognormal(5.3, 0.4))
        events.append({"event": "page", "properties": {"ms": milliseconds}})
    if rng.random() < BASELINE * truth["conversion"]:
        revenue = round(rng.lognormal(3.5, 0.6), 2)
        events.append({"event": "order", "properties": {"revenue": revenue}})
    unit = f"{design['key']}-{user}"
    return [
        {"unit": unit, "time": (time + timedelta(minutes=minute)).isoformat(), **event}
        for minute, event in enumerate(events)
    ]

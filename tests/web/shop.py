"""Experiments on a made-up shop, whose every figure is fixed, so that tests can work them out."""

import random
import uuid
from datetime import UTC, datetime, timedelta

from tests.support.api import ok

START = datetime(2026, 3, 2, tzinfo=UTC)
DAYS, USERS_A_DAY = 4, 250
CONVERSION = {"id": "conversion", "event": "order", "lift": 0.25}
LATENCY = {
    "id": "latency",
    "event": "page",
    "kind": "sum",
    "property": "ms",
    "per": {"event": "page", "kind": "count"},
    "role": "guardrail",
    "direction": "down",
    "margin": 0.05,
    "burn_in": 100,
}
# For a variant: how many of each ten users order, and its pages' mean milliseconds.
CONTROL, WIN, HARM, SLOW = (4, 200), (6, 200), (2, 200), (6, 262)


def events(key, variants, start=START):
    """Each variant gets USERS_A_DAY users, at noon on each of DAYS days."""
    for variant, (orders, milliseconds) in variants.items():
        for user in range(DAYS * USERS_A_DAY):
            time = start + timedelta(days=user // USERS_A_DAY, hours=12)
            who = {"unit": f"{key} {variant} {user}"[-200:], "time": time.isoformat()}
            yield who | {"experiment": key, "variant": variant}
            ms = milliseconds + 20 * (user % 5 - 2)
            yield who | {"event": "page", "properties": {"ms": ms}}
            if user % 10 < orders:
                yield who | {"event": "order", "properties": {"revenue": 30 + user % 7}}


def experiment(http, treatments, days=DAYS + 2, **changes):
    """Run one for `days`. Gives its key."""
    variants = {"control": CONTROL} | treatments
    design = {
        "key": uuid.uuid4().hex,
        "variants": list(variants),
        "shares": dict.fromkeys(variants, 1),
        "metrics": [CONVERSION, LATENCY],
        "starts_at": START.isoformat(),
        "ends_at": (START + timedelta(days=14)).isoformat(),
        "clock": "manual",
        "look_every": "P1D",
        "min_duration": "P2D",
    } | changes
    key = ok(http.post("/v1/experiments", json=design), 201)["key"]
    if days:
        ok(http.post("/v1/events", json={"events": list(events(key, variants))}))
        to = (START + timedelta(days=days)).isoformat()
        ok(http.post(f"/v1/experiments/{key}/advance", json={"to": to}))
    return key


def users_csv(users, new=WIN):
    """A table with this many users in the control, and as many in the variant "new"."""
    noise = random.Random(0).randint
    rows = [
        f"{variant[0]}{user},{variant},{int(7 * user % 10 < orders)},{ms + noise(-40, 40)}\n"
        for user in range(users)
        for variant, (orders, ms) in (("control", CONTROL), ("new", new))
    ]
    return "user_id,variant,converted,latency_ms\n" + "".join(rows)

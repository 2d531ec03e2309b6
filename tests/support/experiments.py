"""A small experiment whose totals can be worked out by hand, and short ways to run it."""

import json
import uuid
from datetime import UTC, datetime, timedelta

from tests.support.api import audit, ok
from tests.support.events import post

START = datetime(2026, 3, 2, tzinfo=UTC)
CONVERSION = {"id": "conversion", "event": "order", "window": "PT1H", "lift": 0.2}
# Its burn-in is never reached, so an experiment that has it runs until its deadline.
ENDLESS = CONVERSION | {"id": "orders", "kind": "count", "burn_in": 10**9}


def at(hours, start=START):
    return (start + timedelta(hours=hours)).isoformat().replace("+00:00", "Z")


def design(**changes):
    """Ten hours of exposures, and so eleven steps."""
    return {
        "key": uuid.uuid4().hex,
        "variants": ["control", "new"],
        "clock": "manual",
        "starts_at": at(0),
        "ends_at": at(10),
        "min_duration": "PT0S",
        "metrics": [CONVERSION, ENDLESS],
    } | changes


def traffic(key, hours=range(10), users=50, control=10, new=10):
    """At half past each hour, `users` see each variant, and the given numbers of them order."""
    events = []
    for hour in hours:
        for variant, buyers in (("control", control), ("new", new)):
            for user in range(users):
                unit = {"unit": f"{key}-{variant}-{hour}-{user}", "time": at(hour + 0.5)}
                events.append(unit | {"experiment": key, "variant": variant})
                events += [unit | {"event": "order"}] * (user < buyers)
    return events


def create(http, document=None, **changes):
    """The new experiment's path."""
    reply = http.post("/v1/experiments", json=(document or design()) | changes)
    ok(reply, 201)
    return reply.headers["location"].partition("?")[0]


def with_traffic(http, document=None, **rates):
    document = document or design()
    post(http, *traffic(document["key"], **rates))
    return create(http, document)


def advance(http, path, hours):
    return ok(http.post(f"{path}/advance", json={"to": at(hours)}))


def counts(result):
    """The units in the first comparison's treatment and control."""
    return [result["results"][0]["arms"][arm]["count"] for arm in ("treatment", "control")]


def warnings(result):
    return {each["code"]: each["count"] for each in result["warnings"]}


def record(http, result):
    return audit(http, f"/v1/sessions/{result['session']}")


def entries(http, result, kind):
    """The entries of this kind in the audit record of the experiment's session."""
    return [each for each in map(json.loads, record(http, result)) if each.get("kind") == kind]

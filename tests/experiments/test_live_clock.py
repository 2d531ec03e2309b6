"""The live clock, and steps that are taken exactly once across replicas and kills."""

import json
import math
import random
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import httpx
import pytest

from seqgap.sessions.log.verify import verify
from tests.support.api import ok
from tests.support.events import post
from tests.support.experiments import (
    CONVERSION,
    ENDLESS,
    advance,
    at,
    counts,
    create,
    design,
    entries,
    record,
    warnings,
    with_traffic,
)
from tests.support.servers import until
from tests.support.store import execute

SECOND = 1 / 3600
QUICK = {"clock": "live", "look_every": "PT1S", "stratify_every": "PT2S", "lateness": "PT1S"}


def test_a_live_clock_catches_up_to_now_less_the_lateness(both):
    start = datetime.now(UTC) - timedelta(hours=5.5)
    path = create(both, clock="live", starts_at=at(0, start), ends_at=None, lateness="PT2H")
    until(lambda: ok(both.get(path))["step"])
    assert ok(both.get(path))["horizon"] == at(3, start)


def test_a_live_clock_runs_to_the_deadline_by_itself(both):
    path = with_traffic(both, design(clock="live"), users=5, control=1, new=1)
    until(lambda: ok(both.get(path))["decision"] == "stop")
    result = ok(both.get(path))
    assert (result["horizon"], result["reason"], counts(result)) == (at(11), "deadline", [50, 50])


def shoppers(key, start, ticks, tick):
    """For each tick of `tick` seconds: its events, with ids, so that they can be sent again."""
    rng = random.Random(1)
    for number in range(ticks):
        events = []
        for user in range(100):
            unit, variant = f"{number}-{user}", rng.choice(["control", "new"])
            seen = number + rng.random()
            events.append({"unit": unit, "experiment": key, "variant": variant, "time": seen})
            for _ in range(rng.choice([0, 0, 1, 2])):
                order = {"event": "order", "properties": {"revenue": rng.randint(1, 99)}}
                events.append({"unit": unit, "time": seen + 3 * rng.random(), **order})
        yield [
            event | {"id": f"{number}/{place}", "time": at(event["time"] * tick * SECOND, start)}
            for place, event in enumerate(events)
        ]


def replayed(folder, document, events):
    (folder / "design.json").write_text(json.dumps(document))
    (folder / "events.jsonl").write_text("".join(json.dumps(each) + "\n" for each in events))
    command = [sys.executable, "-m", "seqgap", "replay", "design.json", "events.jsonl", "--json"]
    return json.loads(
        subprocess.check_output([*command, "--to", "2999-01-01T00:00:00Z"], cwd=folder)
    )


def figures(result):
    rows = [(each, *each["arms"].values()) for each in result["results"]]
    return [
        [row["llr"], *(arm[n] for arm in arms for n in ("count", "mean"))] for row, *arms in rows
    ]


@pytest.mark.slow
def test_two_replicas_killed_in_turn_end_as_the_replay_does(start_server, location, tmp_path):
    began = time.monotonic()
    replicas = [start_server(database=location) for _ in range(2)]
    # The calendar stretches on a slow machine, so that it always holds several restarts.
    start, ticks, tick = datetime.now(UTC), 12, min(math.ceil((time.monotonic() - began) / 4), 5)
    lengths = {"look_every": 1, "stratify_every": 2, "lateness": 3}
    revenue = {"id": "revenue", "kind": "sum", "property": "revenue", "burn_in": 50, "lift": 0.01}
    metrics = [
        each | {"window": f"PT{2 * tick}S"} for each in (CONVERSION, CONVERSION | revenue, ENDLESS)
    ]
    calendar = {"starts_at": at(0, start), "ends_at": at(ticks * tick * SECOND, start)}
    calendar |= {name: f"PT{each * tick}S" for name, each in lengths.items()}
    document = design(clock="live", **calendar, metrics=metrics)
    path = create(replicas[0].http, document)
    batches = list(shoppers(document["key"], start, ticks, tick))

    def delivered(batch):
        for replica in random.sample(replicas, 2):
            with suppress(httpx.TransportError):
                return replica.http.post("/v1/events", json={"events": batch}).is_success
        return False

    def feed():
        for number, batch in enumerate(batches):
            time.sleep(max(0, start.timestamp() + (number - 2) * tick - time.time()))
            until(lambda batch=batch: delivered(batch))

    with ThreadPoolExecutor(1) as pool:
        feeding, kills = pool.submit(feed), 0
        # The last step is due at the deadline, two ticks after the end, plus the lateness.
        while (elapsed := time.time() - start.timestamp()) < (ticks + 5) * tick:
            # Just after a step has come due, when one of them is at work on it.
            time.sleep(tick * (1 + 0.02 * (kills % 5)) - elapsed % tick)
            replicas[kills % 2].kill()
            replicas[kills % 2].start()
            ok(replicas[kills % 2].http.get("/healthz"))
            kills += 1
        feeding.result()

    http = replicas[0].http
    until(lambda: ok(http.get(path))["decision"] == "stop")
    result = ok(http.get(path))
    expected = replayed(tmp_path, document, [event for batch in batches for event in batch])
    assert kills >= 2 and "late_events" not in warnings(result)
    assert sum(counts(result)) == 100 * ticks
    for name in ("status", "reason", "horizon", "recommendations", "units"):
        assert result[name] == expected[name]
    assert figures(result) == [pytest.approx(each) for each in figures(expected)]
    horizons = [at(step * tick * SECOND, start) for step in range(1, ticks + 3)]
    assert [each["horizon"] for each in entries(http, result, "step")] == horizons
    verify(record(http, result))


@pytest.mark.slow
def test_an_advance_that_is_killed_goes_on_from_its_last_commit(start_server, location):
    first, second = (start_server(database=location) for _ in range(2))
    path = with_traffic(first.http, design(look_every="PT1M"), users=10, control=2, new=2)
    with ThreadPoolExecutor(1) as pool:
        killed = pool.submit(advance, first.http, path, 7)
        until(lambda: ok(second.http.get(path))["step"])
        first.kill()
        assert isinstance(killed.exception(), httpx.TransportError)
    result = advance(second.http, path, 7)
    assert counts(result) == [60, 60] and len(entries(second.http, result, "step")) == 420
    verify(record(second.http, result))


@pytest.mark.slow
def test_after_an_outage_clients_have_five_minutes_to_resend(start_server, location):
    server, start = start_server(database=location), datetime.now(UTC)
    metrics = [ENDLESS | {"window": "PT1S"}]
    document = design(**QUICK, starts_at=at(0, start), ends_at=None, metrics=metrics)
    path = create(server.http, document)
    until(lambda: ok(server.http.get(path))["step"])
    server.kill()
    lost = datetime.now(UTC).isoformat()
    pass_time(server, seconds=60)
    server.start()
    stopped_at = ok(server.http.get(path))["step"]
    until(lambda: "after an outage" in server.log())
    time.sleep(3)
    assert ok(server.http.get(path))["step"] == stopped_at
    unit = {"unit": "resent", "time": lost}
    post(server.http, unit | {"experiment": document["key"], "variant": "new"})
    post(server.http, unit | {"event": "order"})
    execute(
        server,
        "UPDATE experiments SET created_at = created_at - 300000000",
        "UPDATE heartbeat SET resumed_at = resumed_at - 300000000",
        "UPDATE jobs SET due_at = 0 WHERE kind = 'experiment'",
    )
    until(lambda: counts(ok(server.http.get(path))) == [1, 0])
    assert ok(server.http.get(path))["results"][0]["arms"]["treatment"]["mean"] == 1


def pass_time(server, seconds):
    """Make it seem that the last heartbeat was so long ago, and that any lease has run out."""
    execute(
        server,
        f"UPDATE heartbeat SET beat_at = beat_at - {seconds * 10**6}",
        "UPDATE jobs SET due_at = 0 WHERE kind = 'experiment'",
    )

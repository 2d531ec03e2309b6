"""The server's side of `seqgap sync`: an experiment that takes totals, and no posted events."""

from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import pytest

from tests.support.api import ok, problem
from tests.support.events import post
from tests.support.experiments import START, advance, counts, create, design, entries, traffic
from tests.support.experiments import warnings as warnings_of
from tests.support.servers import until
from tests.support.store import execute

FIRST_STRATUM = int(START.timestamp()) // 3600


def totals(after, to):
    """What `traffic(control=10, new=12)` rolls up to. Its amounts are 0 or 1."""
    cells = [
        [step, variant, metric, FIRST_STRATUM + step - 2, 50, n, n / 50, n - n * n / 50, 0, 0, 0]
        for step in range(max(after + 1, 2), to + 1)
        for variant, n in (("control", 10), ("new", 12))
        for metric in ("conversion", "orders")
    ]
    earliest = int(START.timestamp() + 1800) * 10**6
    return {"after": after, "to": to, "earliest": earliest, "cells": cells}


def sync(http, path, after, to):
    return http.post(f"{path}/totals", json=totals(after, to))


def test_overlapping_syncs_end_as_posted_events_do(both):
    key = design()["key"]
    post(both, *traffic(key, control=10, new=12))
    expected = advance(both, create(both, key=key), 8)
    path = create(both, source="warehouse")
    ok(sync(both, path, 0, 3))
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda steps: ok(sync(both, path, *steps)), [(0, 3), (3, 8), (1, 8), (3, 5)]))
    result = ok(both.get(path))
    assert counts(result) == counts(expected) == [350, 350]
    assert result["results"][0]["llr"] == pytest.approx(expected["results"][0]["llr"])
    assert len(entries(both, result, "step")) == 8
    assert ok(sync(both, path, 0, 8)) == result


def test_it_reads_no_posted_events(own):
    document = design(source="warehouse")
    post(own, *traffic(document["key"]))
    path = create(own, document)
    problem(own.post(f"{path}/advance", json={"to": document["ends_at"]}), 409, "synced_experiment")
    assert counts(ok(own.post(f"{path}/totals", json={"after": 0, "to": 5}))) == [0, 0]
    problem(sync(own, create(own), 0, 1), 409, "not_synced_experiment")


def test_bad_totals_advance_nothing(own):
    path = create(own, source="warehouse")
    problem(sync(own, path, 1, 3), 409, "steps_missing")
    problem(sync(own, path, 0, 12), 422)
    for place, wrong in ((1, "other"), (3, 0), (4, -1), (6, 1.5), (7, "many")):
        body = totals(0, 3)
        body["cells"][-2][place] = wrong
        problem(own.post(f"{path}/totals", json=body), 422)
    assert ok(own.get(path))["step"] == 0


def test_a_live_clock_takes_no_step_before_its_time(own):
    now = datetime.now(UTC).isoformat()
    path = create(own, source="warehouse", clock="live", starts_at=now, ends_at=None)
    problem(own.post(f"{path}/totals", json={"after": 0, "to": 1}), 422)
    assert ok(own.post(f"{path}/totals", json={"after": 0, "to": 0}))["step"] == 0


def test_it_warns_while_its_sync_is_quiet(both, each_server):
    path = create(both, source="warehouse")
    result = ok(sync(both, path, 0, 2))
    for _ in range(2):
        execute(
            each_server,
            "UPDATE experiments SET synced_at = synced_at - 26 * 3600000000 "
            f"WHERE session_id = '{result['session']}'",
            f"UPDATE jobs SET due_at = 0 WHERE name = '{result['session']}'",
        )
        until(lambda: "sync_quiet" in warnings_of(ok(both.get(path))))
        quiet, heard = ok(both.get(path)), ok(sync(both, path, 2, 2))
        assert result["version"] < quiet["version"] < heard["version"]
        assert "sync_quiet" not in warnings_of(heard)

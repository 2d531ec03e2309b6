"""One server on SQLite: killed under traffic, and on a disk that fills."""

import resource
from pathlib import Path

import pytest

from tests.chaos.reckoning import reckon
from tests.chaos.traffic import Traffic, is_try_again
from tests.support.api import NEUTRAL, create, events, observe, ok, problem
from tests.support.servers import until

pytestmark = pytest.mark.slow
linux = pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux's prlimit")


def leave_room(server, room):
    """From now on the server's log of commits can grow by `room` bytes, or at will if None."""
    _, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
    most = hard if room is None else Path(f"{server.database}-wal").stat().st_size + room
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (most, hard))


def test_sigkill_loses_nothing_and_retries_count_once(start_server):
    server = start_server()
    with Traffic(server.url) as traffic:
        for _ in range(3):
            traffic.flow(25)
            server.kill()
            server.start()
        traffic.flow(25)
    figures = reckon(traffic, [server.http], server.database)
    assert figures["attempts that failed"] and figures["sessions that reached a decision"]


def test_a_repeat_counts_once_across_a_sigkill(start_server):
    """A kill seldom falls between a commit and its reply, so here the reply is simply ignored."""
    server = start_server()
    path = create(server.http)
    first = observe(server.http, path, ("a", NEUTRAL, "one"), ("b", NEUTRAL), key="k")
    server.kill()
    server.start()
    assert observe(server.http, path, ("a", NEUTRAL, "one"), ("b", NEUTRAL), key="k") == first
    again = observe(server.http, path, ("a", NEUTRAL, "one"))
    assert (again["observations"], again["receipt"]["duplicates"]) == (2, 1)


@linux
def test_a_full_disk_refuses_a_post_and_leaves_no_trace_of_it(start_server):
    server = start_server()
    http, path = server.http, create(server.http)
    before = observe(http, path, ("a", NEUTRAL))
    del before["receipt"]
    leave_room(server, 1000)
    deciding = {"json": events(("a", 9), ("b", -9)), "headers": {"Idempotency-Key": "k"}}
    for reply in (
        http.post(f"{path}/observations", **deciding),
        http.post("/v1/sessions", json={}),
    ):
        problem(reply, 503, "storage_unavailable")
        assert is_try_again(reply)
    assert ok(http.get(path)) == before
    leave_room(server, None)
    assert observe(http, path, ("b", NEUTRAL))["decision"] == "continue"
    after = ok(http.post(f"{path}/observations", **deciding))
    assert (after["rejected"], after["observations"]) == (["a"], 4)
    assert len(ok(http.get("/v1/sessions"))["items"]) == 1


@linux
def test_traffic_outlasts_a_full_disk_without_a_restart(start_server):
    server = start_server()
    with Traffic(server.url) as traffic:
        traffic.flow(10)
        # Under its present size, so that reusing the log after a checkpoint fails too.
        leave_room(server, -Path(f"{server.database}-wal").stat().st_size // 2)
        try:
            until(lambda: len(traffic.wire.failed) > 50, "the disk to fill")
        finally:
            leave_room(server, None)
        traffic.flow(25)
    # What it says from memory must also be what a new process reads from the file.
    clients = [server.http, start_server().http]
    assert reckon(traffic, clients, server.database)["attempts that failed"]

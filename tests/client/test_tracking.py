"""`expose` and `track`: they never raise or wait, and each event is sent once or counted."""

import json
import subprocess
import sys
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from decimal import Decimal

import httpx
import numpy as np
import pandas as pd
import pytest

import seqgap_client as sdk
from seqgap_client import _tracker
from tests.client.fake import eventually, problem
from tests.support.receiver import nobody_listening
from tests.support.servers import until

DOWN = httpx.ConnectError("refused")


@pytest.fixture(autouse=True)
def _rescue_here(monkeypatch, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr(_tracker, "CLOSE_SECONDS", 0.2)


@pytest.fixture
def client(connect, fake):
    return connect(transport=httpx.MockTransport(fake))


def seen(server, name):
    """How many events of this name the server holds."""
    names = server.http.get("/v1/events/names").json()["events"]
    return sum(each["count"] for each in names if each["name"] == name)


def test_events_are_stamped_when_taken_and_arrive_in_order(connect, server):
    client, unit, before = connect(server.url), uuid.uuid4(), datetime.now(UTC)
    properties = {"revenue": Decimal("42.5"), "items": np.array([1, 2]), "gift": pd.NA}
    assert client.expose(unit, "checkout", "one-click")
    assert client.track(None, "order", properties, anonymous=17, id=unit)
    properties["revenue"] = "changed afterwards"
    after = datetime.now(UTC)
    assert client.flush() and client.tracking == (2, 0, 0, None)
    order, exposure = client.latest_events(2)
    assert (exposure.unit, exposure.variant) == (str(unit), "one-click")
    assert (order.unit, order.anonymous, order.id) == (None, "17", str(unit))
    assert order.properties == {"revenue": "42.5", "items": [1, 2], "gift": None}
    assert before <= exposure.time <= order.time <= after


def test_events_leave_without_a_flush(client, fake, monkeypatch):
    monkeypatch.setattr(_tracker, "FLUSH_SECONDS", 0.01)
    client.track("u", "order")
    eventually(lambda: client.tracking.sent == 1)


class Unprintable:
    def __repr__(self):
        raise RuntimeError("no repr")


@pytest.mark.parametrize(
    ("arguments", "options", "says"),
    [
        ((None, "order"), {}, "unit is missing"),
        ((1.5, "order"), {}, "unit must be text or an integer"),
        (("u", None), {}, "event is missing"),
        (("u", "a\0"), {}, "no control characters"),
        (("u", "order", [1]), {}, "properties must be a dict"),
        (("u", "order", {"a": object()}), {}, "cannot be written as JSON"),
        (("u", "order", {"a": "x" * 40_000}), {}, "over 32 KiB"),
        (("u", "order"), {"time": datetime(2026, 3, 2)}, "with a time zone"),
        (("u", "order"), {"time": "2026-03-02 09:14"}, "with an offset"),
        ((Unprintable(), "order"), {}, "no repr"),
    ],
    ids=range(10),
)
def test_a_bad_event_is_counted_and_logged_once(fake, caplog, arguments, options, says):
    with sdk.Client(transport=httpx.MockTransport(fake)) as client:
        assert [client.track(*arguments, **options) for _ in range(3)] == [False] * 3
        assert client.tracking[:3] == (0, 0, 3) and says in client.tracking.last_error
    assert len(caplog.records) == 1 and fake.requests == []


def test_a_stalled_server_fills_the_buffer_and_never_holds_the_caller(fake):
    stalled = threading.Event()
    fake.script = [lambda request: stalled.wait() and fake.accept(request)]
    with sdk.Client(transport=httpx.MockTransport(fake), buffer_bytes=2_000) as client:
        taken = [i for i in range(100) if client.track(i, "order")]
        assert 0 < len(taken) < 100 and not client.flush(0.02)
        assert client.tracking[:3] == (0, len(taken), 100 - len(taken))
        assert "buffer is full" in client.tracking.last_error
        stalled.set()
        assert client.flush() and client.track(100, "order") and client.flush()
    assert [int(each["unit"]) for each in fake.events] == [*taken, 100]
    assert not client.track(101, "order") and "closed" in client.tracking.last_error


def test_events_are_held_through_any_outage_and_count_once(client, fake):
    fake.script = [DOWN, fake.lose_reply, *map(problem, (401, 404, 429, 500, 503))]
    client.track("u", "order")
    assert client.flush() and client.tracking[:3] == (1, 0, 0)
    assert len(fake.requests) == 8 and len(set(fake.keys)) == len(fake.events) == 1


def test_the_sender_waits_for_retry_after(client, fake):
    fake.script = [problem(429, **{"Retry-After": "30"})]
    client.track("u", "order")
    assert not client.flush(0.1) and len(fake.requests) == 1


def test_only_the_event_that_the_server_refuses_is_lost(connect, server):
    client, name = connect(server.url), uuid.uuid4().hex
    for i in range(20):
        assert client.track(i, name, {"amount": 1e60 if i == 13 else 1})
    assert not client.flush()
    assert client.tracking[:3] == (19, 0, 1) and "1e50" in client.tracking.last_error
    assert seen(server, name) == 19


def test_threads_share_a_client(fake):
    with sdk.Client(transport=httpx.MockTransport(fake)) as client, ThreadPoolExecutor(8) as pool:
        assert all(pool.map(lambda i: client.track(i, "order"), range(3_000))) and client.flush()
    assert sorted(int(each["unit"]) for each in fake.events) == list(range(3_000))


def test_what_is_unconfirmed_at_the_close_is_saved_and_counts_once_when_sent_again(
    server, tmp_path, caplog
):
    class LosesReplies(httpx.HTTPTransport):
        def handle_request(self, request):
            super().handle_request(request).close()
            raise DOWN

    name = uuid.uuid4().hex
    with sdk.Client(server.url, transport=LosesReplies()) as client:
        client.track("u", name, {"revenue": 0.1, "note": "ü", "ms": float("nan")})
    (saved,) = tmp_path.iterdir()
    assert str(saved) in caplog.text and client.tracking[:3] == (0, 0, 1)
    with sdk.Client(server.url) as client:
        assert client.send_events(**json.loads(saved.read_text())).received == 1
    assert seen(server, name) == 1


def test_nothing_raises_when_no_server_is_there(connect, tmp_path):
    with nobody_listening() as url:
        client = connect(url)
        assert client.expose("u", "checkout", "control")
        until(lambda: not client.flush(0.01) and client.tracking.last_error)
        client.close()
    assert "will be sent again" in client.tracking.last_error and len([*tmp_path.iterdir()]) == 1


PROGRAMS = {
    "crash": "sdk.Client(url).track('u', name); sdk.Client(url).track('v', name); 1 / 0",
    "async": """
async def main():
    client = sdk.AsyncClient(url)
    client.track('u', name), client.track('v', name)
asyncio.run(main())
""",
    "fork": """
client = sdk.Client(url)
client.track('parent', name)
if os.fork() == 0:
    client.track('child', name)
else:
    os.wait()
""",
    "worker": """
client = sdk.Client(url)
client.track('parent', name)
multiprocessing.get_context('fork').Process(target=client.track, args=('child', name)).start()
""",
}


@pytest.mark.parametrize("program", PROGRAMS)
def test_each_process_sends_its_own_events_at_exit(server, program):
    name = uuid.uuid4().hex
    code = "import asyncio, multiprocessing, os, seqgap_client as sdk\n"
    code += f"url, name = {server.url, name}\n{PROGRAMS[program]}"
    subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=60)
    assert seen(server, name) == 2

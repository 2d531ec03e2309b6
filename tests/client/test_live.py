"""The SDK against a real server."""

import json
import subprocess
import sys
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import seqgap_client as sdk
from tests.client.fake import eventually
from tests.support.api import NEUTRAL, NORMAL
from tests.support.designs import worked_cases
from tests.support.servers import Server

CASES = "core", "extended", "summaries", "stepwise", "models"
MANY = {"model": NORMAL["model"], "hypotheses": [{"id": f"h{i}"} for i in range(1002)]}


@pytest.fixture
def client(connect, server):
    return connect(server.url)


@pytest.fixture(scope="module")
def keyed(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("keyed") / "seqgap.db") as running:
        yield running, running.create_key(), running.create_key("read,write")


@pytest.mark.slow
def test_a_sample_of_the_worked_cases(server):
    with sdk.Client(server.url) as client:
        for name, design, bodies, case in list(worked_cases(*CASES))[::5]:
            session = client.create_session(design)
            for body in bodies:
                calls = {"summaries": session.summarize, "subjects": session.subjects}
                call = next((calls[field] for field in body if field in calls), session.observe)
                status = call(**body) if body else session.close()
            got, expected = status.model_dump(), dict(case["status"])
            assert got["thresholds"] == pytest.approx(expected.pop("thresholds")), name
            assert {key: got[key] for key in expected} == expected, name
            llr = [each.llr for each in session.hypotheses()]
            assert llr == pytest.approx(case["llr"], abs=1e-6), name


def test_a_session_from_draft_to_deletion(client, tmp_path):
    name = uuid.uuid4().hex
    session = client.create_session(name=name, model=NORMAL["model"], decisions="per_stream")
    draft = session.status()
    assert (draft.status, draft.guarantee, draft.thresholds.a) == ("draft", None, None)
    assert list(session.hypotheses()) == []
    session.register(pd.DataFrame({"id": ["a", "b/ü"], "weight": [1, 1]}))

    status = session.observe([("a", 9, 1), ("a", 9, 1), ("b/ü", 1.5, 1)])
    assert status.receipt == sdk.Receipt(received=3, used=2, duplicates=1)
    assert (status.decision, status.rejected, status.counts.undecided) == ("continue", ["a"], 1)
    (left,) = session.hypotheses("undecided")
    assert (left.id, left.llr, left.estimate) == ("b/ü", 1.0, 1.5)
    assert left.interval.lower < 1.5 < left.interval.upper
    (series,) = session.history("b/ü").series
    assert (series.observations[-1], series.weighted_llr[-1]) == (2, 1.0)
    assert [each.id for each in session.history().series] == ["a", "b/ü"]
    assert [each.id for each in client.sessions("running", search=name)] == [session.id]

    assert session.close().status == "inconclusive"
    assert session.archive().archived
    assert list(client.sessions(search=name)) == []
    assert [each.id for each in client.sessions(archived=True, search=name)] == [session.id]
    lines = session.audit(tmp_path / "audit.jsonl").read_text().splitlines()
    assert name in json.dumps(json.loads(lines[0])) and len(lines) > 4
    assert client.create_session(session.design()).design() == session.design()

    assert session.delete().id == session.id
    assert session.delete() == session.delete()
    with pytest.raises(sdk.NotFoundError, match="session_deleted"):
        session.status()


def test_refusals_are_typed_and_name_the_field(client):
    session = client.create_session(NORMAL)
    with pytest.raises(sdk.InvalidRequestError, match="reads the stream 'c'") as caught:
        session.observe([("a", 1), ("c", 1)])
    error = caught.value
    assert (error.code, error.errors[0].pointer) == ("unknown_stream", "/events/1/stream")
    assert error.request_id
    assert session.observe([("a", 1)]).observations == 1
    with pytest.raises(sdk.ConflictError):
        session.register([{"id": "c"}])
    with pytest.raises(sdk.NotFoundError):
        client.session("none").status()


def test_a_key_of_the_callers_makes_a_call_safe_to_repeat(client):
    key = uuid.uuid4().hex
    first, second = (client.create_session(NORMAL, idempotency_key=key) for _ in range(2))
    assert first.id == second.id
    for _ in range(2):
        assert first.observe([("a", 1)], idempotency_key="day 1").observations == 1


def test_long_lists_and_pages_come_whole(client):
    session = client.create_session(MANY)
    ids = [each["id"] for each in MANY["hypotheses"]]
    status = session.observe([(name, 99 if name != "h0" else -99) for name in ids])
    assert (status.accepted, status.rejected) == (ids[:1], ids[1:])
    assert status.receipt.used == 1002
    assert [each.id for each in session.hypotheses()] == ids


def test_wait_gives_the_first_status_that_is_wanted(client):
    session = client.create_session(NORMAL, decisions="per_stream")
    with pytest.raises(sdk.WaitTimeoutError) as caught:
        session.wait(0.15)
    assert caught.value.status.status == "running"
    threading.Timer(0.15, session.observe, [[("a", 9)]]).start()
    assert session.wait(20, until=lambda status: status.rejected).decision == "continue"
    threading.Timer(0.05, session.observe, [[("b", -9)]]).start()
    assert session.wait().accepted == ["b"]
    assert session.wait(0).decision == "stop"


def test_the_writer_stops_where_one_request_does(client):
    rng = np.random.default_rng(0)
    events = pd.DataFrame({"stream": rng.choice(["a", "b"], 9000), "value": rng.normal(size=9000)})
    design = NORMAL | {"model": {"type": "normal", "alternative": 0.1}}
    expected = client.create_session(design).observe(events)
    with client.create_session(design).writer(batch_size=300, max_batches=1) as writer:
        writer.add_many(events.stream, events.value)
    assert expected.decision == "stop" and expected.observations > 300
    assert (writer.status.observations, writer.receipt) == (expected.observations, expected.receipt)


def test_keys_and_blinding(connect, keyed, monkeypatch):
    server, full, blinded = keyed
    with pytest.raises(sdk.AuthenticationError):
        connect(server.url, key="unknown").create_session(NORMAL)
    monkeypatch.setenv("SEQGAP_URL", server.url)
    monkeypatch.setenv("SEQGAP_KEY", blinded)
    session = connect().create_session(NORMAL)
    for status in (session.observe([("a", 9), ("b", -9)]), session.wait()):
        assert (status.decision, status.counts, status.rejected) == ("stop", None, None)
    with pytest.raises(sdk.PermissionDeniedError):
        list(session.hypotheses())
    assert connect(key=full).session(session.id).status().rejected == ["a"]


@pytest.mark.slow
def test_a_writer_and_a_waiter_outlast_a_killed_server(keyed):
    server, key, _ = keyed
    with sdk.Client(server.url, key=key, retries=20) as client, ThreadPoolExecutor() as pool:
        session = client.create_session(NORMAL)
        waiting = pool.submit(session.wait, 60)
        with session.writer(batch_size=500, max_batches=100) as writer:
            writer.add_many("a", np.full(30_000, NEUTRAL))
            eventually(lambda: writer.status)
            server.kill()
            writer.add_many(["a", "b"], [9, -9])
            server.start()
        assert waiting.result().observations == writer.receipt.used == 30_002


def run(code, server, tmp_path, stream="a"):
    """Run a program that leaves a writer open. Gives its session's count, and what it logged."""
    with sdk.Client(server.url) as client:
        session = client.create_session(NORMAL)
        given = (server.url, session.id, stream, str(tmp_path))
        preamble = "import asyncio, os, sys, tempfile, seqgap_client as sdk\n"
        preamble += f"url, id, stream, tempfile.tempdir = {given}\n"
        done = subprocess.run(
            [sys.executable, "-c", preamble + code], capture_output=True, text=True, timeout=60
        )
        return session.status().observations, done.stderr


FORGETS = "writer = sdk.Client(url).session(id).writer(flush_interval=99)\nwriter.add(stream, 1)\n"
ABANDONS_LOOP = """
async def main():
    await sdk.AsyncClient(url).session(id).writer(flush_interval=99).add(stream, 1)
asyncio.new_event_loop().run_until_complete(main())
"""
FORKS = """
if os.fork() == 0:
    try:
        writer.add(stream, 1)
    except sdk.WriteError as error:
        sys.exit(str(error))
os.wait()
"""


@pytest.mark.parametrize(
    ("code", "logs"),
    [
        (FORGETS + "del writer; 1 / 0", "ZeroDivisionError"),
        (ABANDONS_LOOP, ""),
        (FORGETS + FORKS, "belongs to the parent process"),
    ],
    ids=["crash", "abandoned loop", "fork"],
)
def test_an_open_writer_is_flushed_once_at_exit(server, tmp_path, code, logs):
    observations, logged = run(code, server, tmp_path)
    assert observations == 1 and logs in logged
    assert list(tmp_path.iterdir()) == []


def test_what_cannot_be_sent_at_exit_is_saved_and_reported(server, tmp_path):
    observations, logged = run(FORGETS, server, tmp_path, stream="unknown")
    (saved,) = tmp_path.iterdir()
    assert observations == 0 and str(saved) in logged
    assert sdk.Batch(**json.loads(saved.read_text())).events == [{"stream": "unknown", "value": 1}]

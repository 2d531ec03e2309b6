"""One session's work, lock or queue holds up no other, and every wait has a limit."""

import asyncio
import socket
import threading
import time
from contextlib import asynccontextmanager

import pytest

from seqgap.design import Hypothesis
from seqgap.engine.data import lockstep
from seqgap.errors import Conflict, InvalidInput, Overloaded, Unavailable
from seqgap.sessions import group_commit
from seqgap.sessions.log.verify import verify
from seqgap.sessions.state import SessionState
from seqgap.storage import sessions
from seqgap.storage.location import open_database
from tests.support import api
from tests.support.api import NEUTRAL, NORMAL, events
from tests.support.servers import until
from tests.support.service import CALL, started

pytestmark = pytest.mark.anyio
ONE = events(("a", NEUTRAL))


@asynccontextmanager
async def computing(service, monkeypatch, *held):
    """A post to each of the sessions `held` is in the midst of its statistics until the end."""
    entered, release, facts = threading.Semaphore(0), threading.Event(), SessionState.facts

    def slow(state, step):
        if state.design.name == "slow":
            entered.release()
            assert release.wait(60)
        return facts(state, step)

    with monkeypatch.context() as patch:
        patch.setattr(SessionState, "facts", slow)
        posts = asyncio.gather(*(service.post(each, ONE) for each in held))
        try:
            for _ in held:
                assert await asyncio.to_thread(entered.acquire, timeout=60)
            yield posts
        finally:
            release.set()
    await posts


async def test_other_sessions_go_on_while_several_compute(database, monkeypatch):
    async with started(database) as service:
        slow = [await service.create(NORMAL | {"name": "slow"}) for _ in range(6)]
        async with computing(service, monkeypatch, *slow) as posts:
            others = await asyncio.gather(*(service.create(NORMAL) for _ in range(12)))
            for other in others:
                assert (await service.post(other, ONE))["observations"] == 1
                assert (await service.everything(other))[1][0]["observations"] == 1
            assert not posts.done()
        assert [each["observations"] for each in posts.result()] == [1] * 6


async def test_no_transaction_is_open_while_a_request_computes(postgres, monkeypatch):
    """So PostgreSQL's limit on an idle transaction cannot end a long request."""
    psycopg = pytest.importorskip("psycopg")
    with (
        open_database(f"{postgres}&application_name=computing") as database,
        psycopg.connect(postgres, autocommit=True) as other,
    ):
        async with started(database) as service:
            session = await service.create(NORMAL | {"name": "slow"})
            async with computing(service, monkeypatch, session) as posts:
                ours = "FROM pg_stat_activity WHERE application_name = 'computing'"
                assert set(other.execute(f"SELECT state {ours}")) == {("idle",)}
                other.execute(f"SELECT pg_terminate_backend(pid, 5000) {ours}")
            assert posts.result()[0]["observations"] == 1


async def test_a_write_behind_a_long_one_gets_a_429_and_can_be_repeated(database, monkeypatch):
    async with started(database) as service:
        session = await service.create(NORMAL | {"name": "slow"})
        async with computing(service, monkeypatch, session):
            with monkeypatch.context() as patch, pytest.raises(Overloaded):
                patch.setattr(group_commit, "LONGEST_WAIT_SECONDS", 0.05)
                await service.post(session, ONE, "k")
        assert (await service.post(session, ONE, "k"))["observations"] == 2


async def test_a_request_that_another_replica_overtakes_counts_once(database, monkeypatch):
    async with started(database) as one, started(database) as two:
        session = await one.create(NORMAL | {"name": "slow"})
        async with computing(one, monkeypatch, session) as posts:
            added = [Hypothesis(id="c")]
            await two.sessions.register(session, CALL, added)
        (status,) = posts.result()
        assert (status["observations"], status["counts"]["undecided"]) == (1, 3)
        assert verify(await two.audit(session)).trailer["observations"] == 1


async def test_a_locked_row_fails_only_its_own_session(postgres, monkeypatch):
    psycopg = pytest.importorskip("psycopg")
    with open_database(postgres) as database, psycopg.connect(postgres) as other:
        async with started(database) as service:
            locked, *free = [await service.create(NORMAL) for _ in range(13)]
            other.execute("SELECT 1 FROM sessions WHERE id = %s FOR UPDATE", [locked])
            waiting = asyncio.ensure_future(service.post(locked, ONE, "k"))
            posted = await asyncio.gather(*(service.post(each, ONE) for each in free))
            assert [each["observations"] for each in posted] == [1] * 12
            assert not waiting.done()
            with monkeypatch.context() as patch, pytest.raises(Unavailable, match="locked"):
                patch.setattr(group_commit, "LOCK_SECONDS", 0)
                await waiting
            other.rollback()
            assert (await service.post(locked, ONE, "k"))["observations"] == 1


async def test_the_lease_of_a_dead_replica_runs_out(database):
    async with started(database) as service:
        session = await service.create(NORMAL)
        row = database.read(sessions.find, session)
        with database.writing() as sql:
            sessions.save(sql, [row._replace(revision=7, leased_until=time.time() + 0.3)])
        posting = asyncio.ensure_future(service.post(session, ONE))
        await asyncio.sleep(0.05)
        assert not posting.done()
        assert (await posting)["observations"] == 1


def test_too_much_work_is_refused_with_how_to_split_it(each_server):
    http = each_server.http
    hypotheses = [{"id": f"h{j}", "control": "control"} for j in range(1000)]
    model = {"type": "proportions", "alternative": 1.1}
    path = api.create(http, model=model, hypotheses=hypotheses)
    body = {"by_stream": {"control": [0] * 200_001}}
    refused = api.problem(http.post(f"{path}/observations", json=body), 422, "too_much_work")
    assert "at most 200,000 values" in refused["detail"]
    assert api.ok(http.get(path))["version"] == 1


async def test_the_lockstep_queue_has_a_limit_and_can_always_drain(database, monkeypatch):
    def values(**counts):
        return {"by_stream": {name: [NEUTRAL] * count for name, count in counts.items()}}

    async with started(database) as service:
        session = await service.create(NORMAL | {"sampling": "lockstep"})
        await service.post(session, values(a=150))
    # As a release without the limit may have left it.
    monkeypatch.setattr(lockstep, "MOST_QUEUED", 100)
    async with started(database) as service:
        with pytest.raises(Conflict, match="streams that are behind") as refusal:
            await service.post(session, values(a=1))
        assert refusal.value.code == "queue_full"
        assert (await service.post(session, values(b=10)))["rounds"] == 10
        assert (await service.post(session, values(a=500, b=740)))["rounds"] == 650
        with pytest.raises(Conflict, match="would be waiting"):
            await service.post(session, values(b=1))
        with pytest.raises(InvalidInput):
            await service.post(session, values(c=1))
        assert verify(await service.audit(session)).trailer["observations"] == 1300


def test_an_abandoned_long_poll_frees_its_slot(each_server):
    http, path = each_server.http, api.create(each_server.http)

    def held():
        lines = http.get("/metrics").text.splitlines()
        return next(float(x.split()[1]) for x in lines if x.startswith("seqgap_long_polls "))

    request = f'GET {path}?wait=300 HTTP/1.1\r\nHost: localhost\r\nIf-None-Match: "1"\r\n\r\n'
    before = held()
    polls = [socket.create_connection(("127.0.0.1", each_server.port)) for _ in range(5)]
    for each in polls:
        each.sendall(request.encode())
    until(lambda: held() == before + 5, "the polls to be held")
    for each in polls:
        each.close()
    until(lambda: held() == before, "the slots to be freed", seconds=20)

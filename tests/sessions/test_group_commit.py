"""Shared commits, and what their failure leaves behind."""

import asyncio
import functools
import json
import threading
from contextlib import contextmanager

import pytest

from seqgap.api import observations
from seqgap.errors import InvalidInput, Overloaded, Unavailable
from seqgap.sessions import group_commit
from tests.support.api import NORMAL, events
from tests.support.service import CALL, started

pytestmark = pytest.mark.anyio


async def together(service, session, *requests):
    """Their results, when all wait for the same commit."""
    entered, release = threading.Event(), threading.Event()
    blocker = service.sessions.group_commit.run(
        session, CALL, lambda _: (entered.set(), release.wait())
    )
    await asyncio.to_thread(entered.wait)
    tasks = asyncio.gather(*requests, return_exceptions=True)
    await asyncio.sleep(0.01)
    release.set()
    await blocker
    return await tasks


async def test_a_refusal_does_not_disturb_those_that_share_its_commit(database):
    async with started(database) as service:
        session = await service.create(NORMAL)
        bodies = [
            events(("a", 1, "x")),
            events(("a", 1), ("c", 1)),
            events(("a", 1, "x"), ("b", 1)),
        ]
        posts = [
            service.post(session, body, key) for body, key in zip(bodies * 2, "klmklm", strict=True)
        ]
        first, refused, third, *repeats = await together(service, session, *posts)
        assert isinstance(refused, InvalidInput)
        assert (
            first["receipt"] == repeats[0]["receipt"] == {"received": 1, "used": 1, "duplicates": 0}
        )
        assert (
            third["receipt"] == repeats[2]["receipt"] == {"received": 2, "used": 1, "duplicates": 1}
        )
        assert (third["observations"], service.sessions.group_commit.commits) == (2, 1)


async def test_a_fault_halfway_through_fails_only_its_own_request(database):
    def faulty(locked):
        locked.state.close()
        raise RuntimeError

    async def fault():
        await service.sessions.group_commit.run(session, CALL, faulty)

    async with started(database) as service:
        session = await service.create(NORMAL)
        before, after = (service.post(session, events((name, 1))) for name in "ab")
        _, failed, last = await together(service, session, before, fault(), after)
        assert isinstance(failed, RuntimeError)
        assert (last["status"], last["observations"]) == ("running", 2)


async def test_a_failed_commit_leaves_no_trace(database, monkeypatch):
    writing = database.writing

    @contextmanager
    def failing():
        with writing() as sql:
            yield sql
            raise Unavailable("storage_unavailable", "the disk is full")

    async with started(database) as service:
        session = await service.create(NORMAL)
        await service.post(session, events(("a", 1)))
        before, deciding = await service.everything(session), events(("a", 9, "x"), ("b", -9))
        with monkeypatch.context() as patch, pytest.raises(Unavailable):
            patch.setattr(database, "writing", failing)
            await service.post(session, deciding, key="k")
        assert await service.everything(session) == before
        assert (await service.post(session, deciding, key="k"))["receipt"]["used"] == 2


async def test_a_full_queue_refuses_and_recovers(database, monkeypatch):
    monkeypatch.setattr(group_commit, "_MOST_WAITING", 3)
    async with started(database) as service:
        session = await service.create(NORMAL)
        posts = [service.post(session, events(("a", 0.5))) for _ in range(5)]
        results = await together(service, session, *posts)
        assert [isinstance(each, Overloaded) for each in results] == [False] * 3 + [True] * 2
        assert (await service.post(session, events(("a", 0.5))))["observations"] == 4


async def test_a_reply_that_shows_a_later_requests_verdict_is_logged_as_a_read(database):
    async with started(database) as service:
        session = await service.create(NORMAL)
        committee = CALL._replace(caller=CALL.caller._replace(id="committee"))
        read = functools.partial(observations.decode, json.dumps(events(("a", 0.5))).encode())
        seen, _ = await together(
            service,
            session,
            service.sessions.observe(session, committee, read, 0),
            service.post(session, events(("a", 9), ("b", -9))),
        )
        entry = json.loads((await service.audit(session))[3])
        assert seen["rejected"] == ["a"]
        assert (entry["key"]["id"], entry["version"]) == ("committee", seen["version"])


async def test_a_repeat_that_joins_a_transaction_midway_counts_once(database):
    async with started(database) as service:
        session = await service.create(NORMAL)
        await service.post(session, events(("a", 1)), "k")
        commits = service.sessions.group_commit.commits
        posts = [service.post(session, events(("a", 1)), key) for key in "kll"]
        *_, last = await together(service, session, *posts)
        assert last["observations"] == 2
        assert service.sessions.group_commit.commits == commits + 1


async def test_sessions_that_share_a_commit_keep_their_own_data(database):
    async with started(database) as service:
        sessions = [await service.create(NORMAL) for _ in range(40)]
        posts = [
            service.post(each, events(*[("a", 0.5)] * count), "k")
            for count, each in enumerate(sessions, 1)
        ]
        assert [each["observations"] for each in await asyncio.gather(*posts)] == [*range(1, 41)]
        assert service.sessions.group_commit.commits < 40

"""What others build on: a session that an experiment owns, its SQL, and news of verdicts."""

import numpy as np
import pytest

from seqgap.design import parse_design
from seqgap.engine.look import Allowed, Look
from seqgap.errors import Conflict
from seqgap.sessions import changes
from seqgap.sessions.creation import NewSession
from seqgap.sessions.log.verify import verify
from seqgap.storage import idempotency
from seqgap.storage.sessions import Filter
from tests.support.api import NORMAL, events
from tests.support.scripts import STEPWISE, estimates
from tests.support.service import CALL, started

pytestmark = pytest.mark.anyio


def owned(database, design=NORMAL):
    new = NewSession(CALL, parse_design(design), experiment={"key": "checkout"})
    with database.writing() as sql:
        return new.write(sql).id


def mark(name):
    return lambda sql: idempotency.add_events(sql, "marks", [name])


def marks(database, *names):
    return database.read(idempotency.seen_events, "marks", list(names))


async def test_its_own_routes_cannot_change_it_and_a_list_can_leave_it_out(database):
    async with started(database) as service:
        session, alone = owned(database), await service.create(NORMAL)
        sessions = service.sessions
        for request in (
            service.post(session, events(("a", 1))),
            service.post(session, {}),
            sessions.archive(session, CALL),
            sessions.delete(session, CALL),
        ):
            with pytest.raises(Conflict, match="belongs to the experiment 'checkout'"):
                await request
        both, _ = await sessions.newest(CALL, Filter(), None, 10)
        assert {each["id"]: each["experiment"] for each in both} == {
            session: "checkout",
            alone: None,
        }
        (only,), _ = await sessions.newest(CALL, Filter(standalone=True), None, 10)
        assert only["id"] == alone


async def test_the_owners_sql_and_the_change_are_stored_together_or_not_at_all(database):
    def closing(*writes):
        def work(transaction):
            changes.close(transaction, CALL)
            for write in writes:
                transaction.also(write)

        return service.sessions.change(session, CALL, work)

    async with started(database) as service:
        session = owned(database)
        with pytest.raises(ZeroDivisionError):
            await closing(mark("first"), lambda _: 1 / 0)
        assert (await service.everything(session))[0]["status"] == "running"
        _, row = await closing(mark("second"))
        assert (row.status, marks(database, "first", "second")) == ("inconclusive", {"second"})


async def test_steps_are_replayed_and_verified_with_what_their_looks_allowed(database):
    def step(rows, look):
        return service.sessions.change(
            session, CALL, lambda transaction: changes.step(transaction, CALL, rows, look, "noon")
        )

    rows = estimates(100, clear=1, late=-1, none=0.27)["summaries"]
    young = Look(allowed=np.full(3, Allowed.REJECT_BELOW, np.int8))
    async with started(database) as service:
        session = owned(database, STEPWISE | {"max_looks": None})
        await step(rows, young)
        expected = await service.everything(session)
        assert expected[0]["rejected"] == ["late"]
    async with started(database) as service:
        assert await service.everything(session) == expected
        _, row = await step([], Look(deadline=True))
        assert row.version == 3
        assert verify(await service.audit(session)).trailer["rejected"] == ["clear", "late", "none"]
        first, last = (each for each in await service.entries(session) if each["kind"] == "step")
    assert (first["allowed"], first["horizon"]) == (["reject_below"] * 3, "noon")
    assert (first["data"], last["data"], last["deadline"]) == (rows, [], True)


async def test_a_listener_writes_in_the_commit_of_each_verdict_and_of_the_stop(database):
    heard = []

    def listener(sql, news):
        heard.append(([each["id"] for each in news.verdicts], news.stopped))
        mark(str(len(heard)))(sql)
        assert len(heard) > 1

    async with started(database) as service:
        service.sessions.listeners.append(listener)
        session = await service.create(NORMAL | {"decisions": "per_stream"})
        await service.post(session, events(("a", 1)))
        with pytest.raises(AssertionError):
            await service.post(session, events(("a", 9)))
        assert (await service.everything(session))[0]["rejected"] == []
        for pair in (("a", 9), ("b", -9), ("b", 1)):
            await service.post(session, events(pair))
        assert heard == [(["a"], False), (["a"], False), (["b"], True)]
        assert marks(database, "1", "2", "3") == {"2", "3"}

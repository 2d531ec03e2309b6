"""A session is a function of its log: restarts, snapshots and other replicas change nothing."""

import asyncio

import numpy as np
import pytest
from sqlalchemy import delete, update

from seqgap.engine.rules.signal_count import SignalCountRule
from seqgap.engine.rules.stepwise import StepwiseRule
from seqgap.sessions import cached_session
from seqgap.sessions.log.verify import verify
from seqgap.storage import log, tables
from tests.support import reference
from tests.support.api import NEUTRAL, NORMAL, events
from tests.support.designs import random_case
from tests.support.extended_designs import any_case
from tests.support.scripts import SCRIPTS
from tests.support.service import started

pytestmark = pytest.mark.anyio


@pytest.mark.slow
@pytest.mark.parametrize("snapshots", [True, False], ids=["snapshots", "replay"])
async def test_a_restart_between_any_two_requests(database, monkeypatch, snapshots):
    if snapshots:
        monkeypatch.setattr(cached_session, "_ENTRY_COST", 1 << 20)
    for seed, case in enumerate([random_case] * 12 + [any_case] * 12):
        design, bodies = case(np.random.default_rng([seed, snapshots]))
        literal = reference.start(design)
        async with started(database) as steady:
            kept, restarted = await steady.create(design), await steady.create(design)
            for body in bodies:
                expected = await steady.post(kept, body)
                async with started(database) as fresh:
                    found = await fresh.post(restarted, body)
                literal.post(body)
                assert found | {"id": kept, "created_at": expected["created_at"]} == expected
                assert found["rejected"] == literal.status()["rejected"]
            async with started(database) as fresh:
                assert await fresh.everything(restarted) == await steady.everything(kept)
                assert verify(await fresh.audit(restarted)).trailer["reason"] == literal.reason


@pytest.mark.parametrize("snapshots", [True, False], ids=["snapshots", "replay"])
async def test_a_restart_in_each_kind_of_session(database, monkeypatch, snapshots):
    monkeypatch.setattr(cached_session.CachedSession, "snapshot_if_due", taking(snapshots))
    async with started(database) as steady:
        for design, bodies in SCRIPTS.values():
            kept, restarted = await steady.create(design), await steady.create(design)
            for body in bodies:
                await steady.post(kept, body)
                async with started(database) as fresh:
                    await fresh.post(restarted, body)
                async with started(database) as fresh:
                    assert await fresh.everything(restarted) == await steady.everything(kept)
            assert bool(database.read(log.snapshot, restarted)) == snapshots


def taking(snapshots):
    take = cached_session.CachedSession.snapshot_if_due
    return lambda cached, _: take(cached, True) if snapshots else None


async def test_two_replicas_take_turns_and_agree(database):
    rng = np.random.default_rng(1)
    values = rng.normal(NEUTRAL, 0.01, 300).tolist()
    async with started(database) as one, started(database) as two:
        session = await one.create(NORMAL)
        # Each request goes to both, once by its key and once by its event's id.
        posts = [
            each.post(session, events(("a", value, f"e{i}")), key=key)
            for i, value in enumerate(values)
            for each, key in ((one, f"k{i}"), (two, f"k{i}" if i % 2 else None))
        ]
        for start in range(0, len(posts), 20):
            await asyncio.gather(*posts[start : start + 20])
        status, (first, _), _ = seen = await one.everything(session)
        assert seen == await two.everything(session)
        assert status["observations"] == 300
        assert first["llr"] == pytest.approx(sum(values) - 150, abs=1e-9)
        assert one.sessions.group_commit.commits < 200


async def test_a_long_poll_wakes_for_another_replicas_write(database):
    async with started(database) as one, started(database) as two:
        session = await one.create(NORMAL)
        waiting = asyncio.create_task(one.sessions.watch.wait(session, 1, 200))
        await asyncio.sleep(0.3)
        assert not waiting.done()
        await two.post(session, events(("a", 1)))
        await asyncio.wait_for(waiting, 60)


async def test_reopening_reads_only_what_follows_the_snapshot(database, monkeypatch):
    async with started(database) as service:
        session = await service.create(NORMAL)
        for _ in range(30):
            await service.post(session, {"by_stream": {"a": [NEUTRAL] * 20_000}})
    read, page = [], log.page
    monkeypatch.setattr(log, "page", lambda *a: read.extend(found := page(*a)) or found)
    async with started(database) as service:
        assert (await service.post(session, events(("b", 1))))["observations"] == 600_001
    assert len(read) < 12


@pytest.mark.parametrize("damage", [b"", b"99 from a later release\n", "flip"])
async def test_a_bad_snapshot_is_only_a_lost_cache(database, damage):
    async with started(database) as service:
        session = await service.create(NORMAL)
        await service.post(session, events(("a", 9), ("b", -9)))
        expected = await service.everything(session)
    if damage == "flip":
        good = database.read(log.snapshot, session)
        damage = good[:-1] + bytes([good[-1] ^ 1])
    with database.writing() as sql:
        log.save_snapshot(sql, session, damage)
    async with started(database) as service:
        assert await service.everything(session) == expected


async def test_a_verdict_is_a_fact_that_a_later_rule_does_not_change(database, monkeypatch):
    async with started(database) as service:
        session = await service.create(NORMAL | {"decisions": "per_stream"})
        await service.post(session, events(("a", 1), ("a", 9), ("b", -9), ("b", 30)))
        expected = await service.everything(session)
    with database.writing() as sql:
        sql.run(delete(tables.snapshots))
    monkeypatch.setattr(SignalCountRule, "verdicts", lambda _, x: np.ones(x.shape, np.int8))
    async with started(database) as service:
        status, hypotheses, _ = await service.everything(session)
    assert status == expected[0]
    assert [(each["verdict"], each["decided_at"]) for each in hypotheses] == [
        ("rejected", 2),
        ("accepted", 3),
    ]


async def test_so_are_its_direction_and_its_final_look(database, monkeypatch):
    monkeypatch.setattr(cached_session.CachedSession, "snapshot_if_due", taking(False))
    design, bodies = SCRIPTS["stepwise"]
    async with started(database) as service:
        session = await service.create(design)
        for body in bodies:
            await service.post(session, body)
        expected = await service.everything(session)
    for method in ("decide", "directions"):
        monkeypatch.setattr(StepwiseRule, method, None)
    async with started(database) as service:
        assert await service.everything(session) == expected


@pytest.mark.parametrize("damage", ["edited", "dropped"])
async def test_a_damaged_log_is_never_served(database, damage):
    async with started(database) as service:
        session = await service.create(NORMAL)
        for _ in range(3):
            await service.post(session, events(("a", 1)))
    entries = tables.entries
    change = update(entries).values(data=bytes(12)) if damage == "edited" else delete(entries)
    with database.writing() as sql:
        sql.run(change.where(entries.c.seq == 3))
    async with started(database) as service:
        with pytest.raises(cached_session.DamagedLog):
            await service.everything(session)

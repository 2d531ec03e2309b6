"""The queue of plans on both stores, when replicas and child processes come and go."""

import asyncio
import multiprocessing
import os
import time
from contextlib import closing

import pytest

from seqgap.access.keys import ANYONE
from seqgap.errors import NotFound
from seqgap.planning import jobs, runner
from seqgap.planning.jobs import Plans
from seqgap.sessions.transaction import Call
from seqgap.storage import plans
from seqgap.storage.location import open_database
from tests.support.plans import NORMAL, design_of

QUICK = {"design": design_of(2), "replications": 100}
SLOW = {"design": design_of(10, {**NORMAL, "alternative": 0.2}), "replications": 30_000}


@pytest.fixture
def database(location):
    with open_database(location) as opened:
        yield opened


def queue(database, plan):
    """Posted to a replica that stops before it can start the work."""
    stopped = Plans(database)
    stopped.runner.close()
    return asyncio.run(stopped.create(Call(ANYONE, "request"), plan))["id"]


def poll(replica, name, *statuses):
    while (plan := asyncio.run(replica.find(name, ANYONE)))["status"] not in statuses:
        assert plan["status"] in ("queued", "running"), plan["error"]
        time.sleep(0.02)
    return plan


def take(database, name, seconds):
    with database.writing() as sql:
        return plans.take(sql, name, time.time(), time.time() + seconds)


def test_another_replica_finishes_the_plan_of_one_that_died(database):
    name, replica = queue(database, QUICK), Plans(database)
    lost = take(database, name, 0.5)
    assert take(database, name, 0.5) is None
    with closing(replica.runner):
        done = poll(replica, name, "done")
        with database.writing() as sql:
            assert not plans.renew(sql, lost, 0.5, time.time())
            plans.fail(sql, lost, "too late")
        assert done["simulation"] and poll(replica, name, "done") == done


def test_a_plan_that_keeps_being_interrupted_fails_cleanly(database):
    name, replica = queue(database, QUICK), Plans(database)
    for _ in range(runner.ATTEMPTS):
        take(database, name, -1)
    with closing(replica.runner):
        plan = poll(replica, name, "failed")
    assert "interrupted" in plan["error"] and plan["theory"]


def test_the_child_gives_way_is_replaced_and_ends_with_its_replica(database):
    def child_after(earlier):
        while not (new := set(multiprocessing.active_children()) - earlier):
            poll(replica, name, "running")
        return new.pop()

    name, replica = queue(database, SLOW), Plans(database)
    others = set(multiprocessing.active_children())
    with closing(replica.runner):
        first = child_after(others)
        while os.getpriority(os.PRIO_PROCESS, first.pid) != 19:
            time.sleep(0.01)
        first.kill()
        child_after(others | {first})
    assert set(multiprocessing.active_children()) <= others
    # The kill counted as an attempt, and the orderly stop did not.
    assert take(database, name, 1).attempt == 2


def test_a_plan_that_runs_too_long_is_ended(database, monkeypatch):
    monkeypatch.setattr(runner, "MOST_SECONDS", 0.0)
    name, replica = queue(database, SLOW), Plans(database)
    with closing(replica.runner):
        assert "fewer replications" in poll(replica, name, "failed")["error"]


def test_only_the_newest_finished_plans_are_kept(database, monkeypatch):
    monkeypatch.setattr(jobs, "KEPT", 2)
    waiting = queue(database, QUICK)
    oldest, *newest = (queue(database, QUICK | {"replications": 0}) for _ in range(3))
    assert all(database.read(plans.find, name) for name in (waiting, *newest))
    with pytest.raises(NotFound):
        asyncio.run(Plans(database).find(oldest, ANYONE))

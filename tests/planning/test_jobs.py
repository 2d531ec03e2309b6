"""The queue of plans on both stores, when replicas and child processes come and go."""

import asyncio
import multiprocessing
import os
import time
from contextlib import closing, contextmanager

import pytest

from seqgap.access.keys import ANYONE
from seqgap.errors import NotFound
from seqgap.planning import jobs, runner
from seqgap.planning.jobs import Plans
from seqgap.sessions.transaction import Call
from seqgap.storage import jobs as job_table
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
    """Posted to a replica that never starts the work."""
    return asyncio.run(Plans(database).create(Call(ANYONE, "request"), plan))["id"]


@contextmanager
def running(database):
    with closing(Plans(database)) as replica:
        replica.start()
        yield replica


def poll(replica, name, *statuses):
    while (plan := asyncio.run(replica.find(name, ANYONE)))["status"] not in statuses:
        assert plan["status"] in ("queued", "running"), plan["error"]
        time.sleep(0.02)
    return plan


def take(database, seconds):
    with database.writing() as sql:
        return job_table.take(sql, plans.JOB, "token", time.time(), time.time() + seconds)


@pytest.mark.slow
def test_another_replica_finishes_the_plan_of_one_that_died(database):
    name = queue(database, QUICK)
    assert take(database, 0.5).name == name
    with running(database) as replica:
        assert poll(replica, name, "done")["simulation"]
    assert not database.read(plans.has_job, name)


@pytest.mark.slow
def test_a_plan_queued_without_a_job_is_adopted_when_polled(database):
    name = queue(database, QUICK)
    with database.writing() as sql:
        job_table.cancel(sql, plans.JOB, name)
    with running(database) as replica:
        assert poll(replica, name, "done")["simulation"]


def test_a_plan_that_keeps_being_interrupted_fails_cleanly(database):
    name = queue(database, QUICK)
    for _ in range(runner.ATTEMPTS):
        take(database, -1)
    with running(database) as replica:
        plan = poll(replica, name, "failed")
    assert "interrupted" in plan["error"] and plan["theory"]


@pytest.mark.slow
def test_the_child_gives_way_is_replaced_and_ends_with_its_replica(database):
    def child_after(earlier):
        while not (new := set(multiprocessing.active_children()) - earlier):
            poll(replica, name, "running")
        return new.pop()

    name, others = queue(database, SLOW), set(multiprocessing.active_children())
    with running(database) as replica:
        first = child_after(others)
        while os.getpriority(os.PRIO_PROCESS, first.pid) != 19:
            time.sleep(0.01)
        first.kill()
        child_after(others | {first})
    assert set(multiprocessing.active_children()) <= others
    assert database.read(plans.find, name).status == "queued"
    # The kill counted as an attempt, and the orderly stop did not.
    assert take(database, 1).attempt == 2


def test_a_plan_that_runs_too_long_is_ended(database, monkeypatch):
    monkeypatch.setattr(runner, "MOST_SECONDS", 0.0)
    name = queue(database, SLOW)
    with running(database) as replica:
        assert "fewer replications" in poll(replica, name, "failed")["error"]


def test_only_the_newest_finished_plans_are_kept(database, monkeypatch):
    monkeypatch.setattr(jobs, "KEPT", 2)
    waiting = queue(database, QUICK)
    oldest, *newest = (queue(database, QUICK | {"replications": 0}) for _ in range(3))
    assert all(database.read(plans.find, name) for name in (waiting, *newest))
    with pytest.raises(NotFound):
        asyncio.run(Plans(database).find(oldest, ANYONE))

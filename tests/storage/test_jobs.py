"""Timers and leases, on both stores."""

import threading
import time
from collections import Counter
from contextlib import ExitStack, closing

import pytest

from seqgap.jobs.worker import Lease, LeaseLost, Worker
from seqgap.storage import jobs
from seqgap.storage.location import open_database
from tests.support.servers import until


@pytest.fixture
def database(location):
    with open_database(location) as opened:
        yield opened


@pytest.fixture
def start(database):
    with ExitStack() as stack:

        def started(work, *names, **options):
            with database.writing() as sql:
                for name in names:
                    jobs.schedule(sql, "kind", name, 0.0)
            worker = stack.enter_context(closing(Worker(database, "kind", work, **options)))
            worker.start()
            return worker

        yield started


def test_a_timer_keeps_its_earliest_time_and_a_lease_shuts_others_out(database):
    with database.writing() as sql:
        for at in (20.0, 10.0, 30.0):
            jobs.schedule(sql, "kind", "a", at)
        jobs.schedule(sql, "other", "a", 0.0)
        assert jobs.take(sql, "kind", "early", 9.0, 50.0) is None
        first = jobs.take(sql, "kind", "first", 10.0, 50.0)
        assert jobs.take(sql, "kind", "meanwhile", 49.0, 90.0) is None
        second = jobs.take(sql, "kind", "second", 50.0, 90.0)
        assert (first.attempt, second.attempt) == (1, 2)
        for late in (Lease(first, 1).hold, Lease(first, 1).finish):
            with pytest.raises(LeaseLost):
                late(sql)
        assert jobs.finish(sql, second, 70.0)
        third = jobs.take(sql, "kind", "third", 70.0, 99.0)
        assert third.attempt == 1 and jobs.finish(sql, third, None)
        assert (jobs.next_due(sql, "kind"), jobs.next_due(sql, "other")) == (None, 0.0)


@pytest.mark.parametrize(("again_at", "expected"), [(None, 5.0), (3.0, 3.0), (8.0, 5.0)])
def test_a_job_scheduled_while_it_runs_is_not_lost(database, again_at, expected):
    with database.writing() as sql:
        jobs.schedule(sql, "kind", "a", 0.0)
        job = jobs.take(sql, "kind", "token", 1.0, 50.0)
        for at in (5.0, 6.0):
            jobs.schedule(sql, "kind", "a", at)
        assert jobs.next_due(sql, "kind") == 50.0
        assert jobs.finish(sql, job, again_at) and jobs.next_due(sql, "kind") == expected


def test_workers_share_the_jobs_and_finish_each_once(database, start):
    finished, names = [], [str(each) for each in range(30)]

    def work(lease):
        with database.writing() as sql:
            lease.finish(sql)
        finished.append(lease.name)

    workers = [start(work, *names, slots=3), start(work, slots=3)]
    until(lambda: database.read(jobs.next_due, "kind") is None)
    for worker in workers:
        worker.close()
    assert Counter(finished) == Counter(names)


def test_a_failure_is_retried_and_a_shutdown_is_not_counted(database, start):
    attempts = []

    def work(lease):
        attempts.append(lease.attempt)
        if len(attempts) == 1:
            raise RuntimeError
        lease.stopping.wait()

    worker = start(work, "a")
    until(lambda: len(attempts) == 2)
    worker.close()
    start(work)
    until(lambda: len(attempts) == 3)
    assert attempts == [1, 2, 2]


def test_a_lease_is_renewed_until_the_job_is_cancelled(database, start):
    leases, stopped = [], threading.Event()

    def work(lease):
        leases.append(lease)
        lease.stopping.wait()
        stopped.set()

    start(work, "a", lease_seconds=0.3)
    until(lambda: leases)
    later = time.time() + 0.5
    until(lambda: database.read(jobs.next_due, "kind") > later)
    assert len(leases) == 1 and not stopped.is_set()
    with database.writing() as sql:
        jobs.cancel(sql, "kind", "a")
    assert stopped.wait(60)

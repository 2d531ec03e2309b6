"""Dropping old raw events, but never those that a running experiment needs."""

import time
from collections.abc import Iterator
from itertools import takewhile

from seqgap import clock
from seqgap.design.experiment_time import DAY, SECOND
from seqgap.experiments import stored
from seqgap.jobs.worker import Lease, Worker
from seqgap.storage import event_names, events, experiments, jobs
from seqgap.storage.database import Database
from seqgap.storage.sql import Sql

_JOB = "retention"
# The rows that one transaction deletes, and the pause in which other writers get their turn.
_SLICE, _PAUSE_SECONDS = 2_000, 0.02


class Retention:
    """A job that sweeps every project once an hour, on one replica at a time."""

    def __init__(self, database: Database, keep_days: float) -> None:
        self._database, self._keep = database, round(keep_days * DAY)
        self._every_seconds = min(3600, max(1, self._keep / SECOND / 10))
        self._worker = Worker(database, _JOB, self._work)
        with database.writing() as sql:
            jobs.schedule(sql, _JOB, "events", time.time() + self._every_seconds)

    def start(self) -> None:
        self._worker.start()

    def close(self) -> None:
        self._worker.close()

    def _work(self, lease: Lease) -> None:
        before = max(0, clock.microseconds() - self._keep)
        for project in self._database.read(events.projects):
            for _ in sweep(self._database, project, before):
                if lease.stopping.wait(_PAUSE_SECONDS):
                    return
        with self._database.writing() as sql:
            lease.finish(sql, time.time() + self._every_seconds)


def sweep(database: Database, project: str, before: int) -> Iterator[None]:
    """Drop what arrived before `before`. It yields after each full slice, so that it can pause."""
    after = 0
    while True:
        rows = database.read(events.oldest, project, after, _SLICE)
        old = list(takewhile(lambda row: row[1] < before, rows))
        if old:
            with database.writing() as sql:
                events.drop(sql, project, after, old[-1][0], _needed(sql, project))
            after = old[-1][0]
        if len(old) < _SLICE:
            break
        yield
    while True:
        with database.writing() as sql:
            if events.forget_answers(sql, project, before, _SLICE) < _SLICE:
                # Ingest's lock comes first, as it too writes several names.
                events.reserve(sql, project, 0)
                event_names.forget(sql, project, before)
                return
        yield


def _needed(sql: Sql, project: str) -> events.Needed:
    designs = map(stored.design_of, experiments.running(sql, project))
    readers = [design for design in designs if design.source == "events"]
    return events.Needed(
        names=[name for design in readers for name in design.event_names],
        keys=[design.key for design in readers],
        since=min((design.needed_since for design in readers), default=0),
    )

"""A session's turn: its waiting requests are worked out with no lock held, and then committed.

The commit goes ahead only if no other replica has written to the session meanwhile. If one has,
the work is done again under a lease, which asks the others to keep off for a while. A lease only
saves wasted work: one that runs out, or whose holder dies, can lose nothing.
"""

import asyncio
import itertools
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from seqgap.errors import Conflict, Forbidden, InvalidInput, NotFound, Unavailable
from seqgap.sessions import idempotency
from seqgap.sessions.cache import Cache
from seqgap.sessions.cached_session import Overtaken
from seqgap.sessions.look_ahead import MOST_REQUESTS, SmallRequest, look_ahead
from seqgap.sessions.transaction import Call, Listener, SessionTransaction, absent, not_found
from seqgap.storage import log, sessions
from seqgap.storage.database import Database
from seqgap.storage.sessions import Row

GROUP_BYTES = 4 << 20
_GROUP_JOBS, _GROUP_SECONDS = 500, 0.05
_SHORTEST_LEASE_SECONDS = 2.0
_MOST_ATTEMPTS = 6

Work = Callable[[SessionTransaction], Any]


class Job:
    """One request. If it is `alone`, it shares neither its turn nor its commit.

    `small` gives its observations, if it has a few.
    """

    __slots__ = (
        "alone",
        "call",
        "error",
        "future",
        "losses",
        "queued",
        "result",
        "size",
        "small",
        "work",
    )

    def __init__(
        self,
        call: Call,
        work: Work,
        size: int,
        alone: bool,
        small: SmallRequest | None,
        future: "asyncio.Future[Any]",
    ) -> None:
        self.call, self.work, self.size, self.alone, self.future = call, work, size, alone, future
        self.small = small
        self.queued, self.losses = time.monotonic(), 0
        self.result: Any = None
        self.error: Exception | None = None


class Line:
    """The jobs that wait for one session, in order of arrival."""

    def __init__(self, session: str) -> None:
        self.session = session
        self.jobs: deque[Job] = deque()
        self.lease_seconds = _SHORTEST_LEASE_SECONDS
        # The session's revision when this replica last leased it.
        self.leased_revision: int | None = None
        self._lock = threading.Lock()

    def take(self, wanted: Callable[[Job], bool]) -> Job | None:
        """The first job, if it is wanted."""
        with self._lock:
            return self.jobs.popleft() if self.jobs and wanted(self.jobs[0]) else None

    def put_back(self, jobs: list[Job]) -> None:
        with self._lock:
            for job in reversed(jobs):
                job.queued, job.result, job.error = time.monotonic(), None, None
                self.jobs.appendleft(job)


class Turn:
    """Some of a line's jobs, and what they do. At its end, `jobs` holds those to be answered."""

    session: SessionTransaction

    def __init__(self, line: Line, database: Database, cache: Cache) -> None:
        self.line, self._database, self._cache = line, database, cache
        self.jobs: list[Job] = []
        self.size = 0
        self.started = self.prepared = time.monotonic()
        self.leased = self.met_another_replica = False
        # The session as the turn left it, once that is durable.
        self.row: Row | None = None

    @property
    def alone(self) -> bool:
        return bool(self.jobs) and self.jobs[0].alone

    def prepare(self, lease: bool) -> bool:
        """Work out the jobs. True if a commit must follow; if not, the turn is over."""
        try:
            row = self._database.read(sessions.find, self.line.session)
            if row is None:
                self._refuse_all()
                return False
            if (row := self._claim(row, lease)) is None:
                self.met_another_replica = True
                return False
            self.session = SessionTransaction(self._database, row, self._cache)
            return self._work()
        except Overtaken:
            self.lose()
        except Exception as error:
            if not self.jobs and (job := self.line.take(lambda _: True)):
                self.jobs.append(job)
            self.fail(error)
        return False

    def _refuse_all(self) -> None:
        while job := self.line.take(lambda _: True):
            self.jobs.append(job)
            job.error = self._database.read(absent, self.line.session, job.call.caller)

    def _claim(self, row: Row, lease: bool) -> Row | None:
        """The row to work from, or None while another replica has the session."""
        line = self.line
        if (row.leased_until or 0) > time.time() and row.revision != line.leased_revision:
            return None
        if not lease:
            return row
        with self._database.writing() as sql:
            if not sessions.lock(sql, [row]):
                return None
            until = time.time() + line.lease_seconds
            row = row._replace(revision=row.revision + 1, leased_until=until)
            sessions.save(sql, [row])
        line.leased_revision, self.leased = row.revision, True
        return row

    def _work(self) -> bool:
        session, began = self.session, time.monotonic()
        while job := self.line.take(self._has_room):
            self.jobs.append(job)
            self.size += job.size
            self._run(job)
            if time.monotonic() - began > _GROUP_SECONDS:
                break
        must_commit = session.prepare() or self.leased
        self.prepared = time.monotonic()
        if must_commit:
            return True
        # The first answer to a repeat may be newer than the row, and so than the status.
        keyed = any(job.call.key is not None for job in self.jobs)
        if keyed and self._database.read(sessions.has_moved, session.before):
            raise Overtaken
        self.succeed()
        return False

    def _has_room(self, job: Job) -> bool:
        if not self.jobs:
            return True
        full = len(self.jobs) >= _GROUP_JOBS or self.size + job.size > GROUP_BYTES
        return not (full or job.alone or self.jobs[0].alone)

    def _run(self, job: Job) -> None:
        session, call = self.session, job.call
        if not call.caller.sees(session.project):
            job.error = not_found()
            return
        if call.key is not None and not session.answers.has_looked_up(call.key):
            calls = [call, *(each.call for each in self.line.jobs.copy())][:_GROUP_JOBS]
            session.answers.look_up(
                key for c in calls if c.key for key in idempotency.stored_keys(c.caller, c.key)
            )
        if job.small is not None and not job.small.expected and self.line.jobs:
            waiting = itertools.islice(self.line.jobs.copy(), MOST_REQUESTS)
            look_ahead(session.state, [each.small for each in (job, *waiting) if each.small])
        changes = session.changes
        try:
            job.result = job.work(session)
        except (InvalidInput, Conflict, NotFound, Forbidden) as refusal:
            if session.changes != changes:
                raise
            # Its frames would keep the decoded body alive.
            job.error = refusal.with_traceback(None)
            if call.caller.blinded:
                # A refusal can tell a blinded key that a guess was wrong.
                session.log_read(call, refusal.code)

    def succeed(self) -> None:
        self.session.committed()
        self.row = self.session.row

    def lose(self) -> None:
        """Another replica wrote first, so the jobs go back to be done again under a lease."""
        self.met_another_replica = True
        needed = _SHORTEST_LEASE_SECONDS + 2 * (time.monotonic() - self.started)
        self.line.lease_seconds = max(self.line.lease_seconds, needed)
        for job in self.jobs:
            job.losses += 1
            job.error = Unavailable(
                "session_busy", "other replicas keep writing to the session; repeat the request"
            )
        self.line.put_back([job for job in self.jobs if job.losses < _MOST_ATTEMPTS])
        self.jobs = [job for job in self.jobs if job.error is not None]

    def fail(self, error: Exception, shared: bool = False) -> None:
        """Nothing was stored. `shared` says that other turns were in the failed commit."""
        if isinstance(error, Unavailable) or (len(self.jobs) == 1 and not shared):
            for job in self.jobs:
                job.error = error
            return
        # One by one, a fault fails only the request that has it.
        for job in self.jobs:
            job.alone = True
        self.line.put_back(self.jobs)
        self.jobs = []


def commit(database: Database, turns: list[Turn], listeners: Sequence[Listener]) -> list[Turn]:
    """End these turns in one transaction. Gives those that must wait, as their rows are locked."""
    try:
        with database.writing() as sql:
            held = sessions.lock(sql, [turn.session.before for turn in turns])
            won = [turn for turn in turns if turn.session.id in held]
            others = [turn for turn in turns if turn.session.id not in held]
            lost = [turn for turn in others if sessions.has_moved(sql, turn.session.before)]
            for turn in won:
                turn.session.announce(sql, listeners)
            log.append(sql, [entry for turn in won for entry in turn.session.write(sql)])
            sessions.save(sql, [turn.session.row for turn in won])
    except Exception as error:
        for turn in turns:
            turn.fail(error, shared=len(turns) > 1)
        return []
    for turn in won:
        turn.succeed()
    for turn in lost:
        turn.lose()
    return [turn for turn in others if turn not in lost]

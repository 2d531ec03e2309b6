"""Writer threads. Requests that wait together share one transaction, and so one sync to disk."""

import asyncio
import threading
import time
import zlib
from collections import defaultdict, deque
from collections.abc import Callable, Container
from typing import Any, TypeVar

from seqgap.errors import Conflict, InvalidInput, NotFound, Overloaded, Unavailable
from seqgap.sessions.cache import Cache
from seqgap.sessions.transaction import Call, SessionTransaction, not_found
from seqgap.storage import sessions
from seqgap.storage.database import Database
from seqgap.storage.sessions import Row

T = TypeVar("T")

_MOST_WAITING = 5_000
_LONGEST_WAIT_SECONDS = 10.0
_GROUP_JOBS, _GROUP_BYTES = 500, 4 << 20


class _Job:
    __slots__ = ("call", "error", "future", "queued", "result", "session", "size", "work")

    def __init__(
        self, session: str, call: Call, work: Callable[[SessionTransaction], Any], size: int
    ) -> None:
        self.session, self.call, self.work, self.size = session, call, work, size
        self.queued = time.monotonic()
        self.future: asyncio.Future[Any] = asyncio.get_running_loop().create_future()
        self.result: Any = None
        self.error: Exception | None = None


class GroupCommit:
    """A session always takes the same lane, so its requests are applied in order of arrival."""

    def __init__(self, database: Database, cache: Cache, changed: Callable[[Row], None]) -> None:
        """`changed` is called on the event loop, after a commit, with each row that it locked."""
        self._database, self._cache, self._changed = database, cache, changed
        self._queues: list[deque[_Job]] = [deque() for _ in range(database.concurrent_writers)]
        self._bells = [threading.Event() for _ in self._queues]
        self._closing = False
        self.commits = 0
        self._threads = [
            threading.Thread(target=self._serve, args=each, name="seqgap-writer", daemon=True)
            for each in zip(self._queues, self._bells, strict=True)
        ]
        for thread in self._threads:
            thread.start()

    @property
    def waiting(self) -> int:
        return sum(map(len, self._queues))

    def run(
        self, session: str, call: Call, work: Callable[[SessionTransaction], T], size: int = 0
    ) -> "asyncio.Future[tuple[T, Row]]":
        """What `work` gives and the session's row, once both are durable."""
        lane = zlib.crc32(session.encode()) % len(self._queues)
        queue, job = self._queues[lane], _Job(session, call, work, size)
        try:
            waited = job.queued - queue[0].queued
        except IndexError:
            waited = 0.0
        if len(queue) >= _MOST_WAITING or waited > _LONGEST_WAIT_SECONDS:
            raise Overloaded("overloaded", "too many requests are waiting; repeat this one shortly")
        queue.append(job)
        if not self._bells[lane].is_set():
            self._bells[lane].set()
        return job.future

    def close(self) -> None:
        """Finish the waiting work."""
        self._closing = True
        for bell, thread in zip(self._bells, self._threads, strict=True):
            bell.set()
            thread.join()

    def _serve(self, queue: deque[_Job], bell: threading.Event) -> None:
        while queue or not self._closing:
            if not queue:
                bell.wait()
                bell.clear()
                continue
            group = [queue.popleft()]
            _fill(group, queue)
            self._settle(group, queue)
            del group

    def _settle(self, group: list[_Job], queue: deque[_Job]) -> None:
        rows: dict[str, Row] = {}
        try:
            rows = self._commit(group, queue)
        except Exception as error:
            if len(group) > 1 and not isinstance(error, Unavailable):
                # Nothing was stored. One by one, a fault fails only the request that has it.
                for job in group:
                    self._settle([job], deque())
                return
            for job in group:
                job.error = error
        group[0].future.get_loop().call_soon_threadsafe(self._answer, group, rows)

    def _commit(self, group: list[_Job], queue: deque[_Job]) -> dict[str, Row]:
        """Jobs that reach `queue` meanwhile join `group`, if their sessions are locked already."""
        with self._database.writing() as sql:
            before = sessions.lock(sql, list({job.session for job in group}))
            locked = {row.id: SessionTransaction(sql, row, self._cache) for row in before}
            done = 0
            while done < len(group):
                _work(group[done:], locked)
                done = len(group)
                _fill(group, queue, locked)
            for session in locked.values():
                session.write()
            rows = {name: session.row for name, session in locked.items()}
            if changed := [rows[row.id] for row in before if rows[row.id] is not row]:
                sessions.save(sql, changed)
        self.commits += 1
        for session in locked.values():
            session.committed()
        return rows

    def _answer(self, group: list[_Job], rows: dict[str, Row]) -> None:
        for job in group:
            if job.future.cancelled():
                continue
            if job.error is None:
                job.future.set_result((job.result, rows[job.session]))
            else:
                job.future.set_exception(job.error)
        for row in rows.values():
            self._changed(row)


def _fill(group: list[_Job], queue: deque[_Job], only: Container[str] | None = None) -> None:
    room = _GROUP_BYTES - sum(job.size for job in group)
    while queue and len(group) < _GROUP_JOBS and queue[0].size <= room:
        if only is not None and queue[0].session not in only:
            return
        room -= queue[0].size
        group.append(queue.popleft())


def _work(jobs: list[_Job], locked: dict[str, SessionTransaction]) -> None:
    keys = defaultdict(list)
    for job in jobs:
        if job.call.key is not None and job.session in locked:
            keys[job.session].append(job.call.key)
    for name, given in keys.items():
        locked[name].look_up(given)
    for job in jobs:
        session = locked.get(job.session)
        try:
            if session is None or not job.call.caller.sees(session.project):
                raise not_found()
            job.result, job.error = job.work(session), None
        except (InvalidInput, Conflict, NotFound) as refusal:
            # Its frames would keep the decoded body alive.
            job.error = refusal.with_traceback(None)

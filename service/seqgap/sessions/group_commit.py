"""The threads that give each session its turn. Turns that are ready together share a commit.

One thread does all the work while each step is quick, since more would only compete for the
interpreter. Another is woken whenever work waits behind a slow step, so a heavy request holds up
only its own session.
"""

import asyncio
import functools
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import TypeVar

from seqgap.errors import Overloaded, Unavailable
from seqgap.sessions import turns
from seqgap.sessions.cache import Cache
from seqgap.sessions.look_ahead import SmallRequest
from seqgap.sessions.transaction import Call, Listener, SessionTransaction
from seqgap.sessions.turns import Job, Line, Turn
from seqgap.storage.database import LOCK_SECONDS, Database
from seqgap.storage.sessions import Row

T = TypeVar("T")

LONGEST_WAIT_SECONDS = 10.0
_MOST_WAITING = 5_000
_MOST_THREADS = 32
_SLOW_SECONDS = 0.01
# After meeting another replica at a session, this one leases it for each turn for so long.
_CONTENDED_SECONDS = 10.0


def overloaded() -> Overloaded:
    return Overloaded("overloaded", "too many requests are waiting; repeat this one shortly")


class GroupCommit:
    """Runs each session's requests in order of arrival, and answers them once they are durable."""

    def __init__(self, database: Database, cache: Cache, changed: Callable[[Row], None]) -> None:
        """`changed` is called on the event loop with a session's row, after each of its turns."""
        self._database, self._cache, self._changed = database, cache, changed
        self.listeners: list[Listener] = []
        self.commits = 0
        self._lock = threading.Lock()
        self._bell = threading.Condition(self._lock)
        self._lines: dict[str, Line] = {}
        # A line is in one of these, or with a thread. The last two wait for the next tick.
        self._ready: deque[Line] = deque()
        self._prepared: deque[Turn] = deque()
        self._resting: list[Line] = []
        self._blocked: list[Turn] = []
        self._contended: dict[str, float] = {}
        self._threads: list[threading.Thread] = []
        self._awake = self._committing = self._steps = 0
        self._stepped_at = 0.0
        self._ticking = self._closed = False

    @property
    def waiting(self) -> int:
        with self._lock:
            return sum(len(line.jobs) for line in self._lines.values())

    def run(
        self,
        session: str,
        call: Call,
        work: Callable[[SessionTransaction], T],
        size: int = 0,
        alone: bool = False,
        small: SmallRequest | None = None,
    ) -> "asyncio.Future[tuple[T, Row]]":
        """What `work` gives and the session's row, once both are durable.

        `work` runs again if another replica writes first, so it must change only the session.
        """
        loop = asyncio.get_running_loop()
        job = Job(call, work, size, alone, small, loop.create_future())
        with self._lock:
            if self._closed:
                raise Unavailable("shutting_down", "the server is stopping; repeat the request")
            if (line := self._lines.get(session)) is None:
                line = self._lines[session] = Line(session)
                self._ready.append(line)
                self._wake()
            elif len(line.jobs) >= _MOST_WAITING:
                raise overloaded()
            line.jobs.append(job)
        if not self._ticking:
            self._ticking = True
            loop.call_later(_SLOW_SECONDS, self._tick)
        return job.future

    def close(self) -> None:
        """Finish the waiting work."""
        with self._lock:
            self._closed = True
        while self._tend():
            time.sleep(_SLOW_SECONDS)
        with self._lock:
            self._bell.notify_all()
        for thread in self._threads:
            thread.join()

    def _tick(self) -> None:
        self._ticking = self._tend()
        if self._ticking:
            asyncio.get_running_loop().call_later(_SLOW_SECONDS, self._tick)

    def _tend(self) -> bool:
        """Refuse what has waited too long, and restart what has paused. False if all is done."""
        now = time.monotonic()
        with self._lock:
            for line in self._lines.values():
                while job := line.take(lambda job: now - job.queued > LONGEST_WAIT_SECONDS):
                    job.future.get_loop().call_soon_threadsafe(_refuse, job)
            self._ready += self._resting
            self._prepared += self._blocked
            self._resting, self._blocked = [], []
            self._contended = {name: end for name, end in self._contended.items() if end > now}
            if self._ready or self._can_commit():
                self._wake()
            return bool(self._lines)

    def _can_commit(self) -> bool:
        return bool(self._prepared) and self._committing < self._database.concurrent_writers

    def _wake(self) -> None:
        now = time.monotonic()
        stuck = now - self._stepped_at > _SLOW_SECONDS and self._awake < _MOST_THREADS
        if self._awake >= self._database.concurrent_writers and not stuck:
            return
        self._awake, self._stepped_at = self._awake + 1, now
        if self._awake <= len(self._threads):
            self._bell.notify()
        else:
            thread = threading.Thread(target=self._serve, name="seqgap-sessions", daemon=True)
            self._threads.append(thread)
            thread.start()

    def _serve(self) -> None:
        own_step = None
        while True:
            with self._lock:
                # A thread that was slow has been replaced, and gives way.
                spare = self._awake > self._database.concurrent_writers
                step = None if spare and own_step not in (None, self._steps) else self._next_step()
                if step is None:
                    if self._closed and not self._lines:
                        return
                    self._awake, own_step = self._awake - 1, None
                    self._bell.wait()
                    continue
                own_step = self._steps = self._steps + 1
                self._stepped_at = time.monotonic()
            step()
            del step

    def _next_step(self) -> Callable[[], None] | None:
        prepared = self._prepared
        if self._can_commit() and (
            not self._ready or time.monotonic() - prepared[0].prepared > _SLOW_SECONDS
        ):
            group = [prepared.popleft()]
            room = turns.GROUP_BYTES - group[0].size
            while (
                prepared and prepared[0].size <= room and not (group[0].alone or prepared[0].alone)
            ):
                room -= prepared[0].size
                group.append(prepared.popleft())
            self._committing += 1
            return functools.partial(self._commit, group)
        return functools.partial(self._prepare, self._ready.popleft()) if self._ready else None

    def _prepare(self, line: Line) -> None:
        turn = Turn(line, self._database, self._cache)
        if turn.prepare(lease=line.session in self._contended):
            with self._lock:
                self._prepared.append(turn)
        else:
            self._end([turn])

    def _commit(self, group: list[Turn]) -> None:
        blocked = turns.commit(self._database, group, self.listeners)
        for turn in blocked.copy():
            if time.monotonic() - turn.prepared > LOCK_SECONDS:
                blocked.remove(turn)
                turn.fail(Unavailable("session_busy", "the session is locked; repeat the request"))
        with self._lock:
            self._committing -= 1
            self.commits += any(turn.row for turn in group)
            self._blocked += blocked
        self._end([turn for turn in group if turn not in blocked])

    def _end(self, ended: list[Turn]) -> None:
        if answered := [turn for turn in ended if turn.jobs]:
            answered[0].jobs[0].future.get_loop().call_soon_threadsafe(self._answer, answered)
        with self._lock:
            for turn in ended:
                line = turn.line
                if turn.met_another_replica:
                    self._contended[line.session] = time.monotonic() + _CONTENDED_SECONDS
                if not line.jobs:
                    del self._lines[line.session]
                elif turn.leased or turn.met_another_replica:
                    # The pause gives the other replicas their chance at the lease.
                    self._resting.append(line)
                else:
                    self._ready.append(line)

    def _answer(self, ended: list[Turn]) -> None:
        for turn in ended:
            for job in turn.jobs:
                if job.future.cancelled():
                    continue
                if job.error is None:
                    job.future.set_result((job.result, turn.row))
                else:
                    job.future.set_exception(job.error)
            if turn.row is not None:
                self._changed(turn.row)


def _refuse(job: Job) -> None:
    if not job.future.cancelled():
        job.future.set_exception(overloaded())

"""A replica's threads for one kind of job.

Schedule a job with `seqgap.storage.jobs.schedule`, in the transaction that makes it necessary.
It then runs at least once, on some replica. What it writes in the transaction that calls
`Lease.finish` is written exactly once.
"""

import logging
import secrets
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from seqgap.errors import Unavailable
from seqgap.storage import jobs
from seqgap.storage.database import Database
from seqgap.storage.sql import Sql

LEASE_SECONDS = 10.0
# How soon a job is noticed if nobody calls `wake`, as when another replica scheduled it.
_POLL_SECONDS = 0.5
_SHORTEST_PAUSE_SECONDS = 0.02
_LONGEST_RETRY_SECONDS = 300

_log = logging.getLogger("seqgap.jobs")


class LeaseLost(Exception):
    """The job was cancelled, or another worker has it. Let this undo the transaction."""


class Lease:
    """The right to work on one job. The worker renews it for as long as the work runs.

    `attempt` is 1 unless earlier attempts failed or were killed. `stopping` is set when the
    server shuts down or the lease is lost; long work should then return.
    """

    def __init__(self, job: jobs.Job, seconds: float) -> None:
        self.job, self.name, self.attempt = job, job.name, job.attempt
        self.stopping = threading.Event()
        self.renew_at = time.monotonic() + seconds / 3
        self._seconds = seconds

    def hold(self, sql: Sql) -> None:
        """Let this transaction commit only if the job is still ours."""
        if not jobs.renew(sql, self.job, time.time() + self._seconds):
            raise LeaseLost

    def finish(self, sql: Sql, again_at: float | None = None) -> None:
        """Like `hold`, and end the job with this transaction, or set its next time."""
        if not jobs.finish(sql, self.job, again_at):
            raise LeaseLost


class Worker:
    """Runs `work` for each due job of `kind`, at most `slots` at a time.

    If `work` raises, or returns without `Lease.finish`, the job is tried again after a pause
    that doubles each time. An attempt cut short by a shutdown is not counted.
    """

    def __init__(
        self,
        database: Database,
        kind: str,
        work: Callable[[Lease], None],
        slots: int = 1,
        lease_seconds: float = LEASE_SECONDS,
    ) -> None:
        self._database, self._kind, self._work = database, kind, work
        self._slots, self._lease_seconds = slots, lease_seconds
        self._threads = ThreadPoolExecutor(slots, f"seqgap-{kind}")
        self._dispatcher = threading.Thread(target=self._dispatch, name="seqgap-jobs", daemon=True)
        self._running: set[Lease] = set()
        self._woken, self._closing = threading.Event(), False

    def start(self) -> None:
        self._dispatcher.start()

    def wake(self) -> None:
        """Look for due jobs at once. Call it after the commit that scheduled one."""
        self._woken.set()

    def close(self) -> None:
        """Ask the running work to stop, and wait until it has."""
        self._closing = True
        self.wake()
        if self._dispatcher.is_alive():
            self._dispatcher.join()
        self._threads.shutdown()

    def _dispatch(self) -> None:
        while self._running or not self._closing:
            self._woken.clear()
            pause = min(_POLL_SECONDS, self._lease_seconds / 6)
            if self._closing:
                for lease in self._running.copy():
                    lease.stopping.set()
            try:
                self._renew()
                pause = min(pause, self._take())
            except Unavailable:
                pause *= 4
            except Exception:
                _log.exception("the %s jobs could not be read", self._kind)
            if self._running or not self._closing:
                self._woken.wait(pause)

    def _renew(self) -> None:
        for lease in self._running.copy():
            if lease.renew_at > time.monotonic():
                continue
            try:
                with self._database.writing() as sql:
                    lease.hold(sql)
            except LeaseLost:
                lease.stopping.set()
            lease.renew_at = time.monotonic() + self._lease_seconds / 3

    def _take(self) -> float:
        """Start the due jobs that there is room for. Gives the seconds until the next is due."""
        while len(self._running) < self._slots and not self._closing:
            due = self._database.read(jobs.next_due, self._kind)
            if due is None:
                break
            if due > time.time():
                return max(due - time.time(), _SHORTEST_PAUSE_SECONDS)
            with self._database.writing() as sql:
                now, token = time.time(), secrets.token_hex(8)
                job = jobs.take(sql, self._kind, token, now, now + self._lease_seconds)
            if job is None:
                break
            lease = Lease(job, self._lease_seconds)
            self._running.add(lease)
            self._threads.submit(self._attempt, lease)
        return _POLL_SECONDS

    def _attempt(self, lease: Lease) -> None:
        try:
            with suppress(LeaseLost):
                self._work(lease)
        except Exception:
            _log.exception("the %s job %s failed, and will be tried again", self._kind, lease.name)
        try:
            # If this fails, the job comes due when its lease ends.
            with suppress(Unavailable):
                self._release(lease)
        finally:
            self._running.remove(lease)
            self.wake()

    def _release(self, lease: Lease) -> None:
        if not self._database.read(jobs.is_held, lease.job):
            return
        at, attempts = time.time(), lease.attempt - 1
        if not self._closing:
            at, attempts = at + min(2**attempts, _LONGEST_RETRY_SECONDS), lease.attempt
        with self._database.writing() as sql:
            jobs.release(sql, lease.job, at, attempts)

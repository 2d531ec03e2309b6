"""What both writers share: the buffer, the queue of batches, and their fate.

An event that a writer takes ends in exactly one place: the server, a `WriteError`, or, when the
interpreter exits with nobody left to tell, a rescue file.

Adding takes no lock. It appends, which is atomic, and only then compares the buffer's length with
`_limit`. Closing or failing sets the limit to 0 before it empties the buffer, so an event that
comes too late for that always sends its caller down the locked path.
"""

import atexit
import logging
import os
import tempfile
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence
from typing import Any, TypeVar

from pydantic_core import from_json, to_json

from . import _events as events
from ._bodies import MOST_VALUES
from ._calls import session_path
from ._drivers import AsyncDriver, SyncDriver
from ._errors import Batch, DataError, SeqgapError, WriteError
from ._protocol import Steps, fetch, key_or_new, post
from ._results import NOTHING, Receipt, Recorded, Status
from ._values import LARGEST, PLAIN, name, observation

W = TypeVar("W", bound="Outbox")

log = logging.getLogger("seqgap_client")
_LEAST = -LARGEST
_open: dict["Outbox", None] = {}  # strong references: a forgotten writer still has to be flushed


class Outbox(ABC):
    def __init__(
        self,
        driver: SyncDriver | AsyncDriver,
        session_id: str,
        batch_size: int,
        flush_interval: float,
        max_batches: int,
    ) -> None:
        if not (isinstance(batch_size, int) and 1 <= batch_size <= MOST_VALUES):
            raise DataError(f"batch_size must be a whole number from 1 to {MOST_VALUES:,}")
        if not flush_interval > 0:
            raise DataError("flush_interval must be a positive number of seconds")
        if not max_batches >= 1:
            raise DataError("max_batches must be 1 or more")
        self._driver = driver
        self._session_id = session_id
        self._batch_length = self._limit = 2 * batch_size  # a run has two items for each event
        self._interval = flush_interval
        self._max_batches = max_batches
        self._due = time.monotonic() + flush_interval
        self._heads = events.Heads()
        self._buffer: events.Run = []
        self._lock = threading.Condition()
        self._queue: deque[tuple[str, bytes]] = deque()  # a batch stays until it is confirmed
        self._on_wire = False
        self._confirmed = self._handed_back = 0  # batches
        self._closed = False
        self._finished = False  # the sender has ended
        self._failure: BaseException | None = None
        self._status: Status | None = None
        self._receipt = NOTHING
        self._start()
        _open[self] = None

    @property
    def status(self) -> Status | None:
        """The reply to the last confirmed batch. A list of over 1,000 verdicts is None here."""
        return self._status

    @property
    def receipt(self) -> Receipt:
        """The sum of the receipts of the confirmed batches."""
        return self._receipt

    @abstractmethod
    def _start(self) -> None:
        """Start the sender."""

    @abstractmethod
    def _wake(self) -> None:
        """Make everyone who waits check again. The caller holds the lock."""

    @abstractmethod
    def _finish_at_exit(self) -> None:
        """Send what is queued while the interpreter exits."""

    def _take(self, stream: Any, value: Any, id: Any, stratum: Any, x: Any, per: Any) -> bool:
        """Buffer one event, and say whether the caller has to make room. The hot path."""
        try:
            head = self._heads[stream]
        except TypeError:  # not hashable
            head = self._heads[name(stream, "stream")]
        if type(value) not in PLAIN or not _LEAST <= value <= LARGEST:
            value = observation(value, "value")
        if id is not None:
            head = events.with_id(head, name(id, "id"))
        if stratum is not None or x is not None or per is not None:
            head = events.adjusted(head, "", stratum=stratum, covariate=x, denominator=per)
        buffer = self._buffer
        buffer += (head, value)
        return len(buffer) >= self._limit

    def _take_many(self, streams: Any, values: Any, ids: Any, **adjustments: Any) -> bool:
        self._buffer.extend(events.from_columns(self._heads, streams, values, ids, **adjustments))
        return len(self._buffer) >= self._limit

    def _seal(self, whole_batches: bool = False) -> int:
        """Move the buffer to the queue, as batches. Gives the last batch's number."""
        with self._lock:
            size, end = self._batch_length, len(self._buffer)
            if whole_batches:
                end -= end % size
            runs = (self._buffer[at : min(at + size, end)] for at in range(0, end, size))
            batches = [(key_or_new(None), body) for run in runs for body in events.bodies(run)]
            # No call stands between these lines, so Ctrl-C cannot leave the events in both places.
            self._queue += batches
            del self._buffer[:end]
            self._wake()
            return self._confirmed + len(self._queue) + self._handed_back

    def _shut(self) -> None:
        with self._lock:
            self._limit = 0
            self._seal()
            self._closed = True

    def _has_room(self) -> bool:
        waiting = len(self._queue) - self._on_wire
        return self._finished or (not self._closed and waiting < self._max_batches)

    def _has_work(self) -> bool:
        return bool(self._queue) or self._closed

    def _idle_time(self) -> float:
        """Seal the buffer if its time has come, and give the seconds until it next does."""
        now = time.monotonic()
        if now >= self._due and not self._closed:
            self._due = now + self._interval
            self._seal()
        return min(max(self._due - now, 0.0), 3600.0)

    def _send_queued(self) -> Steps[None]:
        """Send the queue, one batch at a time so that the order holds."""
        path = f"{session_path(self._session_id)}/observations"
        while self._queue:
            key, body = self._queue[0]
            request = post(path, body, key, on_sent=self._sent)
            reply = yield from fetch(request, Recorded, self._driver.settings.retries)
            with self._lock:
                self._queue.popleft()
                self._on_wire = False
                self._confirmed += 1
                self._status, self._receipt = reply, self._receipt + reply.receipt
                self._wake()

    def _sent(self) -> None:
        # Blocked callers resume now, to fill the next batch while the server works on this one.
        # Woken any earlier, they would hold the interpreter just when the sender needs it.
        with self._lock:
            self._on_wire = True
            self._wake()

    def _finish(self, failure: BaseException | None) -> None:
        if failure is not None:
            log.error("the writer for session %s has stopped: %s", self._session_id, failure)
        with self._lock:
            self._limit = 0
            self._failure, self._finished = failure, True
            self._wake()

    def _unconfirmed(self) -> list[Batch]:
        self._seal()
        return [Batch(self._session_id, k, from_json(body)["events"]) for k, body in self._queue]

    def _hand_back(self, *, always: bool = True) -> None:
        """Raise with whatever is unconfirmed. The sender must have ended."""
        with self._lock:
            batches = self._unconfirmed()
            self._handed_back += len(batches)
            self._queue.clear()
            _open.pop(self, None)
        if batches or always:
            raise WriteError(
                f"the writer for session {self._session_id} has stopped: "
                f"{self._failure or 'it was closed'}\nThis error's `batches` hold "
                f"{sum(len(batch.events) for batch in batches):,} unconfirmed events. Send each "
                "with session.observe(batch.events, idempotency_key=batch.idempotency_key).",
                batches,
            ) from self._failure

    def _rescue(self) -> None:
        with self._lock:
            batches = self._unconfirmed()
        rescue(batches, sum(len(batch.events) for batch in batches))


def rescue(batches: Sequence[object], count: int) -> None:
    """Save batches that hold `count` unconfirmed events to a private file, one to a line."""
    if batches:
        handle, path = tempfile.mkstemp(prefix="seqgap-unsent-", suffix=".jsonl")
        with open(handle, "wb") as file:
            file.writelines(to_json(batch) + b"\n" for batch in batches)
        log.error("%d events were unconfirmed at the end, and are saved in %s", count, path)


def open_writers(driver: SyncDriver | AsyncDriver, kind: type[W]) -> list[W]:
    return [w for w in list(_open) if isinstance(w, kind) and w._driver is driver]


@atexit.register
def _flush_at_exit() -> None:
    writers = list(_open)
    try:
        for writer in writers:
            writer._finish_at_exit()
    finally:  # also after an impatient Ctrl-C
        for writer in writers:
            writer._rescue()


def _disown_after_fork() -> None:
    """The parent sends what was buffered; the child has no sender, and must not repeat it."""
    for writer in _open:
        writer._lock = threading.Condition()
        writer._buffer.clear()
        writer._queue.clear()
        writer._limit, writer._finished = 0, True
        writer._failure = SeqgapError("it belongs to the parent process; make one after the fork")
    _open.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown_after_fork)

"""The buffer behind `expose` and `track`, and the thread that empties it.

A session's writer makes its caller wait, and raises, rather than lose an event. This runs inside
an application's own requests, so it does neither: what it cannot take is counted and logged.
"""

import asyncio
import atexit
import math
import os
import sys
import threading
import time
import weakref
from collections import deque
from collections.abc import Generator
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, NamedTuple

import httpx
from pydantic_core import from_json

from . import _raw_events as raw_events
from ._drivers import AsyncDriver, SyncDriver
from ._errors import APIError, DataError, InvalidRequestError
from ._experiment_results import EventReceipt
from ._outbox import log, rescue
from ._protocol import back_off, fetch, key_or_new, post

FLUSH_SECONDS = 1.0
CLOSE_SECONDS = 5.0  # how long closing, or the interpreter's exit, waits for a silent server
BATCH_BYTES = 1 << 20
_LOG_SECONDS = 60.0
_LONGEST_PAUSE = 60.0  # under the five minutes that an experiment gives clients after an outage

_every: "weakref.WeakSet[Tracker]" = weakref.WeakSet()
_active: dict["Tracker", None] = {}  # strong references: a forgotten client is flushed at exit


class Tracking(NamedTuple):
    """What has become of the events given to `expose` and `track` in this process."""

    sent: int
    waiting: int
    dropped: int
    last_error: str | None


class _Batch(NamedTuple):
    key: str
    events: list[bytes]


class Tracker:
    def __init__(
        self, driver: SyncDriver | AsyncDriver, transport: object, buffer_bytes: int
    ) -> None:
        if not (isinstance(buffer_bytes, int) and buffer_bytes > 0):
            raise DataError(f"buffer_bytes must be a positive whole number, not {buffer_bytes!r}")
        self._driver, self._transport, self._most_bytes = driver, transport, buffer_bytes
        self._closed = False
        self.reset()
        _every.add(self)

    def reset(self) -> None:
        """Start empty. A forked child does: the parent sends what was buffered."""
        self._lock = threading.Condition()
        self._buffer: deque[bytes] = deque()
        self._batches: deque[_Batch] = deque()  # each keeps its key until it is confirmed
        self._bytes = self._taken = self._sent = self._lost = self._turned_away = 0
        self._wanted = 0  # how many of those taken a flush is waiting for
        self._last_error: str | None = None
        self._logged_at: dict[str, float] = {}
        self._thread: threading.Thread | None = None
        self._loop: asyncio.AbstractEventLoop | None = None

    @property
    def counts(self) -> Tracking:
        with self._lock:
            waiting, dropped = self._taken - self._settled, self._lost + self._turned_away
            return Tracking(self._sent, waiting, dropped, self._last_error)

    @property
    def _settled(self) -> int:
        return self._sent + self._lost

    def add(self, event: dict[str, Any]) -> bool:
        """Buffer an event, or say False. This never raises, and never waits for the network."""
        try:
            # Stamped now, so that time in the buffer cannot put an event before its exposure.
            if event["time"] is None:
                event["time"] = datetime.now(UTC)
            refusal = self._take(raw_events.encode(event))
            if refusal is None:
                return True
            kind = refusal
        except Exception as error:
            kind, refusal = "bad event", str(error) if isinstance(error, DataError) else repr(error)
        with self._lock:
            self._turned_away += 1
        self._report(kind, f"an event was dropped: {refusal}")
        return False

    def _take(self, event: bytes) -> str | None:
        """Why the event cannot be taken, if it cannot."""
        with self._lock:
            if self._closed:
                return "the client is closed"
            if self._bytes + sys.getsizeof(event) > self._most_bytes:
                return "the buffer is full; check the server, or raise buffer_bytes"
            if self._thread is None:
                self._start()
            if isinstance(self._transport, httpx.AsyncBaseTransport):
                with suppress(RuntimeError):
                    self._loop = asyncio.get_running_loop()
            self._buffer.append(event)
            self._taken += 1
            self._bytes += sys.getsizeof(event)
            if not self._batches and self._is_urgent():
                self._lock.notify_all()
        return None

    def _start(self) -> None:
        # A daemon, or the interpreter would wait for it before the exit handler could end it.
        thread = threading.Thread(target=self._send, name="seqgap-tracker", daemon=True)
        thread.start()
        self._thread, _active[self] = thread, None
        # A multiprocessing worker skips `atexit`, and runs its own finalizers.
        if util := sys.modules.get("multiprocessing.util"):
            util.Finalize(None, _close_all, exitpriority=0)

    def flush(self, deadline: float) -> Generator[float, Any, bool]:
        """Whether every event taken so far has been sent by the deadline."""
        with self._lock:
            wanted, lost = self._taken, self._lost
            self._wanted = wanted
            self._lock.notify_all()
        while self._settled < wanted and (left := deadline - time.monotonic()) > 0:
            yield min(left, 0.005)
        return self._settled >= wanted and self._lost == lost

    def close(self) -> Generator[float, Any, None]:
        """Flush while the server keeps up, and save to a file whatever is then unconfirmed."""
        try:
            wanted, settled = self._taken, -1
            while settled < self._settled < wanted:
                settled = self._settled
                yield from self.flush(time.monotonic() + CLOSE_SECONDS)
        finally:  # also after an impatient Ctrl-C
            with self._lock:
                self._closed = True
                while self._buffer:
                    self._seal()
                batches, self._batches = self._batches, deque()
                self._lost += (count := self._taken - self._settled)
                self._lock.notify_all()
            _active.pop(self, None)
            try:
                rescue([_document(each) for each in batches], count)
            except OSError as error:
                log.error("%d unconfirmed events could not be saved: %s", count, error)

    def _is_urgent(self) -> bool:
        is_filling = self._bytes >= min(BATCH_BYTES, self._most_bytes / 2)
        return self._closed or is_filling or self._wanted > self._settled

    def _seal(self) -> None:
        """Move the oldest events of the buffer into a batch."""
        events, size = [], 0
        while self._buffer and size < BATCH_BYTES:
            events.append(self._buffer.popleft())
            size += len(events[-1])
        if events:
            self._batches.append(_Batch(key_or_new(None), events))

    def _send(self) -> None:
        # Connections of its own, so that a forked child never writes on its parent's.
        transport = self._transport if isinstance(self._transport, httpx.BaseTransport) else None
        own, failures = None, 0
        while (batch := self._next_batch()) is not None:
            try:
                own = own or SyncDriver(self._driver.settings, transport)
                self._post(own, batch)
                failures = 0
            except Exception as error:
                self._report("held", f"events are held, and will be sent again: {error}")
                asked = error.retry_after if isinstance(error, APIError) else None
                pause = min(asked or 0, _LONGEST_PAUSE) + back_off(failures)
                failures += 1
                with self._lock:
                    self._lock.wait_for(lambda: self._closed, pause)
        if own is not None and transport is None:
            own.http.close()

    def _next_batch(self) -> _Batch | None:
        """Wait for something to send. None once the tracker is closed."""
        with self._lock:
            while not (self._batches or self._closed):
                self._lock.wait_for(self._is_urgent, FLUSH_SECONDS)
                self._seal()
            return None if self._closed else self._batches[0]

    def _post(self, own: SyncDriver, batch: _Batch) -> None:
        request = post(raw_events.EVENTS, raw_events.body(batch.events), batch.key)
        steps, refusal = fetch(request, EventReceipt, retries=0), None
        try:
            if isinstance(self._driver, AsyncDriver) and self._transport is not None:
                # The caller's own async transport works only on the caller's loop.
                if self._loop is None or self._loop.is_closed():
                    raise RuntimeError("this client's transport needs a running event loop")
                asyncio.run_coroutine_threadsafe(self._driver.run(steps), self._loop).result()
            else:
                own.run(steps)
        except InvalidRequestError as error:
            if error.status_code not in (413, 422):
                raise
            refusal = error
        self._settle(batch, refusal)

    def _settle(self, batch: _Batch, refusal: InvalidRequestError | None) -> None:
        """A refused batch is halved until the event at fault stands alone, and only it is lost."""
        with self._lock:
            if self._closed:
                return
            self._batches.popleft()
            if refusal and (half := len(batch.events) // 2):
                for events in (batch.events[half:], batch.events[:half]):
                    self._batches.appendleft(_Batch(key_or_new(None), events))
                return
            self._bytes -= sum(map(sys.getsizeof, batch.events))
            if refusal:
                self._report("refused", f"an event was dropped: {refusal}")
                self._lost += 1
            else:
                self._sent += len(batch.events)

    def _report(self, kind: str, message: str) -> None:
        """Log each kind of trouble at most once a minute."""
        self._last_error, now = message, time.monotonic()
        if now - self._logged_at.get(kind, -math.inf) >= _LOG_SECONDS:
            self._logged_at[kind] = now
            log.error("%s (`client.tracking` has the counts)", message)


def _document(batch: _Batch) -> dict[str, Any]:
    return {"idempotency_key": batch.key, "events": list(map(from_json, batch.events))}


@atexit.register
def _close_all() -> None:
    for tracker in list(_active):
        for pause in tracker.close():
            time.sleep(pause)


def _reset_after_fork() -> None:
    for tracker in _every:
        tracker.reset()
    _active.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_after_fork)

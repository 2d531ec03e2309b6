"""The buffered writers: an outbox with a thread to empty it, and one with a task."""

import asyncio
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, Self, SupportsFloat

from ._drivers import AsyncDriver, SyncDriver
from ._outbox import Outbox

Name = str | int | None
Number = SupportsFloat | None
Column = Iterable[Any] | None


class Writer(Outbox):
    """Sends events in order and in batches, from a background thread. Threads may share it.

    If a batch fails for good the writer stops, and the next call raises `WriteError` with every
    unconfirmed event, that call's own included.
    """

    _driver: SyncDriver

    def add(
        self,
        stream: str,
        value: SupportsFloat,
        id: Name = None,
        stratum: Name = None,
        covariate: Number = None,
        denominator: Number = None,
    ) -> None:
        """Buffer one event. Blocks while `max_batches` are waiting to be sent."""
        if self._take(stream, value, id, stratum, covariate, denominator):
            self._make_room()

    def add_many(
        self,
        streams: str | Iterable[Any],
        values: Iterable[Any],
        ids: Column = None,
        *,
        strata: Column = None,
        covariates: Column = None,
        denominators: Column = None,
    ) -> None:
        """Buffer a column of values, for one stream or a column of streams. All or none."""
        if self._take_many(
            streams, values, ids, stratum=strata, covariate=covariates, denominator=denominators
        ):
            self._make_room()

    def flush(self) -> None:
        """Return once every event added so far is stored on the server."""
        with self._lock:
            last = self._seal()
            self._lock.wait_for(lambda: self._confirmed >= last or self._finished)
            if self._confirmed < last:
                self._hand_back()

    def close(self) -> None:
        """Flush, and take no more events. The session stays open."""
        self._finish_at_exit()
        self._hand_back(always=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _make_room(self) -> None:
        with self._lock:
            self._seal(whole_batches=True)
            self._lock.wait_for(self._has_room)
            if self._finished:
                self._hand_back()

    def _start(self) -> None:
        # A daemon, or the interpreter would wait for it before the exit handler could end it.
        threading.Thread(target=self._send, name="seqgap-writer", daemon=True).start()

    def _wake(self) -> None:
        self._lock.notify_all()

    def _finish_at_exit(self) -> None:
        with self._lock:
            self._shut()
            self._lock.wait_for(lambda: self._finished)

    def _send(self) -> None:
        try:
            while not self._closed or self._queue:
                with self._lock:
                    self._lock.wait_for(self._has_work, self._idle_time())
                self._driver.run(self._send_queued())
        except BaseException as failure:
            self._finish(failure)
        else:
            self._finish(None)


class AsyncWriter(Outbox):
    """`Writer` for asyncio. The tasks of one event loop may share it."""

    _driver: AsyncDriver

    async def add(
        self,
        stream: str,
        value: SupportsFloat,
        id: Name = None,
        stratum: Name = None,
        covariate: Number = None,
        denominator: Number = None,
    ) -> None:
        """Buffer one event. Waits while `max_batches` are waiting to be sent."""
        if self._take(stream, value, id, stratum, covariate, denominator):
            await self._make_room()

    async def add_many(
        self,
        streams: str | Iterable[Any],
        values: Iterable[Any],
        ids: Column = None,
        *,
        strata: Column = None,
        covariates: Column = None,
        denominators: Column = None,
    ) -> None:
        """Buffer a column of values, for one stream or a column of streams. All or none."""
        if self._take_many(
            streams, values, ids, stratum=strata, covariate=covariates, denominator=denominators
        ):
            await self._make_room()

    async def flush(self) -> None:
        """Return once every event added so far is stored on the server."""
        last = self._seal()
        await self._until(lambda: self._confirmed >= last or self._finished)
        if self._confirmed < last:
            self._hand_back()

    async def close(self) -> None:
        """Flush, and take no more events. The session stays open."""
        self._shut()
        await self._until(lambda: self._finished)
        self._hand_back(always=False)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _make_room(self) -> None:
        self._seal(whole_batches=True)
        await asyncio.sleep(0)  # a caller that awaits nothing else must still let the sender run
        await self._until(self._has_room)
        if self._finished:
            self._hand_back()

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            self._changed.clear()
            await self._changed.wait()

    def _start(self) -> None:
        self._changed = asyncio.Event()
        self._task = asyncio.get_running_loop().create_task(self._send(), name="seqgap-writer")

    def _wake(self) -> None:
        if not self._task.get_loop().is_closed():
            self._changed.set()

    def _finish_at_exit(self) -> None:
        # Reached only if the loop was left without cancelling its tasks, or is in a daemon thread.
        self._shut()
        if self._finished or self._driver.has_own_transport or self._task.get_loop().is_running():
            return
        try:
            SyncDriver(self._driver.settings, None).run(self._send_queued())
        except Exception as failure:
            self._finish(failure)

    async def _send(self) -> None:
        try:
            try:
                await self._send_until_closed()
            except asyncio.CancelledError:
                # asyncio.run cancels the tasks that are left, then waits for them: time to flush.
                self._task.uncancel()
                self._shut()
                await self._send_until_closed()
        except (Exception, asyncio.CancelledError) as failure:
            self._finish(failure)
        else:
            self._finish(None)

    async def _send_until_closed(self) -> None:
        while not self._closed or self._queue:
            with suppress(TimeoutError):
                async with asyncio.timeout(self._idle_time()):
                    await self._until(self._has_work)
            await self._driver.run(self._send_queued())

"""Storing posted events. A project's waiting requests share one transaction, and so one sync."""

import asyncio
import hashlib
import time
from collections import Counter, deque
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from seqgap.errors import Overloaded
from seqgap.experiments.events import Batch
from seqgap.sessions.transaction import key_reused
from seqgap.storage import event_names, events
from seqgap.storage.database import Database
from seqgap.storage.event_names import Name
from seqgap.storage.sql import Sql

_GROUP_REQUESTS, _GROUP_EVENTS = 500, 10_000
_LONGEST_WAIT_SECONDS = 10.0


class _Request(NamedTuple):
    batch: Batch
    key: str | None
    queued: float
    stored: asyncio.Future[int]


class Ingest:
    """Used from the event loop. Each project has its own queue, so that none waits behind one."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._threads = ThreadPoolExecutor(database.concurrent_writers, "seqgap-events")
        self._queues: dict[str, deque[_Request]] = {}
        self._writers: set[asyncio.Task[None]] = set()

    def add(self, project: str, batch: Batch, key: str | None) -> asyncio.Future[int]:
        """How many of the events were new, once they are durable. `key` makes a repeat harmless."""
        now, loop = time.monotonic(), asyncio.get_running_loop()
        queue = self._queues.get(project)
        if queue is None:
            queue = self._queues[project] = deque()
            self._writers.add(writer := loop.create_task(self._drain(project, queue)))
            writer.add_done_callback(self._writers.discard)
        elif queue and now - queue[0].queued > _LONGEST_WAIT_SECONDS:
            raise Overloaded("overloaded", "too many events are waiting; repeat this shortly")
        queue.append(request := _Request(batch, key, now, loop.create_future()))
        return request.stored

    def close(self) -> None:
        self._threads.shutdown()

    async def _drain(self, project: str, queue: deque[_Request]) -> None:
        run = asyncio.get_running_loop().run_in_executor
        while queue:
            group = _next_group(queue)
            answers: list[int | Exception]
            try:
                answers = await run(self._threads, self._commit, project, group)
            except Exception as error:
                answers = [error] * len(group)
            for request, answer in zip(group, answers, strict=True):
                if request.stored.cancelled():
                    continue
                if isinstance(answer, Exception):
                    request.stored.set_exception(answer)
                else:
                    request.stored.set_result(answer)
        del self._queues[project]

    def _commit(self, project: str, group: list[_Request]) -> list[int | Exception]:
        answers: list[int | Exception] = []
        names = Counter[Name]()
        with self._database.writing() as sql:
            after = events.reserve(sql, project, sum(each.batch.size for each in group))
            arrived = time.time_ns() // 1000
            keys = [each.key for each in group if each.key is not None]
            answered = events.answered(sql, project, keys) if keys else {}
            for batch, key, _, _ in group:
                fingerprint = "" if key is None else hashlib.sha256(batch.rows.encode()).hexdigest()
                if key in answered:
                    first, stored = answered[key]
                    answers.append(stored if first == fingerprint else key_reused())
                    continue
                answers.append(stored := _store(sql, project, batch, after, arrived, names))
                after += batch.size
                if key is not None:
                    answered[key] = fingerprint, stored
                    events.add_answer(sql, project, key, answered[key], arrived)
            event_names.count(sql, project, names, arrived)
        return answers


def _next_group(queue: deque[_Request]) -> list[_Request]:
    group = [queue.popleft()]
    room = _GROUP_EVENTS - group[0].batch.size
    while queue and len(group) < _GROUP_REQUESTS and queue[0].batch.size <= room:
        group.append(queue.popleft())
        room -= group[-1].batch.size
    return group


def _store(
    sql: Sql, project: str, batch: Batch, after: int, arrived: int, names: Counter[Name]
) -> int:
    stored = events.add(sql, project, after, arrived, batch.rows)
    if stored == batch.size:
        names.update(batch.names)
    else:
        names.update(batch.names_at(events.places_stored(sql, project, after)))
    return stored

"""The background job that simulates one queued plan, in a child process."""

import logging
import time
from multiprocessing.connection import Connection

from seqgap.jobs.worker import Lease
from seqgap.planning import child
from seqgap.storage import plans
from seqgap.storage.database import Database

ATTEMPTS = 3
MOST_SECONDS = 900.0
_PROGRESS_SECONDS, _TICK_SECONDS = 1.0, 0.1

_log = logging.getLogger("seqgap.plans")


def run_plan(database: Database, lease: Lease) -> None:
    """An interrupted attempt leaves the job unfinished, so it starts again with the same seed."""
    with database.writing() as sql:
        if (request := plans.start(sql, lease.name)) is None:
            lease.finish(sql)
            return
        lease.hold(sql)
    result: bytes | str | None = f"it was interrupted {ATTEMPTS} times; post it again"
    if lease.attempt <= ATTEMPTS:
        with child.working_on(request) as messages:
            result = _follow(database, lease, messages)
    with database.writing() as sql:
        if result is None:
            plans.requeue(sql, lease.name)
            lease.hold(sql)
            return
        if isinstance(result, str):
            plans.fail(sql, lease.name, result)
        else:
            plans.finish(sql, lease.name, result)
        lease.finish(sql)


def _follow(database: Database, lease: Lease, messages: Connection) -> bytes | str | None:
    """The report, why there will be none, or None if this attempt was interrupted."""
    began = saved = time.monotonic()
    share = 0.0
    while not lease.stopping.is_set():
        try:
            message = messages.recv() if messages.poll(_TICK_SECONDS) else share
        except (EOFError, OSError):
            return None
        if isinstance(message, bytes):
            return message
        if isinstance(message, str):
            _log.error("the plan %s failed: %s", lease.name, message)
            return "the simulation failed; the server's log has the cause under this plan's id"
        share, now = message, time.monotonic()
        if now - began > MOST_SECONDS:
            return f"it ran for over {MOST_SECONDS / 60:g} minutes; use fewer replications"
        if now - saved >= _PROGRESS_SECONDS:
            with database.writing() as sql:
                plans.set_progress(sql, lease.name, share)
                lease.hold(sql)
            saved = now
    return None

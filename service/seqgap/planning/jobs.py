"""Plans as a server's use cases: post one, and ask how it stands."""

import asyncio
import re
import time
import uuid
from contextlib import suppress
from functools import partial
from typing import Any

import msgspec

from seqgap import clock
from seqgap.access.keys import Caller
from seqgap.errors import NotFound, Overloaded, invalid
from seqgap.jobs.worker import Worker
from seqgap.planning.planner import Planner
from seqgap.planning.runner import run_plan
from seqgap.sessions.log.packing import canonical, digest
from seqgap.sessions.transaction import Call, key_reused
from seqgap.storage import jobs, plans
from seqgap.storage.database import Database
from seqgap.storage.plans import PlanRow
from seqgap.storage.sql import Sql

# Unfinished plans in one project and in all, and the plans that a project keeps.
MOST_IN_PROJECT, MOST_IN_ALL, KEPT = 8, 32, 1_000
# The theory is worked out in the server's own process, so its size is bounded too.
MOST_HYPOTHESES = 10_000
# Two at a time, so that one long plan does not hold up every short one.
_SLOTS = 2


class Plans:
    """Stores plans, and simulates the queued ones in the background."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self.runner = Worker(database, plans.JOB, partial(run_plan, database), _SLOTS)
        self._one_at_a_time = asyncio.Lock()

    def start(self) -> None:
        self.runner.start()

    def close(self) -> None:
        self.runner.close()

    async def create(self, call: Call, data: Any) -> dict[str, Any]:
        async with self._one_at_a_time:
            row = await asyncio.to_thread(self._create, call, data)
        self.runner.wake()
        return _view(row)

    async def find(self, name: str, caller: Caller) -> dict[str, Any]:
        row = None
        if re.fullmatch("[0-9a-f]{32}", name):
            row = await self._database.fetch(plans.find, name)
        if row is None or not caller.sees(row.project):
            raise NotFound(
                "plan_not_found", f"there is no such plan; a project keeps its newest {KEPT:,}"
            )
        # During a rolling upgrade, a replica of version 0.1 queues plans without jobs.
        if row.status in ("queued", "running") and not await self._database.fetch(
            plans.has_job, name
        ):
            await asyncio.to_thread(self._adopt, name)
        return _view(row)

    def _adopt(self, name: str) -> None:
        with self._database.writing() as sql:
            jobs.schedule(sql, plans.JOB, name, time.time())

    def _create(self, call: Call, data: Any) -> PlanRow:
        _check_size(data)
        planner, request = Planner(data), canonical(data)
        queued, project = planner.simulates, call.caller.project or ""
        row = PlanRow(
            id=uuid.uuid4().hex,
            project=project,
            created_at=clock.now(),
            status="queued" if queued else "done",
            progress=float(not queued),
            fingerprint=digest(request),
            error=None,
            report=planner.report.model_dump_json().encode(),
        )
        with self._database.writing() as sql:
            if plans.add(sql, row, call.key, request if queued else None):
                if queued:
                    _check_room(sql, project)
                    jobs.schedule(sql, plans.JOB, row.id, time.time())
                plans.prune(sql, project, KEPT)
                return row
            first = plans.created_with(sql, project, call.key)
        if first is None or first.fingerprint != row.fingerprint:
            raise key_reused()
        return first


def _check_room(sql: Sql, project: str) -> None:
    waiting = plans.unfinished(sql)
    if waiting[project] > MOST_IN_PROJECT or sum(waiting.values()) > MOST_IN_ALL:
        raise Overloaded(
            "too_many_plans",
            f"at most {MOST_IN_PROJECT} plans of a project, and {MOST_IN_ALL} in all, may be "
            "unfinished; repeat this request when one is done",
        )


def _view(row: PlanRow) -> dict[str, Any]:
    shown = ("id", "status", "progress", "created_at", "error")
    return {name: getattr(row, name) for name in shown} | {**msgspec.json.decode(row.report)}


def _check_size(data: Any) -> None:
    """Before the parsing, which reports whatever else is wrong."""
    with suppress(KeyError, TypeError):
        if len(data["design"]["hypotheses"]) > MOST_HYPOTHESES:
            raise invalid(
                "/design/hypotheses",
                f"a server plans for at most {MOST_HYPOTHESES:,} hypotheses; use `seqgap plan`",
                "plan_too_large",
            )

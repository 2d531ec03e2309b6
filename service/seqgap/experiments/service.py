"""The use cases for experiments. The routes check a caller's scope; these check its project."""

import asyncio
import re
from typing import Any

import msgspec

from seqgap import clock
from seqgap.access.keys import Caller
from seqgap.design.experiment import ExperimentDesign
from seqgap.design.experiment_time import SECOND, stamp
from seqgap.errors import Conflict, NotFound, invalid
from seqgap.experiments import creation, stored
from seqgap.experiments.events import is_name
from seqgap.experiments.live_clock import LiveClock
from seqgap.experiments.progress import Progress, lift_history
from seqgap.experiments.stepping import Stepper
from seqgap.experiments.stored import Result
from seqgap.experiments.totals import Totals
from seqgap.experiments.transaction import ExperimentTransaction
from seqgap.sessions.log.packing import digest
from seqgap.sessions.service import SessionService
from seqgap.sessions.transaction import Call
from seqgap.storage import deleted, experiments
from seqgap.storage.deleted import Tombstone
from seqgap.storage.experiments import ExperimentRow
from seqgap.storage.sessions import Filter
from seqgap.storage.sql import Sql

MOST_STEPS = 20_000
# How far the clock of the machine that runs `seqgap sync` may be ahead of the server's.
_CLOCK_TOLERANCE = 60 * SECOND
_CURSOR = re.compile(r"([0-9]{1,18})-([0-9a-f]{32})")


class ExperimentService:
    """For the event loop. Every result that it gives is blinded, or its reading is audited."""

    def __init__(self, sessions: SessionService) -> None:
        self._sessions, self._database = sessions, sessions.database
        self._stepper = Stepper(sessions)
        self._clock = LiveClock(self._database, self._stepper)

    def start(self) -> None:
        self._clock.start()

    def close(self) -> None:
        self._stepper.close()
        self._clock.close()

    async def create(self, call: Call, document: object) -> Result:
        row = await asyncio.to_thread(creation.create, self._database, call, document)
        self._clock.wake()
        if row.version == 1:
            return stored.shown(row, call.caller.blinded)
        return await self.result(row, call)

    async def find(self, key: str, caller: Caller) -> ExperimentRow:
        return await self._database.fetch(_find, key, caller.project)

    async def result(self, row: ExperimentRow, call: Call) -> Result:
        await self._log_read(row, call, "experiment")
        return stored.shown(row, call.caller.blinded)

    def design(self, row: ExperimentRow) -> ExperimentDesign:
        return stored.design_of(row)

    async def newest(
        self, call: Call, wanted: Filter, cursor: str | None, most: int
    ) -> tuple[list[Result], str | None]:
        """A page of results, and the next page's cursor."""
        before = None
        if cursor is not None:
            if not (match := _CURSOR.fullmatch(cursor)):
                raise invalid("/query/cursor", "use the `next` of an earlier page")
            before = int(match[1]), match[2]
        rows = await asyncio.to_thread(
            self._database.read, experiments.newest, call.caller.project, wanted, before, most + 1
        )
        page = rows[:most]
        following = f"{page[-1].created_at}-{page[-1].session_id}" if len(rows) > most else None
        return await asyncio.gather(*(self.result(row, call) for row in page)), following

    async def history(self, row: ExperimentRow, call: Call) -> list[dict[str, Any]]:
        """Each comparison's estimate and interval over calendar time, up to the horizon."""
        call.caller.require("results")
        row, series = await asyncio.to_thread(self._database.read, _history, row.session_id)
        await self._log_read(row, call, "lift_history")
        return series

    async def advance(self, row: ExperimentRow, call: Call, to: int) -> Result:
        """Take a manual clock's steps up to the time `to`. Those already taken are left alone."""
        design = self.design(row)
        if design.source == "warehouse":
            raise Conflict(
                "synced_experiment",
                "this experiment reads a warehouse, not posted events; move it with `seqgap sync`",
            )
        if design.clock == "live":
            raise Conflict(
                "live_clock",
                "this experiment's clock is live and moves by itself; to advance one by hand, "
                "create it with `clock: manual`",
            )
        last = design.schedule.step_at(to)
        _check_steps(row, design, last)
        if call.key is not None:
            row = await self._stepper.change(row, call, lambda e: e.claim_key(f"advance {to}"))
        return await self.result(await self._stepper.reach(row, call, last), call)

    async def sync(self, row: ExperimentRow, call: Call, totals: Totals) -> Result:
        """Take the steps that a warehouse has rolled up. Those already taken are left alone."""
        design = self.design(row)
        _check_sync(row, design, totals)
        await asyncio.to_thread(totals.check, design)
        if call.key is not None:
            fingerprint = await asyncio.to_thread(_fingerprint, totals)
            await self._stepper.change(row, call, lambda e: e.claim_key(fingerprint))
        row = await self._stepper.change(row, call, ExperimentTransaction.note_sync)
        return await self.result(await self._stepper.reach(row, call, totals.to, totals), call)

    async def end(self, row: ExperimentRow, call: Call) -> Result:
        """Close the experiment at its present horizon."""
        closed = await self._stepper.change(row, call, ExperimentTransaction.close)
        return await self.result(closed, call)

    async def archive(self, row: ExperimentRow, call: Call) -> Result:
        archived = await self._stepper.change(row, call, ExperimentTransaction.archive)
        self._sessions.cache.take(row.session_id)
        return await self.result(archived, call)

    async def delete(self, key: str, call: Call) -> Tombstone:
        """Delete an archived experiment and its session. A repeat gives the same tombstone."""
        try:
            row = await self.find(key, call.caller)
            tombstone = await self._stepper.change(row, call, ExperimentTransaction.delete)
        except NotFound:
            found = await self._database.fetch(_buried, key, call.caller.project)
            if found is None:
                raise
            tombstone = found
        await self._sessions.purge()
        return tombstone

    async def _log_read(self, row: ExperimentRow, call: Call, what: str) -> None:
        if call.caller.id is not None and not call.caller.blinded:
            session = await self._sessions.find(row.session_id, call.caller)
            await self._sessions.log_read(session._replace(version=row.version), call, what)


def _find(sql: Sql, key: str, project: str | None) -> ExperimentRow:
    """A key without a project finds the default project's experiment, or else the only one."""
    rows = experiments.find(sql, key, project) if is_name(key) else []
    if len(rows) > 1 and rows[0].project:
        raise Conflict(
            "several_projects",
            "several projects have an experiment with this key; name one with ?project=",
        )
    if rows:
        return rows[0]
    if tombstone := _buried(sql, key, project):
        raise NotFound(
            "experiment_deleted", f"the experiment was deleted at {tombstone.deleted_at}"
        )
    raise stored.not_found()


def _buried(sql: Sql, key: str, project: str | None) -> Tombstone | None:
    session = experiments.buried(sql, key, project) if is_name(key) else None
    return None if session is None else deleted.find(sql, session)


def _history(sql: Sql, session: str) -> tuple[ExperimentRow, list[dict[str, Any]]]:
    found = experiments.with_progress(sql, session)
    if found is None:
        raise stored.not_found()
    row, design = found[0], stored.design_of(found[0])
    progress, results = Progress.load(design, found[1]), stored.result_of(row)["results"]
    if progress.estimates:
        progress.estimates[row.step] = [
            (each["estimate"], each["interval"]["lower"], each["interval"]["upper"])
            for each in results
        ]
    return row, lift_history(design, progress)


def _fingerprint(totals: Totals) -> str:
    return f"totals {digest(msgspec.json.encode(vars(totals)))}"


def _check_steps(row: ExperimentRow, design: ExperimentDesign, last: int) -> None:
    if row.status == "running" and last - row.step > MOST_STEPS:
        raise invalid(
            "/to",
            f"is {last - row.step:,} steps of {design.look_every} ahead, and one request takes at "
            f"most {MOST_STEPS:,}; go to {stamp(design.schedule.horizon(row.step + MOST_STEPS))} "
            "first",
            "too_many_steps",
        )


def _check_sync(row: ExperimentRow, design: ExperimentDesign, totals: Totals) -> None:
    if design.source != "warehouse":
        raise Conflict(
            "not_synced_experiment",
            "this experiment reads posted events; for `seqgap sync`, create one with "
            "`source: warehouse`",
        )
    if row.status == "running" and totals.after > row.step:
        raise Conflict(
            "steps_missing",
            f"the experiment is at step {row.step:,}, and no step is skipped; send the totals "
            "from there",
        )
    _check_steps(row, design, totals.to)
    reached = design.schedule.step_at(clock.microseconds() - design.lateness_us + _CLOCK_TOLERANCE)
    if design.clock == "live" and totals.to > reached:
        raise invalid(
            "/to",
            f"the live clock has reached step {reached:,}, and later events may still come; stop "
            "there, or create the experiment with `clock: manual`",
        )

"""Moving an experiment's horizon: steps are rolled up with no lock held, and then committed."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar
from weakref import WeakValueDictionary

from seqgap.design.experiment import ExperimentDesign
from seqgap.design.experiment_time import length
from seqgap.errors import NotFound, Unavailable
from seqgap.experiments import stored
from seqgap.experiments.progress import Progress
from seqgap.experiments.rollup.stored import roll_up_stored
from seqgap.experiments.totals import Totals
from seqgap.experiments.transaction import ExperimentTransaction, RolledUp
from seqgap.sessions.service import SessionService
from seqgap.sessions.transaction import Call
from seqgap.storage import events, experiments
from seqgap.storage.experiments import ExperimentRow
from seqgap.storage.sql import Sql

T = TypeVar("T")

# Each holds a connection, and ingest needs the others.
_ROLL_UPS_AT_ONCE = 3
# A commit's steps keep the session's other requests waiting. A look reads every stratum's totals,
# and its fixed cost is about that of so many more strata.
_COMMIT_STEPS, _COMMIT_TOTALS, _FIXED_STRATA = 200, 4_000_000, 200


class Stepper:
    """For the event loop. Any number of callers and replicas may step one experiment at once."""

    def __init__(self, sessions: SessionService) -> None:
        self._sessions = sessions
        self._threads = ThreadPoolExecutor(_ROLL_UPS_AT_ONCE, "seqgap-rollup")
        self._turns = WeakValueDictionary[str, asyncio.Lock]()
        self._reading: set[Sql] = set()
        self._changed, self.closed = threading.Condition(), False

    def close(self) -> None:
        """Abandon the running roll-ups, which may be long and have changed nothing."""
        with self._changed:
            self.closed = True
            # An interruption between two queries is lost, so it is repeated.
            while self._reading:
                for sql in self._reading:
                    with suppress(Exception):
                        events.interrupt(sql)
                self._changed.wait(0.1)

    async def change(
        self, row: ExperimentRow, call: Call, work: Callable[[ExperimentTransaction], T]
    ) -> T:
        """What `work` gives, once its changes are durable."""
        try:
            done, _ = await self._sessions.change(
                row.session_id, call, lambda session: work(ExperimentTransaction(session, call))
            )
        except NotFound:
            raise stored.not_found() from None
        return done

    async def towards(
        self, row: ExperimentRow, call: Call, last: int, totals: Totals | None = None
    ) -> ExperimentRow:
        """One commit's worth of the steps up to `last`, from `totals` or the stored events."""
        design = stored.design_of(row)
        to = min(last, row.step + _steps_in_commit(design, row.step))

        def roll_up() -> RolledUp:
            if totals is not None:
                return RolledUp(totals.part(row.step, to))
            return self._sessions.database.read(self._roll_up, row, design, to)

        # A caller that repeats a slow request waits for the first, and takes no second thread.
        async with self._turns.setdefault(row.session_id, asyncio.Lock()):
            rolled = await asyncio.get_running_loop().run_in_executor(self._threads, roll_up)
            return await self.change(row, call, lambda experiment: experiment.take(rolled))

    async def reach(
        self, row: ExperimentRow, call: Call, last: int, totals: Totals | None = None
    ) -> ExperimentRow:
        """All the steps up to `last`, or up to the session's stop."""
        while row.status == "running" and row.step < last:
            row = await self.towards(row, call, last, totals)
        return row

    def _roll_up(self, sql: Sql, row: ExperimentRow, design: ExperimentDesign, to: int) -> RolledUp:
        with self._changed:
            if self.closed:
                raise _shutting_down()
            self._reading.add(sql)
        try:
            return _roll_up(sql, row, design, to)
        except Exception:
            if self.closed:
                raise _shutting_down() from None
            raise
        finally:
            with self._changed:
                self._reading.remove(sql)
                self._changed.notify()


def _shutting_down() -> Unavailable:
    return Unavailable("shutting_down", "the server is stopping; repeat the request")


def _steps_in_commit(design: ExperimentDesign, step: int) -> int:
    strata = (step + _COMMIT_STEPS) * design.schedule.every // length(design.stratify_every)
    totals = len(design.variants) * len(design.metrics) * (strata + _FIXED_STRATA)
    return max(1, min(_COMMIT_STEPS, _COMMIT_TOTALS // totals))


def _roll_up(sql: Sql, row: ExperimentRow, design: ExperimentDesign, to: int) -> RolledUp:
    with events.snapshot(sql) as (dialect, run):
        found = experiments.with_progress(sql, row.session_id)
        if found is None:
            raise stored.not_found()
        if found[0].step != row.step:
            # Another caller got here first, so the commit will take nothing.
            return RolledUp(Totals(after=row.step, to=row.step))
        seen, upto = Progress.load(design, found[1]).seen, events.last_seq(sql, row.project)
        totals, late = roll_up_stored(
            design, row.project, dialect, run, after=row.step, to=to, seen=seen, upto=upto
        )
    return RolledUp(totals, upto, late)

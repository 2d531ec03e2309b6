"""The live clock: a job for each running experiment, which any replica may take.

A job's lease only saves replicas from rolling up the same steps. It is the session's commit that
takes each step exactly once.
"""

import asyncio
import logging
import threading
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any

from seqgap import clock
from seqgap.access.keys import ANYONE
from seqgap.design.experiment_time import SECOND, stamp
from seqgap.errors import Unavailable
from seqgap.experiments import outages, stored
from seqgap.experiments.stepping import Stepper
from seqgap.experiments.transaction import JOB, ExperimentTransaction, due_at
from seqgap.jobs.worker import Lease, Worker
from seqgap.sessions.transaction import Call
from seqgap.storage import experiments
from seqgap.storage.database import Database
from seqgap.storage.experiments import ExperimentRow

_CALL = Call(ANYONE, "clock")
_EXPERIMENTS_AT_ONCE = 2

_log = logging.getLogger("seqgap.experiments")


class LiveClock:
    def __init__(self, database: Database, stepper: Stepper) -> None:
        self._database, self._stepper = database, stepper
        self._worker = Worker(database, JOB, self._work, _EXPERIMENTS_AT_ONCE)
        self._heart = threading.Thread(target=self._beat, name="seqgap-heartbeat", daemon=True)
        self._closing = threading.Event()

    def start(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._worker.start()
        self._heart.start()

    def wake(self) -> None:
        self._worker.wake()

    def close(self) -> None:
        self._closing.set()
        self._worker.close()
        if self._heart.is_alive():
            self._heart.join()

    def _beat(self) -> None:
        while not self._closing.is_set():
            with suppress(Unavailable):
                outages.keep_beating(self._database, clock.microseconds())
            self._closing.wait(outages.BEAT_EVERY / SECOND)

    def _work(self, lease: Lease) -> None:
        """One commit at a time, so that a long catch-up takes turns with other experiments."""
        row = self._database.read(experiments.of_session, lease.name)
        try:
            due = None if row is None else self._tend(row)
        except Unavailable:
            # A shutdown interrupts the roll-up, and the job is left for another replica.
            if self._stepper.closed:
                return
            raise
        with self._database.writing() as sql:
            lease.finish(sql, None if due is None else max(due, clock.microseconds()) / SECOND)

    def _tend(self, row: ExperimentRow) -> int | None:
        """Do what is due, and give the time at which more will be."""
        design, now = stored.design_of(row), clock.microseconds()
        due = due_at(row, design)
        if due is None or due > now:
            return due
        if design.source == "warehouse":
            quiet = self._stepper.change(row, _CALL, ExperimentTransaction.note_quiet)
            return due_at(self._on_loop(quiet), design)
        if (held := outages.held_until(self._database, row, now)) > now:
            _log.warning("after an outage, the experiment %r waits until %s", row.key, stamp(held))
            return held
        last = design.schedule.step_at(now - design.lateness_us)
        return due_at(self._on_loop(self._stepper.towards(row, _CALL, last)), design)

    def _on_loop(self, change: Coroutine[Any, Any, ExperimentRow]) -> ExperimentRow:
        return asyncio.run_coroutine_threadsafe(change, self._loop).result()

"""What each request does to an experiment, in its session's turn.

An experiment's row changes only in its session's commits, and such a commit goes ahead only if
nobody else has written to the session since it was read. So each step is taken exactly once.
"""

from collections.abc import Sequence
from typing import NamedTuple

from seqgap import clock
from seqgap.design.experiment import ExperimentDesign
from seqgap.design.experiment_time import SECOND, stamp
from seqgap.errors import Conflict
from seqgap.experiments import stored
from seqgap.experiments.progress import Progress
from seqgap.experiments.result import result
from seqgap.experiments.totals import Totals
from seqgap.sessions import changes
from seqgap.sessions.cached_session import Overtaken
from seqgap.sessions.transaction import Call, SessionTransaction
from seqgap.storage import events, experiments, jobs
from seqgap.storage.deleted import Tombstone
from seqgap.storage.experiments import ExperimentRow
from seqgap.storage.idempotency import Receipt
from seqgap.storage.sql import Sql
from seqgap.webhooks import outbox

# The job that takes a live clock's steps, or notices that a sync has gone quiet.
JOB = "experiment"


class RolledUp(NamedTuple):
    """Totals, the last event that they saw, and the exposures that came too late for them."""

    totals: Totals
    seen: int = 0
    late: Sequence[int] = ()


def due_at(row: ExperimentRow, design: ExperimentDesign) -> int | None:
    """When the experiment next needs the server, if ever."""
    if row.status != "running":
        return None
    if design.source == "warehouse":
        return None if row.quiet else stored.quiet_at(row, design)
    if design.clock == "live":
        return design.schedule.horizon(row.step + 1) + design.lateness_us
    return None


def schedule_job(sql: Sql, row: ExperimentRow, design: ExperimentDesign) -> None:
    if (due := due_at(row, design)) is not None:
        jobs.schedule(sql, JOB, row.session_id, due / SECOND)


class ExperimentTransaction:
    """An experiment as its session's turn finds it. Each change gives the row that it leaves."""

    def __init__(self, session: SessionTransaction, call: Call) -> None:
        found = session.database.read(experiments.with_progress, session.id)
        if found is None or found[0].version != session.version:
            raise Overtaken
        self._session, self._call = session, call
        self._row, self._progress = found
        self._design = stored.design_of(self._row)

    def claim_key(self, fingerprint: str) -> ExperimentRow:
        """Bind the call's idempotency key to this request. Steps are safe to repeat anyway."""
        if not self._session.repeat_of(self._call, fingerprint):
            self._session.answer(self._call, fingerprint, Receipt())
        return self._row

    def take(self, rolled: RolledUp) -> ExperimentRow:
        """Take these steps, unless the experiment has moved since they were rolled up."""
        if self._row.status != "running" or self._row.step != rolled.totals.after:
            return self._row
        session, progress = self._session, Progress.load(self._design, self._progress)
        for summaries, look in progress.steps(rolled.totals, lambda: session.state.engine):
            changes.step(session, self._call, summaries, look, stamp(progress.horizon))
        progress.seen = rolled.seen
        if rolled.late:
            session.also(lambda sql: events.mark_late(sql, self._row.project, rolled.late))
        return self._save(self._moved(progress))

    def note_sync(self) -> ExperimentRow:
        if self._row.status != "running":
            return self._row
        self._session.version += self._row.quiet
        row = self._save(self._row._replace(synced_at=clock.microseconds(), quiet=False))
        self._session.also(lambda sql: schedule_job(sql, row, self._design))
        return row

    def note_quiet(self) -> ExperimentRow:
        """Warn that the sync has gone quiet, if it has."""
        due = due_at(self._row, self._design)
        if due is None or due > clock.microseconds():
            return self._row
        self._session.version += 1
        return self._save(self._row._replace(quiet=True))

    def close(self) -> ExperimentRow:
        changes.close(self._session, self._call)
        if self._row.status != "running":
            return self._row
        closed = self._moved(Progress.load(self._design, self._progress))
        return self._save(closed._replace(quiet=False))

    def archive(self) -> ExperimentRow:
        if self._row.status == "running":
            raise Conflict(
                "experiment_running", "only a finished experiment is archived; close it first"
            )
        changes.archive(self._session, self._call)
        return self._row if self._row.archived else self._save(self._row._replace(archived=True))

    def delete(self) -> Tombstone:
        row = self._row
        if not row.archived:
            raise Conflict(
                "not_archived", "only an archived experiment is deleted; archive it first"
            )
        tombstone = changes.delete(self._session, self._call)
        self._session.also(lambda sql: experiments.bury(sql, row))
        # A later experiment may take the key, and these exposures are not late for it.
        self._session.also(lambda sql: events.unmark_late(sql, row.project, row.key))
        return tombstone

    def _moved(self, progress: Progress) -> ExperimentRow:
        whole = result(self._design, progress, self._session.state.engine, self._session.id)
        self._progress = progress.dump()
        return self._row._replace(
            status=whole["status"], step=progress.step, result=stored.encode(whole)
        )

    def _save(self, changed: ExperimentRow) -> ExperimentRow:
        """Have the commit store the row, and queue the webhooks' news of it."""
        session, row = self._session, changed._replace(version=self._session.version)
        before, after = stored.result_of(self._row), stored.result_of(row)

        def write(sql: Sql) -> None:
            experiments.save(sql, row, self._progress)
            if row.status != "running":
                jobs.cancel(sql, JOB, row.session_id)
            for reader in outbox.experiment_changed(sql, row.project, before, after):
                session.log_read(Call(reader.caller, "webhook"), reader.what)

        session.also(write)
        return row

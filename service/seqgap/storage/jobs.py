"""The jobs table: one row for each piece of background work that is due now or later.

Taking a job moves `due_at` to the end of the taker's lease, so a job whose worker died simply
comes due again. `lease` is a random token, which shuts out a worker that has been overtaken.
Times are Unix seconds.
"""

from typing import Any, NamedTuple

from sqlalchemy import (
    Column,
    ColumnElement,
    Double,
    Index,
    Integer,
    Table,
    Text,
    bindparam,
    case,
    delete,
    func,
    null,
    select,
    update,
)
from sqlalchemy.dialects.postgresql import insert

from seqgap.storage.sql import Sql
from seqgap.storage.tables import Exact, metadata

jobs = Table(
    "jobs",
    metadata,
    Column("kind", Exact, primary_key=True),
    Column("name", Exact, primary_key=True),
    Column("due_at", Double, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("lease", Text),
    # Set by `schedule` while the job is leased, so that finishing it cannot lose the request.
    Column("again_at", Double),
    Index("jobs_due", "kind", "due_at"),
)


class Job(NamedTuple):
    """A job as one worker took it. `attempt` counts the takes since it was last finished."""

    kind: str
    name: str
    lease: str
    attempt: int


def _earlier(stored: ColumnElement[Any]) -> ColumnElement[Any]:
    given = _NEW.excluded.due_at
    return case((stored < given, stored), else_=given)


_c = jobs.c
_OF_KIND = _c.kind == bindparam("of_kind")
_NAMED = _OF_KIND & (_c.name == bindparam("which"))
_HELD = _NAMED & (_c.lease == bindparam("token"))

_NEW = insert(jobs).values(
    kind=bindparam("of_kind"), name=bindparam("which"), due_at=bindparam("at"), attempts=0
)
_SCHEDULE = _NEW.on_conflict_do_update(
    index_elements=[_c.kind, _c.name],
    set_={
        "due_at": case((_c.lease.is_(None), _earlier(_c.due_at)), else_=_c.due_at),
        "again_at": case((_c.lease.is_not(None), _earlier(_c.again_at))),
    },
)
_NEXT = select(func.min(_c.due_at)).where(_OF_KIND)
_OLDEST_DUE = (
    select(_c.name)
    .where(_OF_KIND, _c.due_at <= bindparam("now"))
    .order_by(_c.due_at)
    .limit(1)
    .with_for_update(skip_locked=True)
    .correlate(None)
)
_TAKE = (
    update(jobs)
    .where(_OF_KIND, _c.name == _OLDEST_DUE.scalar_subquery())
    .values(due_at=bindparam("until"), lease=bindparam("token"), again_at=null())
    .values(attempts=_c.attempts + 1)
    .returning(_c.kind, _c.name, _c.lease, _c.attempts)
)
_RENEW = update(jobs).where(_HELD).values(due_at=bindparam("until")).returning(_c.name)
_RELEASE = (
    update(jobs)
    .where(_HELD)
    .values(due_at=bindparam("at"), attempts=bindparam("counted"), lease=null(), again_at=null())
)
_FIND = select(_c.again_at).where(_HELD)
_LOCK = _FIND.with_for_update()
_CANCEL = delete(jobs).where(_NAMED)


def _held(job: Job) -> dict[str, str]:
    return {"of_kind": job.kind, "which": job.name, "token": job.lease}


def schedule(sql: Sql, kind: str, name: str, at: float) -> None:
    """Have the job run at `at`, or sooner if it was due sooner. A running job runs once more."""
    sql.run(_SCHEDULE, of_kind=kind, which=name, at=at)


def cancel(sql: Sql, kind: str, name: str) -> None:
    """Forget the job. A worker that has it loses its lease."""
    sql.run(_CANCEL, of_kind=kind, which=name)


def next_due(sql: Sql, kind: str) -> float | None:
    due: float | None = sql.run(_NEXT, of_kind=kind)[0][0]
    return due


def take(sql: Sql, kind: str, token: str, now: float, until: float) -> Job | None:
    """Lease the job that has been due the longest, if there is one."""
    rows = sql.run(_TAKE, of_kind=kind, token=token, now=now, until=until)
    return Job(*rows[0]) if rows else None


def is_held(sql: Sql, job: Job) -> bool:
    return bool(sql.run(_FIND, **_held(job)))


def renew(sql: Sql, job: Job, until: float) -> bool:
    """False if the lease is lost. If not, nobody can take the job until the transaction ends."""
    return bool(sql.run(_RENEW, **_held(job), until=until))


def release(sql: Sql, job: Job, at: float, attempts: int) -> None:
    sql.run(_RELEASE, **_held(job), at=at, counted=attempts)


def finish(sql: Sql, job: Job, again_at: float | None) -> bool:
    """End the lease, and the job too unless it is wanted again. False if the lease is lost."""
    rows = sql.run(_LOCK, **_held(job))
    if not rows:
        return False
    if wanted := [at for at in (again_at, rows[0][0]) if at is not None]:
        release(sql, job, min(wanted), attempts=0)
    else:
        cancel(sql, job.kind, job.name)
    return True

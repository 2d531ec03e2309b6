"""The plans table. Each unfinished plan also has a job of the kind `JOB`, named by its id."""

from typing import NamedTuple

from sqlalchemy import bindparam, delete, func, null, or_, select, update
from sqlalchemy.dialects.postgresql import insert

from seqgap.storage.jobs import jobs
from seqgap.storage.sql import Sql
from seqgap.storage.tables import plans

JOB = "plan"


class PlanRow(NamedTuple):
    """`report` is JSON, with the theory from the start."""

    id: str
    project: str
    created_at: str
    status: str
    progress: float
    fingerprint: str
    error: str | None
    report: bytes


_c = plans.c
_OPEN = or_(_c.status == "queued", _c.status == "running")
_IN_PROJECT = _c.project == bindparam("project")

_ROWS = select(*(_c[name] for name in PlanRow._fields))
_FIND = _ROWS.where(_c.id == bindparam("id"))
_CREATED = _ROWS.where(_IN_PROJECT, _c.creation_key == bindparam("key"))
_INSERT = insert(plans).on_conflict_do_nothing().returning(_c.id)
_WAITING = select(_c.project, func.count()).where(_OPEN).group_by(_c.project)
_OLDER = select(_c.id).where(_IN_PROJECT).order_by(_c.created_at.desc()).offset(bindparam("kept"))
_PRUNE = delete(plans).where(_c.id.in_(_OLDER), ~_OPEN)
_JOB = select(jobs.c.name).where(jobs.c.kind == JOB, jobs.c.name == bindparam("id"))
_CHANGE = update(plans).where(_c.id == bindparam("which"), _OPEN)
_START = _CHANGE.values(status="running", progress=0.0).returning(_c.request)
_PROGRESS = _CHANGE.values(progress=bindparam("share"))
_REQUEUE = _CHANGE.values(status="queued", progress=0.0)
_FINISH = _CHANGE.values(status="done", request=null(), progress=1.0, report=bindparam("result"))
_FAIL = _CHANGE.values(status="failed", request=null(), error=bindparam("why"))


def find(sql: Sql, plan_id: str) -> PlanRow | None:
    rows = sql.run(_FIND, id=plan_id)
    return PlanRow(*rows[0]) if rows else None


def created_with(sql: Sql, project: str, key: str | None) -> PlanRow | None:
    rows = sql.run(_CREATED, project=project, key=key)
    return PlanRow(*rows[0]) if rows else None


def add(sql: Sql, row: PlanRow, key: str | None, request: bytes | None) -> bool:
    """False, and nothing is added, if the project has a plan created with this key."""
    # Only version 0.1 reads these two columns, for its own leases.
    unused = {"attempts": 0, "leased_until": 0.0}
    return bool(sql.run(_INSERT, **row._asdict(), **unused, creation_key=key, request=request))


def unfinished(sql: Sql) -> dict[str, int]:
    """How many each project has."""
    return dict(sql.run(_WAITING))


def prune(sql: Sql, project: str, kept: int) -> None:
    """Forget the project's finished plans that are not among its newest."""
    sql.run(_PRUNE, project=project, kept=kept)


def has_job(sql: Sql, plan_id: str) -> bool:
    return bool(sql.run(_JOB, id=plan_id))


def start(sql: Sql, plan_id: str) -> bytes | None:
    """Mark the plan as running and give its request, or None if it has ended."""
    rows = sql.run(_START, which=plan_id)
    return bytes(rows[0][0]) if rows else None


def set_progress(sql: Sql, plan_id: str, share: float) -> None:
    sql.run(_PROGRESS, which=plan_id, share=share)


def requeue(sql: Sql, plan_id: str) -> None:
    sql.run(_REQUEUE, which=plan_id)


def finish(sql: Sql, plan_id: str, report: bytes) -> None:
    sql.run(_FINISH, which=plan_id, result=report)


def fail(sql: Sql, plan_id: str, why: str) -> None:
    sql.run(_FAIL, which=plan_id, why=why)

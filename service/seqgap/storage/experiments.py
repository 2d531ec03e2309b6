"""The experiments table, and the heartbeat by which the live clock notices an outage."""

from typing import NamedTuple

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Index,
    Integer,
    LargeBinary,
    Table,
    Text,
    UniqueConstraint,
    bindparam,
    case,
    delete,
    literal,
    or_,
    select,
    tuple_,
    update,
)
from sqlalchemy.dialects.postgresql import insert

from seqgap.storage.sessions import Filter
from seqgap.storage.sql import Sql
from seqgap.storage.tables import Exact, metadata

# The large columns come last, as SQLite reads a row from its start.
experiments = Table(
    "experiments",
    metadata,
    Column("session_id", Exact, primary_key=True),
    Column("project", Exact, nullable=False),
    Column("key", Exact, nullable=False),
    Column("created_at", BigInteger, nullable=False),
    Column("format", Integer, nullable=False),
    Column("status", Text, nullable=False),
    Column("archived", Boolean, nullable=False),
    Column("version", BigInteger, nullable=False),
    Column("step", BigInteger, nullable=False),
    Column("synced_at", BigInteger),
    Column("quiet", Boolean, nullable=False),
    Column("live", Boolean, nullable=False),
    Column("folded_name", Text, nullable=False),
    Column("creation_key", Exact),
    Column("fingerprint", Text, nullable=False),
    Column("design", LargeBinary, nullable=False),
    Column("result", LargeBinary, nullable=False),
    Column("progress", LargeBinary, nullable=False),
    UniqueConstraint("key", "project", name="experiments_key"),
    UniqueConstraint("project", "creation_key", name="experiments_creation_key"),
    Index("experiments_newest_in_project", "project", "created_at", "session_id"),
    Index("experiments_status", "status", "live"),
)

# The session, and so the tombstone, of the last experiment that was deleted under each key.
deleted_experiments = Table(
    "deleted_experiments",
    metadata,
    Column("key", Exact, primary_key=True),
    Column("project", Exact, primary_key=True),
    Column("session_id", Exact, nullable=False),
)

# One row: when a server was last seen running, and when the last outage ended.
heartbeat = Table(
    "heartbeat",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("beat_at", BigInteger, nullable=False),
    Column("resumed_at", BigInteger, nullable=False),
)


class ExperimentRow(NamedTuple):
    """An experiment but for its progress. Times are Unix microseconds.

    `version` is its session's. `synced_at` is when `seqgap sync` last called, and `quiet` says
    that this was too long ago. `format` is that of `design`, `result` and the progress.
    """

    session_id: str
    project: str
    key: str
    created_at: int
    format: int
    status: str
    archived: bool
    version: int
    step: int
    synced_at: int | None
    quiet: bool
    design: bytes
    result: bytes


class Origin(NamedTuple):
    """The columns that are set once, and only searched."""

    live: bool
    folded_name: str
    creation_key: str | None
    fingerprint: str


class Heartbeat(NamedTuple):
    beat_at: int
    resumed_at: int


_c, _d, _h = experiments.c, deleted_experiments.c, heartbeat.c
_CHANGING = ("status", "archived", "version", "step", "synced_at", "quiet", "result", "progress")
_ROWS = select(*(_c[name] for name in ExperimentRow._fields))
_IN_PROJECT, _THIS = _c.project == bindparam("project"), _c.session_id == bindparam("which")
_RUNNING = _c.status == "running"
_FIND = _ROWS.where(_c.key == bindparam("key"), _IN_PROJECT)
_FIND_ANYWHERE = _ROWS.where(_c.key == bindparam("key")).order_by(_c.project).limit(2)
_OF_SESSION = _ROWS.where(_THIS)
_WITH_PROGRESS = _ROWS.add_columns(_c.progress).where(_THIS)
_CREATED = _ROWS.add_columns(_c.fingerprint).where(_IN_PROJECT, _c.creation_key == bindparam("key"))
_INSERT = insert(experiments).on_conflict_do_nothing().returning(_c.key)
_UPDATE = update(experiments).where(_THIS).values({name: bindparam(name) for name in _CHANGING})
_DELETE = delete(experiments).where(_THIS)
_GRAVE = insert(deleted_experiments)
_BURY = _GRAVE.on_conflict_do_update(
    index_elements=[_d.key, _d.project], set_={"session_id": _GRAVE.excluded.session_id}
)
_BURIED = select(_d.project, _d.session_id).where(_d.key == bindparam("key")).order_by(_d.project)
_ALL_RUNNING = _ROWS.where(_RUNNING, _IN_PROJECT)
_ANY_LIVE = select(_c.key).where(_RUNNING, _c.live).limit(1)
_HEARTBEAT = select(_h.beat_at, _h.resumed_at)
_NOW = bindparam("now", type_=BigInteger)
_BEAT = (
    insert(heartbeat)
    .values(id=1, beat_at=_NOW, resumed_at=_NOW)
    .on_conflict_do_update(
        index_elements=[_h.id],
        set_={
            "beat_at": case((_h.beat_at < _NOW, _NOW), else_=_h.beat_at),
            "resumed_at": case((_h.beat_at < bindparam("missed"), _NOW), else_=_h.resumed_at),
        },
    )
    .returning(_h.beat_at, _h.resumed_at)
)


def find(sql: Sql, key: str, project: str | None) -> list[ExperimentRow]:
    """The project's experiment with this key. With no project, the first two of any project."""
    if project is None:
        return [ExperimentRow(*row) for row in sql.run(_FIND_ANYWHERE, key=key)]
    return [ExperimentRow(*row) for row in sql.run(_FIND, key=key, project=project)]


def of_session(sql: Sql, session: str) -> ExperimentRow | None:
    return next((ExperimentRow(*row) for row in sql.run(_OF_SESSION, which=session)), None)


def with_progress(sql: Sql, session: str) -> tuple[ExperimentRow, bytes] | None:
    rows = sql.run(_WITH_PROGRESS, which=session)
    return (ExperimentRow(*rows[0][:-1]), rows[0][-1]) if rows else None


def created_with(sql: Sql, project: str, key: str | None) -> tuple[ExperimentRow, str] | None:
    """The experiment created with this idempotency key, and the fingerprint of its request."""
    rows = sql.run(_CREATED, project=project, key=key)
    return (ExperimentRow(*rows[0][:-1]), rows[0][-1]) if rows else None


def add(sql: Sql, row: ExperimentRow, origin: Origin, progress: bytes) -> bool:
    """False, and nothing is added, if the project has its key or its idempotency key."""
    return bool(sql.run(_INSERT, **row._asdict(), **origin._asdict(), progress=progress))


def save(sql: Sql, row: ExperimentRow, progress: bytes) -> None:
    sql.run(_UPDATE, **row._asdict(), progress=progress, which=row.session_id)


def bury(sql: Sql, row: ExperimentRow) -> None:
    """Delete the experiment, and note which session's tombstone is its own."""
    sql.run(_DELETE, which=row.session_id)
    sql.run(_BURY, key=row.key, project=row.project, session_id=row.session_id)


def buried(sql: Sql, key: str, project: str | None) -> str | None:
    """The session of the deleted experiment with this key. With no project, in any project."""
    return next((each for of, each in sql.run(_BURIED, key=key) if project in (None, of)), None)


def running(sql: Sql, project: str) -> list[ExperimentRow]:
    return [ExperimentRow(*row) for row in sql.run(_ALL_RUNNING, project=project)]


def newest(
    sql: Sql, project: str | None, wanted: Filter, before: tuple[int, str] | None, most: int
) -> list[ExperimentRow]:
    """`before` is the (created_at, session_id) of the last row of the page above."""
    query = _ROWS.where(_c.archived == wanted.archived)
    if project is not None:
        query = query.where(_c.project == project)
    if wanted.status is not None:
        query = query.where(_c.status == wanted.status)
    if wanted.search:
        in_name = _c.folded_name.contains(wanted.search.casefold(), autoescape=True)
        query = query.where(or_(in_name, _c.session_id == wanted.search))
    if before is not None:
        last = tuple_(literal(before[0], BigInteger), literal(before[1]))
        query = query.where(tuple_(_c.created_at, _c.session_id) < last)
    query = query.order_by(_c.created_at.desc(), _c.session_id.desc()).limit(most)
    return [ExperimentRow(*row) for row in sql.run(query)]


def last_beat(sql: Sql) -> Heartbeat | None:
    """None while no experiment is running on the live clock, as there is then no heartbeat."""
    return Heartbeat(*sql.run(_HEARTBEAT)[0]) if sql.run(_ANY_LIVE) else None


def beat(sql: Sql, now: int, missed: int) -> Heartbeat:
    """Note that a server is running. If the last beat came before `missed`, an outage ends now."""
    return Heartbeat(*sql.run(_BEAT, now=now, missed=missed)[0])

"""Deleted sessions: what is kept of each, and the removal of the rest."""

from typing import NamedTuple

from sqlalchemy import (
    BigInteger,
    Boolean,
    ClauseElement,
    Column,
    Table,
    Text,
    bindparam,
    delete,
    insert,
    select,
    update,
)

from seqgap.storage.sql import Sql
from seqgap.storage.tables import (
    Exact,
    entries,
    event_ids,
    metadata,
    requests,
    sessions,
    snapshots,
)

deleted_sessions = Table(
    "deleted_sessions",
    metadata,
    Column("id", Exact, primary_key=True),
    Column("project", Exact, nullable=False),
    Column("deleted_at", Exact, nullable=False),
    Column("key_id", Text),
    Column("key_name", Text),
    Column("entries", BigInteger, nullable=False),
    Column("head", Text, nullable=False),
    Column("purged", Boolean, nullable=False),
)


class Tombstone(NamedTuple):
    """All that is left of a session: who deleted it, and the length and last hash of its log."""

    id: str
    project: str
    deleted_at: str
    key_id: str | None
    key_name: str | None
    entries: int
    head: str


def _some_of(table: Table, key: str, most: int) -> ClauseElement:
    own, column = table.c.session_id == bindparam("session"), table.c[key]
    some = select(column).where(own).limit(most).correlate(None)
    return delete(table).where(own, column.in_(some)).returning(column)


_c = deleted_sessions.c
_ADD = insert(deleted_sessions)
_FIND = select(*(_c[name] for name in Tombstone._fields)).where(_c.id == bindparam("session"))
_UNPURGED = select(_c.id).where(~_c.purged)
_PURGED = update(deleted_sessions).where(_c.id == bindparam("session")).values(purged=True)
_REMOVE = delete(sessions).where(sessions.c.id == bindparam("session"))
_SLICES = (
    _some_of(snapshots, "session_id", 1),
    _some_of(entries, "seq", 100),
    _some_of(requests, "key", 10_000),
    _some_of(event_ids, "event", 10_000),
)


def bury(sql: Sql, tombstone: Tombstone) -> None:
    """Replace the session's row by its tombstone. Its other rows are then out of reach."""
    sql.run(_ADD, **tombstone._asdict(), purged=False)
    sql.run(_REMOVE, session=tombstone.id)


def find(sql: Sql, session: str) -> Tombstone | None:
    rows = sql.run(_FIND, session=session)
    return Tombstone(*rows[0]) if rows else None


def unpurged(sql: Sql) -> list[str]:
    return [session for (session,) in sql.run(_UNPURGED)]


def purge_some(sql: Sql, session: str) -> bool:
    """Remove as many of a deleted session's rows as suits one transaction. False at the end."""
    if any(sql.run(statement, session=session) for statement in _SLICES):
        return True
    sql.run(_PURGED, session=session)
    return False

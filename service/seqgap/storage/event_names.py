"""A tally of the names that a project's events have used, so that listing them reads no event."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

from sqlalchemy import BigInteger, Column, Table, bindparam, delete, select
from sqlalchemy.dialects.postgresql import insert

from seqgap.storage.sql import Sql
from seqgap.storage.tables import Exact, metadata

event_names = Table(
    "event_names",
    metadata,
    Column("project", Exact, primary_key=True),
    Column("kind", Exact, primary_key=True),
    Column("name", Exact, primary_key=True),
    Column("detail", Exact, primary_key=True),
    Column("count", BigInteger, nullable=False),
    Column("arrived", BigInteger, nullable=False),
    sqlite_with_rowid=False,
)

# An event has a `property`, which is a `number` too when its value is one. An `exposure`'s detail
# is its variant. The name of `skipped` is why an analytics client's event was not stored.
Kind = Literal["event", "property", "number", "exposure", "skipped"]
# The kind, the event's or experiment's name, and the detail or "".
Name = tuple[Kind, str, str]


class Tally(NamedTuple):
    name: str
    detail: str
    events: int
    last_arrived: int


_c = event_names.c
_INSERT = insert(event_names)
_COUNT = _INSERT.on_conflict_do_update(
    index_elements=list(event_names.primary_key),
    set_={"count": _c["count"] + _INSERT.excluded["count"], "arrived": _INSERT.excluded.arrived},
)
_COMMONEST = (
    select(_c.name, _c.detail, _c["count"], _c.arrived)
    .where(_c.project == bindparam("project"), _c.kind == bindparam("kind"))
    .order_by(_c["count"].desc(), _c.name, _c.detail)
    .limit(bindparam("most"))
)
_FORGET = delete(event_names).where(
    _c.project == bindparam("project"), _c.arrived < bindparam("before")
)


def count(sql: Sql, project: str, names: Mapping[Name, int], arrived: int) -> None:
    """The caller holds the project's counter, so that replicas cannot deadlock here."""
    shared = {"project": project, "arrived": arrived}
    rows = [
        {"kind": kind, "name": name, "detail": detail, "count": events, **shared}
        for (kind, name, detail), events in names.items()
    ]
    sql.run_many(_COUNT, rows)


def commonest(sql: Sql, project: str, kind: Kind, most: int) -> list[Tally]:
    return [Tally(*row) for row in sql.run(_COMMONEST, project=project, kind=kind, most=most)]


def forget(sql: Sql, project: str, before: int) -> None:
    sql.run(_FORGET, project=project, before=before)

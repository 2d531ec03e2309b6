"""The table of raw events, and the idempotency keys of the requests that brought them.

Times are Unix microseconds. An exposure has `experiment` and `variant`, and no `event`. `seq` grows
in the order of the project's commits, so `seq <= n` names the same events whenever it is asked.
"""

import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from sqlalchemy import (
    BigInteger,
    Column,
    Index,
    Integer,
    Table,
    Text,
    bindparam,
    delete,
    null,
    or_,
    select,
    text,
    tuple_,
    update,
)
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.functions import FunctionElement

from seqgap.storage.sql import Sql, among
from seqgap.storage.tables import Exact, metadata


def _index(first: str, *rest: str, unique: bool = False) -> Index:
    present = text(f"{first} IS NOT NULL")
    where: dict[str, Any] = {"sqlite_where": present, "postgresql_where": present}
    return Index(f"events_by_{first}", "project", first, *rest, unique=unique, **where)


events = Table(
    "events",
    metadata,
    Column("project", Exact, primary_key=True),
    Column("seq", BigInteger, primary_key=True, autoincrement=False),
    Column("arrived", BigInteger, nullable=False),
    Column("time", BigInteger, nullable=False),
    Column("unit", Exact),
    Column("anonymous", Exact),
    Column("event", Exact),
    Column("experiment", Exact),
    Column("variant", Exact),
    Column("id", Exact),
    # 1 on an exposure that came after its unit had entered a metric, and so is never used.
    Column("late", Integer),
    Column("properties", Text),
    _index("id", unique=True),
    _index("unit", "event", "time"),
    _index("anonymous", "event", "time"),
    _index("experiment", "time"),
    sqlite_with_rowid=False,
)

# Each project's last `seq`. Its row lock is what puts the numbers in the order of the commits.
event_counters = Table(
    "event_counters",
    metadata,
    Column("project", Exact, primary_key=True),
    Column("seq", BigInteger, nullable=False),
)

event_requests = Table(
    "event_requests",
    metadata,
    Column("project", Exact, primary_key=True),
    Column("key", Exact, primary_key=True),
    Column("fingerprint", Text, nullable=False),
    Column("stored", Integer, nullable=False),
    Column("arrived", BigInteger, nullable=False),
    Index("event_requests_oldest", "project", "arrived"),
    sqlite_with_rowid=False,
)


class Event(NamedTuple):
    """One event to store. A `time` of None stands for its arrival; `properties` is JSON."""

    time: int | None
    unit: str | None
    anonymous: str | None
    event: str | None
    experiment: str | None
    variant: str | None
    id: str | None
    properties: str | None


class _InsertEvents(FunctionElement[Any]):
    """One statement for a JSON list of events: with one for each, threads queue for the GIL."""

    inherit_cache = True


@compiles(_InsertEvents)
def _insert_sql(element: _InsertEvents, compiler: SQLCompiler, **options: Any) -> str:
    project, before, arrived, rows = (compiler.process(c, **options) for c in element.clauses)
    if compiler.dialect.name == "sqlite":
        field, source = "json_extract(value, '$[{}]')", f"json_each({rows})"
        place = "key + 1"
    else:
        field, source = "value ->> {}", f"jsonb_array_elements({rows}::jsonb) WITH ORDINALITY"
        place = "ordinality"
    time, *others = map(field.format, range(len(Event._fields)))
    return (
        f"INSERT INTO events (project, seq, arrived, {', '.join(Event._fields)}) "
        f"SELECT {project}, {before} + {place}, {arrived}, "
        f"coalesce(CAST({time} AS BIGINT), {arrived}), {', '.join(others)} "
        f"FROM {source} WHERE true ON CONFLICT DO NOTHING"
    )


_e, _n, _r = events.c, event_counters.c, event_requests.c
_PROJECT, _SIZE = bindparam("project", type_=Text), bindparam("size", type_=BigInteger)
_ARRIVED, _AFTER = bindparam("arrived", type_=BigInteger), bindparam("after", type_=BigInteger)
_MINE = _e.project == _PROJECT
_RESERVE = (
    insert(event_counters)
    .values(project=_PROJECT, seq=_SIZE)
    .on_conflict_do_update(index_elements=[_n.project], set_={"seq": _n.seq + _SIZE})
    .returning(_n.seq)
)
_INSERT = _InsertEvents(_PROJECT, _AFTER, _ARRIVED, bindparam("rows", type_=Text))
_AFTERWARDS = select(_e.seq).where(_MINE, _e.seq > _AFTER)
_LAST_SEQ = select(_n.seq).where(_n.project == _PROJECT)
_PROJECTS = select(_n.project)
_LATEST = (
    select(_e.arrived, *(_e[name] for name in Event._fields))
    .where(_MINE)
    .order_by(_e.seq.desc())
    .limit(_SIZE)
)
_ERASE = {
    name: delete(events).where(_MINE, _e[name] == bindparam("who"))
    for name in ("unit", "anonymous")
}
_MARK_LATE = (
    update(events)
    .where(_e.project == bindparam("of"), _e.seq == bindparam("which"))
    .values(late=bindparam("mark"))
)
_UNMARK = (
    update(events)
    .where(_e.project == bindparam("of"), _e.experiment == bindparam("key"), _e.late.is_not(None))
    .values(late=null())
)
_OLDEST = select(_e.seq, _e.arrived).where(_MINE, _e.seq > _AFTER).order_by(_e.seq).limit(_SIZE)
_DROP = delete(events).where(
    _MINE,
    _e.seq > _AFTER,
    _e.seq <= bindparam("last"),
    or_(
        _e.time < bindparam("since"),
        or_(among(_e.event, bindparam("names")), among(_e.experiment, bindparam("keys"))).is_not(
            True
        ),
    ),
)
_ANSWERED = select(_r.key, _r.fingerprint, _r.stored).where(
    _r.project == _PROJECT, among(_r.key, bindparam("keys"))
)
_ADD_ANSWER = insert(event_requests)
_FORGET = delete(event_requests).where(
    tuple_(_r.project, _r.key).in_(
        select(_r.project, _r.key)
        .where(_r.project == _PROJECT, _r.arrived < _ARRIVED)
        .limit(_SIZE)
        .correlate(None)
    )
)


def reserve(sql: Sql, project: str, size: int) -> int:
    """Lock the project's counter and take `size` numbers. Gives the one before the first."""
    return int(sql.run(_RESERVE, project=project, size=size)[0][0]) - size


def add(sql: Sql, project: str, after: int, arrived: int, rows: str) -> int:
    """Store `rows`, a JSON list of Events, but for known ids. Gives how many were stored."""
    sql.run(_INSERT, project=project, after=after, arrived=arrived, rows=rows)
    return int(sql.cursor.rowcount)


def places_stored(sql: Sql, project: str, after: int) -> list[int]:
    """Right after `add`: the places in its list of the events that it stored."""
    return [seq - after - 1 for (seq,) in sql.run(_AFTERWARDS, project=project, after=after)]


def last_seq(sql: Sql, project: str) -> int:
    return next((int(seq) for (seq,) in sql.run(_LAST_SEQ, project=project)), 0)


def projects(sql: Sql) -> list[str]:
    return [project for (project,) in sql.run(_PROJECTS)]


def latest(sql: Sql, project: str, most: int) -> list[tuple[int, Event]]:
    """The last events to arrive, newest first, each after its time of arrival."""
    return [
        (arrived, Event(*row)) for arrived, *row in sql.run(_LATEST, project=project, size=most)
    ]


def erase(sql: Sql, project: str, column: str, who: str) -> int:
    sql.run(_ERASE[column], project=project, who=who)
    return int(sql.cursor.rowcount)


@contextmanager
def snapshot(sql: Sql) -> Iterator[tuple[str, Callable[[str], list[tuple[Any, ...]]]]]:
    """The store's dialect, and a function that runs queries on one moment of it.

    The queries take no lock, so they hold up no writer.
    """
    is_sqlite = isinstance(sql.cursor, sqlite3.Cursor)

    def run(query: str) -> list[tuple[Any, ...]]:
        rows: list[tuple[Any, ...]] = sql.cursor.execute(query).fetchall()
        return rows

    sql.cursor.execute("BEGIN" if is_sqlite else "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
    try:
        yield "sqlite" if is_sqlite else "postgres", run
    finally:
        sql.cursor.connection.rollback()


def interrupt(sql: Sql) -> None:
    """From another thread: make the connection's running query, if any, fail."""
    connection = sql.cursor.connection
    if isinstance(connection, sqlite3.Connection):
        connection.interrupt()
    else:
        connection.cancel()


def mark_late(sql: Sql, project: str, seqs: Sequence[int]) -> None:
    sql.run_many(_MARK_LATE, [{"of": project, "which": seq, "mark": 1} for seq in seqs])


def unmark_late(sql: Sql, project: str, key: str) -> None:
    sql.run(_UNMARK, of=project, key=key)


def oldest(sql: Sql, project: str, after: int, most: int) -> list[tuple[int, int]]:
    """The `seq` and arrival of the first events after the number `after`."""
    return sql.run(_OLDEST, project=project, after=after, size=most)


class Needed(NamedTuple):
    """The events that must be kept: of these names or experiments, from the time `since` on."""

    names: Sequence[str]
    keys: Sequence[str]
    since: int


def drop(sql: Sql, project: str, after: int, last: int, needed: Needed) -> int:
    """Delete the events numbered above `after` and up to `last`, but for those `needed`."""
    spared = {"names": list(needed.names), "keys": list(needed.keys), "since": needed.since}
    sql.run(_DROP, project=project, after=after, last=last, **spared)
    return int(sql.cursor.rowcount)


def answered(sql: Sql, project: str, keys: list[str]) -> dict[str, tuple[str, int]]:
    """By idempotency key: the request's fingerprint, and how many events it stored."""
    rows = sql.run(_ANSWERED, project=project, keys=keys)
    return {key: (fingerprint, stored) for key, fingerprint, stored in rows}


def add_answer(sql: Sql, project: str, key: str, answer: tuple[str, int], arrived: int) -> None:
    fingerprint, stored = answer
    sql.run(
        _ADD_ANSWER,
        project=project,
        key=key,
        fingerprint=fingerprint,
        stored=stored,
        arrived=arrived,
    )


def forget_answers(sql: Sql, project: str, before: int, most: int) -> int:
    sql.run(_FORGET, project=project, arrived=before, size=most)
    return int(sql.cursor.rowcount)

"""Each session's append-only log, and the snapshot that saves replaying it."""

from collections.abc import Iterable
from typing import NamedTuple

from sqlalchemy import bindparam, select
from sqlalchemy.dialects.postgresql import insert

from seqgap.storage.sql import Sql
from seqgap.storage.tables import entries, snapshots

_PAGE_ENTRIES = 500
_PAGE_BYTES = 8 << 20


class Entry(NamedTuple):
    """A stored entry. `caller` is its key's lineage: "" without keys, None from release 0.1.0."""

    session_id: str
    seq: int
    header: bytes
    data: bytes
    caller: str | None = None


_e = entries.c
_SPAN = (
    _e.session_id == bindparam("session"),
    _e.seq > bindparam("after"),
    _e.seq <= bindparam("until"),
)
_SIZES = select(_e.size).where(*_SPAN).order_by(_e.seq)
_READ = select(*(_e[name] for name in Entry._fields)).where(*_SPAN).order_by(_e.seq)
_HEADERS = select(_e.header, _e.caller).where(*_SPAN).order_by(_e.seq)
_APPEND = insert(entries)
_SNAPSHOT = select(snapshots.c.state).where(snapshots.c.session_id == bindparam("session"))
_new = insert(snapshots)
_SAVE = _new.on_conflict_do_update(
    index_elements=[snapshots.c.session_id], set_={"state": _new.excluded.state}
)


def append(sql: Sql, new: Iterable[Entry]) -> None:
    rows = [
        {
            "session_id": session,
            "seq": seq,
            "size": len(header) + len(data),
            "header": header,
            "data": data,
            "caller": caller,
        }
        for session, seq, header, data, caller in new
    ]
    sql.run_many(_APPEND, rows)


def page(sql: Sql, session: str, after: int, until: int) -> list[Entry]:
    """The entries that follow `after`, up to `until` or as many as fit in bounded memory."""
    until = min(until, after + _PAGE_ENTRIES)
    if until > after + 1:
        total = 0
        for seq, (size,) in enumerate(sql.run(_SIZES, session=session, after=after, until=until)):
            total += size
            if total > _PAGE_BYTES:
                until = after + seq + 1
                break
    return [Entry(*row) for row in sql.run(_READ, session=session, after=after, until=until)]


def headers(sql: Sql, session: str, after: int) -> list[tuple[bytes, str | None]]:
    """The header and the caller of each entry on the page that follows `after`."""
    return sql.run(_HEADERS, session=session, after=after, until=after + _PAGE_ENTRIES)


def snapshot(sql: Sql, session: str) -> bytes | None:
    rows = sql.run(_SNAPSHOT, session=session)
    return rows[0][0] if rows else None


def save_snapshot(sql: Sql, session: str, state: bytes) -> None:
    sql.run(_SAVE, session_id=session, state=state)

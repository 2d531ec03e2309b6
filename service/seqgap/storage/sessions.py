"""The sessions table: each session's identity, the head of its log, and its latest status."""

from typing import NamedTuple

from sqlalchemy import bindparam, case, literal, or_, select, tuple_, update
from sqlalchemy.dialects.postgresql import insert

from seqgap.storage.sql import Sql, among
from seqgap.storage.tables import sessions


class Row(NamedTuple):
    """A session. `seq` and `head` are its last entry's number and hash, and `report` its status.

    `revision` counts the writes to it, so that a replica can tell if another came first. Until
    `leased_until`, in Unix seconds, one replica has asked the others to keep off. `id_tally`
    counts the event ids that it was sent. `experiment` is the key of its owner, if it has one.
    `is_trial` marks the group-sequential procedure.
    """

    id: str
    project: str
    name: str | None
    created_at: str
    status: str
    archived: bool
    version: int
    seq: int
    head: str
    report: bytes
    revision: int = 0
    leased_until: float | None = None
    id_tally: bytes | None = None
    experiment: str | None = None
    is_trial: bool = False

    @property
    def blinded_status(self) -> str:
        """A trial accepts nothing, so telling its two endings apart would tell its verdicts."""
        return "stopped" if self.is_trial and self.status == "inconclusive" else self.status


class Filter(NamedTuple):
    """Which sessions to list. `standalone` leaves out those that an experiment owns.

    With `blinded`, `status` is compared with `Row.blinded_status`.
    """

    status: str | None = None
    archived: bool = False
    search: str | None = None
    standalone: bool = False
    blinded: bool = False


_c = sessions.c
_FIXED = ("id", "project", "name", "created_at", "experiment", "is_trial")
_CHANGING = [name for name in Row._fields if name not in _FIXED]
_ROWS = select(*(_c[name] for name in Row._fields))
_BLINDED_STATUS = case((_c.is_trial & (_c.status == "inconclusive"), "stopped"), else_=_c.status)
_FIND = _ROWS.where(_c.id == bindparam("id"))
_STANDING = select(_c.id, _c.revision, _c.head).where(among(_c.id, bindparam("ids")))
# A row that someone else holds must not keep the others in its commit waiting.
_LOCK = _STANDING.with_for_update(skip_locked=True)
_VERSIONS = select(_c.id, _c.version).where(among(_c.id, bindparam("ids")))
# Both stores spell ON CONFLICT alike.
_INSERT = insert(sessions).on_conflict_do_nothing().returning(_c.id)
_CREATED = _ROWS.add_columns(_c.fingerprint).where(
    _c.project == bindparam("project"), _c.creation_key == bindparam("key")
)
_UPDATE = (
    update(sessions)
    .where(_c.id == bindparam("which"))
    .values({name: bindparam(name) for name in _CHANGING})
)


def find(sql: Sql, session_id: str) -> Row | None:
    rows = sql.run(_FIND, id=session_id)
    return Row(*rows[0]) if rows else None


def lock(sql: Sql, rows: list[Row]) -> set[str]:
    """Hold, until the transaction ends, those of `rows` that are free and still as they were."""
    found = set(sql.run(_LOCK, ids=[row.id for row in rows]))
    return {row.id for row in rows if (row.id, row.revision, row.head) in found}


def has_moved(sql: Sql, row: Row) -> bool:
    """Whether the session has been written to, or deleted, since `row` was read."""
    return sql.run(_STANDING, ids=[row.id]) != [(row.id, row.revision, row.head)]


def versions(sql: Sql, ids: list[str]) -> dict[str, int]:
    return dict(sql.run(_VERSIONS, ids=ids))


def add(sql: Sql, row: Row, key: str | None, fingerprint: str) -> bool:
    """Insert a session. False, with nothing added, if the project has used this key before."""
    extra = {"folded_name": (row.name or "").casefold(), "fingerprint": fingerprint}
    return bool(sql.run(_INSERT, **row._asdict(), **extra, creation_key=key))


def created_with(sql: Sql, project: str, key: str) -> tuple[Row, str] | None:
    """The session created with this idempotency key, and the fingerprint of its design."""
    rows = sql.run(_CREATED, project=project, key=key)
    return (Row(*rows[0][:-1]), rows[0][-1]) if rows else None


def save(sql: Sql, rows: list[Row]) -> None:
    sql.run_many(_UPDATE, [{**row._asdict(), "which": row.id} for row in rows])


def newest(
    sql: Sql, project: str | None, wanted: Filter, before: tuple[str, str] | None, most: int
) -> list[Row]:
    """A page of sessions. `before` is the (created_at, id) of the last on the page above."""
    query = _ROWS.where(_c.archived == wanted.archived)
    if project is not None:
        query = query.where(_c.project == project)
    if wanted.status is not None:
        query = query.where((_BLINDED_STATUS if wanted.blinded else _c.status) == wanted.status)
    if wanted.standalone:
        query = query.where(_c.experiment.is_(None))
    if wanted.search:
        in_name = _c.folded_name.contains(wanted.search.casefold(), autoescape=True)
        query = query.where(or_(in_name, _c.id == wanted.search))
    if before is not None:
        query = query.where(tuple_(_c.created_at, _c.id) < tuple_(*map(literal, before)))
    query = query.order_by(_c.created_at.desc(), _c.id.desc()).limit(most)
    return [Row(*row) for row in sql.run(query)]

"""The keys table. It holds each key's digest, never the key."""

from typing import NamedTuple

from sqlalchemy import bindparam, func, insert, select, update

from seqgap.storage.sql import Sql
from seqgap.storage.tables import keys


class KeyRow(NamedTuple):
    """A stored key. `lineage` is None unless it replaces another; `rate` is requests a second."""

    id: str
    name: str | None
    scopes: str
    project: str | None
    created_at: str
    revoked_at: str | None
    lineage: str | None = None
    rate: float | None = None


_c = keys.c
_ALL = select(*(_c[name] for name in KeyRow._fields)).order_by(_c.created_at)
_FIND = _ALL.where(_c.digest == bindparam("digest"))
_NAMED = _ALL.where(_c.id == bindparam("id"))
_ANY = select(_c.id).limit(1)
_ADD = insert(keys)
_REVOKE = (
    update(keys)
    .where(_c.id == bindparam("which"))
    .values(revoked_at=func.coalesce(_c.revoked_at, bindparam("now")))
    .returning(_c.id)
)


def every(sql: Sql) -> list[KeyRow]:
    return [KeyRow(*row) for row in sql.run(_ALL)]


def find(sql: Sql, digest: str) -> KeyRow | None:
    rows = sql.run(_FIND, digest=digest)
    return KeyRow(*rows[0]) if rows else None


def named(sql: Sql, key_id: str) -> KeyRow | None:
    rows = sql.run(_NAMED, id=key_id)
    return KeyRow(*rows[0]) if rows else None


def any_created(sql: Sql) -> bool:
    return bool(sql.run(_ANY))


def add(sql: Sql, key: KeyRow, digest: str) -> None:
    sql.run(_ADD, **key._asdict(), digest=digest)


def revoke(sql: Sql, key_id: str, now: str) -> bool:
    return bool(sql.run(_REVOKE, which=key_id, now=now))

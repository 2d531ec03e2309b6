"""Keys: who is calling, and what they may do."""

import hashlib
import secrets
import time
from collections.abc import Collection
from typing import NamedTuple

from seqgap import clock
from seqgap.errors import Forbidden, NotFound, Unauthenticated
from seqgap.storage import keys
from seqgap.storage.database import Database

SCOPES = ("read", "write", "results", "admin", "ingest")
# A scope, and the wider one that includes it.
_INCLUDED_IN = {"read": "results", "ingest": "write"}
# A server trusts what it has read of the keys for this long. A change waits as long before it
# returns, so that it is then in force on every replica.
_TRUSTED_SECONDS = 0.25


class Caller(NamedTuple):
    """A key, or anyone if there are no keys. With a `project`, it sees that project alone.

    `lineage` is the id of the first key in a chain of replacements. Two keys are the same caller
    only if they share it. `rate` is the most requests a second, if there is a limit.
    """

    id: str | None
    name: str | None
    scopes: tuple[str, ...]
    project: str | None
    lineage: str | None = None
    rate: float | None = None

    @property
    def blinded(self) -> bool:
        return "results" not in self.scopes

    def may(self, scope: str) -> bool:
        return scope in self.scopes or _INCLUDED_IN.get(scope) in self.scopes

    def require(self, scope: str) -> None:
        if not self.may(scope):
            raise Forbidden(
                "missing_scope", f"this needs the scope {scope!r}; use a key that has it"
            )

    def sees(self, project: str) -> bool:
        return self.project is None or self.project == project


ANYONE = Caller(None, None, SCOPES, None)


def _digest(secret: str) -> str:
    # A key is 256 random bits, so a slow password hash would add nothing.
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def create(
    database: Database,
    scopes: Collection[str],
    name: str | None = None,
    project: str | None = None,
    replaces: keys.KeyRow | None = None,
    rate: float | None = None,
) -> tuple[str, str]:
    """Store a new key. Gives its id and the key itself, which cannot be recovered later."""
    key_id = secrets.token_hex(6)
    secret = f"sg_{key_id}_{secrets.token_hex(32)}"
    listed = ",".join(scope for scope in SCOPES if scope in scopes)
    lineage = _lineage(replaces) if replaces else None
    row = keys.KeyRow(key_id, name, listed, project, clock.now(), None, lineage, rate)
    with database.writing() as sql:
        keys.add(sql, row, _digest(secret))
    time.sleep(_TRUSTED_SECONDS)
    return key_id, secret


def _lineage(row: keys.KeyRow) -> str:
    return row.lineage or row.id


def find(database: Database, id_or_key: str) -> keys.KeyRow:
    found = database.read(keys.find, _digest(id_or_key))
    if found is None and id_or_key.isalnum():
        found = database.read(keys.named, id_or_key)
    if found is None:
        raise NotFound("key_not_found", "there is no such key; `seqgap keys list` shows the ids")
    return found


def revoke(database: Database, id_or_key: str) -> str:
    """End a key, and give its id."""
    key_id = find(database, id_or_key).id
    with database.writing() as sql:
        keys.revoke(sql, key_id, clock.now())
    time.sleep(_TRUSTED_SECONDS)
    return key_id


class Keyring:
    """Identifies callers, on the event loop."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._known: dict[str | None, Caller] = {}
        self._expires = 0.0
        self._on = False

    async def identify(self, secret: str | None) -> Caller:
        if (now := time.monotonic()) >= self._expires:
            self._known, self._expires = {}, now + _TRUSTED_SECONDS
        # Held across the reads, so that a slow one cannot put its answer in a later period.
        known = self._known
        if caller := known.get(None) or known.get(secret):
            return caller
        if not (self._on or await self._database.fetch(keys.any_created)):
            known[None] = ANYONE
            return ANYONE
        self._on = True
        if secret is None:
            raise Unauthenticated(
                "key_required", "this server needs a key; send it as 'Authorization: Bearer KEY'"
            )
        row = await self._database.fetch(keys.find, _digest(secret))
        if row is None or row.revoked_at is not None:
            raise Unauthenticated("invalid_key", "this key is unknown or revoked; use a valid one")
        scopes = tuple(row.scopes.split(","))
        caller = Caller(row.id, row.name, scopes, row.project, _lineage(row), row.rate)
        known[secret] = caller
        return caller

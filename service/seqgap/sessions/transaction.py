"""The changes to one session that are worked out together, and then committed together."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import msgspec

from seqgap import clock, limits
from seqgap.access.keys import Caller
from seqgap.errors import Conflict, InvalidInput, NotFound, invalid
from seqgap.sessions import blinding
from seqgap.sessions.cache import Cache
from seqgap.sessions.cached_session import CachedSession
from seqgap.sessions.event_ids import EventIds
from seqgap.sessions.idempotency import Answers, lineage
from seqgap.sessions.log.packing import canonical_header, digest
from seqgap.sessions.state import SessionState
from seqgap.storage import deleted, idempotency, log
from seqgap.storage.database import Database
from seqgap.storage.idempotency import Receipt
from seqgap.storage.log import Entry
from seqgap.storage.sessions import Row
from seqgap.storage.sql import Sql


class Call(NamedTuple):
    """Who asks, the request's id in the server's log, and its idempotency key."""

    caller: Caller
    request_id: str
    key: str | None = None


def not_found() -> NotFound:
    return NotFound("session_not_found", "there is no such session; check its id")


def absent(sql: Sql, session: str, caller: Caller) -> NotFound:
    """The error for a session that the caller cannot find."""
    tombstone = deleted.find(sql, session)
    if tombstone is None or not caller.sees(tombstone.project):
        return not_found()
    return NotFound("session_deleted", f"the session was deleted at {tombstone.deleted_at}")


def key_reused(received: int = 0) -> InvalidInput:
    """`received` is the size of the first request. An upload reads it to resume a longer file."""
    size = f", which had {received} values" if received else ""
    return invalid(
        "/header/Idempotency-Key",
        f"this key was used for another request{size}; give each request its own",
        "idempotency_key_reused",
    )


def entry(
    session: str, seq: int, previous: str | None, call: Call, fields: dict[str, Any], data: bytes
) -> Entry:
    """The next link of a log. Its hash is that of its header, which holds that of its data."""
    caller = call.caller
    key = caller.id and {"id": caller.id, "name": caller.name, "scopes": caller.scopes}
    header = {"seq": seq, "previous": previous, "time": clock.now(), "key": key, **fields}
    header["request_id"] = call.request_id
    if data:
        header["data_sha256"] = digest(data)
    return Entry(session, seq, canonical_header(header), data, lineage(caller))


def stored_report(state: SessionState) -> dict[str, Any]:
    """The columns that let a status be read without the engine."""
    report = state.report(limits.LISTED_VERDICTS)
    return {"status": report["status"], "report": msgspec.json.encode(report)}


class SessionTransaction:
    """A session, from the reading of its row `before` to the commit of what was done to it.

    No lock is held until `write`, so that no statistics are computed under one. `write` is called
    only if nobody else has written to the session meanwhile.
    """

    def __init__(self, database: Database, row: Row, cache: Cache) -> None:
        self.database, self.before, self._cache = database, row, cache
        self.id, self.project, self.archived = row.id, row.project, bool(row.archived)
        self.version, self.seq, self.head = row.version, row.seq, row.head
        self.answers = Answers(database, row.id)
        self.event_ids = EventIds(database, row.id, row.id_tally)
        # Counts all but the reads, so that a refusal that comes after a change can be noticed.
        self.changes = 0
        self.deleted = False
        self._cached: CachedSession | None = None
        self._report: dict[str, Any] | None = {}
        self._entries: list[tuple[Entry, str, str]] = []
        self._shown: dict[str | None, tuple[Call, int | None]] = {}
        self._verdicts: list[dict[str, Any]] = []
        self._stopped = False
        self._snapshot: bytes | None = None
        self._also: list[Callable[[Sql], object]] = []

    @property
    def state(self) -> SessionState:
        if self._cached is None:
            cached = CachedSession.current(self.database, self.before, self._cache.take(self.id))
            for each in self._entries:
                cached.advance(*each)
            self._cached = cached
        return self._cached.state

    @property
    def row(self) -> Row:
        """The session's row as a commit would leave it now."""
        if self._report is None:
            self._report = stored_report(self.state)
        return self.before._replace(
            archived=self.archived,
            version=self.version,
            seq=self.seq,
            head=self.head,
            revision=self.before.revision + 1,
            leased_until=None,
            id_tally=self.event_ids.stored_tally,
            **self._report,
        )

    def append(
        self, call: Call, fields: dict[str, Any], data: bytes = b"", changed: bool = False
    ) -> None:
        """Log what was just done. `changed` says that it altered `state`."""
        new, kind = entry(self.id, self.seq + 1, self.head, call, fields, data), fields["kind"]
        self.seq, self.head = new.seq, digest(new.header)
        self._entries.append((new, kind, self.head))
        self.changes += kind != "read"
        if self._cached is not None:
            self._cached.advance(new, kind, self.head)
        if changed:
            self.version += 1
            self._report = None
            self._verdicts += fields.get("verdicts", ())
            self._stopped |= "reason" in fields

    def log_read(self, call: Call, what: str, version: int | None = None) -> None:
        self.append(call, {"kind": "read", "what": what, "version": version or self.version})

    def will_show(self, call: Call, logged: bool) -> None:
        """Note that a reply will hold the status as of the commit. `logged`: it made an entry."""
        self._shown[call.caller.id] = call, self.version if logged else None

    def also(self, write: Callable[[Sql], object]) -> None:
        """Have `write` run in the commit's transaction. If it raises, nothing is stored."""
        self._also.append(write)
        self.changes += 1

    def repeat_of(self, call: Call, fingerprint: str) -> Receipt | None:
        """The first receipt if this request was made before. If not, it must be allowed now."""
        if call.key is not None and (first := self.answers.find(call.caller, call.key)):
            if first.fingerprint != fingerprint:
                raise key_reused(first.receipt.received)
            if call.caller.blinded and first.caller != lineage(call.caller):
                self.log_read(call, "shared_idempotency_key")
            return first.receipt
        if self.archived and fingerprint not in ("close", "archive"):
            raise Conflict("session_archived", "the session is archived, and takes nothing more")
        return None

    def answer(self, call: Call, fingerprint: str, receipt: Receipt) -> Receipt:
        """Keep the receipt of a request that is no repeat, for its repeats."""
        if call.key is not None:
            self.answers.add(call.caller, call.key, fingerprint, receipt)
        return receipt

    def prepare(self) -> bool:
        """Finish all the computing that `write` needs. False if there is nothing to write."""
        for call, accounted_for in self._shown.values():
            if accounted_for != self.version:
                self.log_read(call, "status")
        tallied = self.row.id_tally != self.before.id_tally
        if not (self._entries or self.answers.new or self._also or tallied):
            return False
        if self._cached is not None and not self.deleted:
            self._snapshot = self._cached.snapshot_if_due(self._stopped)
        return True

    def announce(self, sql: Sql, listeners: Sequence["Listener"]) -> None:
        """Run others' SQL. It comes before `write`, as it may add reads to the log."""
        for write in self._also:
            write(sql)
        if self._verdicts or self._stopped:
            for listener in listeners:
                listener(sql, News(self, self._verdicts, self._stopped))

    def write(self, sql: Sql) -> list[Entry]:
        """Write all but the row and the entries, which a commit writes for all its sessions."""
        if self.answers.new:
            idempotency.add_answers(sql, self.id, self.answers.new)
        if self.event_ids.new:
            idempotency.add_events(sql, self.id, list(self.event_ids.new))
        if self._snapshot is not None:
            log.save_snapshot(sql, self.id, self._snapshot)
        return [each[0] for each in self._entries]

    def committed(self) -> None:
        if self._cached is not None and not self.deleted:
            self._cache.put(self.id, self._cached)


class News:
    """The verdicts that one commit gives a session, and whether it stops the session."""

    def __init__(
        self, session: SessionTransaction, verdicts: list[dict[str, Any]], stopped: bool
    ) -> None:
        self._session, self.verdicts, self.stopped = session, verdicts, stopped
        self.row, self.state, self.experiment = session.row, session.state, session.row.experiment

    def status(self, caller: Caller) -> dict[str, Any]:
        return blinding.status(self.row, caller)

    def log_read(self, caller: Caller, what: str, request_id: str = "webhook") -> None:
        """Record in the same commit that the results go to `caller`."""
        self._session.log_read(Call(caller, request_id), what)


# Called inside the transaction, so what it writes is stored if and only if the news is.
Listener = Callable[[Sql, News], object]

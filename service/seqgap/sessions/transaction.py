"""A session whose row is locked: the changes of one transaction, gathered to be written once."""

from typing import Any, NamedTuple

import msgspec

from seqgap import clock, limits
from seqgap.access.keys import Caller
from seqgap.errors import Conflict, InvalidInput, NotFound, invalid
from seqgap.sessions.cache import Cache
from seqgap.sessions.cached_session import CachedSession
from seqgap.sessions.log.packing import canonical, digest
from seqgap.sessions.state import SessionState
from seqgap.storage import idempotency, log
from seqgap.storage.idempotency import Answered, Receipt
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


def key_reused() -> InvalidInput:
    return invalid(
        "/header/Idempotency-Key",
        "this key was used for another request; give each request its own",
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
    return Entry(session, seq, canonical(header), data)


def stored_report(state: SessionState) -> dict[str, Any]:
    """The columns that let a status be read without the engine."""
    report = state.report(limits.LISTED_VERDICTS)
    return {"status": report["status"], "report": msgspec.json.encode(report)}


class SessionTransaction:
    def __init__(self, sql: Sql, row: Row, cache: Cache) -> None:
        self._sql, self._row, self._cache = sql, row, cache
        self._ended_before = row.status not in ("draft", "running")
        self.id, self.project, self.archived = row.id, row.project, bool(row.archived)
        self.version, self.seq, self.head = row.version, row.seq, row.head
        self._replica: CachedSession | None = None
        self._report_is_stale = False
        self._answered: Answered = {}
        self._new_answers: Answered = {}
        self._new_events: dict[str, None] = {}
        self._unwritten: list[Entry] = []
        self._shown: dict[str | None, tuple[Call, int | None]] = {}

    @property
    def state(self) -> SessionState:
        if self._replica is None:
            self._write_entries()
            self._replica = CachedSession.current(self._sql, self.row, self._cache.take(self.id))
        return self._replica.state

    @property
    def row(self) -> Row:
        """As of now."""
        if self._row.seq != self.seq:
            report = stored_report(self.state) if self._report_is_stale else {}
            self._row = self._row._replace(
                archived=self.archived, version=self.version, seq=self.seq, head=self.head, **report
            )
            self._report_is_stale = False
        return self._row

    def append(
        self, call: Call, fields: dict[str, Any], data: bytes = b"", changed: bool = False
    ) -> None:
        """Log what was just done. `changed` says that it altered `state`."""
        new = entry(self.id, self.seq + 1, self.head, call, fields, data)
        self.seq, self.head = new.seq, digest(new.header)
        self._unwritten.append(new)
        if self._replica is not None:
            self._replica.advance(new, fields["kind"], self.head)
        if changed:
            self.version += 1
            self._report_is_stale = True

    def log_read(self, call: Call, what: str, version: int | None = None) -> None:
        self.append(call, {"kind": "read", "what": what, "version": version or self.version})

    def will_show(self, call: Call, logged: bool) -> None:
        """Its reply will hold the status as of the commit. `logged`: it has just made an entry."""
        self._shown[call.caller.id] = call, self.version if logged else None

    def look_up(self, keys: list[str]) -> None:
        """Call this with the requests' idempotency keys before they act on it."""
        self._answered |= idempotency.answered(self._sql, self.id, keys)

    def repeat_of(self, call: Call, fingerprint: str) -> Receipt | None:
        """The first receipt if this request was made before. If not, it must be allowed now."""
        if call.key in self._answered:
            first, receipt = self._answered[call.key]
            if first != fingerprint:
                raise key_reused()
            return receipt
        if self.archived and fingerprint not in ("close", "archive"):
            raise Conflict("session_archived", "the session is archived, and takes nothing more")
        return None

    def answer(self, call: Call, fingerprint: str, receipt: Receipt) -> Receipt:
        if call.key is not None and call.key not in self._answered:
            self._answered[call.key] = self._new_answers[call.key] = fingerprint, receipt
        return receipt

    def seen_events(self, events: list[str]) -> set[str]:
        seen = idempotency.seen_events(self._sql, self.id, events)
        return seen.union(filter(self._new_events.__contains__, events))

    def add_events(self, events: list[str]) -> None:
        self._new_events.update(dict.fromkeys(events))

    def write(self) -> None:
        """All but the row, which the caller saves."""
        for call, accounted_for in self._shown.values():
            if accounted_for != self.version:
                self.log_read(call, "status")
        self._write_entries()
        if self._new_answers:
            idempotency.add_answers(self._sql, self.id, self._new_answers)
        idempotency.add_events(self._sql, self.id, list(self._new_events))
        if self._replica is not None:
            just_ended = self._replica.state.ended and not self._ended_before
            if snapshot := self._replica.snapshot_if_due(just_ended):
                log.save_snapshot(self._sql, self.id, snapshot)

    def _write_entries(self) -> None:
        if self._unwritten:
            log.append(self._sql, self._unwritten)
            self._unwritten = []

    def committed(self) -> None:
        if self._replica is not None:
            self._cache.put(self.id, self._replica)

"""This process's copy of a session, and how it catches up with the log."""

import json
from typing import Any, Self

import msgspec
import numpy as np

from seqgap.errors import Conflict, InvalidInput
from seqgap.sessions.log import entries
from seqgap.sessions.log.formats import FromNewerRelease
from seqgap.sessions.log.packing import digest
from seqgap.sessions.state import SessionState
from seqgap.storage import log, sessions
from seqgap.storage.database import Database
from seqgap.storage.log import Entry
from seqgap.storage.sessions import Row
from seqgap.storage.sql import Sql

# Raise this when the engine's state changes shape: other snapshots are ignored, not migrated.
_SNAPSHOT_FORMAT = 2
# Replaying an entry takes about as long as this many more bytes of data would.
_ENTRY_COST = 8 << 10
_LEAST_BACKLOG = 2 << 20
_LARGEST_SNAPSHOT = 512 << 20
_BYTES_PER_SESSION, _BYTES_PER_HYPOTHESIS = 50_000, 2_000


class DamagedLog(Exception):
    """The stored log is not the chain that was written."""


class Overtaken(Exception):
    """Another replica has written to the session since its row was read."""


class CachedSession:
    """A session's `state` as the log leaves it at entry `seq`, whose hash is `head`."""

    def __init__(self, state: SessionState, head: str) -> None:
        self.state, self.seq, self.head = state, 1, head
        self._design_seq = 1
        self._backlog = self._snapshot_bytes = 0

    @classmethod
    def current(cls, database: Database, row: Row, cached: Self | None) -> Self:
        """The session as of `row`. A cached copy is dropped if the database was restored."""
        if cached is not None and cached._reach(database, row):
            return cached
        for snapshot in (database.read(log.snapshot, row.id), None):
            (first,) = database.read(next_page, row.id, 0, 1)
            header = json.loads(first.header)
            if header["data_sha256"] != digest(first.data):
                break
            fresh = cls(entries.opened(header, first.data), digest(first.header))
            restored = snapshot is None or fresh._restore(database, row.id, snapshot)
            if restored and fresh._reach(database, row):
                return fresh
            if fresh.seq > row.seq and database.read(sessions.has_moved, row):
                raise Overtaken
        raise DamagedLog(f"the log of session {row.id} fails its hashes")

    def _reach(self, database: Database, row: Row) -> bool:
        return self._follow(database, row.id, row.seq) and self.head == row.head

    def _follow(self, database: Database, session: str, until: int) -> bool:
        while self.seq < until:
            for entry in database.read(next_page, session, self.seq, until):
                header = json.loads(entry.header)
                if header["previous"] != self.head:
                    return False
                if entry.data and header["data_sha256"] != digest(entry.data):
                    return False
                self._replay(header, entry.data)
                self.advance(entry, header["kind"], digest(entry.header))
        return True

    def _replay(self, header: dict[str, Any], data: bytes) -> None:
        try:
            entries.kind_of(self.state.codec, header).replay(self.state, header, data, decide=False)
        except (InvalidInput, Conflict) as refusal:
            # Some release accepted the entry, so the fault is not the present caller's.
            raise FromNewerRelease(f"an entry that is refused here ({refusal.code})") from None

    def advance(self, entry: Entry, kind: str, head: str) -> None:
        """Note that `state` now includes `entry`."""
        self.seq, self.head = entry.seq, head
        self._backlog += _ENTRY_COST + len(entry.data)
        if kind == "hypotheses":
            self._design_seq = entry.seq

    def snapshot_if_due(self, just_ended: bool) -> bytes | None:
        """A snapshot, once the entries since the last outweigh it, so that reopening is quick."""
        due = just_ended or self._backlog >= max(_LEAST_BACKLOG, 4 * self._snapshot_bytes)
        if not due or self.state.draft or not self.state.fixed:
            return None
        arrays = {
            name: (array.dtype.str, array.shape, array.tobytes())
            for name, array in self.state.engine.state().items()
        }
        body = msgspec.msgpack.encode((self.seq, self.head, self._design_seq, arrays))
        self._backlog, self._snapshot_bytes = 0, len(body)
        return _seal(body) + body if len(body) <= _LARGEST_SNAPSHOT else None

    def _restore(self, database: Database, session: str, snapshot: bytes) -> bool:
        seal, _, body = snapshot.partition(b"\n")
        if seal + b"\n" != _seal(body):
            return False
        seq, head, design_seq, arrays = msgspec.msgpack.decode(body)
        if not self._follow(database, session, design_seq):
            return False
        try:
            self.state.engine.restore({name: _array(*each) for name, each in arrays.items()})
        except (LookupError, ValueError):
            return False
        self.state.fix()
        self.seq, self.head, self._backlog, self._snapshot_bytes = seq, head, 0, len(body)
        return True

    @property
    def size(self) -> int:
        """Roughly its bytes in memory. A metric shows this, so no result may move it."""
        hypotheses = len(self.state.design.hypotheses)
        return _BYTES_PER_SESSION + _BYTES_PER_HYPOTHESIS * hypotheses + self.state.engine_bytes


def next_page(sql: Sql, session: str, after: int, until: int) -> list[Entry]:
    if not (page := log.page(sql, session, after, until)):
        raise DamagedLog(f"the log of session {session} has no entry {after + 1}")
    return page


def _seal(body: bytes) -> bytes:
    return f"{_SNAPSHOT_FORMAT} {digest(body)}\n".encode()


def _array(dtype: str, shape: list[int], data: bytes) -> Any:
    return np.frombuffer(data, dtype).reshape(shape).copy()

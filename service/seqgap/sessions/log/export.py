"""The log as JSON Lines: each entry's header and hash, with its data in readable form."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import msgspec

from seqgap.sessions.cached_session import next_page
from seqgap.sessions.log import entries, packing
from seqgap.sessions.log.formats import Codec
from seqgap.sessions.state import SessionState
from seqgap.storage.database import Database
from seqgap.storage.log import Entry
from seqgap.storage.sessions import Row

_RESULT = ("status", "reason", "observations", "rejected", "accepted")


def export(database: Database, row: Row, state: SessionState) -> Iterator[bytes]:
    """The audit file. `state` is read now, and the log as the lines are asked for."""
    codec, streams = state.codec, [] if state.draft else state.engine.family.streams
    last = msgspec.json.encode(trailer(row.seq, row.head, state)) + b"\n"

    def lines() -> Iterator[bytes]:
        after = 0
        while after < row.seq:
            page = database.read(next_page, row.id, after, row.seq)
            yield b"".join([_line(codec, entry, streams) for entry in page])
            after = page[-1].seq
        yield last

    return lines()


def trailer(count: int, head: str | None, state: SessionState) -> dict[str, Any]:
    """The last line, whose absence shows that a file was cut short."""
    report = state.report()
    return {"kind": "end", "entries": count, "head": head} | {k: report[k] for k in _RESULT}


def _line(codec: Codec, entry: Entry, streams: Sequence[str]) -> bytes:
    header = json.loads(entry.header)
    line = {name: header[name] for name in ("seq", "time", "kind", "key")} | header
    line["hash"] = packing.digest(entry.header)
    if entry.data:
        kind = entries.Entry if entry.seq == 1 else entries.kind_of(codec, header)
        line["data"] = kind.shown(codec, header, entry.data, streams)
    return msgspec.json.encode(line) + b"\n"

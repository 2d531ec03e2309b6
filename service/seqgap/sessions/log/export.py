"""The log as JSON Lines: each entry's header and hash, with its data in readable form."""

import json
import math
from collections.abc import Iterator, Sequence
from typing import Any

import msgspec

from seqgap.engine.data.summaries import FIGURES
from seqgap.sessions.cached_session import next_page
from seqgap.sessions.log import packing
from seqgap.sessions.state import SessionState
from seqgap.storage.database import Database
from seqgap.storage.log import Entry
from seqgap.storage.sessions import Row

_RESULT = ("status", "reason", "observations", "rejected", "accepted")


def export(database: Database, row: Row, state: SessionState) -> Iterator[bytes]:
    """`state` is read now, and the log as the lines are asked for."""
    streams = [] if state.draft else state.engine.family.streams
    last = msgspec.json.encode(trailer(row.seq, row.head, state)) + b"\n"

    def lines() -> Iterator[bytes]:
        after = 0
        while after < row.seq:
            page = database.read(next_page, row.id, after, row.seq)
            yield b"".join([_line(entry, streams) for entry in page])
            after = page[-1].seq
        yield last

    return lines()


def trailer(entries: int, head: str | None, state: SessionState) -> dict[str, Any]:
    """The last line, whose absence shows that a file was cut short."""
    report = state.report()
    return {"kind": "end", "entries": entries, "head": head} | {k: report[k] for k in _RESULT}


def _line(entry: Entry, streams: Sequence[str]) -> bytes:
    header = json.loads(entry.header)
    line = {name: header[name] for name in ("seq", "time", "kind", "key")} | header
    line["hash"] = packing.digest(entry.header)
    if entry.data:
        line["data"] = readable(header, entry.data, streams)
    return msgspec.json.encode(line) + b"\n"


def readable(header: dict[str, Any], data: bytes, streams: Sequence[str]) -> Any:
    if header["kind"] == "observations":
        batch = packing.unpack_batch(header, data)
        names = [streams[each] for each in batch.streams.tolist()]
        columns: dict[str, Any] = {"streams": names, "values": batch.values.tolist()}
        if ids := packing.unpack_ids(header, data):
            columns["ids"] = ids
        return columns
    if header["kind"] == "summaries":
        summaries = packing.unpack_summaries(header, data)
        rows = zip(summaries.streams.tolist(), summaries.figures.T.tolist(), strict=True)
        return [_summary(streams[stream], figures) for stream, figures in rows]
    return json.loads(data)


def _summary(stream: str, figures: list[float]) -> dict[str, Any]:
    given = {name: x for name, x in zip(FIGURES, figures, strict=True) if not math.isnan(x)}
    return {"stream": stream, **given, "count": int(given["count"])}

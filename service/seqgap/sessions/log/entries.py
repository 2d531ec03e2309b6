"""The kinds of log entry: what each stores, and what it does to a session.

Every entry after the first is one of these. The first holds the design, and chooses the codec.
"""

import json
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from seqgap.design import Hypothesis, parse_design
from seqgap.engine.arrays import Floats
from seqgap.engine.data.batches import Batch
from seqgap.engine.data.summaries import FIGURES, Summaries
from seqgap.engine.engine import Engine, Step
from seqgap.engine.verdicts import Outcome
from seqgap.errors import InvalidInput
from seqgap.schema import parse
from seqgap.sessions.log import designs, formats, readable
from seqgap.sessions.log.facts import Facts
from seqgap.sessions.log.formats import Codec, FromNewerRelease, Table
from seqgap.sessions.log.packing import canonical
from seqgap.sessions.state import SessionState

Header = dict[str, Any]


def opened(header: Header, data: bytes) -> SessionState:
    """The session as its first entry leaves it."""
    codec = formats.codec(header["format"])
    try:
        design = parse_design(json.loads(data))
    except InvalidInput as error:
        raise FromNewerRelease(f"a design that is unknown here ({error.detail})") from None
    return SessionState(design, codec)


class Entry:
    """An entry that changes no evidence, and whose data, if any, are JSON."""

    kind: ClassVar[str]

    @classmethod
    def replay(cls, state: SessionState, header: Header, data: bytes, decide: bool) -> Facts:
        """Apply a stored entry. Its verdicts are taken as facts, unless `decide`."""
        return {}

    @classmethod
    def shown(cls, codec: Codec, header: Header, data: bytes, streams: Sequence[str]) -> Any:
        """Its data as an audit file shows them."""
        return json.loads(data)

    @classmethod
    def packed(cls, state: SessionState, shown: Any) -> bytes:
        """The stored bytes of the data that an audit file shows."""
        return canonical(shown)


class Read(Entry):
    """Someone was shown results, or a blinded key got an answer that could hint at some."""

    kind = "read"


class Archive(Entry):
    kind = "archive"


class Close(Entry):
    kind = "close"

    @classmethod
    def replay(cls, state: SessionState, header: Header, data: bytes, decide: bool) -> Facts:
        return state.close(None if decide else state.recorded(header))


class Registration(Entry):
    """More hypotheses. They come before any data, so they can still raise the session's format."""

    kind = "hypotheses"

    @classmethod
    def record(cls, state: SessionState, added: list[Hypothesis]) -> tuple[Header, bytes]:
        data, needed = designs.stored(added)
        if needed <= state.codec.number:
            return {"kind": cls.kind}, data
        state.codec = formats.codec(needed)
        return {"kind": cls.kind, "format": needed}, data

    @classmethod
    def replay(cls, state: SessionState, header: Header, data: bytes, decide: bool) -> Facts:
        state.codec = formats.codec(header.get("format", state.codec.number))
        try:
            added = [parse(Hypothesis, each) for each in json.loads(data)]
        except InvalidInput as error:
            raise FromNewerRelease(f"a hypothesis that is unknown here ({error.detail})") from None
        if decide:
            state.register(added)
        else:
            state.extend(added)
        return {}


class DataEntry(Entry, ABC):
    """A request's data: a table of rows, and the header's fields that say how to read it."""

    columns: ClassVar[Collection[str]]
    by_rows: ClassVar[bool] = False

    @abstractmethod
    def fields(self) -> Header: ...

    @abstractmethod
    def table(self) -> Table: ...

    @classmethod
    @abstractmethod
    def of(cls, header: Header, table: Table) -> Self: ...

    @abstractmethod
    def apply(self, engine: Engine, recorded: Outcome | None) -> Step: ...

    def pack(self, state: SessionState) -> bytes:
        return state.codec.pack(self.kind, self.table())

    @classmethod
    def replay(cls, state: SessionState, header: Header, data: bytes, decide: bool) -> Facts:
        table = state.codec.unpack(cls.kind, header["count"], data)
        for name in table.columns:
            if name not in cls.columns:
                raise FromNewerRelease(f"data with the field {name!r}")
        recorded = None if decide else state.recorded(header)
        return state.facts(cls.of(header, table).apply(state.engine, recorded))

    @classmethod
    def shown(cls, codec: Codec, header: Header, data: bytes, streams: Sequence[str]) -> Any:
        show = readable.as_rows if cls.by_rows else readable.as_columns
        return show(codec.unpack(cls.kind, header["count"], data), streams)

    @classmethod
    def packed(cls, state: SessionState, shown: Any) -> bytes:
        read = readable.from_rows if cls.by_rows else readable.from_columns
        return state.codec.pack(cls.kind, read(shown, state.engine.family.index))


@dataclass(slots=True)
class ObservationsEntry(DataEntry):
    batch: Batch
    ids: list[str | None] | None = None

    kind = "observations"
    columns = ("values", "ids")

    def fields(self) -> Header:
        batch = self.batch
        return {"kind": self.kind, "count": len(batch.streams), "by_stream": batch.by_stream}

    def table(self) -> Table:
        columns: dict[str, Any] = {"values": self.batch.values}
        if self.ids:
            columns["ids"] = self.ids
        return Table(self.batch.streams, columns)

    @classmethod
    def of(cls, header: Header, table: Table) -> Self:
        streams, columns = table
        return cls(Batch(streams, columns["values"], header["by_stream"]), columns.get("ids"))

    def apply(self, engine: Engine, recorded: Outcome | None) -> Step:
        return engine.observe(self.batch, recorded)


@dataclass(slots=True)
class SummariesEntry(DataEntry):
    summaries: Summaries

    kind = "summaries"
    columns = FIGURES
    by_rows = True

    def fields(self) -> Header:
        summaries = self.summaries
        return {"kind": self.kind, "count": len(summaries.streams), "restate": summaries.restate}

    def table(self) -> Table:
        summaries = self.summaries
        return Table(summaries.streams, _given(dict(zip(FIGURES, summaries.figures, strict=True))))

    @classmethod
    def of(cls, header: Header, table: Table) -> Self:
        streams, columns = table
        absent = np.full(len(streams), np.nan)
        figures = np.array([columns.get(name, absent) for name in FIGURES])
        return cls(Summaries(streams, figures, header["restate"]))

    def apply(self, engine: Engine, recorded: Outcome | None) -> Step:
        return engine.summarize(self.summaries, recorded)


def _given(columns: dict[str, Floats]) -> dict[str, Any]:
    """The columns that any row has. NaN has many bit patterns, and is stored as one of them."""
    return {
        name: np.where(missing, np.nan, column)
        for name, column in columns.items()
        if not (missing := np.isnan(column)).all()
    }


_KINDS = {
    each.kind: each
    for each in (Read, Archive, Close, Registration, ObservationsEntry, SummariesEntry)
}


def kind_of(codec: Codec, header: Header) -> type[Entry]:
    """The class of an entry after the first. One that is not known is never skipped."""
    if header["kind"] not in codec.kinds:
        raise FromNewerRelease(f"an entry of the kind {header['kind']!r}")
    return _KINDS[header["kind"]]

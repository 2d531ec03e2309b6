"""The kinds of log entry: what each stores, and what it does to a session.

Every entry after the first is one of these. The first holds the design, and chooses the codec.
"""

import json
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from seqgap.design import Hypothesis, parse_design
from seqgap.engine.arrays import Floats
from seqgap.engine.data.batches import Batch
from seqgap.engine.data.subjects import Subjects
from seqgap.engine.data.summaries import AUXILIARY_FIGURES, FIGURES, Summaries
from seqgap.engine.engine import Engine, Step
from seqgap.engine.look import Allowed, Look
from seqgap.engine.verdicts import Outcome
from seqgap.errors import InvalidInput
from seqgap.schema import parse
from seqgap.sessions.log import designs, formats, readable
from seqgap.sessions.log.facts import Facts
from seqgap.sessions.log.formats import Codec, FromNewerRelease, Table
from seqgap.sessions.log.packing import canonical
from seqgap.sessions.state import SessionState

Header = dict[str, Any]

_COVARIATE, _DENOMINATOR = (
    tuple(f"{field}.{name}" for name in AUXILIARY_FIGURES) for field in ("covariate", "denominator")
)
_ALLOWED = {
    Allowed.ANY: "any",
    Allowed.ACCEPT: "accept",
    Allowed.REJECT_BELOW: "reject_below",
    Allowed.REJECT_ABOVE: "reject_above",
}
_ALLOWED_CODES = {name: code for code, name in _ALLOWED.items()}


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
        """Apply a stored entry. Its verdicts are taken as they are stored, unless `decide`.

        With `decide`, this gives the facts that the rule finds.
        """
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
        if decide:
            return state.facts(cls.of(header, table).apply(state.engine, None))
        cls.of(header, table).apply(state.engine, state.recorded(header))
        state.fix()
        return {}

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
    columns = ("values", "ids", "strata", "covariates", "denominators")

    def fields(self) -> Header:
        batch = self.batch
        return {"kind": self.kind, "count": len(batch.streams), "by_stream": batch.by_stream}

    def table(self) -> Table:
        batch = self.batch
        columns: dict[str, Any] = {"values": batch.values}
        if self.ids or batch.strata:
            columns |= _lists(ids=self.ids, strata=batch.strata)
        if batch.covariates is not None or batch.denominators is not None:
            columns |= _given({"covariates": batch.covariates, "denominators": batch.denominators})
        return Table(batch.streams, columns)

    @classmethod
    def of(cls, header: Header, table: Table) -> Self:
        streams, columns = table
        adjustments = map(columns.get, ("strata", "covariates", "denominators"))
        batch = Batch(streams, columns["values"], header["by_stream"], *adjustments)
        return cls(batch, columns.get("ids"))

    def apply(self, engine: Engine, recorded: Outcome | None) -> Step:
        return engine.observe(self.batch, recorded)


@dataclass(slots=True)
class SummariesEntry(DataEntry):
    summaries: Summaries

    kind = "summaries"
    columns = (*FIGURES, "stratum", *_COVARIATE, *_DENOMINATOR)
    by_rows = True

    def fields(self) -> Header:
        return _cumulative_fields(self.kind, self.summaries)

    def table(self) -> Table:
        return _table_of(self.summaries)

    @classmethod
    def of(cls, header: Header, table: Table) -> Self:
        return cls(_summaries_of(table, header["restate"], header.get("final", False)))

    def apply(self, engine: Engine, recorded: Outcome | None) -> Step:
        return engine.summarize(self.summaries, recorded)


@dataclass(slots=True)
class StepEntry(DataEntry):
    """An experiment's step: the summaries that it changed, and what its look may decide."""

    summaries: Summaries
    look: Look
    horizon: str

    kind = "step"
    columns = SummariesEntry.columns
    by_rows = True

    def fields(self) -> Header:
        fields = {"kind": self.kind, "count": len(self.summaries.streams), "horizon": self.horizon}
        fields["deadline"] = self.look.deadline
        if self.look.allowed is not None:
            fields["allowed"] = [_ALLOWED[each] for each in self.look.allowed.tolist()]
        return fields

    def table(self) -> Table:
        return _table_of(self.summaries)

    @classmethod
    def of(cls, header: Header, table: Table) -> Self:
        allowed = None
        if "allowed" in header:
            if unknown := set(header["allowed"]) - _ALLOWED_CODES.keys():
                raise FromNewerRelease(f"a step that allows {min(unknown)!r}")
            allowed = np.array([_ALLOWED_CODES[each] for each in header["allowed"]], np.int8)
        look = Look(header["deadline"], allowed)
        return cls(_summaries_of(table, restate=False, final=False), look, header["horizon"])

    def apply(self, engine: Engine, recorded: Outcome | None) -> Step:
        return engine.step(self.summaries, self.look, recorded)


@dataclass(slots=True)
class SubjectsEntry(DataEntry):
    subjects: Subjects

    kind = "subjects"
    columns = ("times", "events", "strata", "ids")

    def fields(self) -> Header:
        return _cumulative_fields(self.kind, self.subjects)

    def table(self) -> Table:
        cut = self.subjects
        numbers = {"times": cut.times, "events": cut.events.astype(np.float64)}
        return Table(cut.streams, numbers | _lists(strata=cut.strata, ids=cut.ids))

    @classmethod
    def of(cls, header: Header, table: Table) -> Self:
        streams, columns = table
        names = columns.get("strata"), columns.get("ids")
        flags = header["restate"], header.get("final", False)
        return cls(Subjects(streams, columns["times"], columns["events"] == 1, *names, *flags))

    def apply(self, engine: Engine, recorded: Outcome | None) -> Step:
        return engine.cut(self.subjects, recorded)


def _cumulative_fields(kind: str, data: Summaries | Subjects) -> Header:
    fields = {"kind": kind, "count": len(data.streams), "restate": data.restate}
    return fields | {"final": True} if data.final else fields


def _table_of(summaries: Summaries) -> Table:
    numbers: dict[str, Floats | None] = dict(zip(FIGURES, summaries.figures, strict=True))
    for names, rows in (_COVARIATE, summaries.covariate), (_DENOMINATOR, summaries.denominator):
        if rows is not None:
            numbers.update(zip(names, rows, strict=True))
    return Table(summaries.streams, _given(numbers) | _lists(stratum=summaries.strata))


def _summaries_of(table: Table, restate: bool, final: bool) -> Summaries:
    streams, columns = table
    absent = np.full(len(streams), np.nan)

    def rows(names: Sequence[str]) -> Floats:
        return np.array([columns.get(name, absent) for name in names])

    covariate, denominator = (
        None if columns.keys().isdisjoint(names) else rows(names)
        for names in (_COVARIATE, _DENOMINATOR)
    )
    strata = columns.get("stratum")
    return Summaries(streams, rows(FIGURES), restate, strata, covariate, denominator, final)


def _given(columns: Mapping[str, Floats | None]) -> dict[str, Any]:
    """The columns that any row has. NaN has many bit patterns, and is stored as one of them."""
    return {
        name: np.where(missing, np.nan, column)
        for name, column in columns.items()
        if column is not None and not (missing := np.isnan(column)).all()
    }


def _lists(**columns: Sequence[str | None] | None) -> dict[str, Any]:
    """The columns of text that any row has."""
    return {name: list(column) for name, column in columns.items() if column and any(column)}


_DATA_KINDS = ObservationsEntry, SummariesEntry, StepEntry, SubjectsEntry
KINDS = {each.kind: each for each in (Read, Archive, Close, Registration, *_DATA_KINDS)}


def kind_of(codec: Codec, header: Header) -> type[Entry]:
    """The class of an entry after the first. One that is not known is never skipped."""
    if header["kind"] not in codec.kinds:
        raise FromNewerRelease(f"an entry of the kind {header['kind']!r}")
    return KINDS[header["kind"]]

"""The codec of each stored format: how a request's named columns become bytes.

A released codec never changes. docs/audit.md describes the bytes.
"""

import json
from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from seqgap.engine.arrays import Ints
from seqgap.errors import Conflict, Unavailable
from seqgap.sessions.log.packing import canonical, canonical_in_slices

_STREAM, _NUMBER = np.dtype("<u4"), np.dtype("<f8")


class FromNewerRelease(Unavailable):
    """The log holds something that this release does not know, and so must not guess at."""

    def __init__(self, what: str) -> None:
        super().__init__(
            "newer_release",
            f"the session has {what}, which comes from a newer release of seqgap; repeat the "
            "request once this server is upgraded",
        )
        self.what = what


class Table(NamedTuple):
    """Each row's stream number, and columns by name.

    A column is an array of floats, with NaN where a row lacks it, or a list of JSON values.
    """

    streams: Ints
    columns: dict[str, Any]


class Codec(ABC):
    number: ClassVar[int]
    kinds: ClassVar[frozenset[str]]

    @abstractmethod
    def pack(self, kind: str, table: Table) -> bytes: ...

    @abstractmethod
    def unpack(self, kind: str, count: int, data: bytes) -> Table: ...


class Format1(Codec):
    """Fixed columns for each kind of entry, and then any event ids."""

    number = 1
    kinds = frozenset(("hypotheses", "observations", "summaries", "close", "archive", "read"))
    _NUMBERS: ClassVar = {
        "observations": ("values",),
        "summaries": ("count", "mean", "variance", "skewness", "estimate", "standard_error"),
    }

    def pack(self, kind: str, table: Table) -> bytes:
        names, columns = self._NUMBERS[kind], table.columns
        for name in columns:
            if name not in names and name != "ids":
                raise Conflict(
                    "format_too_old", f"this session cannot store {name!r}; create a new session"
                )
        count, ids = len(table.streams), columns.get("ids")
        numbers = [columns[k] if k in columns else np.full(count, np.nan) for k in names]
        return _pack(table.streams, numbers) + (canonical_in_slices(ids) if ids else b"")

    def unpack(self, kind: str, count: int, data: bytes) -> Table:
        table, rest = _unpack(self._NUMBERS[kind], count, data, 0)
        if rest:
            table.columns["ids"] = json.loads(rest)
        return table


class Format2(Codec):
    """A line that names the columns of numbers, those columns, and then any lists by name."""

    number = 2
    kinds = Format1.kinds | {"subjects", "step"}

    def pack(self, kind: str, table: Table) -> bytes:
        lists = {name: each for name, each in table.columns.items() if isinstance(each, list)}
        names = sorted(table.columns.keys() - lists.keys())
        numbers = _pack(table.streams, [table.columns[name] for name in names])
        return b"%b\n%b%b" % (
            canonical(names),
            numbers,
            canonical_in_slices(lists) if lists else b"",
        )

    def unpack(self, kind: str, count: int, data: bytes) -> Table:
        start = data.index(b"\n") + 1
        table, rest = _unpack(json.loads(data[:start]), count, data, start)
        if rest:
            table.columns.update(json.loads(rest))
        return table


_CODECS = {each.number: each for each in (Format1(), Format2())}


def codec(number: int) -> Codec:
    if number not in _CODECS:
        raise FromNewerRelease(f"format {number}")
    return _CODECS[number]


def _pack(streams: Ints, columns: list[Any]) -> bytes:
    parts = [streams.astype(_STREAM).tobytes()]
    for column in columns:
        parts.append(np.asarray(column, _NUMBER).tobytes())
    return b"".join(parts)


def _unpack(names: tuple[str, ...], count: int, data: bytes, start: int) -> tuple[Table, bytes]:
    """The table of numbers that begins at `start`, and the bytes that follow it."""
    table = Table(np.frombuffer(data, _STREAM, count, start).astype(np.intp), {})
    start += count * _STREAM.itemsize
    for name in names:
        table.columns[name] = np.frombuffer(data, _NUMBER, count, start).astype(np.float64)
        start += count * _NUMBER.itemsize
    return table, data[start:]

"""JSON Lines through Arrow's parser, which is many times quicker than the general reader.

It takes only what programs write: an object on every line, and one type for each key. The general
reader takes over at anything else, and gives the errors.
"""

import gzip
import zlib
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from seqgap.files.readers.grid import Block, Cells, fold_header

_BLOCK_BYTES = 1 << 22
_PARSERS = 2


class NotPlain(Exception):
    pass


class HeaderGrew(Exception):
    """A wanted key came up after the first block. It is now in the header; read the file again."""


class PlainJsonLines:
    """`wanted` are the names that the caller looks for. Nested keys are joined by points."""

    point_is_usual = True

    def __init__(self, path: Path, wanted: Collection[str]) -> None:
        self._path, self._wanted = path, {fold_header(name) for name in wanted}
        self._texts = pa.schema([])
        data, _ = next(self._chunks(), (b"", 0))
        self.header: list[str] = self._parse(data).column_names

    def blocks(self, columns: Sequence[int]) -> Iterator[Block]:
        done = 0
        for table, share in self._tables():
            new = [name for name in table.column_names if name not in self.header]
            if wanted := [name for name in new if fold_header(name) in self._wanted]:
                self.header = self.header + wanted
                raise HeaderGrew
            cells = {index: _cells(table, self.header[index]) for index in columns}
            yield Block(np.arange(done + 1, done + 1 + len(table)), cells, share)
            done += len(table)

    def _tables(self) -> Iterator[tuple[pa.Table, float]]:
        """The chunks in order. Parsing is most of the work, so several are parsed at once."""
        waiting: deque[tuple[Future[pa.Table], float]] = deque()
        with ThreadPoolExecutor(_PARSERS) as pool:
            for data, share in self._chunks():
                waiting.append((pool.submit(self._parse, data), share))
                if len(waiting) > _PARSERS:
                    table, reached = waiting.popleft()
                    yield table.result(), reached
            yield from ((table.result(), reached) for table, reached in waiting)

    def _chunks(self) -> Iterator[tuple[bytes, float]]:
        try:
            with self._path.open("rb") as raw:
                size = self._path.stat().st_size
                file = gzip.open(raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw  # noqa: SIM115
                while data := file.read(_BLOCK_BYTES):
                    if not data.startswith(b"{"):
                        raise NotPlain
                    yield data + file.readline(), raw.tell() / size
        except (OSError, EOFError, zlib.error):
            raise NotPlain from None

    def _parse(self, data: bytes) -> pa.Table:
        try:
            table = _read(data, self._texts)
            if _fields(table.schema, pa.types.is_timestamp):
                # Arrow takes text that looks like a date for one, unless it is told the type.
                self._texts = texts = pa.schema(_fields(table.schema, _is_text))
                table = _read(data, texts)
            table.validate(full=True)
            while any(map(pa.types.is_struct, table.schema.types)):
                table = table.flatten()
        except (pa.ArrowException, ValueError, RecursionError):
            raise NotPlain from None
        is_a_row_a_line = len(table) == data.count(b"\n") + (not data.endswith(b"\n"))
        if not is_a_row_a_line or len(set(table.column_names)) < table.num_columns:
            raise NotPlain
        return table


def _read(data: bytes, texts: pa.Schema) -> pa.Table:
    return pyarrow.json.read_json(
        pa.BufferReader(data),
        pyarrow.json.ReadOptions(use_threads=False, block_size=len(data) + 1),
        pyarrow.json.ParseOptions(explicit_schema=texts),
    )


def _is_text(kind: pa.DataType) -> bool:
    return bool(pa.types.is_timestamp(kind) or pa.types.is_string(kind))


def _fields(fields: Iterable[pa.Field], test: Callable[[pa.DataType], bool]) -> list[pa.Field]:
    """The fields at any depth whose types pass `test`, as text."""
    found = []
    for field in fields:
        if test(field.type):
            found.append(field.with_type(pa.string()))
        elif pa.types.is_struct(field.type) and (inner := _fields(field.type, test)):
            found.append(field.with_type(pa.struct(inner)))
    return found


def _cells(table: pa.Table, name: str) -> Cells:
    if name not in table.column_names:
        return Cells(pa.repeat("", len(table)))
    column = table[name].combine_chunks()
    kind = column.type
    # Arrow makes doubles of integers that are too long, or that stand among fractions.
    is_rounded = pa.types.is_floating(kind) and pc.greater_equal(pc.abs(column), 2.0**53).true_count
    if pa.types.is_nested(kind) or is_rounded:
        raise NotPlain
    is_number = pa.types.is_integer(kind) or pa.types.is_floating(kind)
    typed = np.ones(len(table), np.bool_) if is_number else None
    return Cells(column.cast(pa.string()).fill_null(""), typed)

"""Parquet, a batch of rows at a time."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from seqgap.errors import some
from seqgap.files.options import refusal, shown
from seqgap.files.readers.grid import Block, Cells, typed_cells

_BLOCK_CELLS = 400_000


class Parquet:
    point_is_usual = True

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            self.header: list[str] = pyarrow.parquet.read_schema(path).names
        except (pa.ArrowException, OSError, ValueError) as error:
            raise refusal(f"the Parquet file is damaged or cut short: {error}") from error

    def blocks(self, columns: Sequence[int]) -> Iterator[Block]:
        names, done = [self.header[index] for index in columns], 0
        try:
            with pyarrow.parquet.ParquetFile(self._path, buffer_size=1 << 20) as file:
                for batch in file.iter_batches(
                    1 + _BLOCK_CELLS // len(names), columns=names, use_threads=False
                ):
                    rows = np.arange(done + 1, done + 1 + batch.num_rows)
                    done += batch.num_rows
                    cells = {index: _cells(batch[self.header[index]]) for index in columns}
                    yield Block(rows, cells, done / file.metadata.num_rows)
        except (pa.ArrowException, OSError, KeyError) as error:
            raise refusal(f"cannot read the Parquet columns {some(names)}: {error}") from error


def _cells(column: pa.Array) -> Cells:
    kind = column.type
    if pa.types.is_timestamp(kind) and kind.tz is not None:
        column = column.cast(pa.timestamp(kind.unit, "UTC"))
    if pa.types.is_struct(kind):
        return typed_cells(column.to_pylist())
    if pa.types.is_map(kind) and pa.types.is_string(kind.key_type):
        return typed_cells([None if pairs is None else dict(pairs) for pairs in column.to_pylist()])
    try:
        text = column.cast(pa.string()).fill_null("")
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
        # Lists and raw bytes: refused with their row if the column turns out to be needed.
        text = pa.array([f"\ufffd{shown(str(kind))}"] * len(column), pa.string())
    numeric = pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    return Cells(text, np.ones(len(column), dtype=bool) if numeric else None)

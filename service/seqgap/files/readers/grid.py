"""What every file format is read into: a header, then blocks of cells as text."""

import json
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from datetime import date
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from seqgap.files.options import refusal

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

HEADER_WITHIN = 100  # rows
DATA = re.compile(r"[-+]?[\d.,]*\d([eE][-+]?\d+)?|true|false|yes|no")


class Cells(NamedTuple):
    """Part of one column. `typed` marks what the file stores as a number, not as text."""

    text: pa.Array
    typed: Mask | None = None

    def take(self, keep: Mask) -> "Cells":
        if keep.all():
            return self
        return Cells(self.text.filter(keep), None if self.typed is None else self.typed[keep])

    def has(self, part: str) -> bool:
        """A quick look at the raw bytes, which may err towards yes."""
        data = self.text.buffers()[2]
        return data is not None and part.encode() in data.to_pybytes()

    def distinct(self) -> tuple[list[str], Ints]:
        """The different texts, and which of them each cell has."""
        encoded = self.text.dictionary_encode()
        return encoded.dictionary.to_pylist(), as_numpy(encoded.indices).astype(np.int64)


class Block(NamedTuple):
    rows: Ints  # as a spreadsheet would number them
    columns: dict[int, Cells]
    share: float  # of the file, read so far

    def take(self, keep: Mask) -> "Block":
        if keep.all():
            return self
        columns = {index: cells.take(keep) for index, cells in self.columns.items()}
        return Block(self.rows[keep], columns, self.share)


class Grid(Protocol):
    header: list[str]
    point_is_usual: bool  # whether 1.234 needs no further sign that its point is decimal

    def blocks(self, columns: Sequence[int]) -> Iterator[Block]:
        """These columns of the rows below the header, without the empty rows."""


def as_numpy(array: pa.Array) -> NDArray[Any]:
    values: NDArray[Any] = array.to_numpy(zero_copy_only=False)
    return values


def fold(name: str) -> str:
    """A name without the differences of case, spacing and Unicode form that people do not see."""
    name = unicodedata.normalize("NFKC", name).replace("\ufeff", "").replace("\u200b", "")
    return " ".join(name.casefold().split())


def fold_header(name: str) -> str:
    return fold(name.replace("_", " "))


def find_header(rows: Sequence[Sequence[str]], wanted: Collection[str]) -> tuple[int, int]:
    """The index of the header among the first rows, and how many wanted names it has."""
    names = [[fold_header(cell) for cell in row if cell.strip()] for row in rows]
    widest = max(map(len, names), default=0)
    if not widest:
        raise refusal("the file is empty.")
    # Titles are narrower than the table, and the header may leave an index column unnamed.
    first = next(i for i, row in enumerate(names) if len(row) >= max(min(widest, 2), widest - 1))

    def rank(index: int) -> tuple[int, int]:
        row = names[index]
        if index > first and any(DATA.fullmatch(name) and name not in wanted for name in row):
            return 0, 0  # data that happen to name a stream
        return sum(name in wanted for name in set(row)), min(len(row), len(names[first]))

    best = max(range(len(names)), key=rank)
    found = rank(best)[0]
    return (best if found else first), found


def cell_text(value: object) -> str:
    """A typed cell as the text that a clean CSV file would have."""
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, dict | list):
        return json.dumps(value, default=cell_text)
    return "" if value is None else str(value)


def typed_cells(values: Sequence[object]) -> Cells:
    typed = np.array([type(value) in (int, float) for value in values], dtype=bool)
    texts = [cell_text(value) for value in values]
    try:
        return Cells(pa.array(texts, pa.string()), typed)
    except UnicodeError:  # half of a surrogate pair, which JSON can spell
        texts = [re.sub("[\ud800-\udfff]", "\ufffd", text) for text in texts]
        return Cells(pa.array(texts, pa.string()), typed)

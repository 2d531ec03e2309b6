"""Cells that read as numbers but are not data: a word among amounts, and a column's total."""

import math

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from seqgap.files.cells.numbers import Numbers
from seqgap.files.options import refusal, shown
from seqgap.files.readers.grid import Cells, Floats, Ints, as_numpy

_FOOTER = 10  # values
_FEWEST_SUMMED = 5


class Words:
    """Among zeros and ones, N is an outcome. Among amounts it more likely means "none given"."""

    def __init__(self) -> None:
        self._first: dict[int, tuple[str, int, str]] = {}

    def add(self, numbers: Numbers, cells: Cells, rows: Ints, streams: Ints) -> None:
        if not numbers.words:
            return
        text = pc.utf8_trim_whitespace(cells.text)
        places = np.flatnonzero(as_numpy(pc.is_in(text, pa.array(list(numbers.words)))))
        for at in places[np.unique(streams[places], return_index=True)[1]].tolist():
            found = text[at].as_py(), int(rows[at]), numbers.column
            self._first.setdefault(int(streams[at]), found)

    def check(self, streams: Ints, values: Floats) -> None:
        if not self._first:
            return
        mixed = (values != 0) & (values != 1) & np.isin(streams, list(self._first))
        if mixed.any():
            word, row, column = self._first[int(streams[mixed.argmax()])]
            detail = (
                f"{shown(word)} stands among numbers such as {values[mixed.argmax()]:.15g}, so it "
                f"is no yes or no. Write a number, or count it as missing with --missing "
                f"{shown(word)}."
            )
            raise refusal(detail, row, column)


class Sum:
    """Finds a total at the foot of a column, whatever its label."""

    def __init__(self) -> None:
        self._total = self._largest = 0.0
        self._nonzero = 0
        self._values: Floats = np.empty(0)
        self._rows: Ints = np.empty(0, np.int64)

    def add(self, values: Floats, rows: Ints) -> None:
        counted = np.abs(values) > 0
        values = np.concatenate([self._values, values[counted]])
        self._rows = np.concatenate([self._rows, rows[counted][-_FOOTER:]])[-_FOOTER:]
        self._values = values[-_FOOTER:].copy()
        self._count(values[:-_FOOTER])

    def _count(self, values: Floats) -> None:
        self._total += float(values.sum())
        self._largest = max(self._largest, float(np.abs(values).max(initial=0.0)))
        self._nonzero += len(values)

    def warning(self, column: str) -> str | None:
        """Call it once, after the last row."""
        for value, row in zip(self._values.tolist(), self._rows.tolist(), strict=True):
            stands_out = self._nonzero >= _FEWEST_SUMMED and abs(value) > self._largest
            if stands_out and math.isclose(value, self._total, rel_tol=1e-3):
                return (
                    f"In column {shown(column)}, row {row:,} is the sum of the rows above it, and "
                    f"was read as data. If it is a total, give --skip-row {row}."
                )
            self._count(np.array([value]))
        return None

"""The looks or periods that a column names, and their order."""

import numpy as np
import pyarrow as pa

from seqgap.files.cells.times import NotATime, Times
from seqgap.files.options import refusal
from seqgap.files.readers.grid import Block, Cells, Floats, Ints, fold
from seqgap.files.rows import Rows


class Periods:
    """Numbers and dates are sorted. Names, such as "interim" and "final", keep the file's order."""

    def __init__(self, rows: Rows, place: int) -> None:
        self._rows, self._place, self.column = rows, place, rows.header.names[place]
        self._firsts: dict[str, tuple[int, str, int]] = {}  # each one's number, label and row
        self.labels: list[str] = []
        self.is_sorted = True

    def numbered(self, block: Block) -> Ints:
        """Each row's period, numbered by first appearance."""
        texts, which = block.columns[self._place].distinct()
        rows = block.rows[np.unique(which, return_index=True)[1]].tolist()
        numbers = []
        for text, row in zip(texts, rows, strict=True):
            if not text.strip():
                detail = f"the row has no look. Fill it in, or give --skip-row {row}."
                raise refusal(detail, row, self.column)
            first = len(self._firsts), text.strip(), row
            numbers.append(self._firsts.setdefault(fold(text), first)[0])
        return np.array(numbers, np.int64)[which]

    def ranks(self) -> Ints:
        """After the last row: for each number, its place in time, and so in `labels`."""
        if not self._firsts:
            return np.empty(0, np.int64)
        _, labels, rows = zip(*self._firsts.values(), strict=True)
        cells, places = Cells(pa.array(labels, pa.string())), np.array(rows)
        times = Times(self.column, self._rows.options, self._rows.grid.point_is_usual)
        moments: Floats
        try:
            moments = times.read(cells, places)
            if times.settle():
                moments = times.read(cells, places)
        except NotATime:
            moments, self.is_sorted = np.arange(len(labels), dtype=np.float64), False
        _, first, ranks = np.unique(moments, return_index=True, return_inverse=True)
        self.labels = [labels[each] for each in first]
        return ranks

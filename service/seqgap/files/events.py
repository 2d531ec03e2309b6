"""Long, wide and per-user tables as checked events, in the order of the analysis."""

from pathlib import Path
from typing import Any

import numpy as np

from seqgap.engine.data import batches
from seqgap.engine.family import Family
from seqgap.errors import InvalidInput
from seqgap.files.cells.non_data_cells import Sum, Words
from seqgap.files.cells.numbers import Numbers, settle_marks
from seqgap.files.cells.times import Times
from seqgap.files.ids import Ids
from seqgap.files.layout import Layout
from seqgap.files.options import refusal
from seqgap.files.readers.grid import Block, Ints
from seqgap.files.rows import Rows
from seqgap.files.spool import Records, Spool


class Events:
    """`spool` has the fields row, stream and value, and time and id if the table has them."""

    def __init__(self, rows: Rows, layout: Layout, scratch: Path) -> None:
        self._rows, self._layout = rows, layout
        names, usual = rows.header.names, rows.grid.point_is_usual
        self._numbers = [
            Numbers(names[place], rows.options, usual, outcomes=True) for place in layout.values
        ]
        self.times = self.ids = None
        fields: list[tuple[str, Any]] = [("row", "i8"), ("stream", "i4"), ("value", "f8")]
        if layout.time is not None:
            self.times = Times(names[layout.time], rows.options, usual)
            fields.append(("time", "f8"))
        if layout.ids is not None:
            self.ids = Ids(names[layout.ids], scratch / "ids")
            fields += Ids.FIELDS
        self.spool = Spool(scratch / "events", np.dtype(fields))

        self._read()
        # Both must be asked, as either may have a question for the user.
        if settle_marks(self._numbers) | (self.times is not None and self.times.settle()):
            self._read()
        if self.times is not None:
            self.spool.sort("time")
        if self.ids is not None:
            self.ids.drop_repeats(self.spool, rows.report)

    def check(self, family: Family) -> None:
        """Refuse a value that its stream's model cannot produce."""
        for records in self.spool.chunks():
            try:
                batches.check(family, as_batch(records))
            except InvalidInput as error:
                at, why = error.faults[0]
                row, value = records[["row", "value"]][int(at.split("/")[2])].tolist()
                raise refusal(
                    f"{why}. The row has {value:.15g}: correct it, count it as missing with "
                    f"--missing {value:.15g}, or leave the row out with --skip-row {row}.",
                    row,
                ) from error
            self._words.check(records["stream"], records["value"])

    def _read(self) -> None:
        self.spool.clear()
        self._words, self._sums = Words(), [Sum() for _ in self._numbers]
        for block, streams in self._rows.routed(self._layout):
            self.spool.append(self._records(block, streams))
        for numbers, each in zip(self._numbers, self._sums, strict=True):
            if warning := each.warning(numbers.column):
                self._rows.report.warnings.setdefault("possible_total", warning)

    def _records(self, block: Block, streams: Ints) -> Records:
        layout, values = self._layout, np.full(streams.shape, np.nan)
        for slot, (place, numbers) in enumerate(zip(layout.values, self._numbers, strict=True)):
            read = streams[:, slot] >= 0
            cells, rows = block.columns[place].take(read), block.rows[read]
            values[read, slot] = column = numbers.read(cells, rows)
            self._words.add(numbers, cells, rows, streams[read, slot])
            self._sums[slot].add(column, rows)
            self._rows.report.missing[numbers.column] += int(np.isnan(column).sum())
        present = ~np.isnan(values)
        counts = present.sum(axis=1)
        records = np.zeros(int(counts.sum()), self.spool.dtype)
        records["stream"], records["value"] = streams[present], values[present]
        block, counts = block.take(counts > 0), counts[counts > 0]
        records["row"] = block.rows.repeat(counts)
        if self.times is not None and layout.time is not None:
            records["time"] = self.times.read(block.columns[layout.time], block.rows).repeat(counts)
        if self.ids is not None and layout.ids is not None:
            self.ids.fill(records, block.columns[layout.ids], block.rows, counts)
        return records


def as_batch(records: Records) -> batches.Batch:
    return batches.Batch(records["stream"].astype(np.intp), records["value"].copy())

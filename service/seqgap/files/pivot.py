"""A table of totals as a spreadsheet's pivot table lays it out, made plain."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pyarrow as pa

from seqgap.files.names import SUBTOTAL
from seqgap.files.options import Report, shown
from seqgap.files.readers.grid import Block, Cells, Mask, fold
from seqgap.files.rows import Rows


class PlainGrid:
    """Holds `columns` in memory, with subtotals left out and a label on every row.

    `labels` are the columns of text among them. `names` are never taken for a total's label.
    """

    def __init__(
        self, rows: Rows, columns: Collection[int], labels: Collection[int], names: Collection[str]
    ) -> None:
        self.header, self.point_is_usual = rows.grid.header, rows.grid.point_is_usual
        block = joined(list(rows.blocks({*columns, *labels}, names)), {0, *columns, *labels})
        block = _without_subtotals(block, labels, names, rows.report)
        for place in labels:
            if (filled := _filled_down(block.columns[place])) is not None:
                block.columns[place] = filled
                name = shown(rows.header.names[place])
                rows.report.say(f"A blank in {name} stands for the label above it.")
        self._block = block

    def blocks(self, columns: Sequence[int]) -> Iterator[Block]:
        yield Block(self._block.rows, {place: self._block.columns[place] for place in columns}, 1)


def joined(blocks: Sequence[Block], columns: Collection[int]) -> Block:
    """Several blocks as one."""

    def column(place: int) -> Cells:
        parts = [block.columns[place] for block in blocks]
        text = pa.chunked_array([part.text for part in parts], pa.string()).combine_chunks()
        typed = [part.typed for part in parts if part.typed is not None]
        return Cells(text, np.concatenate(typed) if typed else None)

    rows = np.concatenate([np.empty(0, np.int64), *(block.rows for block in blocks)])
    return Block(rows, {place: column(place) for place in columns}, 1)


def _without_subtotals(
    block: Block, labels: Collection[int], names: Collection[str], report: Report
) -> Block:
    """A column whose only label is "All" tells no rows apart, and marks no subtotal."""
    totals: Mask = np.zeros(len(block.rows), np.bool_)
    for place in labels:
        texts, which = block.columns[place].distinct()
        folded = [fold(text) for text in texts]
        marks = [bool(SUBTOTAL.fullmatch(text)) and text not in names for text in folded]
        if any(text and not mark for text, mark in zip(folded, marks, strict=True)):
            found = np.array(marks, np.bool_)[which]
            for at in np.flatnonzero(found & ~totals).tolist():
                report.note_total(int(block.rows[at]), texts[which[at]])
            totals |= found
    return block.take(~totals)


def _filled_down(cells: Cells) -> Cells | None:
    """The column with no blanks, if each of its labels stands once, above a run of them."""
    texts, which = cells.distinct()
    named = np.array([bool(text.strip()) for text in texts], np.bool_)[which]
    starts = np.flatnonzero(named)
    runs = np.diff(starts, append=len(named))
    if len(starts) < 2 or starts[0] or runs.min() < 2 or len(set(which[starts])) < len(starts):
        return None
    return Cells(cells.text.take(starts.repeat(runs)))

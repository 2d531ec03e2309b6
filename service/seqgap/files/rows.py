"""The rows that hold data, and the route of each."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from seqgap.errors import some
from seqgap.files.layout import Header, Layout
from seqgap.files.names import TOTAL
from seqgap.files.options import Progress, Report, TableOptions, refusal, shown
from seqgap.files.questions import Choice
from seqgap.files.readers.grid import DATA, Block, Cells, Grid, Ints, as_numpy, fold

_FOOTER = 10  # rows, and columns in which to look for their labels
BLANK, _UNKNOWN, _LEFT_OUT = -1, -2, -3


class Rows:
    """Can be read more than once."""

    def __init__(
        self, grid: Grid, options: TableOptions, report: Report, progress: Progress
    ) -> None:
        self.grid, self.header = grid, Header(grid.header)
        self.options, self.report, self._progress = options, report, progress
        # Folded names that stand for no arm, and arms that are not to be tested.
        self.no_arm = {"", *map(fold, options.missing)}
        self.untested: set[str] = set()

    def is_blank(self, name: str) -> bool:
        """Only what the user calls missing is: a stream may well be called NA."""
        return fold(name) in self.no_arm

    def blocks(self, columns: Iterable[int], names: Collection[str] = ()) -> Iterator[Block]:
        """Without skipped rows, repeats of the header, and totals that are not among `names`."""
        last, final_row = None, 0
        for block in self.grid.blocks(sorted({0, *columns})):
            self._progress(block.share)
            final_row = int(block.rows.max(initial=final_row))
            block = self.tidied(block)
            if len(block.rows):
                if last is not None:
                    yield last
                last = block
        if (beyond := max(self.options.skip_row, default=0)) > final_row:
            raise refusal(f"--skip-row {beyond} has no effect: the last row is {final_row:,}.")
        if last is not None:
            yield self._without_totals(last, names)

    def tidied(self, block: Block) -> Block:
        """Without skipped rows and repeats of the header."""
        return self._without_headers(block.take(~np.isin(block.rows, self.options.skip_row)))

    def routed(
        self, layout: Layout, also: Iterable[int | None] = (), blanks: bool = False
    ) -> Iterator[tuple[Block, Ints]]:
        """Each block, with each row's place among the routes. Starts the report's counts.

        `also` are more columns to read. With `blanks`, rows that name no route stay, as BLANK.
        """
        report = self.report
        report.rows, report.missing = 0, Counter()
        exact = {name: place for place, name in enumerate(layout.routes)}
        folded = dict.fromkeys(self.untested, _LEFT_OUT)
        for name, place in exact.items():
            folded[fold(name)] = _UNKNOWN if fold(name) in folded else place
        columns = [*layout.keys, *layout.values, *layout.figures.values(), layout.time, layout.ids]
        ignored = untested = 0
        for block in self.blocks((each for each in (*columns, *also) if each is not None), folded):
            report.rows += len(block.rows)
            places = np.zeros(len(block.rows), np.int64)
            if layout.keys:
                texts, which = _joined([block.columns[key] for key in layout.keys]).distinct()
                found = [exact[t] if t in exact else self._place(t, folded) for t in texts]
                places = np.array(found, np.int64)[which]
                column = "/".join(self.header.names[key] for key in layout.keys)
                report.missing[column] += int((places == BLANK).sum())
                if _LEFT_OUT in found:
                    untested += int((places == _LEFT_OUT).sum())
                    report.left_out["that are not tested"] = untested
                if (unknown := places == _UNKNOWN).any():
                    at = int(unknown.argmax())
                    if not self.options.ignore_unknown:
                        raise _unknown(texts[which[at]], int(block.rows[at]), column, layout)
                    ignored += int(unknown.sum())
                    report.left_out["that the design does not read"] = ignored
                    report.warnings["rows_ignored"] = (
                        f"Rows left out because the design does not read them: {ignored:,}, "
                        f"such as {shown(texts[which[at]])}."
                    )
            kept = places >= (BLANK if blanks else 0)
            block = block.take(kept)
            self._note_subtotals(block, layout)
            yield block, places[kept]

    def _place(self, text: str, folded: dict[str, int]) -> int:
        return folded.get(fold(text), BLANK if self.is_blank(text) else _UNKNOWN)

    def _without_headers(self, block: Block) -> Block:
        """Joined exports repeat their header. Below a header such as 0,1, that could be data."""
        names = [fold(self.grid.header[index]) for index in block.columns]
        if all(len(name) < 2 or DATA.fullmatch(name) for name in names):
            return block
        repeat = np.ones(len(block.rows), np.bool_)
        for index, cells in reversed(block.columns.items()):
            # The joined file's byte-order mark comes along.
            text = pc.utf8_ltrim(cells.text, "\ufeff") if index == 0 else cells.text
            repeat &= as_numpy(pc.equal(text, self.grid.header[index]))
            if not repeat.any():
                break
        return block.take(~repeat)

    def _without_totals(self, block: Block, names: Collection[str]) -> Block:
        """A spreadsheet's last rows may sum up the others, under a label that no other row has."""
        totals = []
        for cells in islice(block.columns.values(), _FOOTER):
            above, below = cells.text[:-_FOOTER], cells.text[-_FOOTER:].to_pylist()
            for row, cell in zip(block.rows[-_FOOTER:].tolist(), below, strict=True):
                label = TOTAL.fullmatch(fold(cell)) and fold(cell) not in names
                if label and not pc.equal(above, cell).true_count:
                    totals.append(row)
                    self.report.note_total(row, cell)
        return block.take(~np.isin(block.rows, totals))

    def _note_subtotals(self, block: Block, layout: Layout) -> None:
        """Amid the data, such a label may be a real name, so the row stays."""
        labels = block.columns[0]
        if 0 in layout.keys or not (labels.has("otal") or labels.has("OTAL")):
            return
        found = as_numpy(pc.match_substring_regex(labels.text, r"(?i)\b(sub)?totals?\b"))
        if found.any():
            row, label = block.rows[found.argmax()], labels.text[int(found.argmax())].as_py()
            self.report.warnings.setdefault(
                "possible_subtotal",
                f"Row {row:,} is labelled {shown(label)} and was read as data. If it sums up other "
                f"rows, remove all such rows, or give --skip-row {row}.",
            )


def _joined(columns: Sequence[Cells]) -> Cells:
    """Blank if any part is."""
    if len(columns) == 1:
        return columns[0]
    parts = [pc.utf8_trim_whitespace(cells.text) for cells in columns]
    parts = [pc.if_else(pc.equal(part, ""), pa.scalar(None, pa.string()), part) for part in parts]
    return Cells(pc.binary_join_element_wise(*parts, "/").fill_null(""))


def _unknown(text: str, row: int, column: str, layout: Layout) -> Exception:
    what = "a stream" if layout.kind in ("long", "summaries") else "an arm"
    detail = f"{shown(text)} is not {what} of the design, which has {some(list(layout.routes))}."
    if not text.isascii():
        detail += " If its letters look wrong, give --encoding."
    choices = [
        Choice("Leave out all such rows", {"ignore_unknown": True}),
        Choice("Leave out this row", {"skip_row": (row,)}),
    ]
    return refusal(detail, row, column, choices)

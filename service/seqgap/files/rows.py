"""The rows that hold data, and the route of each."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from seqgap.errors import some
from seqgap.files.layout import Header, Layout
from seqgap.files.options import Progress, Report, TableOptions, refusal, shown
from seqgap.files.readers.grid import DATA, Block, Cells, Grid, Ints, as_numpy, fold

_TOTAL = re.compile(
    r"((grand |sub)?totals?|total général|overall|sum|summe|(ins)?gesamt|gesamtergebnis"
    r"|average|mean|median|count|st(d\.? ?)?dev\.?):?"
)
_FOOTER = 10  # rows, and columns in which to look for their labels
_BLANK, _UNKNOWN = -1, -2


class Rows:
    """Can be read more than once."""

    def __init__(
        self, grid: Grid, options: TableOptions, report: Report, progress: Progress
    ) -> None:
        self.grid, self.header = grid, Header(grid.header)
        self.options, self.report, self._progress = options, report, progress
        self._missing = {"", *map(fold, options.missing)}

    def is_blank(self, name: str) -> bool:
        """Only what the user calls missing is: a stream may well be called NA."""
        return fold(name) in self._missing

    def blocks(self, columns: Iterable[int], names: Collection[str] = ()) -> Iterator[Block]:
        """Without skipped rows, repeats of the header, and totals that are not among `names`."""
        last = None
        for block in self.grid.blocks(sorted({0, *columns})):
            self._progress(block.share)
            block = self._without_headers(block.take(~np.isin(block.rows, self.options.skip_row)))
            if len(block.rows):
                if last is not None:
                    yield last
                last = block
        if last is not None:
            yield self._without_totals(last, names)

    def routed(self, layout: Layout) -> Iterator[tuple[Block, Ints]]:
        """Each block, with a row of streams for each of its rows. Starts the report's counts."""
        report, routes = self.report, np.array(list(layout.routes.values()), np.int64)
        report.rows, report.missing = 0, Counter()
        exact = {name: place for place, name in enumerate(layout.routes)}
        folded: dict[str, int] = {}
        for name, place in exact.items():
            folded[fold(name)] = _UNKNOWN if fold(name) in folded else place
        columns = [*layout.keys, *layout.values, *layout.figures.values(), layout.time, layout.ids]
        ignored = 0
        for block in self.blocks((each for each in columns if each is not None), folded):
            report.rows += len(block.rows)
            places = np.zeros(len(block.rows), np.int64)
            if layout.keys:
                texts, which = _joined([block.columns[key] for key in layout.keys]).distinct()
                found = [exact[t] if t in exact else self._place(t, folded) for t in texts]
                places = np.array(found, np.int64)[which]
                column = "/".join(self.header.names[key] for key in layout.keys)
                report.missing[column] += int((places == _BLANK).sum())
                if (unknown := places == _UNKNOWN).any():
                    at = int(unknown.argmax())
                    if not self.options.ignore_unknown:
                        raise _unknown(texts[which[at]], int(block.rows[at]), column, layout)
                    ignored += int(unknown.sum())
                    report.warnings["rows_ignored"] = (
                        f"Rows left out because the design does not read them: {ignored:,}, "
                        f"such as {shown(texts[which[at]])}."
                    )
            block = block.take(places >= 0)
            self._note_subtotals(block, layout)
            yield block, routes[places[places >= 0]]

    def _place(self, text: str, folded: dict[str, int]) -> int:
        return folded.get(fold(text), _BLANK if self.is_blank(text) else _UNKNOWN)

    def _without_headers(self, block: Block) -> Block:
        """Joined exports repeat their header. Below a header such as 0,1, that could be data."""
        names = [fold(self.grid.header[index]) for index in block.columns]
        if all(len(name) < 2 or DATA.fullmatch(name) for name in names):
            return block
        repeat = np.ones(len(block.rows), np.bool_)
        for index, cells in block.columns.items():
            # The joined file's byte-order mark comes along.
            text = pc.utf8_ltrim(cells.text, "\ufeff") if index == 0 else cells.text
            repeat &= as_numpy(pc.equal(text, self.grid.header[index]))
            if not repeat.any():
                break
        return block.take(~repeat)

    def _without_totals(self, block: Block, names: Collection[str]) -> Block:
        """A spreadsheet's last rows may sum up the others, under a label that no other row has."""
        totals = {}
        for cells in islice(block.columns.values(), _FOOTER):
            above, below = cells.text[:-_FOOTER], cells.text[-_FOOTER:].to_pylist()
            for row, cell in zip(block.rows[-_FOOTER:].tolist(), below, strict=True):
                label = _TOTAL.fullmatch(fold(cell)) and fold(cell) not in names
                if label and not pc.equal(above, cell).true_count:
                    totals[row] = cell
        if totals:
            rows = ", ".join(f"{row:,} ({shown(totals[row])})" for row in sorted(totals))
            self.report.warnings["totals_left_out"] = f"Left out as totals, not data: row {rows}."
        return block.take(~np.isin(block.rows, list(totals)))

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
    what = "an arm" if layout.kind == "arms" else "a stream"
    detail = (
        f"{shown(text)} is not {what} of the design, which has {some(list(layout.routes))}. "
        f"Correct it, leave such rows out with --ignore-unknown, or this one with --skip-row {row}."
    )
    if not text.isascii():
        detail += " If its letters look wrong, give --encoding."
    return refusal(detail, row, column)

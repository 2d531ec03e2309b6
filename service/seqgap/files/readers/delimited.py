"""CSV and TSV. Arrow parses the regular blocks, and the csv module the untidy ones."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import chain, islice, product
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from seqgap.files.names import TOTAL
from seqgap.files.options import Report, refusal, shown
from seqgap.files.readers.grid import HEADER_WITHIN, Block, Cells, Ints, find_header, fold

_BLOCK_BYTES = 1 << 20
_ONE_COLUMN = "\x1f"  # separates nothing, so that a lone column may have decimal commas
_NAMED = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}
_FENCE = "```"
# Empty rows, and quotes after a space, which Arrow would keep as part of the text.
_UNTIDY = re.compile(rb'\n(?:[ \t\r",;|]*\n|```| +")')
_STARTS_UNTIDY = np.isin(np.arange(256), list(b' \t\r\n",;|`'))

# A free-text cell may be longer than the module's default limit.
csv.field_size_limit(max(csv.field_size_limit(), 1 << 24))


class Delimited:
    def __init__(
        self, path: Path, wanted: Collection[str], delimiter: str | None, report: Report
    ) -> None:
        self._path, self._report = path, report
        with path.open("rb") as file:
            self._start = 3 if file.read(3) == b"\xef\xbb\xbf" else 0
            file.seek(self._start)
            head = list(islice(file, HEADER_WITHIN))
        self._delimiter, index, quoted = _choose(head, wanted, delimiter)
        with path.open("rb") as file:
            file.seek(self._start + sum(map(len, head[:index])))
            self._header_row = index + 1
            self.header = next(self._records(file, self._header_row))[0]
            if quoted:
                self.header = _split(self.header[0], self._delimiter)
            self._start = file.tell()
        if len(self.header) == 1 and delimiter is None:
            self._delimiter = _ONE_COLUMN
        self.point_is_usual = self._delimiter in (",", _ONE_COLUMN)
        mark = re.escape(self._delimiter.encode())
        self._spaced_quote = re.compile(mark + rb' +"')

    def blocks(self, columns: Sequence[int]) -> Iterator[Block]:
        size, row = self._path.stat().st_size, self._header_row + 1
        # Each column of a block has a fixed cost, so a very wide table gets larger blocks.
        block_bytes = _BLOCK_BYTES * min(1 + len(columns) // 200, 32)
        with self._path.open("rb") as file:
            file.seek(self._start)
            while data := file.read(block_bytes) + file.readline():
                data += b"" if data.endswith(b"\n") else b"\n"
                ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
                lines = len(ends)
                cells = self._regular(data, ends, columns)
                if cells is None:
                    rows, cells, lines = self._irregular(data, file, lines, row, columns)
                else:
                    rows = np.arange(row, row + lines)
                row += lines
                yield Block(rows, cells, file.tell() / size)

    def _regular(self, data: bytes, ends: Ints, columns: Sequence[int]) -> dict[int, Cells] | None:
        """The cells, if every line is one full row. `ends` are the places of the line ends."""
        last_line = data[data.rfind(b"\n", 0, -1) + 1 :]
        if last_line.count(b'"') % 2 or (
            _may_be_untidy(data, ends) and _UNTIDY.search(b"\n" + data)
        ):
            return None
        if self._delimiter == " " and (b"  " in data or b"\n " in b"\n" + data):
            return None  # the columns are padded to line up
        if b'"' in data and b' "' in data and self._spaced_quote.search(data):
            return None
        names = [str(index) for index in columns]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(
                    column_names=[str(index) for index in range(len(self.header))],
                    use_threads=False,
                    block_size=len(data) + 1,
                ),
                pyarrow.csv.ParseOptions(delimiter=self._delimiter, newlines_in_values=True),
                pyarrow.csv.ConvertOptions(
                    include_columns=names, column_types=dict.fromkeys(names, pa.string())
                ),
            )
        except pa.ArrowInvalid:
            return None
        if table.num_rows != len(ends):
            return None
        return {index: Cells(table[str(index)].combine_chunks()) for index in columns}

    def _irregular(
        self, data: bytes, rest: Iterable[bytes], lines: int, first: int, columns: Sequence[int]
    ) -> tuple[Ints, dict[int, Cells], int]:
        """Like `_regular`, reading on past the block if it ends inside a quoted cell."""
        width, row = len(self.header), first
        rows, kept = [], []
        for record, used in self._records(chain(io.BytesIO(data), rest), first):
            if "".join(record).strip() and record != [_FENCE] and not self._is_total(record, row):
                if len(record) != width:
                    record = self._fit(record, row)
                if used > 1:
                    self._note_swallowed(record, row)
                rows.append(row)
                kept.append([record[index] for index in columns])
            row, lines = row + 1, lines - used
            if lines <= 0:
                break
        cells = {
            index: Cells(pa.array([record[place] for record in kept], pa.string()))
            for place, index in enumerate(columns)
        }
        return np.array(rows, dtype=np.int64), cells, row - first

    def _note_swallowed(self, record: list[str], row: int) -> None:
        """Two stray quotes, such as ditto marks, make one valid cell of the rows between them."""
        for place, cell in enumerate(record):
            _, *lines = cell.split("\n")
            separators = [line.count(self._delimiter) for line in lines]
            if any(separators) and separators == [len(record) - 1] * (len(lines) - 1) + [place]:
                self._report.warnings.setdefault(
                    "rows_in_a_cell",
                    f"In row {row:,}, a quoted cell holds lines that look like rows, and they were "
                    "not read. If they are data, remove the stray double quotes around them.",
                )

    def _is_total(self, record: list[str], row: int) -> bool:
        """Google Analytics labels its row of totals in a cell beyond the last column."""
        if len(record) != len(self.header) + 1 or not TOTAL.fullmatch(fold(record[-1])):
            return False
        self._report.note_total(row, record[-1])
        return True

    def _fit(self, record: list[str], row: int) -> list[str]:
        width = len(self.header)
        # A spreadsheet that opened the file as one column saves each whole line in quotes.
        if len(record) == 1 and len(inner := _split(record[0], self._delimiter)) == width:
            return inner
        if "".join(record[width:]).strip():
            raise refusal(
                f"it has {len(record)} cells but the header has {width}. A cell that contains "
                f"{self._delimiter!r} needs double quotes; or name the separator with --delimiter.",
                row,
            )
        if any(name.strip() for name in self.header[len(record) :]):
            self._report.warnings.setdefault(
                "short_rows",
                f"Row {row:,}, and perhaps others, has {len(record)} of the header's {width} "
                "cells. The last ones were taken as missing.",
            )
        return record + [""] * (width - len(record))

    def _records(self, source: Iterable[bytes], row: int) -> Iterator[tuple[list[str], int]]:
        """Each row's cells, and how many lines it took."""
        taken: list[str] = []

        def lines() -> Iterator[str]:
            for line in source:
                taken.append(line.decode(errors="replace"))
                yield taken[-1]

        # Strict, because a quote that is never closed would swallow the rows below it.
        reader = csv.reader(lines(), delimiter=self._delimiter, skipinitialspace=True, strict=True)
        while True:
            try:
                record = next(reader)
            except StopIteration:
                return
            except csv.Error as error:
                if len(taken) != 1 or taken[0].count('"') % 2:
                    detail = f"a double quote is opened and not closed in {shown(taken[0])}."
                    raise refusal(detail, row) from error
                record = _split(taken[0], self._delimiter)
            yield record, len(taken)
            taken.clear()
            row += 1


def _may_be_untidy(data: bytes, ends: Ints) -> bool:
    """A glance at each line's first two bytes, which is much quicker than a search."""
    letters, starts = np.frombuffer(data, np.uint8), np.append(0, ends[:-1] + 1)
    first, second = letters[starts], letters[np.minimum(starts + 1, ends)]
    return bool((_STARTS_UNTIDY[first] & _STARTS_UNTIDY[second]).any())


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise refusal(f"this is not a CSV or TSV table: {error}.") from error


def _choose(head: list[bytes], wanted: Collection[str], given: str | None) -> tuple[str, int, bool]:
    """The separator under which the header has most wanted names.

    Also gives the header's line, and whether that whole line is in quotes.
    """
    lines = [line.decode(errors="replace") for line in head]
    if given is not None:
        given = _NAMED.get(given.lower(), given)
        if len(given) != 1 or not given.isascii() or given in '"\r\n\0':
            raise refusal(f"--delimiter takes one character, or 'tab', not {given!r}.")
    found = []
    for delimiter, quoted in product(given or ",;\t| ", (False, True)):
        plain = rows = [_split(line, delimiter) for line in lines]
        if quoted:
            rows = [_unquoted(cells, delimiter) for cells in plain]
        index, names = find_header(rows, wanted)
        width, usual = len(rows[index]), not quoted and (delimiter != " " or given is not None)
        even = width > 1 and all(len(cells) in (0, width) for cells in rows[index:])
        if usual or ((names or even) and (not quoted or len(plain[index]) == 1 < width)):
            # An unusual reading must find more names, or columns where there were none.
            rank = names, width > 1, usual, delimiter != " ", width
            found.append((rank, delimiter, index, quoted))
    return max(found, key=lambda choice: choice[0])[1:]


def _unquoted(cells: list[str], delimiter: str) -> list[str]:
    return _split(cells[0].strip(), delimiter) if len(cells) == 1 else cells

"""Excel workbooks. A sheet has at most about a million rows, and is held in memory."""

import re
import zipfile
import zlib
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum

from seqgap.errors import some
from seqgap.files.options import refusal
from seqgap.files.readers.grid import (
    HEADER_WITHIN,
    Block,
    cell_text,
    find_header,
    fold,
    typed_cells,
)

_BLOCK_CELLS = 200_000
_MOST_CELLS = 50_000_000
_BYTES_A_CELL = 32
_FILLED_CELL = re.compile(rb'[<:]c\s[^>]*?\br=["\']([A-Za-z]+)(\d{1,10})["\'][^>/]*>')


class Workbook:
    point_is_usual = False

    def __init__(
        self, path: Path, wanted: Collection[str], sheet: str | None, max_bytes: int | None
    ) -> None:
        try:
            _check_size(path, max_bytes)
            with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
                self._sheet, self._header_index, self.header = _choose(book, wanted, sheet)
        except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
            raise refusal(f"the workbook is damaged or cut short: {error}") from error

    def blocks(self, columns: Sequence[int]) -> Iterator[Block]:
        rows = islice(enumerate(self._sheet.iter_rows(), 1), self._header_index + 1, None)
        while part := list(islice(rows, 1 + _BLOCK_CELLS // len(self.header))):
            share = part[-1][0] / (self._sheet.total_height + 1)
            part = [(row, cells) for row, cells in part if any(str(c).strip() for c in cells)]
            yield Block(
                np.array([row for row, _ in part], dtype=np.int64),
                {index: typed_cells([cells[index] for _, cells in part]) for index in columns},
                share,
            )


def _choose(
    book: CalamineWorkbook, wanted: Collection[str], given: str | None
) -> tuple[CalamineSheet, int, list[str]]:
    """The sheet whose header has most of the wanted names, that header's index, and its cells."""
    every = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [name for name in every if given is None or fold(name) == fold(given)]
    if given is not None and not names:
        raise refusal(f"there is no sheet {given!r}. --sheet takes one of {some(every, 20)}.")
    best, most = None, -1
    tied: list[str] = []
    for name in names:
        sheet = book.get_sheet_by_name(name)
        rows = islice(sheet.iter_rows(), HEADER_WITHIN) if sheet.height else ()
        head = [[cell_text(cell) for cell in row] for row in rows]
        if not any(cell.strip() for row in head for cell in row):
            continue
        index, found = find_header(head, wanted)
        if found > most:
            best, most, tied = (sheet, index, head[index]), found, []
        if found == most:
            tied.append(name)
    if best is None:
        raise refusal("the workbook is empty." if given is None else f"{given!r} is empty.")
    if len(tied) > 1:
        raise refusal(f"the table could be on any of the sheets {some(tied)}: give --sheet.")
    return best


def _check_size(path: Path, max_bytes: int | None) -> None:
    """The parser allocates the whole rectangle of a sheet, and aborts the process if it cannot."""
    most = _MOST_CELLS if max_bytes is None else min(_MOST_CELLS, max_bytes // _BYTES_A_CELL)
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        if not any(member.filename.lower() == "xl/workbook.xml" for member in members):
            raise refusal("this is a zip archive but not xlsx. Unpack it, or save it as xlsx.")
        if max_bytes is not None and sum(member.file_size for member in members) > max_bytes:
            raise refusal(f"unpacked, the workbook is over the limit of {max_bytes:,} bytes.")
        for member in members:
            height, letters, tail = 0, {b"A"}, b""
            with archive.open(member) as file:
                while chunk := file.read(1 << 20):
                    found = _FILLED_CELL.findall(tail + chunk)
                    letters.update(column for column, _ in found)
                    height = max([height, *(int(row) for _, row in found)])
                    tail = chunk[-1024:]
            last = max(letters, key=lambda column: (len(column), column)).upper()[:8]
            width = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(last)))
            if height * width > most:
                raise refusal(
                    f"a sheet reaches column {last.decode()} and row {height:,}, which is over "
                    f"{most:,} cells. Delete stray cells far from the table, or save it as CSV."
                )

"""Cells as moments, to put rows in order. Only their order matters."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from dateutil import parser

from seqgap.errors import InvalidInput
from seqgap.files.cells.convention import Convention
from seqgap.files.cells.numbers import MISSING, Numbers
from seqgap.files.options import TableOptions, refusal, shown
from seqgap.files.questions import TableError
from seqgap.files.readers.grid import Cells, Floats, Ints, as_numpy, fold

_ORDERS = ("dmy", "mdy", "ymd")
_NUMERIC_DATE = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?(?:[t ,_]+(.*))?")
_NUMBER = re.compile(r"[-+]?[\d ]*[.,]?\d+(e[-+]?\d+)?|[\d,]+\.\d+|[\d.]+,\d+")
# Dates that pass for numbers, 03.2025 and 31032025, and how to write them so that they do not.
_DISGUISED = {
    r"^ *(0?[1-9]|1[0-2])\.((?:19|20)\d\d) *$": r"\2-\1-01",
    r"^ *([0-3]?\d)([0-3]\d)((?:19|20)\d\d) *$": r"\1/\2/\3",
}
_NO_YEAR = datetime(4, 1, 1)
_NAIVE, _ZONED, _PLAIN = "a date with no time zone", "a time with its zone", "a plain number"


class NotATime(TableError):
    """A cell is neither a date nor a number, or is not the same kind of thing as the others."""


class Times:
    """Reads one column, block by block, as microseconds or as the plain numbers that it holds."""

    def __init__(self, column: str, options: TableOptions, point_is_usual: bool) -> None:
        self.column = column
        self._order = Convention(column, "--date-order", _ORDERS, options.date_order)
        self._numbers = Numbers(column, options, point_is_usual)
        self._kind: tuple[str, int] | None = None
        self._disguise: str | None = None

    def read(self, cells: Cells, rows: Ints) -> Floats:
        if not len(rows):
            return np.empty(0)
        cells = self._undisguised(cells)
        first = cells.text[0].as_py()
        if _NUMBER.fullmatch(fold(first)):
            self._expect(_PLAIN, int(rows[0]), first)
            try:
                values = self._numbers.read(cells, rows)
            except InvalidInput as error:
                raise NotATime(error.detail) from error
            if (blank := np.isnan(values)).any():
                raise self._blank(int(rows[blank.argmax()]))
            return values
        for kind, zone in ((_NAIVE, None), (_ZONED, "UTC")):
            with suppress(pa.ArrowInvalid):
                moments = cells.text.cast(pa.timestamp("us", zone)).cast(pa.int64())
                self._expect(kind, int(rows[0]), first)
                return as_numpy(moments).astype(float)
        texts, which = cells.distinct()
        places = rows[np.unique(which, return_index=True)[1]].tolist()
        return np.array([self._one(*cell) for cell in zip(texts, places, strict=True)])[which]

    def _undisguised(self, cells: Cells) -> Cells:
        """The first block settles it, and only if all its cells have one such form."""
        if self._kind is None:
            for form in _DISGUISED:
                if not pc.match_substring_regex(cells.text, form).false_count:
                    self._disguise = form
        if self._disguise is None:
            return cells
        form = self._disguise
        return Cells(pc.replace_substring_regex(cells.text, form, _DISGUISED[form]))

    def settle(self) -> bool:
        """After the last cell: whether the column must be read again."""
        return self._order.settle() | self._numbers.convention.settle()

    def spell(self, value: float) -> str:
        if self._kind is None or self._kind[0] == _PLAIN:
            return f"{value:.15g}"
        text = str(np.datetime64(int(value), "us").astype("datetime64[s]")).replace("T", " ")
        return f"{text} UTC" if self._kind[0] == _ZONED else text.removesuffix(" 00:00:00")

    def _one(self, cell: str, row: int) -> float:
        text = fold(cell)
        if text in MISSING:
            raise self._blank(row)
        if _NUMBER.fullmatch(text):
            self._expect(_PLAIN, row, cell)
        try:
            moment = _moment(self._iso_date(text, row, cell).upper())
            self._expect(_NAIVE if moment.tzinfo is None else _ZONED, row, cell)
            since = moment.replace(tzinfo=moment.tzinfo or UTC) - datetime(1970, 1, 1, tzinfo=UTC)
        except (ValueError, ArithmeticError) as error:
            detail = (
                f"{shown(cell)} is not a date. Write it like 2025-03-31 or "
                f"2025-03-31 14:05:00+01:00, or leave the row out with --skip-row {row}."
            )
            raise self._not_a_time(detail, row) from error
        return since / timedelta(microseconds=1)

    def _iso_date(self, text: str, row: int, cell: str) -> str:
        """The text with a leading all-numeric date put in the order year, month, day."""
        match = _NUMERIC_DATE.fullmatch(text)
        if match is None:
            if re.search(r"(?<![\d:-])\d{1,2}([-/.])\d{1,2}\1\d{2,4}", text):
                raise ValueError(text)  # the parser would guess which is the month
            return text
        dates = _readings(match[1], match[3], match[4])
        if not dates:
            raise ValueError(text)
        if len(match[1]) < 4:
            # No country writes the month first with points, but the user has the last word.
            dotted = match[2] == "." and "dmy" in dates and "dmy" in self._order.possible
            self._order.narrow(["dmy"] if dotted else dates, row, cell)
            dates = {order: dates[order] for order in self._order.possible}
            if len(meanings := dict.fromkeys(dates.values())) > 1:
                spelt = " or ".join(f"{day.day} {day:%B %Y}" for day in meanings)
                self._order.doubt(row, cell, spelt)
        return f"{next(iter(dates.values()))} {match[5] or ''}".strip()

    def _expect(self, kind: str, row: int, cell: str) -> None:
        self._kind = self._kind or (kind, row)
        if kind != self._kind[0]:
            detail = (
                f"{shown(cell)} is {kind}, but row {self._kind[1]:,} has {self._kind[0]}, "
                "so they cannot be put in order. Write the column in one way."
            )
            raise self._not_a_time(detail, row)

    def _blank(self, row: int) -> Exception:
        detail = f"the row has no time to be ordered by. Fill it in, or give --skip-row {row}."
        return self._not_a_time(detail, row)

    def _not_a_time(self, detail: str, row: int) -> NotATime:
        return NotATime(refusal(detail, row, self.column).detail)


@lru_cache(maxsize=4096)
def _readings(*parts: str) -> dict[str, date]:
    """The date under each order of day, month and year that gives one."""
    dates = {}
    for order in _ORDERS:
        day, month, year = (parts[order.index(letter)] for letter in "dmy")
        if len(year) in (2, 4) and len(day) <= 2 and len(month) <= 2:
            century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900  # as POSIX has it
            with suppress(ValueError):
                dates[order] = date(century + int(year), int(month), int(day))
    return dates


def _moment(text: str) -> datetime:
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    with suppress(ValueError):
        return datetime.strptime(text, "%b-%y")  # how Excel saves 2025-03
    # The parser reads GMT+0100 by the POSIX rule, with the opposite sign to JavaScript's.
    text = re.sub(r"(GMT|UTC)(?=[-+]\d)| \(.*\)$", "", text)
    moment = parser.parse(text, default=_NO_YEAR, tzinfos=_zone)
    if moment.year == _NO_YEAR.year:
        raise ValueError(text)
    return moment


def _zone(name: str | None, offset: int | None) -> timezone | None:
    if offset is not None:
        return timezone(timedelta(seconds=offset))
    if name is not None:
        raise ValueError(name)  # CST and IST each name several zones
    return None

"""The cells of a file of events as ids, names, instants and amounts. A missing one is null."""

import re
import unicodedata
from collections.abc import Collection
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from seqgap.design.experiment_time import DAY
from seqgap.experiments.notices import bare
from seqgap.files.cells.numbers import MISSING, Numbers
from seqgap.files.cells.times import Times
from seqgap.files.options import TableOptions, refusal, shown
from seqgap.files.readers.grid import Cells, Floats, Ints, as_numpy, fold

# What R, pandas, Excel and databases write for nothing. A design's own names are never missing.
_NULLS = ("", "NA", "N/A", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "None", "\\N")
_TRUTHS = dict.fromkeys(("true", "t", "yes", "y", "1", "1.0", "wahr", "vrai"), "true")
_TRUTHS |= dict.fromkeys(("false", "f", "no", "n", "0", "0.0", "falsch", "faux"), "false")
_ROUNDED = r"^\s*\d([.,]\d{1,8})?[eE]\+\d+\s*$"
_ISO = (
    r"^\s*(\d{4}-\d\d-\d\d)[Tt ](\d\d:\d\d:\d\d)(?:(\.\d{1,6})\d*)? ?(?:UTC|[Zz]|([-+][\d:]+))?\s*$"
)
# No digit, or a letter that is no exponent.
_WORD = r"^\P{Nd}*$|[^\PLeE]"
_YEAR_2200 = 84_006 * DAY


class Ids:
    """A column of many different values: the units, or the events' own ids."""

    def __init__(self, column: str, options: TableOptions) -> None:
        self._column, self._nulls = column, pa.array([*_NULLS, *options.missing])

    def read(self, cells: Cells, rows: Ints) -> pa.Array:
        text, raw = pc.utf8_trim_whitespace(cells.text), _raw(cells)
        if "\ufffd".encode() in raw:
            _refuse(text, "\ufffd", rows, self._column, _UNDECODED)
        if b"+" in raw:
            why = "is an id that a spreadsheet has rounded. Export the column as text."
            _refuse(text, _ROUNDED, rows, self._column, why)
        if b".0" in raw:  # pandas writes integers as fractions if any is missing.
            text = pc.replace_substring_regex(text, r"^(-?\d+)\.0+$", r"\1")
        missing = pc.is_in(text, self._nulls)
        return pc.if_else(missing, None, text) if missing.true_count else text


class Names:
    """A column of few different values, to be compared with the names `wanted`.

    `similar` gathers the other values that a person would take for one of those.
    """

    def __init__(
        self, column: str, options: TableOptions, wanted: Collection[str], truths: bool = False
    ) -> None:
        self._column, self._nulls = column, {*_NULLS, *options.missing}
        self._wanted, self._truths = set(wanted), _TRUTHS if truths else {}
        self._spellings = {_plain(name): name for name in wanted}
        self._bare, self.similar = set(map(bare, wanted)), set[str]()

    def read(self, cells: Cells, rows: Ints) -> pa.Array:
        encoded = cells.text.dictionary_encode()
        texts = encoded.dictionary.to_pylist()
        if any("\ufffd" in text for text in texts):
            _refuse(cells.text, "\ufffd", rows, self._column, _UNDECODED)
        return pa.array(map(self._name, texts), pa.string()).take(encoded.indices)

    def _name(self, cell: str) -> str | None:
        if cell in self._wanted:
            return cell
        text = _plain(cell)
        if text in self._spellings:
            return self._spellings[text]
        if bare(text) in self._bare:
            self.similar.add(text)
        return None if text in self._nulls else self._truths.get(text.lower(), text)


class Instants:
    """Unix microseconds. A time with no offset is in UTC, and a number is Unix time."""

    def __init__(self, column: str, options: TableOptions, point_is_usual: bool) -> None:
        self._column, self._times = column, Times(column, options, point_is_usual)

    def read(self, cells: Cells, rows: Ints) -> pa.Array:
        if (times := _iso(cells.text)) is not None:
            return times
        is_iso = as_numpy(pc.match_substring_regex(cells.text, _ISO))
        found = np.empty(len(rows), np.int64)
        tidy = pc.replace_substring_regex(cells.text.filter(is_iso), _ISO, r"\1T\2\3\4")
        times = _iso(pc.replace_substring_regex(tidy, r"(T[\d:.]+)$", r"\1Z"))
        if times is None:
            is_iso = np.zeros(len(rows), np.bool_)
        else:
            found[is_iso] = as_numpy(times)
        found[~is_iso] = self._others(cells.take(~is_iso), rows[~is_iso])
        return pa.array(found)

    def settle(self) -> bool:
        """After the last cell: whether the column must be read again."""
        return self._times.settle()

    def _others(self, cells: Cells, rows: Ints) -> Floats:
        if b"+" in _raw(cells):
            why = "is a time that a spreadsheet has rounded. Export it in full."
            _refuse(cells.text, r"^\s*\d[.,]\d{1,5}E\+\d+\s*$", rows, self._column, why)
        values = self._times.read(cells, rows)
        # From 1973 to 2200, Unix seconds, milli-, micro- and nanoseconds do not overlap.
        scale = np.select([values < 1e11, values < 1e14, values < 1e17], [1e6, 1e3, 1], 1e-3)
        times: Floats = np.rint(values * scale)
        if (odd := (values < 1e8) | (times > _YEAR_2200)).any():
            at = int(odd.argmax())
            detail = (
                f"{shown(cells.text[at].as_py())} is neither a date nor a Unix time from 1973 to "
                "2200. Write it like 2026-03-02T09:14:07Z."
            )
            raise refusal(detail, int(rows[at]), self._column)
        return times


class Amounts:
    """Numbers as people write them. A word becomes NaN, which the roll-up counts and reports."""

    def __init__(self, column: str, options: TableOptions, point_is_usual: bool) -> None:
        self.numbers = Numbers(column, options, point_is_usual)
        # A spreadsheet's #DIV/0! stands where an amount should be, so it is reported too.
        blanks = {text for text in MISSING if not text.startswith("#") or text == "#n/a"}
        self._missing = blanks | {fold(text) for text in options.missing}

    def read(self, cells: Cells, rows: Ints) -> pa.Array:
        is_word = np.zeros(len(rows), np.bool_)
        if _raw(cells).translate(None, b"0123456789.,-"):
            texts, which = cells.distinct()
            words = as_numpy(pc.match_substring_regex(pa.array(texts, pa.string()), _WORD))
            for at in np.flatnonzero(words):
                words[at] = fold(texts[at]) not in self._missing
            is_word = words[which]
        values = np.full(len(rows), np.nan)
        values[~is_word] = self.numbers.read(cells.take(~is_word), rows[~is_word])
        return pa.array(values, mask=np.isnan(values) & ~is_word)


_UNDECODED = "cannot be read as text. If its letters look wrong, give --encoding."


def _raw(cells: Cells) -> bytes:
    data = cells.text.buffers()[2]
    return b"" if data is None else bytes(data.to_pybytes())


def _plain(cell: str) -> str:
    return re.sub(r"^(-?\d+)\.0+$", r"\1", unicodedata.normalize("NFC", cell).strip())


def _iso(text: pa.Array) -> pa.Array | None:
    """The quick way, if all cells are ISO 8601 with an offset or all without."""
    for zone in ("UTC", None):
        with suppress(pa.ArrowInvalid):
            # A cast fails slowly, so the first cell is tried alone.
            text[:1].cast(pa.timestamp("us", zone))
            return text.cast(pa.timestamp("us", zone)).cast(pa.int64())
    return None


def _refuse(text: pa.Array, pattern: str, rows: Ints, column: str, why: str) -> None:
    found = as_numpy(pc.match_substring_regex(text, pattern))
    if found.any():
        at = int(found.argmax())
        raise refusal(f"{shown(text[at].as_py())} {why}", int(rows[at]), column)

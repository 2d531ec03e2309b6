"""Cells as numbers. A missing value is NaN, never 0."""

import re
import unicodedata
from collections.abc import Collection

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from seqgap import limits
from seqgap.files.cells.convention import Convention
from seqgap.files.options import TableOptions, refusal, shown
from seqgap.files.readers.grid import Cells, Floats, Ints, Mask, as_numpy, fold

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "-nan", "nat", "null", "none", "<na>", "\\n", ".", "-", "–"}
    | {"—", "#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
)
# What databases, R and the commoner translations of Excel write.
_WORDS = dict.fromkeys(("true", "t", "yes", "y", "wahr", "vrai", "verdadero", "ja", "oui"), "1")
_WORDS |= dict.fromkeys(("false", "f", "no", "n", "falsch", "faux", "falso", "nein", "non"), "0")
_CURRENCY = re.compile(r" ?([$€£¥₹₩₽]) ?")
_CODE = re.compile(r"-?(\d+(\.\d+)?|inf|infinity)")
_PLAINLY_POINT = re.compile(r"-?(0\.\d+|\d+\.(\d\d?|\d{4,}))", re.ASCII)
_GLANCE = 8  # cells
_SPACED = re.compile(r"[-+]?[1-9]\d{0,2}([ '’]\d{3})+([.,]\d*)?")


def _pattern(decimal: str, group: str) -> str:
    whole = rf"\d+|[1-9]\d{{0,2}}({group}\d{{3}})+|[1-9]\d?({group}\d\d)+{group}\d{{3}}"
    return rf"^[-+]?(({whole})({decimal}\d*)?|{decimal}\d+)([eE][-+]?\d+)?$"


_PATTERNS = {"point": _pattern(r"\.", ","), "comma": _pattern(",", r"\.")}


class Numbers:
    """Reads one column of numbers, block by block.

    With `outcomes`, words such as yes and no are 1 and 0. With `whole`, the column holds counts,
    so that 1,234 can only be over a thousand.
    """

    def __init__(
        self,
        column: str,
        options: TableOptions,
        point_is_usual: bool,
        outcomes: bool = False,
        whole: bool = False,
    ) -> None:
        self.column, self._outcomes, self._whole = column, outcomes, whole
        # The cells that were read as outcomes, as they were written.
        self.words: set[str] = set()
        self._needs_proof = "," if point_is_usual else "[.,]"
        self.convention = Convention(column, "--decimal", tuple(_PATTERNS), options.decimal)
        self._missing = [fold(text) for text in options.missing]
        self._codes = [float(text) for text in self._missing if _CODE.fullmatch(text)]
        self._currency: str | None = None

    def read(self, cells: Cells, rows: Ints) -> Floats:
        values = np.empty(len(rows))
        if cells.typed is None:
            values[:] = self._written(cells.text, rows)
        else:
            typed, written = cells.typed, ~cells.typed
            values[typed] = _plain(cells.text.filter(typed))
            values[written] = self._written(cells.text.filter(written), rows[written])
        values[np.isin(values, self._codes)] = np.nan
        if (huge := np.abs(values) > limits.LARGEST**2).any():  # the most that a variance can be
            at = int(huge.argmax())
            raise self._not_a_number(cells.text[at].as_py(), rows[at], "a number of usable size")
        return values

    def read_with_percent(self, cells: Cells, rows: Ints) -> tuple[Floats, bool]:
        """Like `read`, but 12% is 0.12. Also gives whether any cell was a percentage."""
        if not cells.has("%"):
            return self.read(cells, rows), False
        percent = as_numpy(pc.match_substring_regex(cells.text, r"%\s*$"))
        bare = pc.replace_substring_regex(cells.text, r"%\s*$", "")
        values = self.read(Cells(bare, cells.typed), rows)
        return np.where(percent, values / 100, values), bool(percent.any())

    def coded_missing(self, cells: Cells) -> Mask:
        """The cells that hold one of the user's own codes for a missing value."""
        texts, which = cells.distinct()
        folded = map(fold, texts)
        coded = [
            t in self._missing or (_CODE.fullmatch(t) and float(t) in self._codes) for t in folded
        ]
        return np.array(coded, np.bool_)[which]

    def _written(self, text: pa.Array, rows: Ints) -> Floats:
        # Arrow's cast is the quick way, once no point can be a thousands mark.
        if len(self.convention.possible) > 1:
            for cell, row in zip(text[:_GLANCE].to_pylist(), rows, strict=False):
                if _PLAINLY_POINT.fullmatch(cell):
                    self.convention.narrow(["point"], int(row), cell)
        if self.convention.possible == ["point"] or not Cells(text).has("."):
            try:
                return _plain(text)
            except pa.ArrowInvalid:
                pass
        encoded = text.dictionary_encode()
        which = as_numpy(encoded.indices)
        _, first = np.unique(which, return_index=True)
        return self._distinct(encoded.dictionary, rows[first]).take(which)

    def _distinct(self, original: pa.Array, rows: Ints) -> Floats:
        text = pc.utf8_trim_whitespace(original)
        point, comma = _fits(text)
        if (odd := ~(point | comma)).any():
            cells = zip(text.filter(odd).to_pylist(), rows[odd].tolist(), strict=True)
            tidied = pa.array([self._tidy(*cell) for cell in cells], pa.string())
            text = pc.replace_with_mask(text, pa.array(odd), tidied)
            point, comma = _fits(text)
            if (bad := ~(point | comma | as_numpy(pc.equal(text, "")))).any():
                at = int(bad.argmax())
                raise self._not_a_number(original[at].as_py(), rows[at], "a number")
        signs = [("point", point & ~comma), ("comma", comma & ~point)]
        for at, mark in sorted((int(only.argmax()), mark) for mark, only in signs if only.any()):
            self.convention.narrow([mark], int(rows[at]), original[at].as_py())
        if self._whole and len(self.convention.possible) > 1:
            grouped = pc.match_substring_regex(text, rf"{self._needs_proof}\d*[1-9]\d*$")
            if grouped.true_count:
                at = int(as_numpy(grouped).argmax())
                mark = "point" if "," in text[at].as_py() else "comma"
                self.convention.narrow([mark], int(rows[at]), original[at].as_py())
        if len(self.convention.possible) > 1:
            self.convention.presume()
            if (doubtful := as_numpy(pc.match_substring_regex(text, self._needs_proof))).any():
                at = int(doubtful.argmax())
                cell = text[at].as_py()
                meanings = f"{re.sub('[.,]', '', cell)} or {cell.replace(',', '.')}"
                self.convention.doubt(int(rows[at]), original[at].as_py(), meanings)
        if self.convention.possible[0] == "point":
            return _plain(pc.replace_substring(text, ",", ""))
        return _plain(pc.replace_substring(pc.replace_substring(text, ".", ""), ",", "."))

    def _tidy(self, cell: str, row: int) -> str:
        """The cell with only digits, signs and marks left if it is a number; empty if missing."""
        text = fold(cell)
        if text in MISSING or text in self._missing:
            return ""
        if self._outcomes and text in _WORDS:
            self.words.add(cell.strip())
            return _WORDS[text]
        if any(unicodedata.category(letter) == "No" for letter in cell):
            return cell  # folding would turn 10² into 102
        text = text.replace("−", "-").replace("–", "-")
        if symbol := _CURRENCY.search(text):
            self._currency = self._currency or symbol[1]
            if symbol[1] != self._currency:
                detail = f"{shown(cell)} is in another currency than {self._currency} above it."
                raise refusal(detail, row, self.column)
            if re.search(r"\d", text[: symbol.start()]) and re.search(r"\d", text[symbol.end() :]):
                return cell
            text = _CURRENCY.sub("", text, count=1) or cell
        if owed := re.fullmatch(r"\((\d.*)\)|(\d[^-]*\d|\d)-", text):  # as accountants write
            text = "-" + (owed[1] or owed[2])
        return re.sub("[ '’]", "", text) if _SPACED.fullmatch(text) else text

    def _not_a_number(self, text: str, row: int, what: str) -> Exception:
        mend = "Correct it"
        if text.strip().endswith("%"):
            mend = "Write a percentage as a share (0.12 for 12%)"
        elif self._outcomes and re.match(r"[^\W\d]", text.strip()):
            mend = (
                "If the column is a yes or no, name the word for yes with --success. Or correct it"
            )
        detail = (
            f"{shown(text)} is not {what}. {mend}, count it as missing with "
            f"--missing {shown(text.strip())}, or leave the row out with --skip-row {row}."
        )
        return refusal(detail, int(row), self.column)


def settle_marks(columns: Collection[Numbers]) -> bool:
    """After the last row: whether any column must be read again, with another decimal mark."""
    conventions = [column.convention for column in columns]
    shown_marks = {each.possible[0] for each in conventions if len(each.possible) == 1}
    return sum(each.settle(shown_marks) for each in conventions) > 0


def _fits(text: pa.Array) -> tuple[Mask, Mask]:
    point, comma = (as_numpy(pc.match_substring_regex(text, p)) for p in _PATTERNS.values())
    return point, comma


def _plain(text: pa.Array) -> Floats:
    blank = pc.equal(text, "")
    if blank.true_count:
        text = pc.if_else(blank, "nan", text)
    return as_numpy(text.cast(pa.float64()))

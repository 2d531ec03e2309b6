"""A metric's column as values, by the user's rules for codes, blanks and caps."""

import math
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from seqgap.errors import some
from seqgap.files.cells.numbers import MISSING, Numbers
from seqgap.files.names import suggests
from seqgap.files.options import Report, refusal, shown
from seqgap.files.per_metric import answer, kept_as_numbers, per_metric
from seqgap.files.questions import Choice, TableError
from seqgap.files.readers.grid import Cells, Floats, Ints, fold
from seqgap.files.rows import Rows
from seqgap.files.value_checks import ValueChecks

_MOST_CODES = 50
_NUMBER = re.compile(r"[-+]?\d{1,15}(\.\d+|,0{1,2})?(e[-+]?\d{1,3})?", re.ASCII)
_ANY = "*"  # as the value that means yes
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}(?!\d)")
_MOST_WORDS = 12
_WORD = re.compile(r"[$_]?[^\W\d]")


class Metric:
    """One column of values. It is read in two steps, as a unit's rows are combined in between.

    `checks` is set for a column whose arms are compared.
    """

    def __init__(self, rows: Rows, names: Sequence[str], slot: int, rules: Sequence[str | None]):
        self.name, self._names = names[slot], names
        self.success, self.blank, cap, self.per_unit = rules
        self.cap = None if cap is None else _cap(cap)
        self.numbers = Numbers(self.name, rows.options, rows.grid.point_is_usual, outcomes=True)
        self._missing = MISSING.union(map(fold, rows.options.missing))
        self._has_codes = bool(rows.options.missing)
        self.is_amount = self.is_compared = self.has_model_cap = self.needs_rate = False
        self.may_be_short = False  # as a column of a wide table may be, which leaves blanks
        self.start()

    def start(self) -> None:
        """Forget what has been read."""
        self.checks = ValueChecks() if self.is_compared else None
        self._others: Counter[str] = Counter()
        self._successes = self._zeroed = self._capped = self.missing = 0

    def read(self, cells: Cells, rows: Ints) -> Floats:
        """NaN is a blank. Where blanks are zeros, infinity is a value that stays missing."""
        values = self._numeric(cells, rows) if self.success is None else self._matched(cells)
        if self.blank == "zero" and self._has_codes:
            values[self.numbers.coded_missing(cells)] = np.inf
        return values

    def finish(self, values: Floats, rows: Ints) -> Floats:
        """Each unit's value as it is tested, or NaN."""
        if self.blank == "zero":
            blank = np.isnan(values)
            self._zeroed += int(blank.sum())
            values = np.where(blank, 0.0, np.where(np.isinf(values), np.nan, values))
        self.missing += int(np.isnan(values).sum())
        if self.checks is not None:
            self.checks.add(values, rows)
        if self.cap is not None:
            self._capped += int((values > self.cap).sum())
            values = np.minimum(values, self.cap)
        return values

    def answer(self, label: str, option: str, value: str) -> Choice:
        return answer(label, option, value, self.name, self._names)

    def blank_choices(self) -> list[Choice]:
        return [
            self.answer("A blank is 0", "blank", "zero"),
            self.answer("A blank is unknown, and is left out", "blank", "missing"),
        ]

    def check_tally(self, values: Floats, counts: Floats, report: Report) -> None:
        """Question codes in a table that gives each value with its number of units."""
        checks, some_of_each = ValueChecks(), values.repeat(counts.clip(0, 3).astype(np.intp))
        checks.add(some_of_each, np.zeros(len(some_of_each), np.int64))
        if not self.is_amount:
            checks.check_codes(self, report)

    def review(self, report: Report) -> None:
        """After the last row: say how the column was read, and question what looks misread."""
        name = shown(self.name)
        report.missing[self.name] += self.missing
        if self.success is not None:
            self._review_codes(self.success, report)
        if self._zeroed:
            report.say(f"In {name}, {self._zeroed:,} blanks count as 0.")
        if self.cap is not None:
            report.say(
                f"In {name}, values are capped at {self.cap:g}, which cuts {self._capped:,}."
            )
        if self.checks is None:
            return
        if self.blank is None and (self.checks.is_binary or not self.may_be_short):
            self.checks.check_blanks(self, report)
        if self.success is None and not self.is_amount:
            self.checks.check_codes(self, report)
        if self.cap is None and not self.has_model_cap:
            self.checks.check_outliers(self, report)

    def _numeric(self, cells: Cells, rows: Ints) -> Floats:
        try:
            return self.numbers.read(cells, rows)
        except TableError as error:
            words = [
                text.strip() for text in cells.distinct()[0] if fold(text) not in self._missing
            ]
            if self.is_compared and words and all(map(_DATE.match, words)):
                cause = f"{shown(self.name)} holds dates, such as {shown(words[0])}."
                choice = self.answer("A row with any date is a yes", "success", _ANY)
                raise refusal(cause, choices=[choice]) from error
            few = 0 < len(words) <= _MOST_WORDS and all(map(_WORD.match, words))
            if not (few and self.is_compared):
                raise
            choices = [self.answer(f"{shown(w)} means yes", "success", w) for w in sorted(words)]
            cause = f"{shown(self.name)} holds words, such as {shown(words[0])}, and not numbers."
            if suggests(self.name, "event"):
                cause += " For a log of raw events, see also `seqgap replay`."
            raise refusal(cause, choices=choices) from error

    def _matched(self, cells: Cells) -> Floats:
        texts, which = cells.distinct()
        wanted, values = code_of(self.success or ""), np.zeros(len(texts))
        counts = np.bincount(which, minlength=len(texts)).tolist()
        for place, text in enumerate(texts):
            is_missing = fold(text) in self._missing or code_of(text) in self._missing
            if code_of(text) == wanted or (wanted == _ANY and not is_missing):
                values[place] = 1
                self._successes += counts[place]
            elif is_missing:
                values[place] = np.nan
            elif len(self._others) < _MOST_CODES or code_of(text) in self._others:
                self._others[code_of(text)] += counts[place]
        return values[which]

    def _review_codes(self, success: str, report: Report) -> None:
        others = [code for code, _ in self._others.most_common()]
        if not self._successes and len(others) > 1:
            detail = f"no row has the value {shown(success)}. Give --success one of {some(others)}."
            raise refusal(detail, column=self.name)
        no = f", and {some(others)} as no" if others else ""
        yes = "any value" if success == _ANY else shown(success)
        report.say(f"In {shown(self.name)}, {yes} counts as yes{no}.")
        if not self._successes:
            report.warn("no_successes", f"No row has {shown(success)} in {shown(self.name)}.")
        if len(others) > 1 and self.per_unit is None:
            report.warn(
                "several_failures",
                f"In {shown(self.name)}, each of {some(others)} counts as no. That is wrong if one "
                "of them means that the outcome is unknown.",
                [Choice(f"{shown(others[-1])} is unknown", {"missing": (others[-1],)})],
            )


def metrics_of(rows: Rows, places: Sequence[int]) -> list[Metric]:
    """A reader for each of these columns."""
    options, names = rows.options, [rows.header.names[place] for place in places]
    rules = [per_metric(options, each, names) for each in ("success", "blank", "cap", "per_unit")]
    metrics = [Metric(rows, names, slot, own) for slot, own in enumerate(zip(*rules, strict=True))]
    for metric, kept in zip(metrics, kept_as_numbers(options, names), strict=True):
        metric.is_amount = kept
        if kept and metric.success is not None:
            raise refusal(f"--success and --as-numbers disagree on {shown(metric.name)}. Keep one.")
    return metrics


def code_of(text: str) -> str:
    """2, 2.0, 2,0 and 2e0 are one code."""
    folded = fold(text)
    return f"{float(folded.replace(',', '.')):.15g}" if _NUMBER.fullmatch(folded) else folded


def _cap(text: str) -> float:
    try:
        cap = float(text)
    except ValueError:
        cap = math.nan
    if not math.isfinite(cap):
        raise refusal(f"--cap takes a number such as 50, not {shown(text)}.")
    return cap

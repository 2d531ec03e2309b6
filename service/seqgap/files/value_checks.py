"""Signs that a metric's numbers do not mean what they seem to: codes, blanks and outliers."""

import re
from typing import TYPE_CHECKING

import numpy as np

from seqgap.files.options import Report, refusal, shown
from seqgap.files.questions import Choice
from seqgap.files.readers.grid import Floats, Ints

if TYPE_CHECKING:
    from seqgap.files.metric import Metric

_KEPT = 50  # distinct values, the largest in size
_FEW = 5  # distinct values, that may be codes
_ENOUGH = 10  # values, for a pattern to mean something
_OFTEN_BLANK = 0.2
_FAR = 10  # times the next value
# What forms and statistics packages write for "unknown".
_UNKNOWN = re.compile(r"-?(9+[78]?|8+|7{2,})|-[17]")


class ValueChecks:
    """Keeps a column's largest distinct values, with the count and first row of each."""

    def __init__(self) -> None:
        self._count = self._blanks = self._zeros = 0
        self._sum = self._squares = 0.0
        self._values: Floats = np.empty(0)
        self._counts: Ints = np.empty(0, np.int64)
        self._rows: Ints = np.empty(0, np.int64)

    @property
    def is_binary(self) -> bool:
        return self._values.tolist() in ([], [1.0])

    def add(self, values: Floats, rows: Ints) -> None:
        blanks, sizes = int(np.isnan(values).sum()), np.abs(values)
        self._blanks, self._count = self._blanks + blanks, self._count + len(values) - blanks
        self._zeros += int((sizes == 0).sum())
        self._sum += float(np.nansum(values))
        self._squares += float(np.nansum(sizes**2))
        full = len(self._values) == _KEPT
        large = np.flatnonzero(sizes >= abs(self._values[-1]) if full else sizes > 0)
        distinct, first, which = np.unique(
            np.concatenate([self._values, values[large]]), return_index=True, return_inverse=True
        )
        counts = np.bincount(which, np.concatenate([self._counts, np.ones(len(large))]))
        top = np.argsort(-np.abs(distinct), kind="stable")[:_KEPT]
        self._rows = np.concatenate([self._rows, rows[large]])[first[top]]
        self._values, self._counts = distinct[top], counts[top].astype(np.int64)

    def check_blanks(self, metric: "Metric", report: Report) -> None:
        """A left join leaves a blank, not a 0, for a user who did nothing."""
        total = self._count + self._blanks
        if self._zeros or not self._count or not self._blanks or total < _ENOUGH:
            return
        cause = (
            f"{shown(metric.name)} is blank for {self._blanks:,} of {total:,} and is never 0. "
            "If a blank means that nothing happened, leaving it out gives a wrong answer."
        )
        choices = metric.blank_choices()
        if self._blanks > self._count or self.is_binary:
            raise refusal(cause, choices=choices)
        if self._blanks > _OFTEN_BLANK * total:
            report.warn("often_blank", cause, choices)

    def check_codes(self, metric: "Metric", report: Report) -> None:
        """The mean of codes, such as 1 for no and 2 for yes, is no rate."""
        codes = sorted([*self._values.tolist(), *[0.0] * bool(self._zeros)])
        if self.is_binary or not 2 <= len(codes) <= _FEW or self._count <= 2 * len(codes):
            return
        name, spelt = shown(metric.name), [f"{code:.15g}" for code in codes]
        keep = Choice("They are amounts", {"as_numbers": (metric.name,)})
        if len(codes) == 2 and not self._zeros:
            choices = [metric.answer(f"{each} means yes", "success", each) for each in spelt[::-1]]
            cause = f"{name} has just the values {' and '.join(spelt)}, which look like codes."
            raise refusal(cause, choices=choices if metric.needs_rate else [*choices, keep])
        if metric.needs_rate:
            return  # the first value that is not 0 or 1 is refused, with its row
        unknown = [each for each in spelt if _UNKNOWN.fullmatch(each)]
        known = [code for code, each in zip(codes, spelt, strict=True) if each not in unknown]
        if unknown and len(known) > 1 and set(known) <= {0, 1, 2, 3} and codes != [-1, 0, 1]:
            listed = " or ".join(unknown)
            raise refusal(
                f"{name} has just the values {', '.join(spelt)}, which look like codes.",
                choices=[Choice(f"{listed} means unknown", {"missing": tuple(unknown)}), keep],
            )
        report.say(f"{name} has just the values {', '.join(spelt)}, which are read as amounts.")

    def check_outliers(self, metric: "Metric", report: Report) -> None:
        """A few values far beyond the rest, that make most of the variance, hide any effect."""
        sizes, counts = np.abs(self._values), self._counts.cumsum()
        if len(sizes) < 2 or self._count - self._zeros < 2 * _ENOUGH:
            return
        value, row = f"{self._values[0]:.15g}", int(self._rows[0])
        is_code = bool(_UNKNOWN.fullmatch(value) and sizes[0] >= 88)
        unknown = [Choice(f"{value} means unknown", {"missing": (value,)})] * is_code
        spread = self._squares - self._sum**2 / self._count
        far = (
            (sizes[:-1] >= _FAR * sizes[1:])
            & (counts[:-1] <= max((self._count - self._zeros) / 20, 1))
            & ((sizes**2 * self._counts).cumsum()[:-1] >= spread / 2)
        )
        far[0] |= is_code and counts[0] > 1 and sizes[0] >= 2 * sizes[1]
        if not far.any():
            return
        last = int(np.flatnonzero(far)[-1])
        more = f", and {counts[last] - 1:,} more values are as far out" * bool(counts[last] > 1)
        rest = float(sizes[last + 1])
        mend = Choice("Leave the row out", {"skip_row": (row,)})
        if self._values[0] > 0:
            cap = f"{float(f'{2 * rest:.1g}'):.15g}"
            mend = metric.answer(f"Count no value as more than {cap}", "cap", cap)
        report.warn(
            "outliers",
            f"In {shown(metric.name)}, row {row:,} has {self._values[0]:,.15g}{more}, while no "
            f"other is beyond {rest:,.6g}. That swamps the mean and can hide or reverse an effect.",
            [*unknown, mend],
        )

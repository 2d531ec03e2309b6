"""Each stream's values in brief: enough to choose a model, and to see that rows are sorted."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from seqgap.errors import some
from seqgap.files.content import figures_of
from seqgap.files.readers.grid import Floats, Ints

_BY_CHANCE = 1e-4  # at most this share of shuffled tables is called sorted
_CLUMPED = 0.8  # the correlation of a value with the one before it
_DEVIATIONS = 7  # far out, as a table may have very many streams
_ENOUGH = 50  # values, for that correlation to mean something


class Profile:
    def __init__(self, streams: int) -> None:
        self.count = np.zeros(streams, dtype=np.int64)
        self.negative = np.zeros(streams, dtype=bool)
        self.binary = np.ones(streams, dtype=bool)
        self._seen = 0
        self._first, self._last, self._begins, self._ends = np.zeros((4, streams))
        self._rises, self._falls, self._like_first = np.zeros((3, streams))
        self._sum, self._squares, self._steps = np.zeros((3, streams))

    def add(self, streams: Ints, values: Floats) -> None:
        """The next events, in the order of the analysis."""
        size = len(self.count)
        order = np.argsort(streams.astype(np.min_scalar_type(size)), kind="stable")
        values, count = values[order], np.bincount(streams, minlength=size)
        present = np.flatnonzero(count)
        ends = np.cumsum(count[present])
        starts = ends - count[present]
        new = self.count[present] == 0
        self._first[present[new]] = self._last[present[new]] = values[starts[new]]
        self._begins[present[new]] = self._seen + order[starts[new]]
        self._ends[present] = self._seen + order[ends - 1]

        steps = np.diff(values, prepend=0)
        steps[starts] = values[starts] - self._last[present]
        shifted = values - np.repeat(self._first[present], count[present])
        for total, terms in (
            (self._rises, steps > 0),
            (self._falls, steps < 0),
            (self._like_first, shifted == 0),
            (self._sum, shifted),
            (self._squares, shifted**2),
            (self._steps, steps**2),
        ):
            total[present] += np.add.reduceat(terms, starts, dtype=float)
        self.negative[present] |= np.logical_or.reduceat(values < 0, starts)
        self.binary[present] &= np.logical_and.reduceat((values == 0) | (values == 1), starts)
        self._last[present] = values[ends - 1]
        self.count += count
        self._seen += len(values)

    def figures(self) -> list[dict[str, Any]]:
        """Each stream's count and mean."""
        means = self._first + self._sum / np.maximum(self.count, 1)
        columns = self.count.tolist(), means.tolist(), self.binary.tolist()
        return [figures_of(*each) for each in zip(*columns, strict=True)]

    def warnings(self, names: Sequence[str]) -> dict[str, str]:
        found = {}
        if ordered := [name for index, name in enumerate(names) if self._is_sorted(index)]:
            found["sorted_by_outcome"] = (
                f"The rows are sorted or grouped by the values of {some(ordered)}, so a sequential "
                "test on them is meaningless. Put them in the order in which they arrived, or "
                "name a time column with --time."
            )
        large = np.flatnonzero(self.count >= _ENOUGH)
        if len(large):
            early, late = large[self._ends[large].argmin()], large[self._begins[large].argmax()]
            if self._ends[early] < self._begins[late]:
                found["sorted_by_stream"] = (
                    f"Every value of {names[early]!r} comes before the first of {names[late]!r}. "
                    "If they ran side by side, the row of each verdict is not when it would have "
                    "come: name a time column with --time."
                )
        return found

    def _is_sorted(self, stream: int) -> bool:
        count, rises, falls = int(self.count[stream]), self._rises[stream], self._falls[stream]
        if not rises and not falls:
            return False
        if not rises or not falls:
            # Two lower bounds on the log of the number of orders; two of the orders are monotone.
            tied = self._like_first[stream]
            orders = max(
                math.lgamma(rises + falls + 2),
                math.lgamma(count + 1) - math.lgamma(tied + 1) - math.lgamma(count - tied + 1),
            )
            return orders > math.log(2 * len(self.count) / _BY_CHANCE)
        # Sorted within days or countries. Shuffled, rises − falls has a variance of at most
        # (n + 1)/3 (Moore and Wallis's test). Few distinct values make few steps, and there von
        # Neumann's ratio, which estimates the serial correlation, tells.
        if abs(rises - falls) > _DEVIATIONS * math.sqrt((count + 1) / 3):
            return True
        spread = self._squares[stream] - self._sum[stream] ** 2 / count
        return count >= _ENOUGH and bool(self._steps[stream] < 2 * (1 - _CLUMPED) * spread)

"""A table's first rows, from which to guess what its columns hold."""

from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from functools import cache, cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from seqgap.errors import InvalidInput
from seqgap.files.cells.numbers import Numbers
from seqgap.files.cells.times import Times
from seqgap.files.names import SUBTOTAL, suggests, unit_columns
from seqgap.files.readers.grid import Block, Cells, Floats, as_numpy, fold
from seqgap.files.rows import Rows

_ROWS = 5_000
_COLUMNS = 200
_TIMES_TRIED = 20
_NUMERIC = r"^\s*[-+]?[\d.,]*\d%?\s*$"
_MOSTLY = 0.9
_FEWEST_IDS = 10
_FEWEST_COUNTED = 10  # a column of smaller numbers could as well describe one user


class Sample:
    """Up to 5,000 rows of the first 200 columns."""

    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self.names = rows.header.names[:_COLUMNS]
        self.places = range(len(self.names))
        self.numbers = cache(self._numbers)

    @cached_property
    def block(self) -> Block:
        """Without rows that are labelled as totals."""
        nothing = dict.fromkeys(self.places, Cells(pa.array([], pa.string())))
        empty = Block(np.empty(0, np.int64), nothing, 1)
        block = next(iter(self._rows.grid.blocks(self.places)), empty)
        block = self._rows.tidied(block.take(np.arange(len(block.rows)) < _ROWS))
        labels, which = block.columns[0].distinct()
        totals = np.array([bool(SUBTOTAL.fullmatch(fold(each))) for each in labels], np.bool_)
        return block.take(~totals[which])

    def unit(self, taken: Collection[int | None]) -> int | None:
        """The column that most looks like a user's id. "member" may also be a yes or no."""
        for place, sure in unit_columns(self.names):
            if place not in taken and (sure or len(self.counts(place)) >= _FEWEST_IDS):
                return place
        return None

    def texts(self, place: int) -> list[str]:
        if place not in self.places:
            return [""] * len(self.block.rows)
        return [text.strip() for text in self.block.columns[place].text.to_pylist()]

    def counts(self, place: int) -> Counter[str]:
        """How often each text occurs, blanks aside."""
        return Counter(filter(None, self.texts(place)))

    def _numbers(self, place: int) -> Floats | None:
        """The column as numbers, or None if it is something else. A blank or a slip is NaN."""
        if place not in self.places:
            return None
        cells, rows = self.block.columns[place], self._rows
        numeric = as_numpy(pc.match_substring_regex(cells.text, _NUMERIC))
        mostly = numeric.sum() >= _MOSTLY * self.counts(place).total()
        for kept in [np.ones_like(numeric), *[numeric] * bool(mostly)]:
            reader = Numbers(self.names[place], rows.options, rows.grid.point_is_usual, True)
            values = np.full(len(kept), np.nan)
            with suppress(InvalidInput):
                values[kept], _ = reader.read_with_percent(cells.take(kept), self.block.rows[kept])
                return None if np.isnan(values).all() else values
        return None

    def is_time(self, place: int) -> bool:
        """Whether the column holds dates, or rising numbers under a name such as "week"."""
        if (values := self.numbers(place)) is not None:
            values = values[~np.isnan(values)]
            steps = np.diff(values)
            # A column such as "time on page" goes up and down at random.
            orderly = min((steps > 0).sum(), (steps < 0).sum()) <= len(steps) / 4
            dated = values.min() > 1e7 or orderly
            return suggests(self.names[place], "time") and bool(dated) and values.max() > 0
        texts = list(self.counts(place))[:_TIMES_TRIED]
        times = Times(self.names[place], self._rows.options, self._rows.grid.point_is_usual)
        try:
            times.read(Cells(pa.array(texts, pa.string())), np.arange(len(texts)))
        except InvalidInput:
            return False
        return bool(texts)

    def time_column(self, taken: Collection[int | None]) -> int | None:
        """The one with most values, as another may only say when the test began."""
        times = (at for at in self.places if at not in taken and self.is_time(at))
        return max(times, key=lambda at: len(self.counts(at)), default=None)

    def period_column(self, taken: Collection[int | None]) -> int | None:
        """Dates, or labels under a name such as "stage", on every row."""
        named = [at for at in self.labels(taken) if suggests(self.names[at], "time")]
        found = (at for at in (self.time_column(taken), *named) if at is not None)
        return next(
            (at for at in found if self.counts(at).total() > len(self.block.rows) / 2), None
        )

    def count_columns(self, taken: Collection[int | None]) -> list[int]:
        """The columns that could count each row's units, the likeliest first."""
        found = []
        for place in self.places:
            if place in taken or (values := self.numbers(place)) is None or self.is_time(place):
                continue
            values, name = values[~np.isnan(values)], self.names[place]
            whole = (values == np.floor(values)).all() and values.min() >= 0
            if whole and values.mean() >= _FEWEST_COUNTED and not suggests(name, "key"):
                found.append(
                    (suggests(name, "people"), suggests(name, "trials"), values.sum(), place)
                )
        return [each[-1] for each in sorted(found, reverse=True)]

    def labels(self, taken: Collection[int | None]) -> list[int]:
        """The columns of text."""
        return [at for at in self.places if at not in taken and self.numbers(at) is None]

    def is_grouped(self, keys: Collection[int], time: int | None, by: Collection[int] = ()) -> bool:
        """Whether there is one row for each arm, date and value of `by`, as GROUP BY gives."""
        if not keys:
            return False
        arms = list(zip(*map(self.texts, keys), strict=True))
        dates = [""] * len(arms) if time is None else self.texts(time)
        rows = zip(arms, dates, *map(self.texts, by), strict=True)
        cells = Counter(cell for cell in rows if all(cell[0]))
        days = {cell[1] for cell in cells}
        return bool(cells) and max(cells.values()) == 1 and len(cells) >= 1.5 * len(days)

    def is_binary(self, place: int) -> bool:
        values = self.numbers(place)
        return values is not None and bool(np.isin(values[~np.isnan(values)], (0, 1)).all())

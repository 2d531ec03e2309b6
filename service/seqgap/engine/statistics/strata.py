"""The cells of the adjusted models. A cell is one stream's units in one stratum.

Each cell keeps the centred moments of the value y and of x, the covariate or denominator.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seqgap.engine.arrays import Floats, Ints, State, ranges
from seqgap.engine.statistics.running_totals import RunningSums, Runs

MOST_STRATA = 20_000
# The rows of a table of cells. A mean is its centre plus its excess over the count.
N, Y_CENTRE, X_CENTRE, Y_EXCESS, X_EXCESS, YY, XX, XY, GIVEN_SKEWNESS = range(9)
CELL_ROWS = 9
CENTRES, EXCESSES, SQUARES = slice(1, 3), slice(3, 5), slice(5, 8)
# For the rows YY, XX and XY: which of y and x is each factor.
LEFT, RIGHT = [0, 1, 0], [0, 1, 1]
_STRATUM_BITS = 32


class StratumNames:
    """Numbers the strata in order of appearance. Data with no stratum are in number 0."""

    def __init__(self, packed: NDArray[Any] | None = None) -> None:
        names = packed.tobytes().decode().split("\n")[:-1] if packed is not None else []
        self._numbers: dict[str | None, int] = {name: n for n, name in enumerate([None, *names])}

    def preview(self, names: Sequence[str | None] | None, size: int) -> Ints:
        """The numbers that `register` would give. It changes nothing."""
        if names is None:
            return np.zeros(size, np.intp)
        known, new = self._numbers, len(self._numbers)
        numbers = {name: known.get(name, -1) for name in dict.fromkeys(names)}
        unknown = [name for name, number in numbers.items() if number < 0]
        numbers.update(zip(unknown, range(new, new + len(unknown)), strict=True))
        return np.fromiter(map(numbers.__getitem__, names), np.intp, size)

    def register(self, names: Sequence[str | None] | None) -> None:
        for name in dict.fromkeys(names or ()):
            self._numbers.setdefault(name, len(self._numbers))

    @property
    def nbytes(self) -> int:
        """Roughly, for names of an ordinary length."""
        return 150 * len(self._numbers)

    def packed(self) -> NDArray[np.uint8]:
        """One name to a line, as a name holds no control character."""
        text = "".join(f"{name}\n" for name in self._numbers if name is not None)
        return np.frombuffer(text.encode(), np.uint8)

    def __deepcopy__(self, _: object) -> "StratumNames":
        copy = StratumNames()
        copy._numbers = self._numbers.copy()
        return copy


class Cells:
    """`table` has a column for each cell. Column 0 stays empty, for any that is absent."""

    def __init__(self) -> None:
        self.names = StratumNames()
        self.table = np.zeros((CELL_ROWS, 1))
        # Each cell's stream and stratum as one sorted key, and the column that it has.
        self._keys, self._columns = np.array([-1]), np.array([0])

    @property
    def nbytes(self) -> int:
        return self.table.nbytes + self._keys.nbytes + self._columns.nbytes + self.names.nbytes

    def find(self, streams: Ints, strata: Ints) -> Ints:
        """The column of each stream's cell for its stratum."""
        keys = streams << _STRATUM_BITS | strata
        places = self._keys.searchsorted(keys, side="right") - 1
        return np.where(self._keys[places] == keys, self._columns[places], 0)

    def of(self, streams: Ints) -> tuple[Ints, Ints, Ints]:
        """All the cells of each of `streams` in turn: their number, strata and columns."""
        start, sizes = self._spans(streams)
        places = ranges(start, sizes)
        return sizes, self._keys[places] & (1 << _STRATUM_BITS) - 1, self._columns[places]

    def sizes(self, streams: Ints) -> Ints:
        return self._spans(streams)[1]

    def overfull(self, streams: Ints, strata: Ints) -> Ints:
        """The streams that these cells would take past the limit on strata."""
        new = self._new_keys(streams, strata) >> _STRATUM_BITS
        growing, added = np.unique(new, return_counts=True)
        return growing[self.sizes(growing) + added > MOST_STRATA]

    def create(self, streams: Ints, strata: Ints) -> None:
        """Add an empty cell for each of these that has none."""
        if len(new := self._new_keys(streams, strata)):
            places, known = self._keys.searchsorted(new), len(self._keys)
            self._keys = np.insert(self._keys, places, new)
            self._columns = np.insert(self._columns, places, known + np.arange(len(new)))
            self.table = np.hstack([self.table, np.zeros((CELL_ROWS, len(new)))])

    def add(self, columns: Ints, values: Floats) -> None:
        """Add events: `values` has the rows y and x."""
        running = RunningCells(self.table, columns, values)
        self.table[:, running.touched] = running.table.take(running.last, axis=1)

    def pooled(self, streams: Ints) -> tuple[Floats, Floats]:
        """Over all strata of each of `streams`: the count, and the means of y and x."""
        sizes, _, columns = self.of(streams)
        table, owner = self.table.take(columns, axis=1), np.arange(len(streams)).repeat(sizes)
        rows = table[N], *(table[N] * table[CENTRES] + table[EXCESSES])
        sums = np.array([np.bincount(owner, each, len(streams)) for each in rows], np.float64)
        return sums[0], sums[1:] / np.maximum(sums[0], 1)

    def _spans(self, streams: Ints) -> tuple[Ints, Ints]:
        start = self._keys.searchsorted(streams << _STRATUM_BITS)
        return start, self._keys.searchsorted(streams + 1 << _STRATUM_BITS) - start

    def _new_keys(self, streams: Ints, strata: Ints) -> Ints:
        absent = self.find(streams, strata) == 0
        return np.unique(streams[absent] << _STRATUM_BITS | strata[absent])

    def state(self) -> State:
        # In the keys' order, so that it does not depend on how requests were split.
        table = self.table.take(self._columns, axis=1)
        return {"cells": table, "cell_keys": self._keys, "cell_names": self.names.packed()}

    def restore(self, state: State) -> None:
        self.table, self._keys = state["cells"].copy(), state["cell_keys"]
        self._columns, self.names = np.arange(len(self._keys)), StratumNames(state["cell_names"])


class RunningCells(Runs):
    """The state of each event's cell just after it. `table` is in the order of the runs."""

    def __init__(self, cells: Floats, columns: Ints, values: Floats) -> None:
        super().__init__(columns, cells.shape[1])
        sums, start = RunningSums(self), cells.take(self.touched, axis=1)
        values = values.take(self.order, axis=1)
        start[CENTRES] = np.where(start[N] == 0, values[:, self.first], start[CENTRES])
        self.table = table = start.repeat(self.lengths, axis=1)
        earlier = table[N] + np.arange(len(columns)) - self.first.repeat(self.lengths)
        table[N] = earlier + 1
        # Welford's update, with each sum taken in order so that no split changes a bit of it.
        surprise = values - table[CENTRES]
        for place, row in enumerate((Y_EXCESS, X_EXCESS)):
            before, table[row] = sums(start[row], surprise[place])
            surprise[place] -= before / np.maximum(earlier, 1)
        gains = surprise[LEFT] * surprise[RIGHT] * (earlier / table[N])
        for row, gain in zip((YY, XX, XY), gains, strict=True):
            table[row] = sums(start[row], gain)[1]

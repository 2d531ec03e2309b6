"""Each stream's totals after each event of a batch, without a Python loop over the events.

Every sum adds one value at a time, in order, onto the total so far. So the totals are the same
to the last bit however the events are split into batches.
"""

import numpy as np

from seqgap.engine.arrays import Bools, Floats, Ints
from seqgap.engine.statistics.totals import CENTRE, COUNT, EXCESS, M2, M3, ROWS, SKEWNESS, VARIANCE


class Runs:
    """A batch's events, regrouped into one run for each stream."""

    def __init__(self, streams: Ints, stream_count: int) -> None:
        # numpy sorts 16-bit keys by radix, several times faster.
        keys = streams.astype(np.uint16) if stream_count <= 1 << 16 else streams
        self.order = keys.argsort(kind="stable")
        self.streams = streams[self.order]
        edges = np.ones(len(streams) + 1, np.bool_)
        np.not_equal(self.streams[1:], self.streams[:-1], out=edges[1:-1])
        starts = edges.nonzero()[0]
        self.first, self.lengths = starts[:-1], starts[1:] - starts[:-1]
        self.touched = self.streams[self.first]

    def at(self, table: Floats, start: Floats, streams: Ints, ends: Ints) -> Floats:
        """The column of each of `streams` once the batch's first `ends` events are in.

        `table` has a column for each event, in the order of the runs, and `start` for each stream.
        """
        size = len(self.order) + 1
        column = (self.streams * size + self.order).searchsorted(streams * size + ends) - 1
        moved = (column >= 0) & (self.streams[column] == streams)
        return np.where(moved, table.take(column, axis=1), start.take(streams, axis=1))

    @property
    def last(self) -> Ints:
        """The column of each run's last event."""
        return self.first + self.lengths - 1


class RunningSums:
    """Running sums within runs, as cumulative sums along the rows of padded matrices."""

    def __init__(self, runs: Runs) -> None:
        lengths, events = runs.lengths, len(runs.streams)
        width = int(lengths.max()) + 1
        if width * len(lengths) <= 4 * events + 4096:
            self._rows = np.arange(0, width * len(lengths), width)
            self._blocks = [(0, width * len(lengths), width)]
        else:
            # Uneven runs: one matrix for each power of two, so that padding stays under half.
            widths = 1 << np.frexp(lengths)[1].astype(np.intp)
            self._rows, self._blocks, start = np.empty_like(lengths), [], 0
            for width in np.unique(widths).tolist():
                members = np.flatnonzero(widths == width)
                end = start + width * len(members)
                self._rows[members] = np.arange(start, end, width)
                self._blocks.append((start, end, width))
                start = end
        self._before = np.arange(events) + (self._rows - runs.first).repeat(lengths)

    def __call__(self, start: Floats, increments: Floats) -> tuple[Floats, Floats]:
        """The sums before and after each increment."""
        cells = np.zeros(self._blocks[-1][1])
        cells[self._rows] = start
        cells[1:][self._before] = increments
        for low, high, width in self._blocks:
            block = cells[low:high].reshape(-1, width)
            block.cumsum(axis=1, out=block)
        return cells[self._before], cells[1:][self._before]


class RunningTotals(Runs):
    """`table` has a column for each event, in the order of the runs."""

    def __init__(
        self,
        totals: Floats,
        streams: Ints,
        values: Floats,
        moments: Bools | None = None,
        skewness: bool = False,
    ) -> None:
        """From `totals` on. `moments` marks the streams whose variance is needed."""
        super().__init__(streams, totals.shape[1])
        sums, start = RunningSums(self), totals.take(self.touched, axis=1)
        values = values[self.order]
        if moments is not None:
            fresh = moments[self.touched] & (start[COUNT] == 0)
            start[CENTRE] = np.where(fresh, values[self.first], start[CENTRE])
        self.table = table = np.zeros((ROWS, len(values)))
        earlier = np.arange(len(values)) + (start[COUNT] - self.first).repeat(self.lengths)
        n = np.add(earlier, 1, out=table[COUNT])
        table[CENTRE] = start[CENTRE].repeat(self.lengths)
        deviation = values - table[CENTRE]
        excess, table[EXCESS] = sums(start[EXCESS], deviation)
        if moments is None:
            return
        # Welford's update, and Pébay's (2008) for the third moment.
        freedom = np.maximum(earlier, 1)
        surprise = deviation - excess / freedom
        step = surprise / n
        gain = surprise * step * earlier
        m2, table[M2] = sums(start[M2], gain)
        np.divide(table[M2], freedom, out=table[VARIANCE])
        if skewness:
            table[M3] = sums(start[M3], step * (gain * (n - 2) - 3 * m2))[1]
            spread = np.where(table[M2] > 0, table[M2], np.inf)
            table[SKEWNESS] = table[M3] / spread * np.sqrt(n) / np.sqrt(spread)

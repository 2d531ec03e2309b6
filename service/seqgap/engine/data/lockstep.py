"""The values that wait for their round."""

import numpy as np

from seqgap.engine.arrays import Bools, Floats, Ints, State
from seqgap.engine.statistics.running_totals import Runs

_WIDTH = np.dtype(np.float64).itemsize
# The length given to a stream that has left, so that it is never the shortest.
_LEFT = np.iinfo(np.intp).max


class Queue:
    def __init__(self, stream_count: int) -> None:
        self.active = np.arange(stream_count)
        self.lengths = np.zeros(stream_count, np.intp)
        # A bytearray drops its head without moving the rest.
        self._waiting = [bytearray() for _ in range(stream_count)]

    def push(self, streams: Ints, values: Floats) -> tuple[Ints, Ints, Ints]:
        """Gives the streams still in the rounds, with how many waited and how many were added."""
        runs = Runs(streams, len(self.lengths))
        packed = memoryview(values[runs.order].tobytes())
        keep = self.lengths[runs.touched] != _LEFT
        touched, first, added = runs.touched[keep], runs.first[keep], runs.lengths[keep]
        spans = (first * _WIDTH).tolist(), ((first + added) * _WIDTH).tolist()
        for stream, start, end in zip(touched.tolist(), *spans, strict=True):
            self._waiting[stream] += packed[start:end]
        waited = self.lengths[touched]
        self.lengths[touched] += added
        return touched, waited, added

    def complete_rounds(self) -> int:
        return int(self.lengths.min())

    def peek(self, rounds: int) -> tuple[Ints, Floats, Ints]:
        """The next rounds as a batch: streams, values, and where each event's round ends."""
        width = len(self.active)
        joined = b"".join(self._waiting[each][: rounds * _WIDTH] for each in self.active.tolist())
        values = np.frombuffer(joined).reshape(width, rounds).T.ravel()
        return np.tile(self.active, rounds), values, np.arange(1, rounds + 1).repeat(width) * width

    def drop(self, rounds: int) -> None:
        for stream in self.active.tolist():
            del self._waiting[stream][: rounds * _WIDTH]
        self.lengths[self.active] -= rounds

    def keep(self, needed: Bools) -> None:
        """Every other stream leaves the rounds."""
        leaving = self.active[~needed[self.active]]
        for stream in leaving.tolist():
            self._waiting[stream].clear()
        self.lengths[leaving] = _LEFT
        self.active = needed.nonzero()[0]

    def state(self) -> State:
        return {"queued": self.lengths, "queue": np.frombuffer(b"".join(self._waiting))}

    def restore(self, state: State) -> None:
        lengths = state["queued"]
        self.keep(lengths != _LEFT)
        if len(state["queue"]):
            self.push(self.active.repeat(lengths[self.active]), state["queue"])

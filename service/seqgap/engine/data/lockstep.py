"""The values that wait for their round."""

import numpy as np

from seqgap.engine.arrays import Bools, Floats, Ints, State
from seqgap.engine.data.events import Events
from seqgap.engine.statistics.running_totals import Runs
from seqgap.errors import Conflict

MOST_QUEUED = 10_000_000
# The length given to a stream that has left, so that it is never the shortest.
_LEFT = np.iinfo(np.intp).max


class Queue:
    """With `adjusted`, each value waits with its covariate or denominator and its stratum."""

    def __init__(self, stream_count: int, adjusted: bool = False) -> None:
        self.active = np.arange(stream_count)
        self.lengths = np.zeros(stream_count, np.intp)
        self._fields = 3 if adjusted else 1
        self._width = 8 * self._fields
        self._received = np.zeros(stream_count, np.intp)
        # A bytearray drops its head without moving the rest.
        self._waiting = [bytearray() for _ in range(stream_count)]

    @property
    def nbytes(self) -> int:
        """What would be waiting if no stream had left, so that it tells nothing of verdicts."""
        return self._width * min(_unmatched(self._received), MOST_QUEUED)

    def admit(self, streams: Ints) -> None:
        """Refuse events that would leave too many values waiting."""
        lengths = self.lengths[self.active]
        if lengths.sum() + len(streams) <= MOST_QUEUED:
            return
        added = np.bincount(streams, minlength=len(self.lengths))[self.active]
        if _unmatched(lengths + added) > max(MOST_QUEUED, _unmatched(lengths)):
            raise Conflict(
                "queue_full",
                f"over {MOST_QUEUED:,} values would be waiting for their round. Post the streams "
                "that are behind first, or use sampling 'as_arrived' where their rates differ",
            )

    def push(self, events: Events) -> tuple[Ints, Ints, Ints]:
        """Gives the streams still in the rounds, with how many waited and how many were added."""
        runs = Runs(events.streams, len(self.lengths))
        fields = np.array(events[1 : 1 + self._fields], np.float64)
        packed = memoryview(fields.take(runs.order, axis=1).tobytes("F"))
        self._received[runs.touched] += runs.lengths
        keep = self.lengths[runs.touched] != _LEFT
        touched, first, added = runs.touched[keep], runs.first[keep], runs.lengths[keep]
        spans = (first * self._width).tolist(), ((first + added) * self._width).tolist()
        for stream, start, end in zip(touched.tolist(), *spans, strict=True):
            self._waiting[stream] += packed[start:end]
        waited = self.lengths[touched]
        self.lengths[touched] += added
        return touched, waited, added

    def complete_rounds(self) -> int:
        return int(self.lengths.min())

    def peek(self, rounds: int) -> tuple[Events, Ints]:
        """The next rounds, and where each event's round ends."""
        width, size = len(self.active), rounds * self._width
        joined = b"".join(self._waiting[each][:size] for each in self.active.tolist())
        fields = np.frombuffer(joined).reshape(width, rounds, -1).T.reshape(self._fields, -1)
        ends = np.arange(1, rounds + 1).repeat(width) * width
        return _events(np.tile(self.active, rounds), fields), ends

    def drop(self, rounds: int) -> None:
        for stream in self.active.tolist():
            del self._waiting[stream][: rounds * self._width]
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
            fields = state["queue"].reshape(-1, self._fields).T
            self.push(_events(self.active.repeat(lengths[self.active]), fields))


def _unmatched(lengths: Ints) -> int:
    """The values left once every complete round is played."""
    return int((lengths - lengths.min()).sum())


def _events(streams: Ints, fields: Floats) -> Events:
    if len(fields) == 1:
        return Events(streams, fields[0])
    return Events(streams, fields[0], fields[1], fields[2].astype(np.intp))

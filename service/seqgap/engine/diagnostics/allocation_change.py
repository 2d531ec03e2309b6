"""Whether the split between two arms has changed. It feeds a warning, never a verdict.

Arms are often posted in turn, so their counts are seldom level in time. To show that an arm has
gained, a span must start where that arm had caught up and end where the other had. Any lag then
hides a gain and cannot feign one.

Counts are shaped (2, ..., pairs), for the treatment and the control of each watched hypothesis.
"""

import math

import numpy as np

from seqgap.engine.arrays import Bools, Floats, Ints, State
from seqgap.engine.diagnostics.sample_ratio import divergence
from seqgap.engine.family import Family

# For each comparison; a session makes a few hundred for each pair at most.
_LEVEL = 1e-6
# In the log odds of the split.
_SMALLEST_CHANGE = 0.1
_SHORTEST_SPAN = 100
_FEWEST_SLICES, _MOST_SLICES = 8, 32


class AllocationChange:
    def __init__(self, family: Family, watched: Bools) -> None:
        self._streams = np.array([family.treatment, family.control])[:, watched]
        self._hypotheses = family.everyone[watched]
        self._stream_count = len(family.streams)
        self._level = math.log(len(self._hypotheses) / _LEVEL)
        self._checked = np.array(0)
        self._seen = np.zeros(self._streams.shape)
        self._grew = np.ones(self._streams.shape, np.bool_)
        # For each arm that may gain: the counts at the start of its span, or 0 between spans.
        self._starts = np.zeros((2, *self._streams.shape))
        self.changed: Bools = np.zeros(family.size, np.bool_)

    def is_due(self, observations: int) -> bool:
        """Small requests are judged several at a time, which keeps them quick."""
        return observations - int(self._checked) >= self._stride

    def is_due_before(self, observations: int, size: int) -> bool:
        """Judged together, a small request for one arm and a large one for the other look level."""
        return observations != int(self._checked) and size >= self._stride

    @property
    def _stride(self) -> int:
        return max(_SHORTEST_SPAN // 2, len(self._hypotheses), int(self._checked) // 500)

    def between_requests(self, observations: int, counts: Floats, undecided: Bools) -> None:
        """Compare the latest span with all before it. A decided arm may be switched off."""
        self._checked[...] = observations
        at, caught_up = self._moment(counts[self._streams])
        starts = self._starts
        span = at[:, None] - starts
        started = starts[0] > 0
        long_enough = span.sum(axis=0) >= np.maximum(_SHORTEST_SPAN, starts.sum(axis=0) / 10)
        ended = started & caught_up[::-1] & long_enough & (span > 0).all(axis=0)
        if ended.any():
            arm, pair = (ended & undecided[self._hypotheses]).nonzero()
            gaining = np.array([arm, 1 - arm])
            gained = self._gained(starts[gaining, arm, pair], span[gaining, arm, pair])
            self.changed[self._hypotheses[pair[gained]]] = True
            starts[:, ended] = 0
        np.copyto(starts, at[:, None], where=(ended | ~started) & caught_up & (at > 0).all(axis=0))

    def within_request(self, observations: int, streams: Ints, undecided: Bools) -> None:
        """Compare a large request's earlier events with its later ones, where the arms mingle."""
        slices = min(_MOST_SLICES, len(streams) // (_SHORTEST_SPAN * len(self._hypotheses)))
        if slices < _FEWEST_SLICES or len(streams) < observations / 10:
            return
        parts = np.array_split(streams, slices)
        counts = np.array([np.bincount(part, minlength=self._stream_count) for part in parts])
        counts = counts[:, self._streams].swapaxes(0, 1)
        judged = (counts > 0).all(axis=(0, 1)) & undecided[self._hypotheses]
        for arms in (counts, counts[::-1]):
            before = arms.cumsum(axis=1)[:, :-1]
            after = arms.sum(axis=1, keepdims=True) - before
            # Either arm may lag by as much as a slice holds of it.
            lag = arms.max(axis=1, keepdims=True)
            before[0] += lag[0]
            after[0] -= lag[0]
            after[1] += lag[1]
            gained = self._gained(np.maximum(before, 0.5), np.maximum(after, 0.5))
            self.changed[self._hypotheses] |= judged & gained.any(axis=0)

    def _moment(self, now: Floats) -> tuple[Floats, Bools]:
        """The latest counts at which an arm is known to have caught up, and which arms had."""
        grew, last = now > self._seen, self._grew
        # Arms that keep arriving together are level. One that pauses while the other goes on
        # had caught up when it paused.
        together, alone = (grew & last).all(axis=0), grew & ~grew[::-1]
        caught_up = together | (last & alone[::-1])
        if alone.any():
            # An arm that goes on alone had not caught up after all.
            self._starts[:, alone & (self._starts == self._seen[:, None]).all(axis=0)] = 0
        at = np.where(together, now, self._seen)
        if (restated := now < self._seen).any():
            pairs = restated.any(axis=0)
            self._starts[..., pairs], caught_up[:, pairs] = 0, False
        np.copyto(self._grew, grew, where=grew.any(axis=0))
        self._seen[...] = now
        return at, caught_up

    def _gained(self, old: Floats, new: Floats) -> Bools:
        """Whether the first arm's share is clearly larger in `new` than in `old`."""
        pooled = (old[0] + new[0]) / (old + new).sum(axis=0)
        evidence = divergence(old[0], old[1], pooled) + divergence(new[0], new[1], pooled)
        shift = np.log(new[0] / new[1] * old[1] / old[0])
        gained: Bools = (evidence >= self._level) & (shift >= _SMALLEST_CHANGE)
        return gained

    def state(self) -> State:
        return {
            "split_checked": self._checked,
            "split_seen": self._seen,
            "split_grew": self._grew,
            "split_starts": self._starts,
            "split_changed": self.changed,
        }

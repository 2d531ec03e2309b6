"""The verdicts so far, and the record of those that one request brought."""

from typing import NamedTuple

import numpy as np

from seqgap.engine.arrays import Bools, Codes, Floats, Ints, State

ACCEPTED, UNDECIDED, REJECTED = -1, 0, 1
VERDICTS = {REJECTED: "rejected", ACCEPTED: "accepted", UNDECIDED: "undecided"}
CODES = {name: code for code, name in VERDICTS.items()}
DIRECTIONS = {1: "above", -1: "below", 0: None}


class Outcome(NamedTuple):
    """What one request decided, in order of time. `reason` is set if it ended the test.

    `directions` (keys of DIRECTIONS) and `final_look` are None under a rule that has neither.
    """

    hypotheses: Ints
    verdicts: Codes
    decided_at: Ints
    observations: int
    reason: str | None
    directions: Codes | None = None
    final_look: Bools | None = None


class Verdicts:
    """Each hypothesis's verdict, with its weighted log-likelihood ratio `x` and its `scores` then.

    `tables` has its arms' totals then, which keep its interval in agreement as more data arrive.
    It is empty unless the test is `per_stream`, as a joint test takes no more data.
    """

    def __init__(self, size: int, per_stream: bool, rows: int, directed: bool, scores: int) -> None:
        self.verdict = np.zeros(size, np.int8)
        self.decided_at = np.zeros(size, np.intp)
        self.x = np.zeros(size)
        self.tables = np.zeros((2, rows, size if per_stream else 0))
        self.direction, self.final_look = np.zeros(size, np.int8), np.zeros(size, np.bool_)
        self.scores = np.zeros((scores, size))
        self.rejected = self.decided = 0
        self._directed = directed
        self._recent: list[Ints] = []

    def record(
        self,
        hypotheses: Ints,
        verdicts: Codes,
        at: Ints | int,
        x: Floats,
        tables: tuple[Floats, Floats],
    ) -> None:
        self.verdict[hypotheses], self.decided_at[hypotheses], self.x[hypotheses] = verdicts, at, x
        if self.tables.size:
            self.tables[:, :, hypotheses] = tables
        self.decided += len(hypotheses)
        self.rejected += int(np.count_nonzero(verdicts == REJECTED))
        self._recent.append(hypotheses)

    def outcome(self, observations: int, reason: str | None) -> Outcome:
        """The verdicts recorded since the last call."""
        new = _NOBODY
        if self._recent:
            new = np.concatenate(self._recent)
            new = new[np.lexsort((new, self.decided_at[new]))]
            self._recent.clear()
        marks = (self.direction[new], self.final_look[new]) if self._directed else ()
        return Outcome(new, self.verdict[new], self.decided_at[new], observations, reason, *marks)

    def state(self) -> State:
        return {name: getattr(self, name) for name in _ARRAYS + _DIRECTED * self._directed}

    def restore(self, state: State) -> None:
        for name, array in self.state().items():
            array[...] = state[name]
        self.decided = int(np.count_nonzero(self.verdict))
        self.rejected = int(np.count_nonzero(self.verdict == REJECTED))


_ARRAYS: tuple[str, ...] = ("verdict", "decided_at", "x", "tables")
_DIRECTED: tuple[str, ...] = ("direction", "final_look", "scores")
_NOBODY = np.empty(0, np.intp)

"""The verdicts so far, and the record of those that one request brought."""

from typing import NamedTuple

import numpy as np

from seqgap.engine.arrays import Codes, Floats, Ints, State
from seqgap.engine.statistics.totals import ROWS

ACCEPTED, UNDECIDED, REJECTED = -1, 0, 1
VERDICTS = {REJECTED: "rejected", ACCEPTED: "accepted", UNDECIDED: "undecided"}
CODES = {name: code for code, name in VERDICTS.items()}


class Outcome(NamedTuple):
    """What one request decided, in order of time. `reason` is set if it ended the test."""

    hypotheses: Ints
    verdicts: Codes
    decided_at: Ints
    observations: int
    reason: str | None


class Verdicts:
    def __init__(self, size: int, final_evidence_moves: bool) -> None:
        self.verdict = np.zeros(size, np.int8)
        self.decided_at = np.zeros(size, np.intp)
        self.x = np.zeros(size)
        # The arms' totals at a verdict keep its interval in agreement as more data arrive.
        self.tables = np.zeros((2, ROWS, size if final_evidence_moves else 0))
        self.rejected = self.decided = 0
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
        return Outcome(new, self.verdict[new], self.decided_at[new], observations, reason)

    def state(self) -> State:
        return {name: getattr(self, name) for name in _ARRAYS}

    def restore(self, state: State) -> None:
        for name in _ARRAYS:
            getattr(self, name)[...] = state[name]
        self.decided = int(np.count_nonzero(self.verdict))
        self.rejected = int(np.count_nonzero(self.verdict == REJECTED))


_ARRAYS = ("verdict", "decided_at", "x", "tables")
_NOBODY = np.empty(0, np.intp)

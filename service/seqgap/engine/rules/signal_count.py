"""The stopping rules, on weighted evidence x whose last axis is the hypotheses.

Bose and Bartroff, Definitions 2 and 3. Leading axes (runs, looks) broadcast with the thresholds.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from seqgap.engine.arrays import Codes, Floats
from seqgap.engine.verdicts import ACCEPTED, REJECTED

REASONS = (None, "gap", "intersection", "lower_gap", "upper_gap")


def ranked(x: Floats, *ranks: int) -> list[Floats]:
    """x(k) for each rank k, where x(1) is the largest."""
    size = x.shape[-1]
    # Sorting is quicker than selecting several ranks, as numpy vectorises it.
    ordered = np.sort(x, axis=-1) if len(ranks) > 1 else np.partition(x, size - ranks[0], axis=-1)
    return [ordered[..., size - rank] for rank in ranks]


def _column(value: Any) -> Any:
    return np.asarray(value)[..., None]


@dataclass(frozen=True)
class SignalCountRule:
    """For `lower` to `upper` signals; the gap rule if equal. Absent thresholds are None."""

    lower: int
    upper: int
    a: Any = None
    b: Any = None
    c: Any = None
    d: Any = None

    @property
    def is_gap(self) -> bool:
        return self.lower == self.upper

    @property
    def has_count_prior(self) -> bool:
        return self.c is not None or self.d is not None

    @property
    def accepting_gap(self) -> Any:
        """d, for which c stands in under the gap rule."""
        return self.c if self.is_gap else self.d

    def thresholds(self) -> dict[str, float | None]:
        values = {"a": self.a, "b": self.b, "c": self.c, "d": self.d}
        return {name: None if value is None else float(value) for name, value in values.items()}

    def gaps(self) -> list[tuple[str, int]]:
        """Each gap threshold that exists, with the rank k of its gap x(k) − x(k+1)."""
        pairs = (("c", self.lower), ("d", self.upper))
        return [(name, rank) for name, rank in pairs if getattr(self, name) is not None]

    def reason(self, x: Floats) -> Codes:
        """The joint rule: an index into REASONS, 0 to continue."""
        if self.is_gap:
            above, below = ranked(x, self.lower, self.lower + 1)
            return np.asarray(above - below >= self.c, np.int8)
        # Last reason first, so that the first that holds is the one left.
        reason = np.zeros(x.shape[:-1], np.int8)
        if self.d is not None:
            above, below = ranked(x, self.upper, self.upper + 1)
            reason[(above >= self.b) & (above - below >= self.d)] = REASONS.index("upper_gap")
        if self.c is not None:
            above, below = ranked(x, self.lower, self.lower + 1)
            reason[(below <= -self.a) & (above - below >= self.c)] = REASONS.index("lower_gap")
        positive = (x > 0).sum(axis=-1)
        settled = ((x >= _column(self.b)) | (x <= -_column(self.a))).all(axis=-1)
        plausible = (self.lower <= positive) & (positive <= self.upper)
        reason[settled & plausible] = REASONS.index("intersection")
        return reason

    def joint_verdicts(self, x: Floats) -> Codes:
        """At a joint stop: the positive ones are rejected, their number forced into range."""
        rejected = np.clip((x > 0).sum(axis=-1, keepdims=True), self.lower, self.upper)
        rank = (-x).argsort(axis=-1, kind="stable").argsort(axis=-1)
        return np.where(rank < rejected, np.int8(REJECTED), np.int8(ACCEPTED))

    def verdicts(self, x: Floats) -> Codes:
        """The verdict that each hypothesis's evidence supports on its own."""
        verdicts = np.zeros(x.shape, np.int8)
        if not self.is_gap:
            verdicts[x <= -_column(self.a)] = ACCEPTED
            verdicts[x >= _column(self.b)] = REJECTED
        if self.accepting_gap is not None:
            verdicts[_column(ranked(x, self.upper)[0]) - x >= _column(self.accepting_gap)] = (
                ACCEPTED
            )
        if self.c is not None:
            verdicts[x - _column(ranked(x, self.lower + 1)[0]) >= _column(self.c)] = REJECTED
        return verdicts

    def boundaries(self, x: Floats) -> tuple[Floats, Floats]:
        """The x at which `verdicts` accepts, and that at which it rejects."""
        accept, reject = np.full(x.shape[:-1], -np.inf), np.full(x.shape[:-1], np.inf)
        if not self.is_gap:
            accept, reject = np.maximum(accept, -self.a), np.minimum(reject, self.b)
        if self.accepting_gap is not None:
            accept = np.maximum(accept, ranked(x, self.upper)[0] - self.accepting_gap)
        if self.c is not None:
            reject = np.minimum(reject, ranked(x, self.lower + 1)[0] + self.c)
        return accept, reject

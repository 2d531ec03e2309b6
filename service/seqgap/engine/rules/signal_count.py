"""What the paper's two rules share. Both are told how many hypotheses are signals.

Bose and Bartroff, Definitions 2 and 3. The one score is the weighted log-likelihood ratio x.
Its leading axes (runs, looks) broadcast with the thresholds.
"""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from seqgap.engine.arrays import Bools, Codes, Floats
from seqgap.engine.evidence import Evidence
from seqgap.engine.family import Family, Sample
from seqgap.engine.look import ORDINARY, Look
from seqgap.engine.rules.base import Decision, Rule, all_decided
from seqgap.engine.scan.safe_region import SafeRegion
from seqgap.engine.verdicts import ACCEPTED, REJECTED, UNDECIDED


def ranked(x: Floats, *ranks: int) -> list[Floats]:
    """x(k) for each rank k, where x(1) is the largest."""
    size = x.shape[-1]
    # Sorting is quicker than selecting several ranks, as numpy vectorises it.
    ordered = np.sort(x, axis=-1) if len(ranks) > 1 else np.partition(x, size - ranks[0], axis=-1)
    return [ordered[..., size - rank] for rank in ranks]


def column(value: Any) -> Any:
    return np.asarray(value)[..., None]


def block_gap(
    region: SafeRegion, x: Floats, rank: int, gap: float, low: float = np.inf, high: float = -np.inf
) -> None:
    """Keep x(k) − x(k+1) under `gap`, or x(k+1) over `low`, or x(k) under `high`."""
    above, below = map(float, ranked(x, rank, rank + 1))
    slack = (gap - (above - below)) / 2
    if slack > 0 and slack >= max(below - low, high - above):
        region.ceiling(x <= above, above + slack)
        region.floor(x >= below, below - slack)
    elif below > low:
        region.floor(x >= below, low)
    else:
        region.ceiling(x <= above, high)


@dataclass
class SignalCountRule(Rule):
    """For `lower` to `upper` signals. Absent thresholds are None.

    With `per_stream` each hypothesis gets its own verdict. A joint test that ends early gives
    such verdicts only if they are `proved` for its thresholds.
    """

    family: Family
    log_weights: Floats
    lower: int
    upper: int
    a: Any = None
    b: Any = None
    c: Any = None
    d: Any = None
    per_stream: bool = False
    proved: bool = True
    guarantee: dict[str, Any] = field(default_factory=dict)

    @abstractmethod
    def reason(self, x: Floats) -> Codes:
        """The joint rule: an index into REASONS, 0 to continue."""

    @abstractmethod
    def _block_joint(self, region: SafeRegion, x: Floats) -> None: ...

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

    def scores(self, sample: Sample, ceiling: Floats | None = None) -> Floats:
        return (self.family.llr(*sample) + self.log_weights.take(sample.hypotheses, axis=-1))[None]

    def current_scores(self, evidence: Evidence) -> Floats:
        return evidence.weighted_llr[None]

    def decide(
        self, scores: Floats, verdicts: Codes, look: Look = ORDINARY, sample: Sample | None = None
    ) -> Decision:
        x = scores[0]
        if self.per_stream:
            new = self.verdicts(x) * (verdicts == UNDECIDED)
            return Decision(new, all_decided(verdicts + new))
        reason = np.zeros(x.shape[:-1], np.int8) if look.closing else self.reason(x)
        ending = self.proved and (look.deadline or look.closing)
        new = self.verdicts(x) if ending else np.zeros(x.shape, np.int8)
        if reason.any():
            new = np.where(column(reason), self.joint_verdicts(x), new)
        return Decision(new, reason)

    def joint_verdicts(self, x: Floats) -> Codes:
        """At a joint stop: the positive ones are rejected, their number forced into range."""
        rejected = np.clip((x > 0).sum(axis=-1, keepdims=True), self.lower, self.upper)
        rank = (-x).argsort(axis=-1, kind="stable").argsort(axis=-1)
        return np.where(rank < rejected, np.int8(REJECTED), np.int8(ACCEPTED))

    def verdicts(self, x: Floats) -> Codes:
        """The verdict that each hypothesis's evidence supports on its own."""
        verdicts = np.zeros(x.shape, np.int8)
        if not self.is_gap:
            verdicts[x <= -column(self.a)] = ACCEPTED
            verdicts[x >= column(self.b)] = REJECTED
        if self.accepting_gap is not None:
            verdicts[column(ranked(x, self.upper)[0]) - x >= column(self.accepting_gap)] = ACCEPTED
        if self.c is not None:
            verdicts[x - column(ranked(x, self.lower + 1)[0]) >= column(self.c)] = REJECTED
        return verdicts

    def verdicts_apart(self, scores: Floats) -> Codes | None:
        return self.verdicts(scores[0]) if self.per_stream and not self.has_count_prior else None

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

    def distances(self, scores: Floats, verdicts: Codes) -> Floats:
        accept, reject = self.boundaries(scores[0])
        nearest: Floats = np.minimum(np.abs(scores[0] - accept), np.abs(scores[0] - reject))
        return nearest

    def safe_region(self, scores: Floats, verdicts: Codes) -> SafeRegion:
        region = SafeRegion(*scores.shape)
        if self.per_stream:
            self._block_verdicts(region, scores[0], verdicts == UNDECIDED)
        else:
            self._block_joint(region, scores[0])
        return region

    def _block_verdicts(self, region: SafeRegion, x: Floats, undecided: Bools) -> None:
        if not self.is_gap:
            region.floor(undecided, -self.a)
            region.ceiling(undecided, self.b)
        # A moving boundary and the nearest undecided hypothesis each get half the room left.
        if self.c is not None:
            anchor = float(ranked(x, self.lower + 1)[0])
            meeting = (anchor + self.c + x[undecided].max()) / 2
            region.ceiling(undecided, meeting)
            region.floor(x >= anchor, meeting - self.c)
        if (gap := self.accepting_gap) is not None:
            anchor = float(ranked(x, self.upper)[0])
            meeting = (anchor - gap + x[undecided].min()) / 2
            region.floor(undecided, meeting)
            region.ceiling(x <= anchor, meeting + gap)

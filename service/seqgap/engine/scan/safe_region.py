"""A range for each hypothesis's x, inside which no look can decide anything.

A look costs time in proportion to the number of hypotheses. After one, new data need only be
checked against the corridors of the hypotheses they touch, and the next real look comes when one
leaves. A corridor only saves work: a narrower one gives the same decisions.
"""

import numpy as np

from seqgap.engine.arrays import Bools, Floats
from seqgap.engine.family import Readers
from seqgap.engine.rules.signal_count import SignalCountRule, ranked

# Corridors are narrowed by this share, so that rounding cannot hide a crossing.
_MARGIN = 1e-9


class SafeRegion:
    def __init__(
        self, rule: SignalCountRule, x: Floats, readers: Readers, undecided: Bools | None = None
    ) -> None:
        """Around `x`, at which the rule decides nothing. `undecided` selects `per_stream`."""
        self.low, self.high = np.full(len(x), -np.inf), np.full(len(x), np.inf)
        if undecided is not None:
            self._block_verdicts(rule, x, undecided)
        elif rule.is_gap:
            self._block_gap(x, rule.lower, rule.c)
        else:
            self._block_gap_intersection(rule, x)
        self.readers = readers.among(np.isfinite(self.low) | np.isfinite(self.high))
        self.watched: Bools = self.readers.degree > 0

    def _floor(self, chosen: Bools | int, value: float) -> None:
        self.low[chosen] = np.maximum(self.low[chosen], value + _MARGIN * (1 + abs(value)))

    def _ceiling(self, chosen: Bools | int, value: float) -> None:
        self.high[chosen] = np.minimum(self.high[chosen], value - _MARGIN * (1 + abs(value)))

    def _block_gap(
        self, x: Floats, rank: int, gap: float, low: float = np.inf, high: float = -np.inf
    ) -> None:
        """Keep x(k) − x(k+1) under `gap`, or x(k+1) over `low`, or x(k) under `high`."""
        above, below = map(float, ranked(x, rank, rank + 1))
        slack = (gap - (above - below)) / 2
        if slack > 0 and slack >= max(below - low, high - above):
            self._ceiling(x <= above, above + slack)
            self._floor(x >= below, below - slack)
        elif below > low:
            self._floor(x >= below, low)
        else:
            self._ceiling(x <= above, high)

    def _block_gap_intersection(self, rule: SignalCountRule, x: Floats) -> None:
        # One hypothesis between the boundaries is enough to block the intersection rule.
        room = np.minimum(x + rule.a, rule.b - x)
        witness = int(room.argmax())
        if room[witness] > 0:
            self._floor(witness, -rule.a)
            self._ceiling(witness, rule.b)
        elif (x > 0).sum() > rule.upper:
            self._floor(x > 0, 0.0)
        else:
            self._ceiling(x <= 0, 0.0)
        if rule.c is not None:
            self._block_gap(x, rule.lower, rule.c, low=-rule.a)
        if rule.d is not None:
            self._block_gap(x, rule.upper, rule.d, high=rule.b)

    def _block_verdicts(self, rule: SignalCountRule, x: Floats, undecided: Bools) -> None:
        if not rule.is_gap:
            self._floor(undecided, -rule.a)
            self._ceiling(undecided, rule.b)
        # A moving boundary and the nearest undecided hypothesis each get half the room left.
        if rule.c is not None:
            anchor = float(ranked(x, rule.lower + 1)[0])
            meeting = (anchor + rule.c + x[undecided].max()) / 2
            self._ceiling(undecided, meeting)
            self._floor(x >= anchor, meeting - rule.c)
        if (gap := rule.accepting_gap) is not None:
            anchor = float(ranked(x, rule.upper)[0])
            meeting = (anchor - gap + x[undecided].min()) / 2
            self._floor(undecided, meeting)
            self._ceiling(x <= anchor, meeting + gap)

"""The weighted gap-intersection rule, for a range of signals (Bose and Bartroff, Definition 3)."""

import numpy as np

from seqgap.engine.arrays import Codes, Floats
from seqgap.engine.rules.base import REASONS
from seqgap.engine.rules.signal_count import SignalCountRule, block_gap, column, ranked
from seqgap.engine.scan.safe_region import SafeRegion


class GapIntersectionRule(SignalCountRule):
    """Stop once every score is past a boundary, or a gap opens at either end of the range."""

    def reason(self, x: Floats) -> Codes:
        # Last reason first, so that the first that holds is the one left.
        reason = np.zeros(x.shape[:-1], np.int8)
        if self.d is not None:
            above, below = ranked(x, self.upper, self.upper + 1)
            reason[(above >= self.b) & (above - below >= self.d)] = REASONS.index("upper_gap")
        if self.c is not None:
            above, below = ranked(x, self.lower, self.lower + 1)
            reason[(below <= -self.a) & (above - below >= self.c)] = REASONS.index("lower_gap")
        positive = (x > 0).sum(axis=-1)
        settled = ((x >= column(self.b)) | (x <= -column(self.a))).all(axis=-1)
        plausible = (self.lower <= positive) & (positive <= self.upper)
        reason[settled & plausible] = REASONS.index("intersection")
        return reason

    def _block_joint(self, region: SafeRegion, x: Floats) -> None:
        # One hypothesis between the boundaries is enough to block the intersection rule.
        room = np.minimum(x + self.a, self.b - x)
        witness = int(room.argmax())
        if room[witness] > 0:
            region.floor(witness, -self.a)
            region.ceiling(witness, self.b)
        elif (x > 0).sum() > self.upper:
            region.floor(x > 0, 0.0)
        else:
            region.ceiling(x <= 0, 0.0)
        if self.c is not None:
            block_gap(region, x, self.lower, self.c, low=-self.a)
        if self.d is not None:
            block_gap(region, x, self.upper, self.d, high=self.b)

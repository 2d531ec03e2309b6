"""The weighted gap rule, for a known number of signals (Bose and Bartroff, Definition 2)."""

import numpy as np

from seqgap.engine.arrays import Codes, Floats
from seqgap.engine.rules.signal_count import SignalCountRule, block_gap, ranked
from seqgap.engine.scan.safe_region import SafeRegion


class GapRule(SignalCountRule):
    """Stop once the m largest scores lead the rest by c, and reject those m."""

    def reason(self, x: Floats) -> Codes:
        above, below = ranked(x, self.lower, self.lower + 1)
        return np.asarray(above - below >= self.c, np.int8)

    def _block_joint(self, region: SafeRegion, x: Floats) -> None:
        block_gap(region, x, self.lower, self.c)

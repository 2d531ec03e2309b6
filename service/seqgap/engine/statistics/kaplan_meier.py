"""One arm's survival curve, by Kaplan and Meier's (1958) product-limit estimate."""

from typing import NamedTuple

import numpy as np

from seqgap.engine.arrays import Floats, Ints
from seqgap.engine.statistics.risk_sets import FollowUp

# A product of many factors can miss exactly one half by its rounding.
_HALF = 0.5 + 1e-12


class Curve(NamedTuple):
    """The share still free of the event just after each time, and the subjects at risk at it.

    The times are 0, each time with an event, and the longest follow-up.
    """

    times: Floats
    survival: Floats
    at_risk: Ints

    @classmethod
    def of(cls, arm: FollowUp) -> "Curve":
        event_times = np.sort(arm.times[arm.events])
        times = np.unique(np.concatenate([[0.0, arm.times.max(initial=0.0)], event_times]))
        events = np.diff(event_times.searchsorted(times, side="right"), prepend=0)
        followed = at_risk(arm, times)
        hazards: Floats = events / np.maximum(followed, 1)
        return cls(times, (1 - hazards).cumprod(dtype=np.float64), followed)

    @property
    def median(self) -> float | None:
        """The first time at which half or more have had the event, if there is one."""
        reached = self.times[self.survival <= _HALF]
        return float(reached[0]) if len(reached) else None

    def thinned(self, most: int) -> "Curve":
        kept = np.unique(np.linspace(0, len(self.times) - 1, most).round().astype(np.intp))
        return Curve(self.times[kept], self.survival[kept], self.at_risk[kept])


def at_risk(arm: FollowUp, times: Floats) -> Ints:
    """The subjects whose follow-up is at least each of `times`."""
    return len(arm.times) - np.sort(arm.times).searchsorted(times)

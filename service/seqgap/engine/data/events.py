"""Events in the order in which they are read, as the statistics take them."""

from typing import NamedTuple

from seqgap.engine.arrays import Floats, Ints


class Events(NamedTuple):
    """`values` are capped already. `auxiliary` is the covariate or denominator, or 0.

    `strata` has each event's stratum number. Both are None if no model is adjusted.
    """

    streams: Ints
    values: Floats
    auxiliary: Floats | None = None
    strata: Ints | None = None

    def part(self, chosen: slice | Ints) -> "Events":
        if self.auxiliary is None or self.strata is None:
            return Events(self.streams[chosen], self.values[chosen])
        return Events(
            self.streams[chosen], self.values[chosen], self.auxiliary[chosen], self.strata[chosen]
        )

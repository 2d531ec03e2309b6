"""What the models know of a stream."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seqgap.engine.arrays import Floats

# The rows of a table with one column for each stream. The models read the first five.
COUNT, CENTRE, EXCESS, VARIANCE, SKEWNESS, M2, M3 = range(7)
ROWS = 7
# An adjusted model's table has one more row: the units behind its smaller, effective count.
UNITS = 7


class Totals(NamedTuple):
    """Sufficient statistics, as arrays that broadcast together.

    The values sum to count·centre + excess. Measuring from a centre near the data keeps the
    digits that a large offset would cancel. For `estimate`, the centre is the estimate and the
    variance its squared standard error. A skewness of NaN is unknown.
    """

    n: Floats
    centre: Floats
    excess: Floats
    variance: Floats
    skewness: Floats
    units: Floats

    @classmethod
    def of(cls, table: Floats) -> "Totals":
        n = table[COUNT]
        units = np.maximum(n, table[UNITS]) if len(table) > UNITS else n
        return cls(n, table[CENTRE], table[EXCESS], table[VARIANCE], table[SKEWNESS], units)

    @property
    def total(self) -> Floats:
        return self.n * self.centre + self.excess

    @property
    def mean(self) -> Floats:
        return self.centre + self.excess / self.n


class Arms(NamedTuple):
    """All that a model reads. A one-stream model ignores the control.

    `risk_sets` holds a `RiskSets` object for each survival hypothesis.
    """

    treatment: Totals
    control: Totals
    sd: Floats
    burn_in: Floats
    risk_sets: NDArray[Any] | None = None

    def take(self, index: tuple[Any, ...]) -> "Arms":
        """The elements at `index`, as `np.nonzero` gives it, in one dimension."""
        own = Totals._make(each[index] for each in self.treatment)
        other = own
        if self.control is not self.treatment:
            other = Totals._make(each[index] for each in self.control)
        last = index[-1]
        risk_sets = None if self.risk_sets is None else self.risk_sets[last]
        return Arms(own, other, self.sd[last], self.burn_in[last], risk_sets)

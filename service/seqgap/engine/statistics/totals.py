"""What the models know of a stream."""

from typing import NamedTuple

from seqgap.engine.arrays import Floats

# The rows of a table with one column for each stream. The models read the first five.
COUNT, CENTRE, EXCESS, VARIANCE, SKEWNESS, M2, M3 = range(7)
ROWS = 7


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

    @classmethod
    def of(cls, table: Floats) -> "Totals":
        return cls(table[COUNT], table[CENTRE], table[EXCESS], table[VARIANCE], table[SKEWNESS])

    @property
    def total(self) -> Floats:
        return self.n * self.centre + self.excess

    @property
    def mean(self) -> Floats:
        return self.centre + self.excess / self.n


class Arms(NamedTuple):
    """All that a model reads. A one-stream model ignores the control."""

    treatment: Totals
    control: Totals
    sd: Floats
    burn_in: Floats

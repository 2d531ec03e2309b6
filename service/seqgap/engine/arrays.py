"""Array types, and the small helpers that several modules need."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]
Codes = NDArray[np.int8]
State = dict[str, NDArray[Any]]


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """arange(start, start + length) for each pair, end to end."""
    ends = lengths.cumsum()
    total = int(ends[-1]) if len(ends) else 0
    offsets: Ints = (starts - ends + lengths).repeat(lengths)
    return np.arange(total) + offsets


def number(value: float) -> float | None:
    """For JSON, which has no infinity and no NaN."""
    return value if math.isfinite(value) else None

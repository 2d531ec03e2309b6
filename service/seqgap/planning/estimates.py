"""Monte Carlo estimates, each with its standard error."""

import math
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seqgap.engine.arrays import Floats
from seqgap.planning.results import Chance, Distribution, Figure

_QUANTILES = {"p10": 0.1, "median": 0.5, "p90": 0.9, "p99": 0.99}
Z = NormalDist().inv_cdf(0.99)


def mean(values: NDArray[Any]) -> Figure:
    # In units of the largest, as the squares of tiny importance weights would underflow.
    unit = float(np.abs(values).max()) or 1.0
    error = unit * (values / unit).std(ddof=1) / math.sqrt(len(values))
    return Figure(value=values.mean(), std_error=error)


def wilson_limit(value: float, runs: int) -> float:
    """Wilson's upper limit, which stays honest when few runs or none show the event."""
    pull = Z * Z / runs
    reach = math.sqrt(pull * value * (1 - value) + pull * pull / 4)
    return min(1.0, (value + pull / 2 + reach) / (1 + pull))


def chance(values: NDArray[Any], weights: Floats | None = None) -> Chance:
    """The mean of values from 0 to 1, with their importance weights if they have any."""
    estimate = mean(values if weights is None else values * weights)
    if weights is None:
        upper = wilson_limit(estimate.value, len(values))
    else:
        upper = estimate.value + Z * estimate.std_error
    return Chance(**dict(estimate), upper=upper)


def share(count: int, runs: int) -> Chance:
    """The chance of an event that happened in `count` of the runs."""
    value = count / runs
    error = math.sqrt(value * (1 - value) / (runs - 1))
    return Chance(value=value, std_error=error, upper=wilson_limit(value, runs))


def distribution(values: NDArray[Any]) -> Distribution:
    """A quantile's error is read from the order statistics two binomial errors to each side."""
    result = {"mean": mean(values)}
    for name, below in _QUANTILES.items():
        reach = 2 * math.sqrt(below * (1 - below) / len(values))
        shares = np.clip([below - reach, below, below + reach], 0, 1)
        low, middle, high = np.quantile(values, shares, method="inverted_cdf")
        error = (high - low) / (shares[2] - shares[0]) * reach / 2
        result[name] = Figure(value=middle, std_error=error)
    return Distribution(**result)

"""Both familywise error rates, with unequal weights and the signals on the smallest.

The levels are high so that errors are common, and thresholds that are too low would show.
"""

import pytest

from tests.validation import feeds
from tests.validation.measure import measure
from tests.validation.scenarios import UNEVEN, between, gap, weighted

RANGE = between(1, 4, alpha=0.2, beta=0.2)


@pytest.mark.parametrize("decisions", ["joint", "per_stream"])
@pytest.mark.parametrize(("sampling", "rates"), [("lockstep", (1,)), ("as_arrived", UNEVEN)])
@pytest.mark.parametrize(("procedure", "signals"), [(gap(2, alpha=0.2), (2,)), (RANGE, (1, 4))])
@pytest.mark.slow
def test_error_rates_are_within_their_levels(procedure, signals, sampling, rates, decisions):
    feed = feeds.events(feeds.normal, rates, first=1500)
    scenario = weighted("", signals, procedure, feed, sampling=sampling, decisions=decisions)
    result = measure(scenario, runs=150, seed=0)
    assert result.holds, result
    assert result.type_1.measured > 0 and result.type_2.measured > 0

"""A few runs of the whole experiments that `make validate` measures."""

import pytest

from tests.validation import experiments


@pytest.mark.slow
def test_strata_keep_a_ramp_from_passing_for_an_effect():
    assert experiments.measure(experiments.RAMP, 25, 1).holds
    assert not experiments.measure(experiments.UNSTRATIFIED, 25, 1).holds

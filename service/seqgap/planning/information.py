"""How fast evidence gathers, read from the engine's own likelihood ratios.

On totals that equal their expectation, λ grows in proportion to the rounds. For the exact models
that slope is the Kullback–Leibler information; for the others it is its large-sample limit.
"""

from typing import NamedTuple

import numpy as np

from seqgap.engine.arrays import Floats
from seqgap.engine.models.base import Needs
from seqgap.engine.statistics.totals import CENTRE, COUNT, SKEWNESS, VARIANCE
from seqgap.planning.distributions import Distributions
from seqgap.planning.scenario import Scenario
from seqgap.planning.source import z_statistics

# Rounds enough to leave every burn-in and guard, and the log 2 of two sides, behind.
_LONG = 1e20


class Walks(NamedTuple):
    """For each hypothesis, per round. `drift` is λ's under the assumed truth."""

    information_0: Floats
    information_1: Floats
    drift: Floats

    @classmethod
    def of(cls, world: Scenario) -> "Walks":
        return cls(
            np.maximum(-drift(world, world.law_at(world.family.null)), 0.0),
            np.maximum(drift(world, world.law_at(world.alternative)), 0.0),
            drift(world, world.laws.at(world.family.treatment)),
        )


def drift(world: Scenario, own: Distributions) -> Floats:
    """λ's slope if each hypothesis's own stream had this law. NaN where it cannot, or for `llr`."""
    slope = world.family.llr(world.family.everyone, *_expected_totals(world, own)) / _LONG
    return np.where(world.opaque | own.impossible | np.isnan(own.mean), np.nan, slope)


@np.errstate(all="ignore")
def z_drift(world: Scenario, values: Floats) -> Floats:
    """The mean of each z over the root of its observations, if `values` are the truth.

    It is positive towards the alternative.
    """
    family = world.family
    treatment, control = world.rates[family.treatment], world.rates[family.control]
    traffic = treatment + control * family.two_arm
    z = z_statistics(family, *_expected_totals(world, world.law_at(values)))
    log_rank = np.log(values / family.null) * np.sqrt(treatment * control) / traffic
    signed = np.where(world.survival, log_rank, z / np.sqrt(_LONG * traffic))
    towards: Floats = signed * np.sign(world.alternative - family.null)
    return towards


def _expected_totals(world: Scenario, own: Distributions) -> tuple[Floats, Floats]:
    family = world.family
    estimates = family.needs[Needs.ESTIMATES][family.treatment]
    tables = np.zeros((2, SKEWNESS + 1, family.size))
    arms = (own, family.treatment), (world.laws.at(family.control), family.control)
    for table, (law, streams) in zip(tables, arms, strict=True):
        table[COUNT], table[CENTRE] = _LONG * world.rates[streams], law.mean
        table[VARIANCE] = law.sd**2 / np.where(estimates, table[COUNT], 1.0)
    return tables[0], tables[1]

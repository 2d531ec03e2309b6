"""The hazard ratio of two arms, by Cox's partial likelihood."""

from collections.abc import Callable

import numpy as np

from seqgap.engine.arrays import Codes, Floats
from seqgap.engine.models.base import Held, Needs, Positive
from seqgap.engine.statistics.risk_sets import RiskSets
from seqgap.engine.statistics.totals import Arms


def _risk_sets(arms: Arms) -> list[RiskSets]:
    assert arms.risk_sets is not None, "a survival model reads risk sets, not totals"
    return list(arms.risk_sets)


def _at(arms: Arms, theta: Floats, figure: Callable[[RiskSets, Floats], Floats]) -> Floats:
    """`figure` of each hypothesis's risk sets at its own hazard ratios, along the last axis."""
    columns = [figure(each, theta[..., j]) for j, each in enumerate(_risk_sets(arms))]
    return np.stack(columns, axis=-1)


class Survival(Positive):
    exact = False
    two_arm = True
    needs = Needs.SUBJECTS

    def log_ratio(self, arms: Arms, base: Floats, other: Floats) -> Floats:
        return _at(arms, other, RiskSets.log_likelihood) - _at(arms, base, RiskSets.log_likelihood)

    def estimate(self, arms: Arms) -> Floats:
        return np.array([each.hazard_ratio for each in _risk_sets(arms)])

    def held(self, arms: Arms) -> Codes:
        empty = np.array([not each.informative for each in _risk_sets(arms)])
        codes: Codes = empty * np.int8(Held.NO_EVENTS)
        return codes

    def z(self, arms: Arms, theta: Floats) -> Floats:
        return _at(arms, theta, RiskSets.log_rank)

"""Weights, thresholds and the error bounds that they give.

Bose and Bartroff, *Weighted Asymptotically Optimal Sequential Testing*, Propositions 1 and 2.
docs/method.md derives the changes for two sides, dependence and the false discovery rate.
"""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from seqgap.engine.arrays import Floats
from seqgap.engine.family import Family
from seqgap.engine.rules.gap import GapRule
from seqgap.engine.rules.gap_intersection import GapIntersectionRule
from seqgap.engine.rules.signal_count import SignalCountRule
from seqgap.errors import invalid, pointer

if TYPE_CHECKING:
    from seqgap.design import Gap, GapIntersection

_LOG_2 = math.log(2)


class Weights:
    """Weights rescaled to mean 1 along the last axis; the paper's thresholds need that scale."""

    def __init__(self, given: Floats) -> None:
        # Sums run over the sorted weights so that the order of registration cannot matter.
        ordered = np.sort(given, axis=-1)
        mean = ordered.mean(axis=-1, keepdims=True)
        self.log: Floats = np.log(given / mean)
        self._sorted = ordered / mean

    def heaviest(self, m: int) -> Any:
        """S(m), the sum of all but the m smallest."""
        return self._sorted[..., m:].sum(axis=-1)

    def reciprocals(self, m: int) -> Any:
        """R(m), the sum of the reciprocals of the m smallest."""
        return (1 / self._sorted[..., :m]).sum(axis=-1)

    def weighting_penalty(self, signals: int) -> Any:
        """C(m), the paper's weighting penalty for m signals.

        >>> float(Weights(np.ones(10)).weighting_penalty(3))
        21.0
        """
        return self.heaviest(signals) * self.reciprocals(signals)


class _Term(NamedTuple):
    """One way to err: at threshold t, the expected number of such errors is `bound(t)`."""

    error: str
    log_level: float
    log_price: Any
    paired: bool = False

    def threshold(self) -> Any:
        return self.log_price + (2 * (_LOG_2 - self.log_level) if self.paired else -self.log_level)

    def bound(self, threshold: float) -> float:
        exponent = self.log_price - threshold
        return math.exp(min(_LOG_2 + exponent / 2 if self.paired else exponent, 100.0))


def signal_range(procedure: "Gap | GapIntersection", size: int) -> tuple[int, int]:
    """l and u, checked against the number of hypotheses."""
    if procedure.type == "gap":
        if procedure.signals >= size:
            raise invalid(
                "/procedure/signals",
                f"must be below the number of hypotheses ({size}); lower it or register more",
            )
        return procedure.signals, procedure.signals
    upper = size if procedure.max_signals is None else procedure.max_signals
    if upper > size or procedure.min_signals >= size:
        raise invalid(
            pointer("procedure", "max_signals" if upper > size else "min_signals"),
            f"needs min_signals < max_signals ≤ the number of hypotheses ({size}); lower it or "
            "register more",
        )
    return procedure.min_signals, upper


def _divisors(procedure: "Gap | GapIntersection", size: int) -> dict[str, int]:
    """What turns an expected number of errors into each error rate."""
    lower, upper = signal_range(procedure, size)
    if procedure.error_rate == "fdr":
        return {"type_1": max(lower, 1), "type_2": max(size - upper, 1)}
    return {"type_1": 1, "type_2": 1}


def _terms(
    procedure: "Gap | GapIntersection", family: Family, weights: Weights
) -> dict[str, _Term]:
    lower, upper = signal_range(procedure, family.size)
    divisors = _divisors(procedure, family.size)
    paired = procedure.dependence == "arbitrary" or family.readers.shared
    sides = _LOG_2 if family.any_two_sided else 0.0
    alpha = math.log(procedure.alpha) + math.log(divisors["type_1"])
    if procedure.type == "gap":
        return {
            "c": _Term("type_1", alpha, np.log(weights.weighting_penalty(lower)) + sides, paired)
        }
    alpha -= _LOG_2
    beta = math.log(procedure.beta) + math.log(divisors["type_2"]) - _LOG_2
    terms = {
        "a": _Term("type_2", beta, np.log(weights.reciprocals(upper)) + sides),
        "b": _Term("type_1", alpha, np.log(weights.heaviest(lower))),
    }
    if lower > 0:
        terms["c"] = _Term(
            "type_1", alpha, np.log(weights.weighting_penalty(lower)) + sides, paired
        )
    if upper < family.size:
        terms["d"] = _Term("type_2", beta, np.log(weights.weighting_penalty(upper)) + sides, paired)
    return terms


def build_rule(
    procedure: "Gap | GapIntersection", family: Family, weights: Weights, per_stream: bool = False
) -> SignalCountRule:
    """One of the paper's rules. Weights with leading axes give thresholds with the same axes."""
    values = {name: term.threshold() for name, term in _terms(procedure, family, weights).items()}
    if procedure.error_rate == "fdr":
        values = {name: np.maximum(value, 1.0) for name, value in values.items()}
    procedure.check_explicit(values)
    values.update(procedure.explicit)
    # Verdicts one by one are proved only for the computed familywise thresholds.
    proved = procedure.error_rate == "fwer" and not procedure.explicit
    rule = (GapRule if procedure.type == "gap" else GapIntersectionRule)(
        family, weights.log, *signal_range(procedure, family.size), **values
    )
    rule.per_stream, rule.proved = per_stream, proved
    if weights.log.ndim == 1:
        rule.guarantee = _guarantee(procedure, family, weights, rule)
    return rule


def _guarantee(
    procedure: "Gap | GapIntersection", family: Family, weights: Weights, rule: SignalCountRule
) -> dict[str, Any]:
    """The error bounds: the chosen levels, or those that explicit thresholds imply."""
    divisors = _divisors(procedure, family.size)
    kind = "exact" if family.exact else "asymptotic"
    bounds = {"type_1": procedure.alpha, "type_2": getattr(procedure, "beta", 0.0)}
    if procedure.explicit:
        kind, bounds = "custom", dict.fromkeys(bounds, 0.0)
        for name, term in _terms(procedure, family, weights).items():
            bounds[term.error] += term.bound(getattr(rule, name)) / divisors[term.error]
    if procedure.type == "gap":
        # Exactly m are rejected, so each false rejection is also a missed signal.
        bounds["type_2"] = bounds["type_1"] * divisors["type_1"] / divisors["type_2"]
    capped = {name: min(1.0, bound) for name, bound in bounds.items()}
    return {"kind": kind, "error_rate": procedure.error_rate, **capped}

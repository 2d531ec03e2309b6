"""What Bose and Bartroff's sections 5 and 6 say of a design, without simulation."""

import math
from typing import Any, Literal

import numpy as np

from seqgap.design import Design
from seqgap.engine.arrays import Bools, Floats
from seqgap.engine.rules import build_rule
from seqgap.engine.rules.signal_count import SignalCountRule
from seqgap.engine.rules.thresholds import Weights
from seqgap.planning.information import Walks
from seqgap.planning.levels import allowed_signals, levels, signal_count_rule, with_thresholds
from seqgap.planning.results import Comparison, Condition, Information, LowerBound, Theory
from seqgap.planning.scenario import Scenario

_Case = Literal["gap", "at_min_signals", "between", "at_max_signals"]


@np.errstate(all="ignore")
def theory(design: Design, world: Scenario, walks: Walks, given: Floats) -> Theory:
    """`given` has a row for each draw of the weights, so one row if they are fixed."""
    family, signals = world.family, world.signals
    weights, equal = Weights(given), Weights(np.ones((1, family.size)))
    rule = build_rule(design, family, weights)
    alpha, beta = (-math.log(level) for level in levels(design))
    eta_0 = walks.information_0[~signals].min(initial=np.inf)
    eta_1 = walks.information_1[signals].min(initial=np.inf)
    case = _case(*allowed_signals(design, family.size), int(signals.sum()))
    # Theorem 5.1, and L_A of Theorem 5.3. An empty set has η = ∞, so its term drops out.
    bounds = {
        "gap": alpha / (eta_0 + eta_1) if 0 < signals.sum() < family.size else np.nan,
        "at_min_signals": np.maximum(beta / eta_0, alpha / (eta_0 + eta_1)),
        "between": np.maximum(beta / eta_0, alpha / eta_1),
        "at_max_signals": np.maximum(alpha / eta_1, beta / (eta_0 + eta_1)),
    }
    columns = world.effects, walks.information_0, walks.information_1, walks.drift
    # The lower bound holds for any test. The rest is about the paper's two rules.
    penalties, weight_term, conditions = {}, _beside(None, None), []
    if isinstance(rule, SignalCountRule):
        thresholds = {name: _average(getattr(rule, name)) for name in "abcd"}
        penalties = {
            name: _beside(weights.weighting_penalty(rank), equal.weighting_penalty(rank))
            for name, rank in rule.gaps()
        }
        rules = rule, signal_count_rule(with_thresholds(design, None), family, equal)
        pairs = zip(rules, (weights, equal), strict=True)
        weight_term = _beside(*(_weight_term(*x, case, alpha, beta, signals, walks) for x in pairs))
        conditions = _conditions(rule, weights, max(alpha, beta))
    else:
        thresholds = rule.thresholds()
    return Theory(
        signals=world.names(signals),
        thresholds=thresholds,
        price_of_weighting=penalties,
        hypotheses=[
            Information(id=name, effect=effect, information_0=i0, information_1=i1, drift=drift)
            for name, effect, i0, i1, drift in zip(
                family.ids, *(map(_finite, each.tolist()) for each in columns), strict=True
            )
        ],
        eta_0=_finite(eta_0),
        eta_1=_finite(eta_1),
        lower_bound=LowerBound(
            case=case,
            rounds=_finite(bounds[case]) if case else None,
            **{name: _finite(value) for name, value in bounds.items()},
        ),
        weight_term=weight_term,
        kappa=max(alpha, beta),
        conditions=conditions,
    )


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _average(values: Any) -> float | None:
    return None if values is None else _finite(np.mean(values))


def _beside(design: Any, equal: Any) -> Comparison:
    return Comparison(design=_average(design), equal_weights=_average(equal))


def _case(lower: int, upper: int, count: int) -> _Case | None:
    if not lower <= count <= upper:
        return None
    if lower == upper:
        return "gap"
    if lower < count < upper:
        return "between"
    return "at_min_signals" if count == lower else "at_max_signals"


def _weight_term(
    rule: SignalCountRule,
    weights: Weights,
    case: _Case | None,
    alpha: float,
    beta: float,
    signals: Bools,
    walks: Walks,
) -> Floats | None:
    """The longest that any walk takes to cover what its boundary adds to |log α| or |log β|.

    For the gap rule this is the paper's C̃_W. The other cases take the walks that the proof of
    Theorem 5.3 takes.
    """
    if case is None:
        return None
    up = -weights.log[:, signals], walks.information_1[signals]
    down = weights.log[:, ~signals], walks.information_0[~signals]
    terms = []
    if case in ("at_min_signals", "between"):
        terms.append(_slowest(rule.a - beta, down))
    if case in ("at_max_signals", "between"):
        terms.append(_slowest(rule.b - alpha, up))
    if case in ("gap", "at_min_signals") and rule.c is not None:
        terms.append(_slowest(rule.c - alpha, up, down))
    if case == "at_max_signals" and rule.d is not None:
        terms.append(_slowest(rule.d - beta, up, down))
    longest: Floats = np.max(terms, axis=0)
    return longest


def _slowest(excess: Any, *sides: tuple[Floats, Floats]) -> Floats:
    """The largest (excess + Σ handicap) / Σ information, with one hypothesis from each side.

    Dinkelbach's iteration finds it without forming the pairs, of which there may be billions.
    """
    rows = np.arange(len(sides[0][0]))
    best = np.full(len(rows), -np.inf)
    guess = np.zeros(len(rows))
    while True:
        distance, speed = excess, np.zeros(len(rows))
        for handicap, information in sides:
            pick = (handicap - guess[:, None] * information).argmax(axis=1)
            distance, speed = distance + handicap[rows, pick], speed + information[pick]
        guess = distance / speed
        improved = (guess > best).any()
        np.maximum(best, guess, out=best)
        if not improved:
            return np.asarray(best)


def _conditions(rule: SignalCountRule, weights: Weights, kappa: float) -> list[Condition]:
    """Theorems 5.2 and 5.4 for many hypotheses, and 6.1 and 6.2 for random weights."""
    crowding = weights.log.shape[1] / kappa**0.25
    verdict = (
        "Above 1, as at nearly every usable level: with effects at the alternative, expect a "
        "longer test than the lower bound."
        if crowding > 1
        else "At most 1: few hypotheses for so strict a level."
    )
    conditions = [Condition(name="J / κ^(1/4)", value=crowding, reading=verdict)]
    quantities = [
        (
            f"log C({rank}) / κ",
            np.log(weights.weighting_penalty(rank)),
            "Multiplicity and uneven weights add",
        )
        for _, rank in rule.gaps()
    ]
    quantities += [
        ("log max W / κ", weights.log.max(axis=1), "The largest weight, if on a null, adds"),
        ("−log min W / κ", -weights.log.min(axis=1), "The smallest weight, if on a signal, adds"),
    ]
    for name, values, cause in quantities:
        value = abs(float(values.mean())) / kappa
        size = "small" if value < 0.25 else "noticeable" if value < 1 else "dominant"
        reading = f"{cause} {value:.0%} to the evidence that the level alone asks for: {size}."
        conditions.append(Condition(name=name, value=value, reading=reading))
    return conditions

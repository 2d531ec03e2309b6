"""When an experiment is likely to reach its recommendations, quickly enough for a form."""

import math
from collections.abc import Mapping
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from seqgap import limits
from seqgap.design.experiment import ExperimentDesign
from seqgap.design.experiment_metric import Metric
from seqgap.design.experiment_time import DAY, length, micros
from seqgap.engine.arrays import Floats
from seqgap.errors import invalid, pointer, some
from seqgap.planning.forecast_runs import (
    BAD,
    GOOD,
    NO_CHANGE,
    OPEN,
    RECOMMENDATIONS,
    Outlook,
    simulate,
)
from seqgap.planning.request import Baseline, RateOrBaseline
from seqgap.schema import Name, Real, Strict, parse

_OUTCOMES = {
    **dict.fromkeys(("better", "passed"), GOOD),
    **dict.fromkeys(("worse", "failed"), BAD),
    "no_change": NO_CHANGE,
    "undecided": OPEN,
}
# Before any data, a true log ratio is thought to have this many times the stated lift or margin
# as its standard deviation. That keeps a noisy early estimate from promising a quick end.
_PRIOR_SPREAD = 2.0


class Forecast(NamedTuple):
    """The days until every variant has a recommendation, or until the deadline.

    Days count from the start, or for a running experiment from its horizon. A quantile is None if
    an experiment with no end would not get there. `chances` has each variant's chance of each
    recommendation, and `decided` the chance that none is inconclusive. `units` are those exposed
    by the median.
    """

    p10: float | None
    median: float | None
    p90: float | None
    chances: dict[str, dict[str, float]]
    decided: float
    deadline: float | None
    units: float | None


class _Assumptions(Strict):
    units_per_day: Real
    baselines: dict[Name, RateOrBaseline]


def forecast(
    design: ExperimentDesign,
    units_per_day: float,
    baselines: Mapping[str, Any],
    *,
    real: bool = True,
) -> Forecast:
    """For a design before its start. If `real`, each goal has its lift; nothing else changes.

    `baselines` has each metric's rate, or its mean and sd for one unit of the control.
    """
    given = parse(_Assumptions, {"units_per_day": units_per_day, "baselines": dict(baselines)})
    names = [metric.id for metric in design.metrics]
    for name in given.baselines.keys() - names:
        raise invalid(pointer("baselines", name), f"there is no such metric; use {some(names)}")
    ratios = [1 + each.sign * (each.lift or 0.0) * real for each in design.metrics]
    dispersions = [
        _dispersion(metric, given.baselines.get(metric.id), ratio)
        for metric, ratio in zip(design.metrics, ratios, strict=True)
    ]
    shares = np.array([(design.shares or {}).get(each, 1.0) for each in _variants(design)])
    start, zeros = design.schedule.start, np.zeros((len(design.treatments), len(names)))
    outlook = Outlook(
        now=start,
        young_until=start + length(design.min_duration) + _spans(design),
        dispersions=np.array(dispersions),
        arrivals=_arrivals(given.units_per_day, shares),
        counts=np.zeros((len(shares), len(names))),
        log_ratios=zeros,
        outcomes=zeros.astype(np.int8),
        effects=zeros + np.log(ratios),
        doubts=zeros,
    )
    return _summary(design, outlook, exposed=0)


def forecast_running(
    design: ExperimentDesign, result: Mapping[str, Any], *, units_per_day: float | None = None
) -> Forecast | None:
    """From an experiment's result; None if that has ended, is blinded or has too few data.

    By default the traffic so far goes on. The true effects are drawn around the estimates.
    """
    if not result["results"] or result["reason"] is not None:
        return None
    rows = np.array(result["results"], object).reshape(len(design.treatments), -1)

    def column(*path: str) -> Floats:
        return np.array([[_at(row, path) for row in each] for each in rows], np.float64)

    outcomes = np.array([[_OUTCOMES[row["outcome"]] for row in each] for each in rows], np.int8)
    treated, control = (column("arms", arm, "count") for arm in ("treatment", "control"))
    units = np.array([result["units"][each] for each in _variants(design)], np.float64)
    with np.errstate(all="ignore"):
        variances, log_ratios = column("standard_error") ** 2, np.log(column("estimate"))
        dispersions = variances / (1 / treated + 1 / control)
    known = (dispersions > 0) & np.isfinite(dispersions) & np.isfinite(log_ratios)
    if not (known | (outcomes != OPEN)).all() or not units.all():
        return None
    variances, log_ratios = np.where(known, variances, 1.0), np.where(known, log_ratios, 0.0)
    stated = np.log1p([each.lift or each.margin or 0.0 for each in design.metrics])
    trust = 1 / (1 + variances / (_PRIOR_SPREAD * stated) ** 2)
    now, young_until = _time(result["horizon"]), [row["young_until"] for row in rows[0]]
    if units_per_day is None:
        exposing = min(now, design.schedule.end) - _first_exposure(design, young_until)
        units_per_day = units.sum() / max(exposing, 1) * DAY
    outlook = Outlook(
        now=now,
        young_until=np.array([_time(each) if each else now for each in young_until]),
        dispersions=np.where(known, dispersions, 1.0).mean(
            axis=0, where=known | ~known.any(axis=0)
        ),
        arrivals=_arrivals(units_per_day, units),
        counts=np.vstack([control[0], treated]),
        log_ratios=log_ratios,
        outcomes=outcomes,
        effects=trust * log_ratios,
        doubts=np.sqrt(trust * variances),
    )
    return _summary(design, outlook, exposed=units.sum())


def _summary(design: ExperimentDesign, outlook: Outlook, exposed: float) -> Forecast:
    schedule, now, (times, advice) = design.schedule, outlook.now, simulate(design, outlook)
    ends = times.max(axis=1)
    low, middle, high = np.quantile(ends, [0.1, 0.5, 0.9], method="inverted_cdf").tolist()

    def days(time: float) -> float | None:
        return (time - now) / DAY if design.ends_at or time < schedule.deadline else None

    units = exposed + outlook.arrivals.sum() * max(min(middle, schedule.end) - now, 0)
    return Forecast(
        p10=days(low),
        median=days(middle),
        p90=days(high),
        chances={
            variant: {name: float((own == k).mean()) for k, name in enumerate(RECOMMENDATIONS)}
            for variant, own in zip(design.treatments, advice.T, strict=True)
        },
        decided=float(advice.all(axis=1).mean()),
        deadline=days(schedule.deadline),
        units=None if days(middle) is None else float(units),
    )


def _dispersion(metric: Metric, given: float | Baseline | None, ratio: float) -> float:
    """One unit's variance over its squared mean, averaged over the two arms."""
    at = pointer("baselines", metric.id)
    baseline = given if isinstance(given, Baseline) else Baseline(mean=given)
    if baseline.correlation is not None and metric.lookback is None:
        raise invalid(at, "only a metric with a lookback has a correlation; remove it")
    kept, mean = 1 - (baseline.correlation or 0.0) ** 2, baseline.mean or 0.0
    if metric.kind == "any" and metric.per is None and baseline.sd is None:
        if not 0 < mean < 1:
            raise invalid(at, "give the share of units that have the event, above 0 and below 1")
        if mean * ratio >= 1:
            raise invalid(at, "with the lift, this rate would reach 100%; lower one of them")
        return kept * ((1 / mean + 1 / (mean * ratio)) / 2 - 1)
    if metric.is_binary:
        raise invalid(at, "the rate settles the sd; give only the rate")
    if mean <= 0 or baseline.sd is None:
        raise invalid(at, "give one unit's mean, above 0, and its sd")
    return kept * min(max(baseline.sd / mean, limits.SMALLEST), limits.LARGEST) ** 2


def _arrivals(units_per_day: float, shares: Floats) -> Floats:
    if not 1e-3 <= units_per_day <= 1e12:
        raise invalid("/units_per_day", "use a number from 0.001 to 1e12")
    arrivals: Floats = units_per_day / DAY * shares / shares.sum()
    return arrivals


def _first_exposure(design: ExperimentDesign, young_until: list[str | None]) -> int:
    """A result shows it only through a young metric. Later, the start is near enough."""
    for metric, until in zip(design.metrics, young_until, strict=True):
        if until and _time(until) < design.schedule.deadline:
            return _time(until) - length(design.min_duration) - metric.span
    return design.schedule.start


def _variants(design: ExperimentDesign) -> list[str]:
    return [design.control, *design.treatments]


def _spans(design: ExperimentDesign) -> Floats:
    return np.array([metric.span for metric in design.metrics], np.float64)


def _time(text: str) -> int:
    return micros(datetime.fromisoformat(text))


def _at(row: Any, path: tuple[str, ...]) -> float:
    for name in path:
        row = row[name]
    return math.nan if row is None else float(row)

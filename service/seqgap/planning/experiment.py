"""The plan of an experiment: the days that a power needs, and the chance of each recommendation."""

import bisect
import math
from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any

from pydantic import BaseModel, Field

from seqgap.design.experiment import ExperimentDesign, parse_experiment
from seqgap.design.experiment_time import DAY, length, stamp
from seqgap.errors import invalid
from seqgap.planning.forecast import Forecast, forecast
from seqgap.planning.request import USUAL_POWER, Power
from seqgap.schema import Real, Strict, parse


class _Options(Strict):
    power: Power | None
    days: Annotated[Real, Field(ge=0.01, le=3_650)] | None


class ExperimentPlan(BaseModel):
    """Power is each variant's chance of `ship` when every goal has its lift.

    `days_needed` are whole days of exposure, and null if no length gives the `target` power.
    `days` is the length that was simulated, and null for no end. The two `Forecast`s are for goals
    that change as hoped, of which there may be none, and for no change.
    """

    target: float
    days_needed: int | None
    days: float | None
    as_hoped: dict[str, Any] | None
    no_change: dict[str, Any]


def plan_experiment(
    document: Mapping[str, Any],
    now: int,
    units_per_day: float,
    baselines: Mapping[str, Any],
    power: float | None = None,
    days: float | None = None,
) -> ExperimentPlan:
    """With `power` and no other end, the experiment ends after the days that it needs."""
    parse(_Options, {"power": power, "days": days})
    design = parse_experiment(document, now)
    start, target = design.schedule.start, power or USUAL_POWER
    if design.ends_at is not None:
        if days is not None:
            raise invalid("/days", "the design's ends_at already sets the end; keep one")
        days = (design.schedule.end - start) / DAY

    def lasting(days: float | None) -> ExperimentDesign:
        end = None if days is None else stamp(start + round(days * DAY))
        return parse(ExperimentDesign, {**document, "starts_at": stamp(start), "ends_at": end})

    @cache
    def outlook(days: float | None, real: bool) -> Forecast:
        return forecast(lasting(days), units_per_day, baselines, real=real)

    def is_enough(days: int) -> bool:
        return min(each["ship"] for each in outlook(days, True).chances.values()) >= target

    low = high = max(1, math.ceil(length(design.min_duration) / DAY))
    longest = (lasting(None).schedule.end - start) // DAY
    while not is_enough(high) and high < longest:
        low, high = high + 1, min(2 * high, longest)
    needed = None
    if is_enough(high):
        needed = low + bisect.bisect_left(range(low, high), True, key=is_enough)
    if days is None and power is not None:
        days = needed
    has_goal = any(metric.role == "goal" for metric in design.metrics)
    return ExperimentPlan(
        target=target,
        days_needed=needed,
        days=days,
        as_hoped=outlook(days, True)._asdict() if has_goal else None,
        no_change=outlook(days, False)._asdict(),
    )

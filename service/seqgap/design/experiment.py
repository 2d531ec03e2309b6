"""The design of an experiment on raw events, and the stepwise session that it implies."""

from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from seqgap import limits
from seqgap.design.experiment_metric import Metric
from seqgap.design.experiment_time import (
    SECOND,
    Duration,
    Instant,
    Schedule,
    length,
    micros,
    moment,
    stamp,
)
from seqgap.design.procedures import Level
from seqgap.design.session import Design, parse_design
from seqgap.errors import invalid, pointer, some
from seqgap.schema import Name, Scale, Strict, parse, refuse

VARIANTS = 20
METRICS = 50
STRATA = 20_000
# Strata × variants × metrics: the totals that an experiment keeps.
CELLS = 1_000_000
STEPS = 1_000_000
_LATEST_END = 32_503_680_000 * SECOND  # The start of the year 3000.

_EXAMPLE: dict[str, Any] = {
    "key": "checkout",
    "variants": ["control", "one-click"],
    "metrics": [{"id": "conversion", "event": "order", "lift": 0.05}],
}


class ExperimentDesign(Strict):
    """An experiment's variants, metrics and calendar. It is fixed once made."""

    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE]})

    key: Name = Field(description="What exposures give as their `experiment`.")
    name: Name | None = None
    description: (
        Annotated[str, Field(strict=True, max_length=5_000, pattern=r"^[^\x00]*$")] | None
    ) = None
    variants: Annotated[list[Name], Field(max_length=VARIANTS, fail_fast=True)]
    control: Name = "control"
    shares: Annotated[dict[Name, Scale], Field(max_length=VARIANTS)] | None = Field(
        default=None, description="Each variant's planned share of units; only the ratios matter."
    )
    metrics: Annotated[list[Metric], Field(min_length=1, max_length=METRICS, fail_fast=True)]
    starts_at: Instant | None = Field(default=None, description="By default, now.")
    ends_at: Instant | None = None
    alpha: Level = 0.05
    beta: Level = 0.2
    unit: Literal["user", "anonymous"] = Field(default="user", description="Which id is the unit.")
    look_every: Duration = "PT1H"
    stratify_every: Duration = "PT1H"
    min_duration: Duration = Field(
        default="P7D", description="Until a metric has seen this much traffic, only harm counts."
    )
    clock: Literal["live", "manual"] = "live"
    lateness: Duration = Field(default="PT1H", description="How long to wait for stragglers.")
    source: Literal["events", "warehouse"] = Field(
        default="events", description="Posted events, or the totals that `seqgap sync` sends."
    )

    @cached_property
    def schedule(self) -> Schedule:
        """With no `ends_at`, exposures count until the strata run out."""
        assert self.starts_at is not None
        start, width = micros(self.starts_at), length(self.stratify_every)
        end = min((start // width + self._most_strata) * width, _LATEST_END)
        if self.ends_at is not None:
            end = micros(self.ends_at)
        deadline = end + max(metric.span for metric in self.metrics)
        return Schedule(start, end, deadline, length(self.look_every))

    @property
    def lateness_us(self) -> int:
        return length(self.lateness)

    @property
    def needed_since(self) -> int:
        """The time of the earliest event that can count, in Unix microseconds."""
        return self.schedule.start - max(length(each.lookback or "P0D") for each in self.metrics)

    @property
    def event_names(self) -> list[str]:
        return sorted({amount.event for metric in self.metrics for amount in metric.amounts})

    @property
    def treatments(self) -> list[str]:
        return [variant for variant in self.variants if variant != self.control]

    @property
    def comparisons(self) -> list[tuple[str, Metric]]:
        """The variant and metric of each of the session's hypotheses, in order."""
        return [(variant, metric) for variant in self.treatments for metric in self.metrics]

    def document(self) -> dict[str, Any]:
        """As JSON, with the defaults filled in."""
        return self.model_dump(mode="json")

    def session_design(self) -> Design:
        hypotheses = [
            {
                "id": stream_name(variant, metric),
                "control": stream_name(self.control, metric),
                "weight": metric.weight,
                "model": metric.session_model(),
                "better": "higher" if metric.direction == "up" else "lower",
                # A guardrail's acceptance is an alarm, and false alarms must be rare.
                **({"beta": min(self.alpha, self.beta)} if metric.role == "guardrail" else {}),
            }
            for variant, metric in self.comparisons
        ]
        procedure = {"type": "stepwise", "alpha": self.alpha, "beta": self.beta}
        name = self.name or self.key
        return parse_design({"name": name, "procedure": procedure, "hypotheses": hypotheses})

    @property
    def _most_strata(self) -> int:
        return min(STRATA, CELLS // (len(self.variants) * len(self.metrics)))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.variants) < 2:
            raise refuse("variants", "name the control and at least one other variant")
        if len(set(self.variants)) < len(self.variants):
            raise refuse("variants", "a variant is named twice; keep one")
        if self.control not in self.variants:
            raise refuse(
                "control",
                f"{self.control!r} is not among the variants {some(self.variants)}; "
                "set `control` to one of them",
            )
        if self.shares is not None and set(self.shares) != set(self.variants):
            raise refuse("shares", f"give one share for each variant: {some(self.variants)}")
        for field in ("look_every", "stratify_every"):
            if length(getattr(self, field)) < SECOND:
                raise refuse(field, "use at least one second, PT1S")
        return self

    def _check_streams(self) -> None:
        seen = set()
        for index, metric in enumerate(self.metrics):
            for variant in self.variants:
                name, at = stream_name(variant, metric), pointer("metrics", index, "id")
                if name in seen:
                    raise invalid(
                        at, f"{name!r} would name two results; give each metric its own id"
                    )
                if len(name) > limits.NAME_LENGTH:
                    raise invalid(
                        at,
                        f"with the variant {variant!r} it makes a name of over "
                        f"{limits.NAME_LENGTH} characters; shorten one of them",
                    )
                seen.add(name)

    def _check_calendar(self) -> None:
        schedule, width = self.schedule, length(self.stratify_every)
        if schedule.end <= schedule.start:
            raise invalid(
                "/ends_at", f"is not after starts_at, {stamp(schedule.start)}; use a later end"
            )
        strata = (schedule.end - 1) // width - schedule.start // width + 1
        if strata > self._most_strata:
            raise invalid(
                "/stratify_every",
                f"makes {strata:,} strata between starts_at and ends_at, and this design may "
                f"have {self._most_strata:,}; use a longer duration",
            )
        if self.ends_at is not None and schedule.last > STEPS:
            raise invalid(
                "/look_every",
                f"makes {schedule.last:,} steps up to the deadline, and the most is {STEPS:,}; "
                "use a longer duration",
            )


def stream_name(variant: str, metric: Metric) -> str:
    return f"{variant}/{metric.id}"


def parse_experiment(data: object, now: int) -> ExperimentDesign:
    """A checked design. One with no `starts_at` starts `now`, in Unix microseconds."""
    design = parse(ExperimentDesign, data)
    if design.starts_at is None:
        design = design.model_copy(update={"starts_at": moment(now)})
    design._check_streams()
    design._check_calendar()
    return design

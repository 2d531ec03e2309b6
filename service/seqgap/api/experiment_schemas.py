"""The bodies and replies of the routes of experiments, as the OpenAPI document describes them."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from seqgap.api import replies, result_replies
from seqgap.api.inputs import example
from seqgap.design.experiment_time import Instant
from seqgap.schema import Strict

ExperimentStatus = Literal["running", "stopped", "inconclusive"]
Recommendation = Literal["roll_back", "ship", "no_gain", "inconclusive", "continue"]
_BLINDED = "Null for a blinded key."


class Advance(Strict):
    model_config = example({"to": "2026-03-09T00:00:00Z"})

    to: Instant = Field(description="Every step up to this time is taken.")


class MetricArm(BaseModel):
    count: int = Field(description="The units that have entered the metric.")
    mean: float | None = Field(description="Their plain mean.")
    denominator_mean: float | None = Field(default=None, description="For a ratio metric.")


class MetricArms(BaseModel):
    treatment: MetricArm
    control: MetricArm


class MetricResult(BaseModel):
    variant: str
    metric: str
    role: Literal["goal", "guardrail"]
    outcome: Literal["better", "worse", "no_change", "passed", "failed", "undecided"]
    llr: float
    estimate: float | None = Field(description="The variant over the control: 1.05 is +5%.")
    standard_error: float | None = Field(description="Of the estimate's logarithm.")
    interval: result_replies.Interval
    arms: MetricArms
    decided_at: datetime | None = Field(description="The horizon at the verdict.")
    young_until: datetime | None = Field(description="Until this horizon, only harm is declared.")
    held: str | None = Field(description="Why the evidence is held at 0, if it is.")


class ExperimentWarning(replies.SessionWarning):
    count: int = Field(description="The units or events that it concerns.")


class ExperimentResult(BaseModel):
    key: str
    name: str | None
    project: str | None
    session: str = Field(description="The id of its session, which has the audit record.")
    version: int = Field(description="Its session's. It grows with every change.")
    status: ExperimentStatus
    decision: Literal["continue", "stop"]
    reason: Literal["all_decided", "deadline", "closed"] | None = Field(description=_BLINDED)
    step: int = Field(description="The number of steps taken.")
    horizon: datetime = Field(description="The time up to which events have been read.")
    deadline: datetime | None = Field(description="Null without `ends_at`.")
    units: dict[str, int] = Field(description="The units exposed to each variant.")
    recommendations: dict[str, Recommendation] | None = Field(description=_BLINDED)
    results: list[MetricResult] | None = Field(description=_BLINDED)
    warnings: list[ExperimentWarning]
    created_at: datetime
    archived: bool


class ExperimentPage(BaseModel):
    items: list[ExperimentResult]
    next: str | None = Field(description="The `cursor` of the next page.")


class LiftSeries(BaseModel):
    """A comparison's estimate and interval at each of `times`."""

    variant: str
    metric: str
    times: list[datetime]
    estimate: list[float | None]
    lower: list[float | None]
    upper: list[float | None]


class LiftHistory(BaseModel):
    series: list[LiftSeries]


class DeletedExperiment(replies.Deleted):
    """What is kept of a deleted experiment. `id` is its session's."""

    key: str

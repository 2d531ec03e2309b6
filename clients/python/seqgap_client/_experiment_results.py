"""What the server answers about raw events and experiments, as typed objects."""

from datetime import datetime
from typing import Any

from ._results import Deleted, Interval, Result, SessionWarning


class EventReceipt(Result):
    """What became of the events sent. `duplicates` had an id that the project already has."""

    received: int
    stored: int
    duplicates: int


class Erased(Result):
    erased: int


class StoredEvent(Result):
    """A raw event as the server holds it."""

    time: datetime
    arrived: datetime
    unit: str | None
    anonymous: str | None
    event: str | None
    experiment: str | None
    variant: str | None
    id: str | None
    properties: dict[str, Any]


class LatestEvents(Result):
    items: list[StoredEvent]


class SeenProperty(Result):
    name: str
    numeric: bool


class SeenEvent(Result):
    """For a blinded key `count` and `last_seen` are None."""

    name: str
    count: int | None
    last_seen: datetime | None
    properties: list[SeenProperty]


class SeenExperiment(Result):
    """`variants` holds the number of exposures to each."""

    name: str
    count: int
    last_seen: datetime
    variants: dict[str, int]


class SkippedEvents(Result):
    reason: str
    count: int
    last_seen: datetime


class EventNames(Result):
    """What has arrived. `skipped` counts the analytics clients' messages that were not stored."""

    events: list[SeenEvent]
    experiments: list[SeenExperiment]
    skipped: list[SkippedEvents]


class MetricArm(Result):
    """The units that have entered a metric, and their plain mean."""

    count: int
    mean: float | None
    denominator_mean: float | None = None


class MetricArms(Result):
    treatment: MetricArm
    control: MetricArm


class MetricResult(Result):
    """One metric of one variant against the control. `estimate` is their ratio: 1.05 is +5%.

    `outcome` is `better`, `worse` or `no_change` for a goal, `passed` or `failed` for a
    guardrail, and `undecided` until then. Until `young_until`, only harm is declared.
    """

    variant: str
    metric: str
    role: str
    outcome: str
    llr: float
    estimate: float | None
    interval: Interval
    standard_error: float | None
    arms: MetricArms
    decided_at: datetime | None
    young_until: datetime | None
    held: str | None


class ExperimentWarning(SessionWarning):
    """`count` is the number of units or events that it concerns."""

    count: int


class ExperimentResult(Result):
    """Where an experiment stands, on the events up to `horizon`. `session` is its session's id.

    `recommendations` maps each variant to `ship`, `roll_back`, `no_gain`, `inconclusive` or
    `continue`. For a blinded key it is None, and so are `reason` and `results`.
    """

    key: str
    name: str | None
    project: str | None
    session: str
    version: int
    status: str
    decision: str
    reason: str | None
    step: int
    horizon: datetime
    deadline: datetime | None
    units: dict[str, int]
    recommendations: dict[str, str] | None
    results: list[MetricResult] | None
    warnings: list[ExperimentWarning]
    created_at: datetime
    archived: bool


class LiftSeries(Result):
    """One metric's estimate and interval for one variant, at each of `times`."""

    variant: str
    metric: str
    times: list[datetime]
    estimate: list[float | None]
    lower: list[float | None]
    upper: list[float | None]


class ExperimentHistory(Result):
    series: list[LiftSeries]


class DeletedExperiment(Deleted):
    """What is kept of a deleted experiment. `id` is its session's."""

    key: str

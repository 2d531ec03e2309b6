"""The bodies and replies of the routes for raw events, as the OpenAPI document describes them."""

from datetime import datetime
from typing import Any, Self

from pydantic import BaseModel, Field, StrictInt, model_validator

from seqgap.api.inputs import example
from seqgap.experiments.events import MOST_EVENTS
from seqgap.schema import Name, Strict, refuse

_BLINDED = "Null for a blinded key."
Identifier = Name | StrictInt


# The next three only describe their bodies; `seqgap.experiments` reads them.
class RawEvent(Strict):
    """Something that a unit did, with `event`, or its exposure, with `experiment` and `variant`."""

    unit: Identifier | None = Field(default=None, description="The user's id.")
    anonymous: Identifier | None = Field(default=None, description="Beside `unit`, or instead.")
    time: datetime | None = Field(default=None, description="With an offset. Default: arrival.")
    event: Name | None = None
    properties: dict[str, Any] | None = None
    experiment: Name | None = None
    variant: Name | None = None
    id: Identifier | None = Field(default=None, description="A repeat in the project is skipped.")


class RawEvents(Strict):
    model_config = example(
        {
            "events": [
                {"unit": "u17", "experiment": "checkout", "variant": "one-click"},
                {"unit": "u17", "event": "order", "properties": {"revenue": 42.5}},
            ]
        }
    )

    events: list[RawEvent] = Field(max_length=MOST_EVENTS)


class AnalyticsBatch(BaseModel):
    """Messages in the analytics client's own format."""

    model_config = example({"batch": []})

    batch: list[Any] = Field(max_length=MOST_EVENTS)


class Erasure(Strict):
    """Whose events to delete. With both ids, the events that have either one go."""

    model_config = example({"unit": "u17"})

    unit: Identifier | None = None
    anonymous: Identifier | None = None

    @model_validator(mode="after")
    def _names_someone(self) -> Self:
        if self.unit is None and self.anonymous is None:
            raise refuse("unit", "say whose events to erase, with `unit` or `anonymous`")
        return self


class Erased(BaseModel):
    erased: int


class EventsReceipt(BaseModel):
    received: int
    stored: int
    duplicates: int = Field(description="Skipped, as the project already had their `id`.")


class AnalyticsReceipt(EventsReceipt):
    skipped: int = Field(description="Bad events, and messages that are not events.")
    reasons: dict[str, int] = Field(description="The skipped messages, counted by cause.")
    results: dict[str, Any] = Field(description="Always empty. PostHog's clients need it.")


class StoredEvent(BaseModel):
    time: datetime
    arrived: datetime
    unit: str | None
    anonymous: str | None
    event: str | None
    experiment: str | None
    variant: str | None
    id: str | None
    properties: dict[str, Any]


class LatestEvents(BaseModel):
    items: list[StoredEvent]


class SeenProperty(BaseModel):
    name: str
    numeric: bool = Field(description="Whether it has come as a JSON number.")


class SeenEvent(BaseModel):
    name: str
    count: int | None = Field(description=_BLINDED)
    last_seen: datetime | None = Field(description=_BLINDED)
    properties: list[SeenProperty]


class SeenExperiment(BaseModel):
    name: str
    count: int
    last_seen: datetime
    variants: dict[str, int] = Field(description="The exposures to each.")


class SkippedEvents(BaseModel):
    reason: str
    count: int
    last_seen: datetime


class EventNames(BaseModel):
    events: list[SeenEvent]
    experiments: list[SeenExperiment]
    skipped: list[SkippedEvents]

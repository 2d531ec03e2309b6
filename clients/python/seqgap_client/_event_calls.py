"""A client's calls on raw events, which its project's experiments read."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any
from uuid import UUID

from pydantic_core import to_json

from . import _raw_events as raw_events
from ._calls import Caller, call, deadline_after
from ._errors import DataError
from ._experiment_results import Erased, EventNames, EventReceipt, LatestEvents, StoredEvent
from ._protocol import Steps, key_or_new
from ._raw_events import EVENTS
from ._tracker import Tracker, Tracking
from ._values import label

Id = str | int | UUID | None


class EventCalls(Caller):
    _tracker: Tracker

    def expose(
        self,
        unit: Id,
        experiment: str,
        variant: str,
        *,
        time: datetime | str | None = None,
        anonymous: Id = None,
        id: Id = None,
    ) -> bool:
        """Record that a unit, such as a user, saw a variant. It is buffered as `track` is."""
        seen = {"experiment": experiment, "variant": variant}
        return self._tracker.add(dict(seen, unit=unit, anonymous=anonymous, time=time, id=id))

    def track(
        self,
        unit: Id,
        event: str,
        properties: Mapping[str, Any] | None = None,
        *,
        time: datetime | str | None = None,
        anonymous: Id = None,
        id: Id = None,
    ) -> bool:
        """Record that a unit did something. A background thread sends it within a second or so.

        This never raises, never waits for the server, and is not awaited. An event that is invalid
        or finds the buffer full is dropped, logged and counted in `tracking`, and gives False.
        """
        done = {"event": event, "properties": properties}
        return self._tracker.add(dict(done, unit=unit, anonymous=anonymous, time=time, id=id))

    @property
    def tracking(self) -> Tracking:
        """How many buffered events have been sent, are waiting and were dropped."""
        return self._tracker.counts

    @call
    def flush(self, timeout: float | None = 30.0) -> Steps[bool]:
        """Wait for the buffered events. False if one was refused, or still waits at `timeout`."""
        return self._tracker.flush(deadline_after(timeout))

    @call
    def send_events(
        self, events: Iterable[Any], *, idempotency_key: str | None = None
    ) -> Steps[EventReceipt]:
        """Store events now, or raise. This is for jobs and back-fills.

        `events` are dicts in the shape of the HTTP body, or a table with those fields as columns,
        whose other columns are properties. Over 100,000 go in several requests.
        """
        parts = list(raw_events.bodies(raw_events.from_rows(events)))
        key = key_or_new(idempotency_key)
        receipts = yield from self._post_parts(
            EVENTS, parts, key, EventReceipt, lambda r: r.received
        )
        fields = EventReceipt.model_fields
        return EventReceipt(**{f: sum(getattr(each, f) for each in receipts) for f in fields})

    @call
    def event_names(self) -> Steps[EventNames]:
        """The names of the events, properties, experiments and variants that have arrived."""
        return self._get(f"{EVENTS}/names", EventNames)

    @call
    def latest_events(self, limit: int = 20) -> Steps[list[StoredEvent]]:
        """The last events to arrive, newest first, to check a set-up. At most 100."""
        return (yield from self._get(EVENTS, LatestEvents, limit=limit)).items

    @call
    def erase(self, unit: Id = None, *, anonymous: Id = None) -> Steps[int]:
        """Delete one unit's stored events, and give their number. Results stay as they are."""
        given = {"unit": unit, "anonymous": anonymous}
        ids = {field: label(who, field) for field, who in given.items() if who is not None}
        if not ids:
            raise DataError("give the unit to erase, or its anonymous id")
        reply = yield from self._post(f"{EVENTS}/erase", to_json(ids), key_or_new(None), Erased)
        return reply.erased

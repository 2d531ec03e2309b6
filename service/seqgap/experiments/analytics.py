"""Reading the batches that Segment's, RudderStack's and PostHog's clients send.

These clients drop a whole batch that is refused, so a bad event is skipped and counted instead.
"""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from seqgap.errors import invalid
from seqgap.experiments import events
from seqgap.experiments.events import BadEvent, Batch

# A client's clock is corrected once it is further than this from the server's.
_CLOCK_TOLERANCE = 300_000_000
# By event name: the properties that may name the experiment, and those for the variant.
_EXPOSURES = {
    "Experiment Viewed": (
        ("experiment_id", "experimentId", "experiment_name"),
        ("variation_name", "variation_id", "variationId"),
    ),
    "$feature_flag_called": (("$feature_flag",), ("$feature_flag_response",)),
}
# Our name for each of a client's fields.
_SEGMENT = {"unit": "userId", "anonymous": "anonymousId", "id": "messageId"}
_POSTHOG = {"unit": "distinct_id", "id": "uuid"}


def from_segment(body: Any, now: int) -> Batch:
    """RudderStack's format is the same. Only messages of the type `track` are events."""
    messages = _messages(body)
    shift = _clock_error(body.get("sentAt"), now)
    return _read(messages, _SEGMENT, shift, lambda message: message.get("type") == "track")


def from_posthog(body: Any, now: int, sent_at: str | None) -> Batch:
    """`sent_at` is the header in which the current clients give their clock's time."""
    messages = _messages(body)
    shift = _clock_error(sent_at or body.get("sentAt") or body.get("sent_at"), now)
    return _read(messages, _POSTHOG, shift, lambda _: True)


def _messages(body: Any) -> list[Any]:
    messages = body.get("batch") if type(body) is dict else None
    if type(messages) is not list:
        raise invalid("/batch", 'send an object with a list of events: {"batch": [...]}')
    events.check_size(messages, "/batch")
    return messages


def _clock_error(sent_at: Any, now: int) -> int:
    with suppress(BadEvent):
        error = now - events.microseconds(sent_at)
        if abs(error) > _CLOCK_TOLERANCE:
            return error
    return 0


def _read(
    messages: list[Any],
    fields: dict[str, str],
    shift: int,
    is_event: Callable[[dict[str, Any]], bool],
) -> Batch:
    checked, skipped = [], Counter[str]()
    for message in messages:
        if type(message) is not dict:
            skipped["the message is not a JSON object"] += 1
        elif not is_event(message):
            skipped["the message's type is not `track`"] += 1
        else:
            try:
                checked.append(events.check(_document(message, fields), shift))
            except BadEvent as bad:
                # A property's name is left out, so that the causes stay few.
                field = (fields | {"time": "timestamp"}).get(bad.path[0], bad.path[0])
                skipped[f"{field}: {bad.why}"] += 1
    return Batch(checked, skipped)


def _document(message: dict[str, Any], fields: dict[str, str]) -> dict[str, Any]:
    """The message in the shape of `POST /v1/events`."""
    document = {ours: _first(message, theirs) for ours, theirs in fields.items()}
    document["time"] = message.get("timestamp")
    name, properties = message.get("event"), message.get("properties")
    if type(name) is not str or name not in _EXPOSURES:
        return document | {"event": name, "properties": properties}
    for field, names in zip(("experiment", "variant"), _EXPOSURES[name], strict=True):
        value = _first(properties, *names) if type(properties) is dict else None
        if value is None:
            raise BadEvent(f"an exposure needs the property {' or '.join(names)}", "properties")
        # A flag without variants is true or false, and a variation's id may be a number.
        document[field] = str(value).lower() if isinstance(value, int) else value
    return document


def _first(fields: dict[str, Any], *names: str) -> Any:
    """Clients write a missing value as null or as empty text."""
    return next((fields[name] for name in names if fields.get(name) not in (None, "")), None)

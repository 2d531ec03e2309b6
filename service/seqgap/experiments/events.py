"""Checking raw events, and packing them for the store before they queue for its lock."""

import difflib
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

import msgspec

from seqgap import limits
from seqgap.errors import invalid, pointer
from seqgap.schema import NAME_RULE
from seqgap.storage.event_names import Name
from seqgap.storage.events import Event

MOST_EVENTS = 100_000
PROPERTIES_BYTES = 32 << 10
PROPERTIES_DEPTH = 32
# One request adds at most this many names to the tally, the commonest first.
_MOST_NAMES = 1_000

_FIELDS = frozenset(Event._fields)
_EPOCH, _MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)
_LAST_TIME = (datetime(9999, 1, 1, tzinfo=UTC) - _EPOCH) // _MICROSECOND
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_NUL = re.compile(r"(?<!\\)(?:\\\\)*\\u0000")
_TIME_RULE = "send ISO 8601 text with an offset, from 1970 on, such as 2026-03-02T09:14:07Z"
_encode = msgspec.json.Encoder().encode

# Each of an event's properties, and whether its value is a number.
Shape = tuple[tuple[str, bool], ...]


class BadEvent(Exception):
    """An event that cannot be stored: the path to its bad field, and what to send instead."""

    def __init__(self, why: str, *path: str) -> None:
        self.why, self.path = why, path


class Batch:
    """Checked events, ready to store. `skipped` counts those left out as bad, by cause."""

    def __init__(self, checked: Sequence[tuple[Event, Shape]], skipped: Counter[str]) -> None:
        self._checked, self.skipped = checked, skipped
        self.size = len(checked)
        self.rows = _encode([event for event, _ in checked]).decode()
        self.names = self.names_at(range(self.size))

    def names_at(self, places: Iterable[int]) -> dict[Name, int]:
        """The tally of the names in the events at `places`."""
        names = Counter[Name]({("skipped", why, ""): n for why, n in self.skipped.items()})
        chosen = map(self._checked.__getitem__, places)
        alike = Counter([(e.event, e.experiment, e.variant, shape) for e, shape in chosen])
        for (event, experiment, variant, shape), count in alike.items():
            if event is None:
                names["exposure", str(experiment), str(variant)] += count
                continue
            names["event", event, ""] += count
            for name, is_number in shape:
                if is_name(name):
                    names["property", event, name] += count
                    if is_number:
                        names["number", event, name] += count
        return dict(names.most_common(_MOST_NAMES))


def from_body(body: Any) -> Batch:
    """The events of a body of `POST /v1/events`."""
    example = '{"events": [{"unit": "u17", "event": "order"}]}'
    if type(body) is not dict:
        raise invalid("", f"send an object: {example}")
    for name in body.keys() - {"events"}:
        raise invalid(pointer(name[: limits.NAME_LENGTH]), f"unknown field; send {example}")
    if type(body.get("events")) is not list:
        raise invalid("/events", f"send a list of events: {example}")
    return from_documents(body["events"])


def from_documents(documents: Sequence[Any]) -> Batch:
    """Events in the shape of the HTTP body. The first bad one refuses them all."""
    check_size(documents, "/events")
    checked: list[tuple[Event, Shape]] = []
    try:
        checked.extend(map(check, documents))
    except BadEvent as bad:
        raise invalid(pointer("events", len(checked), *bad.path), bad.why) from None
    return Batch(checked, Counter())


def check_size(documents: Sequence[Any], at: str) -> None:
    if len(documents) > MOST_EVENTS:
        why = f"a request takes at most {MOST_EVENTS:,} events; split it"
        raise invalid(at, why, "too_many_events")


def check(document: Any, shift: int = 0) -> tuple[Event, Shape]:
    """One event in the shape of the HTTP body, as the store takes it, `shift` µs later."""
    if type(document) is not dict:
        raise BadEvent("send an object with a unit, and an event or an experiment and a variant")
    if not _FIELDS.issuperset(document):
        raise _unknown_field(document)
    get = document.get
    unit, anonymous, name = get("unit"), get("anonymous"), get("event")
    experiment, variant, own_id = get("experiment"), get("variant"), get("id")
    if unit is not None:
        unit = identifier(unit, "unit")
    if anonymous is not None:
        anonymous = identifier(anonymous, "anonymous")
    elif unit is None:
        raise BadEvent("say whose event this is, with `unit` or `anonymous`", "unit")
    if own_id is not None:
        own_id = identifier(own_id, "id")
    if experiment is None and variant is None:
        if name is None:
            raise BadEvent("name the event, or give an exposure's experiment and variant", "event")
        _check_name(name, "event")
    elif name is not None:
        why = "an exposure has `experiment` and `variant` and no `event`; send the two separately"
        raise BadEvent(why, "event")
    elif experiment is None or variant is None:
        lacking = "variant" if variant is None else "experiment"
        raise BadEvent("an exposure needs both `experiment` and `variant`", lacking)
    else:
        _check_name(experiment, "experiment")
        _check_name(variant, "variant")
    time, properties = get("time"), get("properties")
    if time is not None:
        time = microseconds(time, shift)
    text, shape = (None, ()) if properties is None else _properties(properties)
    return Event(time, unit, anonymous, name, experiment, variant, own_id, text), shape


def _unknown_field(document: dict[str, Any]) -> BadEvent:
    name = next(each for each in document if each not in _FIELDS)[: limits.NAME_LENGTH]
    close = difflib.get_close_matches(name, Event._fields, n=1)
    mend = f"did you mean {close[0]!r}?" if close else "put the event's own data in `properties`"
    return BadEvent(f"unknown field; {mend}", name)


def is_name(text: Any) -> bool:
    return (
        type(text) is str
        and 0 < len(text) <= limits.NAME_LENGTH
        and (text.isprintable() or not _UNPRINTABLE.search(text))
    )


def _check_name(text: Any, field: str) -> None:
    if not is_name(text):
        raise BadEvent(NAME_RULE, field)


def identifier(given: Any, field: str) -> str:
    """Text, or an integer as its text."""
    text: str = str(given) if type(given) is int else given
    if not is_name(text):
        raise BadEvent(f"{NAME_RULE}, or an integer", field)
    return text


def microseconds(text: Any, shift: int = 0) -> int:
    """An event's time in Unix microseconds. Further digits are cut off."""
    try:
        # Without an offset, the subtraction is a TypeError.
        time = (datetime.fromisoformat(text.upper()) - _EPOCH) // _MICROSECOND + shift
    except (AttributeError, TypeError, ValueError):
        raise BadEvent(_TIME_RULE, "time") from None
    if not 0 <= time < _LAST_TIME:
        raise BadEvent(_TIME_RULE, "time")
    return time


def _properties(given: Any) -> tuple[str | None, Shape]:
    if type(given) is not dict:
        raise BadEvent('send an object, such as {"revenue": 42.5}', "properties")
    shape = []
    for name, value in given.items():
        kind = type(value)
        is_number = kind is float or kind is int
        if is_number and not -limits.LARGEST <= value <= limits.LARGEST:
            why = "send a finite number of at most 1e50 in size"
            raise BadEvent(why, "properties", name[: limits.NAME_LENGTH])
        if (kind is dict or kind is list) and _is_deeper(value, PROPERTIES_DEPTH - 1):
            raise BadEvent(f"nest properties at most {PROPERTIES_DEPTH} deep", "properties")
        shape.append((name, is_number))
    try:
        encoded = _encode(given)
    except UnicodeError:
        raise BadEvent("send valid Unicode, with no lone surrogate", "properties") from None
    if len(encoded) > PROPERTIES_BYTES:
        why = f"an event's properties take at most {PROPERTIES_BYTES >> 10} KiB; leave some out"
        raise BadEvent(why, "properties")
    text = encoded.decode()
    if "\\u0000" in text and _NUL.search(text):
        raise BadEvent("send text without the NUL character", "properties")
    return text if given else None, tuple(shape)


def _is_deeper(value: Any, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    inside = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_is_deeper(each, levels - 1) for each in inside)


def time_text(time: int) -> str:
    return (_EPOCH + time * _MICROSECOND).isoformat()[:-6] + "Z"

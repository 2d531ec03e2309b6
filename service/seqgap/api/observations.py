"""Decoding a body of observations into named columns: the hot path, so with msgspec.

This needs no session, so it is done before the request waits for its turn.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter

import msgspec
import numpy as np
from msgspec import Raw, ValidationError

from seqgap import limits
from seqgap.api import json_lists
from seqgap.api.json_lists import NUMBER_RULE, STRATUM_RULE, STREAM_RULE, joined
from seqgap.engine.arrays import Bools, Floats
from seqgap.engine.data import batches
from seqgap.engine.family import Family
from seqgap.errors import invalid
from seqgap.schema import NAME_RULE
from seqgap.sessions.log.packing import Observations

_RULES = {
    "stream": STREAM_RULE,
    "value": NUMBER_RULE,
    "id": NAME_RULE,
    "stratum": STRATUM_RULE,
    "covariate": NUMBER_RULE,
    "denominator": NUMBER_RULE,
}
_EXAMPLE = '{"events": [{"stream": "a", "value": 1}]} or {"by_stream": {"a": [1, 0]}}'


class _Body(msgspec.Struct, forbid_unknown_fields=True):
    events: Raw = Raw()
    by_stream: Raw = Raw()


class _Event(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    stream: str
    value: float | bool
    id: str | None = None
    stratum: str | int | None = None
    covariate: float | None = None
    denominator: float | None = None


class _PlainEvent(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    stream: str
    value: float


class _PlainBody(msgspec.Struct, forbid_unknown_fields=True):
    events: list[_PlainEvent]


_PLAIN = msgspec.json.Decoder(_PlainBody)
_BODY = msgspec.json.Decoder(_Body)
_EVENTS = msgspec.json.Decoder(list[_Event])
_STREAMS = msgspec.json.Decoder(dict[str, Raw])
_VALUES = msgspec.json.Decoder(list[float | bool])


@dataclass(slots=True)
class Events:
    """The columns of a list of events. `booleans` marks the values sent as true or false."""

    streams: list[str]
    values: Floats
    booleans: Bools | None = None
    ids: list[str | None] | None = None
    strata: list[str | None] | None = None
    covariates: Floats | None = None
    denominators: Floats | None = None

    def checked(self, family: Family) -> Observations:
        streams = batches.stream_indices(family, self.streams, "events")
        adjustments = self.strata, self.covariates, self.denominators
        batch = batches.Batch(streams, self.values, False, *adjustments)
        batches.check(family, batch, self.booleans)
        return Observations(batch, self.ids)


@dataclass(slots=True)
class ByStream:
    """Each stream's values. `booleans` is as for `Events`, over all the lists in turn."""

    values: dict[str, Floats]
    booleans: Bools | None

    def checked(self, family: Family) -> Observations:
        batch = batches.from_streams(family, self.values)
        batches.check(family, batch, self.booleans)
        return Observations(batch)


def read(body: bytes) -> Events | ByStream:
    return json_lists.decoded(body, _read)


def decode(body: bytes, family: Family) -> Observations:
    """A body as the observations of a session with these streams."""
    return read(body).checked(family)


def _read(body: bytes) -> Events | ByStream:
    # The usual body takes one pass: one short list of events, with streams and numbers only.
    if len(body) <= json_lists.PIECE_BYTES and body.find(b"[") == body.rfind(b"["):
        try:
            events = _PLAIN.decode(body).events
        except ValidationError:
            pass
        else:
            values = np.fromiter([each.value for each in events], np.float64, len(events))
            return Events([each.stream for each in events], values)
    parts = json_lists.envelope(body, _BODY, _EXAMPLE)
    if bool(parts.events) == bool(parts.by_stream):
        raise invalid("", f"send exactly one of events and by_stream: {_EXAMPLE}")
    raw = bytes(parts.events or parts.by_stream)
    json_lists.check_given_once(body, raw)
    return _events(raw) if parts.events else _by_stream(raw)


def _events(raw: bytes) -> Events:
    streams: list[str] = []
    numbers: list[Floats] = []
    booleans: list[Bools] = []
    ids: list[str | None] = []
    strata: list[str | None] = []
    auxiliary: dict[str, list[Floats]] = {
        name: [] for name in ("covariate", "denominator") if _may_hold(raw, name)
    }
    any_boolean = _may_hold_booleans(raw)
    any_id, any_stratum = _may_hold(raw, "id"), _may_hold(raw, "stratum")
    known: dict[str | int | None, str | None] = {}
    for events in json_lists.pieces(raw, _EVENTS, ("events",), _RULES):
        names, values = [each.stream for each in events], [each.value for each in events]
        streams += json_lists.shared(names, known) if streams else names
        if len(streams) > limits.VALUES:
            raise json_lists.too_many("/events")
        numbers.append(np.fromiter(values, np.float64, len(values)))
        if any_boolean:
            booleans.append(_booleans(values))
        if any_id:
            ids += [each.id for each in events]
        if any_stratum:
            strata += json_lists.shared([each.stratum for each in events], known)
        for name, parts in auxiliary.items():
            parts.append(np.array(list(map(attrgetter(name), events)), np.float64))
    return Events(
        streams,
        joined(numbers),
        joined(booleans) if any_boolean else None,
        json_lists.checked_names(ids, "events", "id"),
        json_lists.checked_names(strata, "events", "stratum"),
        _if_any(auxiliary.get("covariate")),
        _if_any(auxiliary.get("denominator")),
    )


def _if_any(parts: list[Floats] | None) -> Floats | None:
    """A column with NaN where an event lacks the field, or None if all do."""
    column: Floats = joined(parts or [np.empty(0)])
    return None if np.isnan(column).all() else column


def _by_stream(raw: bytes) -> ByStream:
    if raw.count(b'"') - raw.count(b'\\"') > 2 * limits.STREAMS:
        raise invalid("/by_stream", "has too many names; send each stream once, with numbers only")
    try:
        lists = _STREAMS.decode(raw)
    except ValidationError:
        raise invalid("/by_stream", "send an object with a list for each stream") from None
    streams: dict[str, Floats] = {}
    booleans: list[Bools] = []
    any_boolean, total = _may_hold_booleans(raw), 0
    for name, listed in lists.items():
        at, numbers = ("by_stream", name[: limits.NAME_LENGTH]), []
        for values in json_lists.pieces(bytes(listed), _VALUES, at):
            if (total := total + len(values)) > limits.VALUES:
                raise json_lists.too_many("/by_stream")
            numbers.append(np.fromiter(values, np.float64, len(values)))
            if any_boolean:
                booleans.append(_booleans(values))
        streams[name] = joined(numbers)
    if raw.count(b"[") > len(lists) + "".join(lists).count("["):
        raise invalid("/by_stream", "a stream is given twice; put all its values in one list")
    return ByStream(streams, joined(booleans) if booleans else None)


def _may_hold(raw: bytes, field: str) -> bool:
    """A field's name can also be written with escapes."""
    return f'"{field}"'.encode() in raw or b"\\" in raw


def _may_hold_booleans(raw: bytes) -> bool:
    return b"true" in raw or b"false" in raw


def _booleans(values: Sequence[float | bool]) -> Bools:
    return np.array([type(value) is bool for value in values], np.bool_)

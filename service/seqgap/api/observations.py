"""Decoding a body of observations into arrays: the hot path, so with msgspec."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import msgspec
import numpy as np
from msgspec import DecodeError, Raw, ValidationError

from seqgap import limits
from seqgap.api import bodies
from seqgap.engine.arrays import Bools, Floats
from seqgap.engine.data import batches
from seqgap.engine.family import Family
from seqgap.errors import InvalidInput, invalid, pointer
from seqgap.schema import NAME_RULE
from seqgap.sessions.log.packing import Observations

# Long lists are decoded in pieces: one call would hold the interpreter's lock, and so every poll.
_PIECE_BYTES = 256 << 10
_BETWEEN_EVENTS = re.compile(rb"\}\s*(,)\s*\{")
_BETWEEN_VALUES = re.compile(rb"(,)")
_NOT_FINITE = re.compile(rb"(?<=[\s:,\[-])(NaN|Infinity)(?=\s*[,\]}])")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_RULES = {"stream": "send the stream's name, as text", "id": NAME_RULE}
_VALUE_RULE = "send a finite JSON number of at most 1e50 in size, without quotes"
_EXAMPLE = '{"events": [{"stream": "a", "value": 1}]} or {"by_stream": {"a": [1, 0]}}'


class _Body(msgspec.Struct, forbid_unknown_fields=True):
    events: Raw = Raw()
    by_stream: Raw = Raw()


class _Event(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    stream: str
    value: float | bool
    id: str | None = None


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


def decode(body: bytes, family: Family) -> Observations:
    try:
        return _plain(body, family) or _decode(body, family)
    except (DecodeError, UnicodeError, RecursionError) as error:
        # Python writes NaN where JSON has none. As a number too large, it is refused by its place.
        if isinstance(error, DecodeError) and (b"NaN" in body or b"Infinity" in body):
            mended = _NOT_FINITE.sub(b"1e999", body, count=10_000)
            try:
                _decode(mended, family)
            except (DecodeError, UnicodeError, RecursionError):
                raise invalid("", "send finite numbers only, not NaN or Infinity") from None
        raise bodies.malformed(error) from None


def _plain(body: bytes, family: Family) -> Observations | None:
    """The usual body in one pass: one short list of events, with no ids and no booleans."""
    if len(body) > _PIECE_BYTES or body.find(b"[") != body.rfind(b"["):
        return None
    try:
        events = _PLAIN.decode(body).events
    except ValidationError:
        return None
    streams = batches.stream_indices(family, [each.stream for each in events], "events")
    batch = batches.Batch(streams, np.fromiter([each.value for each in events], np.float64))
    batches.check(family, batch)
    return Observations(batch)


def _decode(body: bytes, family: Family) -> Observations:
    try:
        parts = _BODY.decode(body)
    except ValidationError as error:
        if unknown := re.search(r"unknown field `(.*)`", str(error), re.DOTALL):
            at = pointer(unknown[1][: limits.NAME_LENGTH])
            raise invalid(at, f"unknown field; send {_EXAMPLE}") from None
        raise invalid("", f"send an object: {_EXAMPLE}") from None
    if bool(parts.events) == bool(parts.by_stream):
        raise invalid("", f"send exactly one of events and by_stream: {_EXAMPLE}")
    raw = bytes(parts.events or parts.by_stream)
    # msgspec keeps the last of a repeated field, which would drop the values in the others.
    if len(body) - len(raw) > len('{"by_stream": }\n') and body.count(b"[") > raw.count(b"["):
        raise invalid("", "a field is given twice; put all the values in one")
    observations, booleans = _events(raw, family) if parts.events else _by_stream(raw, family)
    batches.check(family, observations.batch, booleans)
    return observations


def _events(raw: bytes, family: Family) -> tuple[Observations, Bools | None]:
    names: list[str] = []
    numbers: list[Floats] = []
    booleans: list[Bools] = []
    ids: list[str | None] = []
    any_boolean, any_id = _may_hold_booleans(raw), b'"id"' in raw or b"\\" in raw
    known: dict[str, str] = {}
    for events in _pieces(raw, _EVENTS, _BETWEEN_EVENTS, ("events",)):
        streams, values = [each.stream for each in events], [each.value for each in events]
        # A million copies of a few names would take more memory than the body.
        names += map(known.setdefault, streams, streams) if names else streams
        if len(names) > limits.VALUES:
            raise _too_many("/events")
        numbers.append(np.fromiter(values, np.float64, len(values)))
        if any_boolean:
            booleans.append(_booleans(values))
        if any_id:
            ids += [each.id for each in events]
    batch = batches.Batch(batches.stream_indices(family, names, "events"), _joined(numbers))
    return Observations(batch, _checked(ids)), _joined(booleans) if any_boolean else None


def _by_stream(raw: bytes, family: Family) -> tuple[Observations, Bools | None]:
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
        for values in _pieces(bytes(listed), _VALUES, _BETWEEN_VALUES, at):
            if (total := total + len(values)) > limits.VALUES:
                raise _too_many("/by_stream")
            numbers.append(np.fromiter(values, np.float64, len(values)))
            if any_boolean:
                booleans.append(_booleans(values))
        streams[name] = _joined(numbers)
    if raw.count(b"[") > len(lists) + "".join(lists).count("["):
        raise invalid("/by_stream", "a stream is given twice; put all its values in one list")
    batch = batches.from_streams(family, streams)
    return Observations(batch), _joined(booleans) if booleans else None


def _pieces(
    raw: bytes, decoder: msgspec.json.Decoder[Any], between: re.Pattern[bytes], at: tuple[str, ...]
) -> Iterator[list[Any]]:
    """The items of the JSON list `raw`. A cut that falls in a string fails, and is moved on."""
    if not raw.startswith(b"["):
        raise invalid(pointer(*at), "send a JSON list")
    start, reach, done = 1, _PIECE_BYTES, 0
    while True:
        cut = between.search(raw, start + reach) if start + reach < len(raw) else None
        end = cut.start(1) if cut else len(raw) - 1
        piece = raw if start == 1 and not cut else b"[" + raw[start:end] + b"]"
        try:
            items = decoder.decode(piece)
        except ValidationError as error:
            raise _explain(error, at, done) from None
        except DecodeError:
            if cut is None:
                raise
            reach *= 2
            continue
        yield items
        if cut is None:
            return
        start, reach, done = end + 1, _PIECE_BYTES, done + len(items)


def _explain(error: ValidationError, at: tuple[str, ...], done: int) -> InvalidInput:
    """msgspec's complaint about an item, in our words. `done` items came before its piece."""
    what, _, where = str(error).rpartition(" - at `$[")
    index, _, field = where.removesuffix("`").partition("]")
    place = pointer(*at, done + int(index))
    if field or at[0] == "by_stream":
        name = field.removeprefix(".")
        return invalid(place + (name and f"/{name}"), _RULES.get(name, _VALUE_RULE))
    if named := re.search(r"(missing required|unknown) field `(.*)`", what, re.DOTALL):
        why = "unknown field; use stream, value and id" if named[1] == "unknown" else "is required"
        return invalid(place + pointer(named[2][: limits.NAME_LENGTH]), why)
    return invalid(place, "send an object with a stream, a value and perhaps an id")


def _may_hold_booleans(raw: bytes) -> bool:
    return b"true" in raw or b"false" in raw


def _booleans(values: Sequence[float | bool]) -> Bools:
    return np.array([type(value) is bool for value in values], np.bool_)


def _joined(parts: list[Any]) -> Any:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _checked(ids: list[str | None]) -> list[str | None] | None:
    given = [each for each in ids if each is not None]
    if not given:
        return None
    if all(given) and max(map(len, given)) <= limits.NAME_LENGTH and "".join(given).isprintable():
        return ids
    for place, each in enumerate(ids):
        if each is not None and (not 0 < len(each) <= limits.NAME_LENGTH or _CONTROL.search(each)):
            raise invalid(pointer("events", place, "id"), NAME_RULE)
    return ids


def _too_many(at: str) -> InvalidInput:
    return invalid(
        at, f"a request takes at most {limits.VALUES:,} values; split it", "too_many_values"
    )

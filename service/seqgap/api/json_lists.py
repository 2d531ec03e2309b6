"""Decoding the long lists of a body with msgspec, in pieces, with errors that give their place.

One call for a whole list would hold the interpreter's lock, and so every poll.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import msgspec
import numpy as np
from msgspec import DecodeError, ValidationError

from seqgap import limits
from seqgap.api import bodies
from seqgap.errors import InvalidInput, invalid, pointer
from seqgap.schema import NAME_RULE

T = TypeVar("T")

PIECE_BYTES = 256 << 10
NUMBER_RULE = "send a finite JSON number of at most 1e50 in size, without quotes"
STREAM_RULE = "send the stream's name, as text"
STRATUM_RULE = f"send an integer, or {NAME_RULE.removeprefix('use ')}"
_BETWEEN_OBJECTS = re.compile(rb"\}\s*(,)\s*\{")
_BETWEEN_VALUES = re.compile(rb"(,)")
_NOT_FINITE = re.compile(rb"(?<=[\s:,\[-])(NaN|Infinity)(?=\s*[,\]}])")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_NOT_JSON = DecodeError, UnicodeError, RecursionError


def decoded(body: bytes, decode: Callable[[bytes], T]) -> T:
    """`decode(body)`, with a body that is not JSON refused in our words."""
    try:
        return decode(body)
    except _NOT_JSON as error:
        # Python writes NaN where JSON has none. As a number too large, it is refused by its place.
        if isinstance(error, DecodeError) and (b"NaN" in body or b"Infinity" in body):
            try:
                decode(_NOT_FINITE.sub(b"1e999", body, count=10_000))
            except _NOT_JSON:
                raise invalid("", "send finite numbers only, not NaN or Infinity") from None
        raise bodies.malformed(error) from None


def envelope(body: bytes, decoder: msgspec.json.Decoder[T], example: str) -> T:
    """The body's own fields, of which the lists are still raw."""
    try:
        return decoder.decode(body)
    except ValidationError as error:
        if unknown := re.search(r"unknown field `(.*)`", str(error), re.DOTALL):
            at = pointer(unknown[1][: limits.NAME_LENGTH])
            raise invalid(at, f"unknown field; send {example}") from None
        if flag := re.search(r"Expected `bool`.* - at `\$\.(\w+)`", str(error)):
            raise invalid(pointer(flag[1]), "send true or false") from None
        raise invalid("", f"send an object: {example}") from None


def check_given_once(body: bytes, raw: bytes) -> None:
    """msgspec keeps the last of a repeated field, which would drop the values in the others."""
    if len(body) - len(raw) > len('{"by_stream": }\n') and body.count(b"[") > raw.count(b"["):
        raise invalid("", "a field is given twice; put all the values in one")


def pieces(
    raw: bytes,
    decoder: msgspec.json.Decoder[Any],
    at: tuple[str, ...],
    rules: Mapping[str, str] | None = None,
) -> Iterator[list[Any]]:
    """The items of the JSON list `raw`: objects with `rules` for their fields, or else numbers."""
    if not raw.startswith(b"["):
        raise invalid(pointer(*at), "send a JSON list")
    between = _BETWEEN_OBJECTS if rules else _BETWEEN_VALUES
    start, reach, done = 1, PIECE_BYTES, 0
    while True:
        cut = between.search(raw, start + reach) if start + reach < len(raw) else None
        end = cut.start(1) if cut else len(raw) - 1
        piece = raw if start == 1 and not cut else b"[" + raw[start:end] + b"]"
        try:
            items = decoder.decode(piece)
        except ValidationError as error:
            raise _explain(error, at, done, rules) from None
        except DecodeError:
            if cut is None:
                raise
            # The cut fell inside a string.
            reach *= 2
            continue
        yield items
        if cut is None:
            return
        start, reach, done = end + 1, PIECE_BYTES, done + len(items)


def _explain(
    error: ValidationError, at: tuple[str, ...], done: int, rules: Mapping[str, str] | None
) -> InvalidInput:
    """msgspec's complaint about an item, in our words. `done` items came before its piece."""
    what, _, where = str(error).rpartition(" - at `$[")
    index, _, field = where.removesuffix("`").partition("]")
    place = pointer(*at, done + int(index))
    if not rules:
        return invalid(place, NUMBER_RULE)
    if name := field.removeprefix("."):
        return invalid(f"{place}/{name}", rules[name])
    fields = ", ".join(rules)
    if named := re.search(r"(missing required|unknown) field `(.*)`", what, re.DOTALL):
        why = f"unknown field; use only {fields}" if named[1] == "unknown" else "is required"
        return invalid(place + pointer(named[2][: limits.NAME_LENGTH]), why)
    return invalid(place, f"send an object, whose fields may be {fields}")


def joined(parts: Sequence[Any]) -> Any:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def shared(names: list[Any], known: dict[Any, str | None]) -> list[Any]:
    """The names as text, each stored once: a million copies would outweigh the body."""
    for name in set(names).difference(known):
        known[name] = None if name is None else str(name)
    return list(map(known.__getitem__, names))


def checked_names(names: list[str | None], at: str, field: str) -> list[str | None] | None:
    """An optional text `field` of each item of the list `at`, or None if no item has it."""
    given = [each for each in names if each is not None]
    if not given:
        return None
    if all(given) and max(map(len, given)) <= limits.NAME_LENGTH and "".join(given).isprintable():
        return names
    for place, each in enumerate(names):
        if each is not None and (not 0 < len(each) <= limits.NAME_LENGTH or _CONTROL.search(each)):
            raise invalid(pointer(at, place, field), NAME_RULE)
    return names


def too_many(at: str) -> InvalidInput:
    return invalid(
        at, f"a request takes at most {limits.VALUES:,} values; split it", "too_many_values"
    )

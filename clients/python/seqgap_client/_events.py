"""Events, checked and held in the form that is quickest to encode.

A run of events is one flat list: each event's head, then its value. The head is the JSON that
stands between the value before and its own, so a stream's name is checked and encoded only once.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

from pydantic_core import to_json

from ._bodies import MOST_BYTES, MOST_VALUES
from ._errors import DataError
from ._values import (
    cells,
    column,
    columns,
    each,
    is_missing,
    name,
    names,
    numbers,
    observation,
    stratum,
)

Run = list[Any]

_MOST_STREAMS = 200_000
# What an event carries for an adjusted model, and how each is checked.
_ADJUSTMENTS: dict[str, Callable[[Any, str], Any]] = {
    "stratum": stratum,
    "covariate": observation,
    "denominator": observation,
}
_FIELDS = frozenset({"stream", "value", "id", *_ADJUSTMENTS})
_KEYS = "stream and value, and optionally id, stratum, covariate and denominator"
_FORMS = f"(stream, value), (stream, value, id) or a dict with {_KEYS}"


class Heads(dict[Any, bytes]):
    """The head of an event without an id, for each stream."""

    def __missing__(self, stream: Any) -> bytes:
        head = b'},{"stream":%b,"value":' % to_json(name(stream, "stream"))
        # Only text is remembered: True and 1.0, which are refused, would pass for the integer 1.
        if isinstance(stream, str) and len(self) < _MOST_STREAMS:
            self[stream] = head
        return head

    def of(self, streams: list[Any], at: str) -> list[bytes]:
        try:
            return list(map(self.__getitem__, streams))
        except (DataError, TypeError):
            names(streams, at)  # finds the bad one's position
            raise


def with_id(head: bytes, id: str) -> bytes:
    return b'},{"id":%b,%b' % (to_json(id), head[3:])


def adjusted(head: bytes, at: str, **given: Any) -> bytes:
    """The head with a stratum, covariate or denominator. The server judges those that are empty."""
    fields = [_field(key, value, at + key) for key, value in given.items() if value is not None]
    return b"},{%b%b" % (b"".join(fields), head[3:])


def _field(key: str, value: Any, at: str) -> bytes:
    if is_missing(value):
        return b""
    return b'"%b":%b,' % (key.encode(), to_json(_ADJUSTMENTS[key](value, at)))


def from_columns(known: Heads, streams: Any, values: Any, ids: Any, **adjustments: Any) -> Run:
    """From a column of values, a stream or a column of them, and columns of the other fields."""
    values = numbers(column(values, "values"), "values[{}]")
    if isinstance(streams, str):
        heads = [known[streams]] * len(values)
    else:
        heads = known.of(column(streams, "streams"), "streams[{}]")
    if ids is not None:
        ids = names(column(ids, "ids"), "ids[{}]")
    fields = {
        key: each(partial(_field, key), cells(given, key), key + "[{}]")
        for key, given in adjustments.items()
        if given is not None
    }
    for label, other in {"streams": heads, "ids": ids, **fields}.items():
        if other is not None and len(other) != len(values):
            raise DataError(f"there are {len(other):,} {label} for {len(values):,} values")
    if ids is not None:
        heads = list(map(with_id, heads, ids))
    for texts in fields.values():
        heads = [b"},{%b%b" % (text, head[3:]) for text, head in zip(texts, heads, strict=True)]
    return _run(heads, values)


def from_rows(given: Any) -> Run:
    """From tuples, dicts or a table."""
    if isinstance(given, Mapping):
        raise DataError("events must be a list; for {stream: values} use by_stream=")
    if (table := columns(given, "events")) is not None:
        if not _are_event_fields(table):
            raise DataError(
                f"a data frame of events has the columns {_KEYS}, not {list(table)}; "
                "for a column for each stream use by_stream="
            )
        streams, values, ids = table.pop("stream"), table.pop("value"), table.pop("id", None)
        return from_columns(Heads(), streams, values, ids, **table)
    rows = [_fields(item, i) for i, item in enumerate(column(given, "events"))]
    heads = Heads().of([row[0] for row in rows], "events[{}].stream")
    for i, row in enumerate(rows):
        if len(row) > 2 and row[2] is not None:
            heads[i] = with_id(heads[i], name(row[2], f"events[{i}].id"))
        if len(row) > 3:
            heads[i] = adjusted(heads[i], f"events[{i}].", **row[3])
    return _run(heads, numbers([row[1] for row in rows], "events[{}].value"))


def bodies(run: Run) -> Iterator[bytes]:
    """One body, or if that is over a limit, as many consecutive ones as it takes."""
    count = len(run) // 2
    if count <= MOST_VALUES and len(body := _encode(run)) <= MOST_BYTES:
        yield body
    else:
        cut = count // 2 * 2
        yield from bodies(run[:cut])
        yield from bodies(run[cut:])


def _encode(run: Run) -> bytes:
    if not run:
        return b'{"events":[]}'
    # The commas between the numbers are exactly the places where the other heads go.
    values = to_json(run[1::2])[1:-1].replace(b",", b"%b")
    return (b'{"events":[%b' + values + b"}]}") % (run[0][2:], *run[2::2])


def _run(heads: list[bytes], values: list[float]) -> Run:
    run: Run = [None] * (2 * len(values))
    run[::2], run[1::2] = heads, values
    return run


def _are_event_fields(keys: Any) -> bool:
    return "stream" in keys and "value" in keys and _FIELDS.issuperset(keys)


def _fields(item: Any, position: int) -> Any:
    if isinstance(item, (tuple, list)) and len(item) in (2, 3):
        return item
    if isinstance(item, (dict, Mapping)) and _are_event_fields(item):
        row = item["stream"], item["value"], item.get("id")
        if len(item) == 2 + ("id" in item):
            return row
        return *row, {key: item.get(key) for key in _ADJUSTMENTS}
    raise DataError(f"events[{position}] must be {_FORMS}, not {item!r:.80}")

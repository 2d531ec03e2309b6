"""Raw events for experiments: exposures and what users did, checked and encoded."""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic_core import to_json

from ._bodies import MOST_BYTES
from ._errors import DataError
from ._values import is_missing, label, moment, record, rows

EVENTS = "/v1/events"
MOST_EVENTS = 100_000
PROPERTIES_BYTES = 32 << 10

_NAMES = ("unit", "anonymous", "event", "experiment", "variant", "id")
_FIELDS = frozenset({*_NAMES, "time", "properties"})


def encode(event: Mapping[str, Any], at: str = "") -> bytes:
    """One event as JSON. A field that is None is left out. `at` leads the fields in an error."""
    checked = {key: label(event[key], at + key) for key in _NAMES if event.get(key) is not None}
    if "unit" not in checked and "anonymous" not in checked:
        raise DataError(f"{at}unit is missing; give it, or an anonymous id")
    if "event" not in checked and not ("experiment" in checked and "variant" in checked):
        raise DataError(f"{at}event is missing; give it, or both an experiment and a variant")
    if event.get("time") is not None:
        checked["time"] = moment(event["time"], at + "time")
    if event.get("properties") is None:
        return to_json(checked)
    properties = _properties(event["properties"], at + "properties")
    return b'%b,"properties":%b}' % (to_json(checked)[:-1], properties)


def _properties(given: Any, at: str) -> bytes:
    if not isinstance(given, Mapping):
        raise DataError(f"{at} must be a dict, not {given!r:.60}")
    try:
        # As text, NaN and infinity keep their event, and the experiment warns that they came.
        text = to_json(dict(given), inf_nan_mode="strings", fallback=_plain)
    except ValueError as cause:
        raise DataError(f"{at} cannot be written as JSON: {cause}") from None
    if len(text) > PROPERTIES_BYTES:
        raise DataError(f"{at} take over {PROPERTIES_BYTES >> 10} KiB; leave some out")
    return text


def _plain(value: Any) -> Any:
    """What JSON has for one of numpy's or pandas's values."""
    if is_missing(value):
        return None
    if not hasattr(value, "tolist"):
        raise ValueError(f"a {type(value).__name__} is not a number, text, a list or a dict")
    return value.tolist()


def from_rows(given: Any) -> list[bytes]:
    """From dicts in the shape of the HTTP body, or a table whose other columns are properties."""
    if isinstance(given, Mapping):
        raise DataError("events must be a list of dicts or a table, not one dict")
    is_table, encoded = hasattr(given, "columns"), []
    for i, whole in enumerate(rows(given, "events")):
        at, row = record(whole, f"events[{i}]")
        # Left to default to the arrival, it would move a past event into the present.
        if is_table and "time" in whole and "time" not in row:
            raise DataError(f"{at}.time is empty; fill it in, or leave the row out")
        if others := {key: value for key, value in row.items() if key not in _FIELDS}:
            if not is_table or "properties" in row:
                raise DataError(
                    f"{at} has the field {next(iter(others))!r}; an event has "
                    f"{', '.join(_NAMES)}, time and properties"
                )
            row["properties"] = others
        encoded.append(encode(row, at + "."))
    return encoded


def body(events: list[bytes]) -> bytes:
    return b'{"events":[%b]}' % b",".join(events)


def bodies(events: list[bytes]) -> Iterator[bytes]:
    """One body, or if that is over a limit, as many consecutive ones as it takes."""
    if len(events) <= MOST_EVENTS and len(whole := body(events)) <= MOST_BYTES:
        yield whole
    elif len(events) == 1:
        raise DataError("an event is larger than a request may be")
    else:
        yield from bodies(events[: len(events) // 2])
        yield from bodies(events[len(events) // 2 :])

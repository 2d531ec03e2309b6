"""Request bodies: built from the caller's data, checked, and cut to the server's limits."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from pydantic_core import PydanticSerializationError, to_json

from ._errors import DataError
from ._values import (
    column,
    columns,
    document,
    is_missing,
    label,
    name,
    number,
    numbers,
    records,
    stratum,
)

MOST_VALUES = 1_000_000
MOST_BYTES = 32 * 2**20
_Check = Callable[[Any, str], Any]
_CHECKS: dict[str, _Check] = {"stream": name, "id": label, "stratum": stratum}
_number: _Check = number


def encode(body: Any, at: str) -> bytes:
    try:
        return to_json(document(body, at))
    except PydanticSerializationError as cause:
        raise DataError(f"{at} cannot be written as JSON: {cause}") from cause


def by_stream(given: Any) -> dict[str, list[float]]:
    """Each stream's values, from a mapping or a data frame with a column for each stream."""
    if (table := columns(given, "by_stream")) is not None:
        given = table
    if not isinstance(given, Mapping):
        raise DataError("by_stream must map each stream's name to its values")
    checked = {}
    for key, values in given.items():
        stream = name(key, "a key of by_stream")
        at = f"by_stream[{stream!r}]"
        if stream in checked:
            raise DataError(f"{at} is given twice")
        checked[stream] = numbers(column(values, at), at + "[{}]")
    return checked


def summaries(given: Any, **flags: bool) -> bytes:
    # A table has empty cells for figures that a row's model does not read. The server refuses a
    # summary that lacks one it needs.
    checked = [_summary(row, at) for at, row in records(given, "summaries")]
    return to_json({"summaries": checked, **_raised(flags)})


def _summary(row: dict[str, Any], at: str) -> dict[str, Any]:
    summary: dict[str, Any] = {}
    for key, value in row.items():
        # A table spreads a nested figure over columns, such as `covariate_mean`.
        nested, _, figure = str(key).partition("_")
        if nested not in ("covariate", "denominator"):
            summary[key] = _CHECKS.get(key, _number)(value, f"{at}.{key}")
            continue
        figures = {figure: value} if figure else value
        if not isinstance(figures, Mapping):
            raise DataError(f"{at}.{key} must be a dict of mean, variance and covariance")
        for figure, each in figures.items():
            if not is_missing(each):
                summary.setdefault(nested, {})[figure] = number(each, f"{at}.{nested}.{figure}")
    count = summary.get("count")
    if isinstance(count, float) and count.is_integer():  # data frames often hold 5000.0
        summary["count"] = int(count)
    return summary


def subjects(given: Any, **flags: bool) -> bytes:
    checked = [_subject(row, at) for at, row in records(given, "subjects")]
    return to_json({"subjects": checked, **_raised(flags)})


def _subject(row: dict[str, Any], at: str) -> dict[str, Any]:
    if unknown := row.keys() - {*_CHECKS, "time", "event"}:
        raise DataError(
            f"{at} has the field {unknown.pop()!r}; a subject has stream, time and event, "
            "and may have id and stratum"
        )
    subject: dict[str, Any] = {
        key: _CHECKS.get(key, _number)(value, f"{at}.{key}") for key, value in row.items()
    }
    if subject.get("event") not in (0, 1):
        raise DataError(
            f"{at}.event must be True or 1 for an event, and False or 0 for a censored subject, "
            f"not {row.get('event')!r}"
        )
    subject["event"] = bool(subject["event"])
    return subject


def _raised(flags: dict[str, bool]) -> dict[str, bool]:
    """A flag that is off is left out, so that a server from before it takes the request."""
    return {flag: True for flag, value in flags.items() if value}


def round_bodies(checked: dict[str, list[float]]) -> Iterator[bytes]:
    """One body, or as many as the limits take. Cuts fall between rounds, where the looks are."""
    lengths = [len(values) for values in checked.values()]
    body = to_json({"by_stream": checked}) if sum(lengths) <= MOST_VALUES else None
    if body is not None and len(body) <= MOST_BYTES:
        yield body
        return
    half = max(lengths) // 2
    if half == 0:
        raise DataError("one round of by_stream is too large for a request; send it as events")
    yield from round_bodies({s: values[:half] for s, values in checked.items()})
    yield from round_bodies({s: v[half:] for s, v in checked.items() if len(v) > half})

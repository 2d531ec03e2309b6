"""Turn the caller's numbers, names and columns into plain Python, or say what is wrong.

numpy, pandas and their kin are known by their methods and never imported.
"""

import math
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, TypeVar
from uuid import UUID

from ._errors import DataError

T = TypeVar("T")

LARGEST = 1e50
LONGEST_NAME = 200
PLAIN = frozenset({int, float, bool})
_UNSENDABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


def _shown(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def is_missing(value: object) -> bool:
    value = _unboxed(value)
    if isinstance(value, Decimal):
        return value.is_nan()
    if isinstance(value, float):
        return math.isnan(value)
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def _is_time(value: object) -> bool:
    # numpy would hand these over as counts of nanoseconds.
    return getattr(getattr(value, "dtype", None), "kind", None) in ("m", "M")


def _unboxed(value: Any) -> Any:
    """A numpy scalar's Python value; None for a masked one."""
    return value.tolist() if getattr(value, "ndim", None) == 0 and not _is_time(value) else value


def number(value: Any, at: str, largest: float = sys.float_info.max) -> float:
    """A finite int, float or bool."""
    value = _unboxed(value)
    if is_missing(value):
        raise DataError(
            f"{at} is missing ({value!r}). Missing data are never dropped for you: "
            "leave it out or fill it in."
        )
    if type(value) not in PLAIN:
        if not isinstance(value, Real | Decimal) or _is_time(value):
            raise DataError(f"{at} must be a number or a bool, not {_shown(value)}")
        value = int(value) if isinstance(value, Integral) else float(value)
    if not -largest <= value <= largest:
        raise DataError(f"{at} must be finite and at most {largest:g} in size")
    return value  # type: ignore[no-any-return]


def observation(value: Any, at: str) -> float:
    """A number within the server's limit for observed values."""
    if isinstance(value, float) and -LARGEST <= value <= LARGEST:
        return float(value)  # the short way for numpy's floats, as a loop over an array gives
    return number(value, at, LARGEST)


def name(value: Any, at: str) -> str:
    """A stream's name or an event's id. Integers and UUIDs are taken as their text."""
    if type(value) is not str:
        value = _unboxed(value)
        if isinstance(value, str):
            value = str.__str__(value)  # an enum member's value, not its name
        elif isinstance(value, int | UUID) and not isinstance(value, bool):
            value = str(value)
        else:
            raise DataError(f"{at} must be text or an integer, not {_shown(value)}")
    if not 0 < len(value) <= LONGEST_NAME or (
        not value.isprintable() and _UNSENDABLE.search(value)
    ):
        raise DataError(
            f"{at} must be 1 to {LONGEST_NAME} characters, with no control characters, "
            f"not {_shown(value)}"
        )
    return value  # type: ignore[no-any-return]


def label(value: Any, at: str) -> str:
    """A name that a table may hold as a whole float, as SAS does, and pandas beside empty cells."""
    value = _unboxed(value)
    # Larger floats have lost digits, so two ids could become one.
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
    return name(int(value) if is_whole else value, at)


def stratum(value: Any, at: str) -> str:
    """A stratum's name, the same however a table holds it: 3.0 is 3, and midnight is its date."""
    value = _unboxed(value)
    if getattr(getattr(value, "dtype", None), "kind", None) == "M":
        value = value.astype("datetime64[us]").item()
    if isinstance(value, datetime) and value.utcoffset() is not None:
        value = value.astimezone(UTC)
    elif isinstance(value, datetime) and value.time() == datetime.min.time():
        value = value.date()
    return label(value.isoformat() if isinstance(value, date) else value, at)


def moment(value: Any, at: str) -> str:
    """A time with an offset, as ISO 8601 text."""
    time = value
    if isinstance(value, str):
        with suppress(ValueError):
            time = datetime.fromisoformat(value.upper())
    if not isinstance(time, datetime) or is_missing(time) or time.utcoffset() is None:
        raise DataError(
            f"{at} must be a datetime with a time zone, or ISO 8601 text with an offset, "
            f"not {_shown(value)}"
        )
    return time.isoformat()


def column(values: Any, at: str) -> list[Any]:
    """The items of a list, an array, a data frame's column or any other ordered iterable."""
    if _is_time(values):
        raise DataError(f"{at} holds dates or durations; convert them to numbers in your own unit")
    if (dimensions := 2 if hasattr(values, "columns") else getattr(values, "ndim", 1)) != 1:
        raise DataError(f"{at} must have one dimension, not {dimensions}")
    if isinstance(values, str | bytes | Mapping | Set) or not isinstance(values, Iterable):
        raise DataError(f"{at} must be a list, an array or a column, not {_shown(values)}")
    for method in ("tolist", "to_list", "to_pylist"):
        if hasattr(values, method):
            return getattr(values, method)()  # type: ignore[no-any-return]
    return list(values)


def each(check: Callable[[Any, str], T], items: list[Any], at: str) -> list[T]:
    """Check every item. `at` has `{}` where the position goes, filled in only for a bad one."""
    done: list[T] = []
    try:
        for item in items:
            done.append(check(item, ""))
    except DataError as error:
        raise DataError(f"{str(len(done)).join(at.rsplit('{}', 1))}{error}") from None
    return done


def numbers(items: list[Any], at: str) -> list[float]:
    """Observed values. Whole-list checks run at C speed, and fail on a NaN too."""
    try:
        fine = set(map(type, items)) <= PLAIN and sum(map(abs, items)) <= LARGEST
    except OverflowError:
        fine = False
    return items if fine else each(observation, items, at)


def names(items: list[Any], at: str) -> list[str]:
    fine = (
        set(map(type, items)) <= {str}
        and all(0 < length <= LONGEST_NAME for length in set(map(len, items)))
        and "".join(items).isprintable()
    )
    return items if fine else each(name, items, at)


def columns(table: Any, at: str) -> dict[Any, Any] | None:
    """The columns of a pandas, polars or Arrow table by name. None for anything else."""
    # An Arrow table's `columns` are the arrays themselves.
    headings = getattr(table, "column_names", getattr(table, "columns", None))
    if headings is None:
        return None
    headings = list(headings)
    if len(set(headings)) < len(headings):
        raise DataError(f"{at} has two columns of the same name, among {_shown(headings)}")
    with suppress(TypeError):
        found = {heading: table[heading] for heading in headings}
        if not any(type(each) is type(table) for each in found.values()):
            return found
    raise DataError(
        f"{at} is a {type(table).__name__}, whose columns cannot be read; "
        "collect it into a pandas, polars or Arrow table first"
    )


def rows(table: Any, at: str) -> list[Any]:
    """The rows of a table as dicts, or the items of an iterable."""
    if (found := columns(table, at)) is None:
        return column(table, at)
    lists = {str(key): cells(values, f"{at}[{key!r}]") for key, values in found.items()}
    return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]


def cells(values: Any, at: str) -> list[Any]:
    """Like `column`, but it may hold times."""
    return list(values) if _is_time(values) else column(values, at)


def records(table: Any, at: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each row's place and its fields, but for the empty ones."""
    return (record(row, f"{at}[{i}]") for i, row in enumerate(rows(table, at)))


def record(row: Any, at: str) -> tuple[str, dict[str, Any]]:
    if not isinstance(row, Mapping):
        raise DataError(f"{at} must be a dict, not {_shown(row)}")
    return at, {key: value for key, value in row.items() if not is_missing(value)}


def document(value: Any, at: str) -> Any:
    """A design, or a part of one, as JSON's own types. The server judges its content."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, Mapping):
        return {name(k, f"a key of {at}"): document(v, f"{at}.{k}") for k, v in value.items()}
    if isinstance(value, date):
        return moment(value, at)
    if isinstance(value, timedelta):
        return f"PT{value.total_seconds():f}".rstrip("0").rstrip(".") + "S"
    is_table = hasattr(value, "columns")
    if is_table or (isinstance(value, Iterable) and getattr(value, "ndim", None) != 0):
        return [document(item, f"{at}[{i}]") for i, item in enumerate(rows(value, at))]
    return number(value, at)

"""Reads the lists, arrays and tables that a Python caller gives, and refuses a wrong type."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from numbers import Integral, Real
from types import NoneType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from seqgap.engine.arrays import Floats, Ints
from seqgap.engine.data import batches, summaries
from seqgap.engine.data.summaries import AUXILIARY_FIGURES, FIGURES, Columns
from seqgap.engine.family import Family
from seqgap.errors import invalid, pointer

_AUXILIARIES = ("covariate", "denominator")
_SUMMARY_FIELDS = ("stream", *FIGURES, "stratum", *_AUXILIARIES)
_SUBJECT_FIELDS = ("stream", "time", "event", "stratum", "id")
_PLAIN_NUMBERS = {int, float, NoneType, np.int64, np.float64}
_PLAIN_TYPES: dict[str, set[type]] = {"stream": {str}, **dict.fromkeys(FIGURES, _PLAIN_NUMBERS)}


def stream_indices(family: Family, streams: Any) -> Ints:
    if isinstance(streams, str):
        raise invalid("/events", "give a stream for each value, or use observe_rounds")
    if len(streams) == 0 or isinstance(next(iter(streams)), str):
        return batches.stream_indices(family, _listed(streams), "events")
    indices, last = np.asarray(streams), len(family.streams) - 1
    whole = indices.ndim == 1 and indices.dtype.kind in "iu"
    if not (whole and indices.min() >= 0 and indices.max() <= last):
        raise invalid("/events", f"give streams as names, or as positions from 0 to {last}")
    return indices.astype(np.intp, copy=False)


def numbers(values: ArrayLike, at: str, what: str = "values") -> Floats:
    try:
        array = np.asarray(values)
    except ValueError:  # Nested lists of unequal lengths.
        array = None
    masked = isinstance(values, np.ma.MaskedArray) and values.mask.any()
    if array is None or masked or array.ndim != 1 or array.dtype.kind not in "biuf":
        raise invalid(at, f"give the {what} as a flat list or array of numbers, none missing")
    return array.astype(np.float64, copy=False)


def names(given: Any, within: str, field: str) -> list[Any]:
    """Strata or ids, each text, an integer or None. 1.0 is refused, as it might mean "1"."""
    if isinstance(given, str):
        raise invalid(f"/{within}", f"give a {field} for each row, not one for all")
    listed = _listed(given)
    for kind in set(map(type, listed)):
        if kind is bool or not issubclass(kind, str | Integral | None):
            at = pointer(within, list(map(type, listed)).index(kind), field)
            raise invalid(at, "give text or an integer")
    return listed


def summary_columns(rows: Sequence[Mapping[str, Any]]) -> Columns:
    """Rows are checked one by one, which is slow, only if they hold an unusual type."""
    if set(map(type, rows)) == {dict}:
        columns = summaries.columns_of(rows)
        if all(set(map(type, columns[name])) <= _PLAIN_TYPES.get(name, set()) for name in columns):
            return columns
    for index, row in enumerate(rows):
        _check_summary(pointer("summaries", index), row)
    columns = summaries.columns_of(rows)
    names(columns.get("stratum", ()), "summaries", "stratum")
    return columns


def _check_summary(at: str, row: object) -> None:
    if not (isinstance(row, Mapping) and isinstance(row.get("stream"), str)):
        raise invalid(at, "give a mapping with the name of its stream")
    _check_figures(at, row, _SUMMARY_FIELDS)
    for field in _AUXILIARIES:
        if isinstance(figures := row.get(field), Mapping):
            _check_figures(at + pointer(field), figures, AUXILIARY_FIGURES)
        elif figures is not None:
            raise invalid(at + pointer(field), f"give a mapping of {', '.join(AUXILIARY_FIGURES)}")


def _check_figures(at: str, row: Mapping[str, Any], allowed: Sequence[str]) -> None:
    for field, value in row.items():
        if field not in allowed:
            raise invalid(at + pointer(field), f"unknown field; use only {', '.join(allowed)}")
        is_number = isinstance(value, Real | Decimal | None) and not isinstance(value, bool)
        if field in (*FIGURES, *AUXILIARY_FIGURES) and not is_number:
            raise invalid(at + pointer(field), "give a number")


def subject_columns(table: Any) -> dict[str, Any]:
    """From a list of mappings, or from a mapping of columns such as a pandas table."""
    if hasattr(table, "keys"):
        columns = {name: table[name] for name in table}
    elif all(isinstance(row, Mapping) for row in table):
        columns = {"time": [], "event": []} | summaries.columns_of(table)
    else:
        raise invalid("/subjects", "give a mapping for each subject, or a table of columns")
    if not set(_SUBJECT_FIELDS[:3]) <= set(columns) <= set(_SUBJECT_FIELDS):
        raise invalid(
            "/subjects",
            "give the fields stream, time and event, and no others but stratum and id; "
            f"these have {', '.join(map(str, columns))}",
        )
    for field, column in columns.items():
        numeric = field in ("time", "event")
        read = numbers(column, "/subjects", f"{field}s") if numeric else None
        columns[field] = names(column, "subjects", field) if read is None else read
    if len({len(each) for each in columns.values()}) > 1:
        raise invalid("/subjects", "give each subject a stream, a time and an event")
    return columns


def _listed(values: Any) -> list[Any]:
    if isinstance(values, list):
        return values
    return list(values.tolist() if hasattr(values, "tolist") else values)

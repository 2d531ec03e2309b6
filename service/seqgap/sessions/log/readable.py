"""A stored table as an audit file shows it, by columns or by rows, and the way back."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from seqgap.sessions.log.formats import Table

# Every other column holds numbers.
_LISTS = frozenset(("ids", "strata", "stratum"))


def as_columns(table: Table, streams: Sequence[str]) -> dict[str, list[Any]]:
    """A number that a row lacks is None."""
    shown = {"streams": [streams[each] for each in table.streams.tolist()]}
    for name, column in table.columns.items():
        if isinstance(column, np.ndarray):
            missing = np.isnan(column)
            column = (
                np.where(missing, np.array(None), column) if missing.any() else column
            ).tolist()
        shown[name] = column
    return shown


def from_columns(shown: Mapping[str, list[Any]], index: Mapping[str, int]) -> Table:
    columns = {
        name: list(column) if name in _LISTS else np.array(column, np.float64)
        for name, column in shown.items()
        if name != "streams"
    }
    return Table(np.array([index[name] for name in shown["streams"]], np.intp), columns)


def as_rows(table: Table, streams: Sequence[str]) -> list[dict[str, Any]]:
    """Summaries as they are posted. The column `covariate.mean` is a field of `covariate`."""
    columns = as_columns(table, streams)
    rows: list[dict[str, Any]] = [{"stream": name} for name in columns.pop("streams")]
    for name, column in columns.items():
        outer, _, inner = name.rpartition(".")
        for row, value in zip(rows, column, strict=True):
            if value is not None:
                place = row.setdefault(outer, {}) if outer else row
                place[inner] = int(value) if name == "count" else value
    return rows


def from_rows(rows: Sequence[Mapping[str, Any]], index: Mapping[str, int]) -> Table:
    flat = [_flattened(row) for row in rows]
    columns = {name: [row.get(name) for row in flat] for name in {"stream"}.union(*flat)}
    return from_columns({"streams": columns.pop("stream")} | columns, index)


def _flattened(row: Mapping[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in row.items():
        if isinstance(value, dict):
            flat |= {f"{name}.{inner}": each for inner, each in value.items()}
        else:
            flat[name] = value
    return flat

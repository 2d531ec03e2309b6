"""The engine for use in one's own process, with no server and no store."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from numbers import Real
from types import NoneType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from seqgap.design import parse_design
from seqgap.engine.arrays import Floats, Ints
from seqgap.engine.data import batches, summaries
from seqgap.engine.engine import Engine
from seqgap.engine.results import reports
from seqgap.errors import invalid, pointer

_PLAIN_TYPES: dict[str, set[type]] = {
    "stream": {str},
    **{name: {int, float, NoneType, np.int64, np.float64} for name in summaries.FIGURES},
}


class SequentialTest:
    """One test. Designs and results have the shapes of the HTTP API.

    Methods that take data give the number of values used. They raise InvalidInput or Conflict,
    and then record nothing.
    """

    def __init__(self, design: Mapping[str, Any]) -> None:
        self._engine = Engine(parse_design(dict(design)))

    @property
    def streams(self) -> list[str]:
        """The streams' names. `observe` also takes positions in this list, which is quicker."""
        return list(self._engine.family.streams)

    @property
    def stopped(self) -> bool:
        return self._engine.reason is not None

    def observe(self, streams: Sequence[str] | ArrayLike, values: ArrayLike) -> int:
        """Events in order, with a look after each: `values[i]` belongs to `streams[i]`."""
        batch = batches.Batch(self._indices(streams), _numbers(values, "/events"))
        if len(batch.streams) != len(batch.values):
            raise invalid("/events", "give as many streams as values")
        return self._observe(batch)

    def observe_rounds(self, by_stream: Mapping[str, ArrayLike]) -> int:
        """Values for each stream, with a look after each round: the first of each, and so on."""
        arrays = {
            name: _numbers(values, pointer("by_stream", name)) for name, values in by_stream.items()
        }
        return self._observe(batches.from_streams(self._engine.family, arrays))

    def summarize(self, rows: Sequence[Mapping[str, Any]], restate: bool = False) -> int:
        """Cumulative summaries, with one look after them all."""
        read = summaries.from_columns(self._engine.family, _columns(rows), restate)
        return self._engine.summarize(read).used

    def close(self) -> None:
        """End the test now, with the verdicts that the evidence supports."""
        self._engine.close()

    def status(self) -> dict[str, Any]:
        return reports.status(self._engine)

    def hypotheses(self) -> list[dict[str, Any]]:
        """Each hypothesis's evidence, verdict, estimate and interval."""
        return reports.hypotheses(self._engine)

    def _observe(self, batch: batches.Batch) -> int:
        batches.check(self._engine.family, batch)
        return self._engine.observe(batch).used

    def _indices(self, streams: Any) -> Ints:
        family = self._engine.family
        if isinstance(streams, str):
            raise invalid("/events", "give a stream for each value, or use observe_rounds")
        if len(streams) == 0 or isinstance(next(iter(streams)), str):
            names = streams if isinstance(streams, list) else list(streams)
            return batches.stream_indices(family, names, "events")
        indices, last = np.asarray(streams), len(family.streams) - 1
        whole = indices.ndim == 1 and indices.dtype.kind in "iu"
        if not (whole and indices.min() >= 0 and indices.max() <= last):
            raise invalid("/events", f"give streams as names, or as positions from 0 to {last}")
        return indices.astype(np.intp, copy=False)


def _columns(rows: Sequence[Mapping[str, Any]]) -> summaries.Columns:
    """Rows are checked one by one, which is slow, only if they hold an unusual type."""
    if set(map(type, rows)) == {dict}:
        columns = summaries.columns_of(rows)
        if all(set(map(type, columns[name])) <= _PLAIN_TYPES.get(name, set()) for name in columns):
            return columns
    for index, row in enumerate(rows):
        _check_row(index, row)
    return summaries.columns_of(rows)


def _check_row(index: int, row: object) -> None:
    if not (isinstance(row, Mapping) and isinstance(row.get("stream"), str)):
        raise invalid(pointer("summaries", index), "give a mapping with the name of its stream")
    for field, value in row.items():
        at = pointer("summaries", index, field)
        if field in summaries.FIGURES:
            if isinstance(value, bool) or not isinstance(value, Real | Decimal | None):
                raise invalid(at, "give a number")
        elif field != "stream":
            raise invalid(at, f"unknown field; use only stream, {', '.join(summaries.FIGURES)}")


def _numbers(values: ArrayLike, at: str) -> Floats:
    try:
        array = np.asarray(values)
    except ValueError:  # Nested lists of unequal lengths.
        array = None
    masked = isinstance(values, np.ma.MaskedArray) and values.mask.any()
    if array is None or masked or array.ndim != 1 or array.dtype.kind not in "biuf":
        raise invalid(at, "give the values as a flat list or array of numbers, none missing")
    return array.astype(np.float64, copy=False)

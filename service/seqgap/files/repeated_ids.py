"""Finds units that have several rows, where the user has not said which column holds the id."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from seqgap.files.options import Report, refusal, shown
from seqgap.files.questions import Choice
from seqgap.files.readers.grid import Cells, Mask, as_numpy

_MOST_KEPT = 1 << 18  # rows
_HARMLESS = 0.01  # the share of repeats that leaves the error rates much as they are
_MIX = np.uint64(0x9E3779B97F4A7C15)


class RepeatedIds:
    """Counts distinct ids in bounded memory.

    Once too many rows are kept, it keeps only the ids whose hash is in the lower half, then the
    lower quarter, and so on. All the rows of an id are kept or dropped together.
    """

    def __init__(self, column: str) -> None:
        self._column, self._halvings, self._rows, self._kept = column, 0, 0, 0
        self._parts: list[pa.Table] = []

    def add(self, cells: Cells, streams: NDArray[np.int64], has_arm: Mask) -> None:
        """An id may occur once for each value of `streams`."""
        hashes = _hashes(cells.text)
        given = hashes != 0
        self._rows += int((given & has_arm).sum())
        at = np.flatnonzero(given & (hashes <= self._highest()))
        columns = [cells.text.take(at), streams[at], has_arm[at], hashes[at]]
        self._parts.append(pa.table(columns, ["id", "stream", "has_arm", "hash"]))
        self._kept += len(at)
        while self._kept > _MOST_KEPT and self._halvings < 60:
            self._halvings += 1
            table = pa.concat_tables(self._parts)
            self._parts = [table.filter(table["hash"].to_numpy() <= self._highest())]
            self._kept = len(self._parts[0])

    def review(self, report: Report, arm: str | None, units: int | None) -> None:
        """`units` is how many another column of ids tells apart, if one was named."""
        if not self._kept:
            return
        table, name = pa.concat_tables(self._parts), shown(self._column)
        armed = table.filter(table["has_arm"])
        distinct = len(armed.group_by(["id", "stream"], use_threads=False).aggregate([]))
        named = {"id_column": self._column}
        unarmed = table.filter(pc.invert(table["has_arm"]))["id"]
        linked = int(as_numpy(pc.is_in(unarmed, armed["id"]).combine_chunks()).sum())
        if units is None and linked > 5 * _HARMLESS * distinct:
            raise refusal(
                f"{name} has several rows for a unit, and {shown(arm or '')} is not on all of "
                "them, so only the rows that have it, such as the first visit, would be tested.",
                choices=[Choice(f"Each {name} is one unit, with one arm", named)],
            )
        share = distinct / max(len(armed), 1)
        count, about = round(share * self._rows), "about " * bool(self._halvings)
        if units is not None and count >= (1 - 5 * _HARMLESS) * units:
            return
        if distinct == len(armed):
            report.say(f"No {name} is repeated{', in a large sample of them' * bool(about)}.")
            report.unit = self._column
            return
        report.warn(
            "repeated_ids" if share < 1 - _HARMLESS else "few_repeated_ids",
            f"{name} looks like an id, and has {about}{count:,} values in {self._rows:,} rows. A "
            "unit's rows are alike, so counting each as a unit gives false findings. Where they "
            "differ, --per-unit says how to combine them.",
            [Choice(f"Count each {name} once", named)],
        )

    def _highest(self) -> np.uint64:
        return np.uint64((1 << 64 - self._halvings) - 1)


def _hashes(text: pa.Array) -> NDArray[np.uint64]:
    """From the first, middle and last eight bytes of each text. Only an empty one gives 0."""
    _, offsets, data = text.buffers()
    ends = np.frombuffer(offsets, np.int32, len(text) + 1, 4 * text.offset).astype(np.intp)
    starts, lengths = ends[:-1], np.diff(ends)
    padded = (b"" if data is None else data.to_pybytes()) + bytes(8)
    words = np.ndarray(len(padded) - 7, "<u8", padded, strides=(1,))
    unused = (8 * (8 - lengths.clip(1, 8))).astype(np.uint64)
    hashes: NDArray[np.uint64] = (words[starts] << unused >> unused) * _MIX
    if lengths.max(initial=0) > 8:
        beyond = (lengths - 8).clip(0)
        for shift in (beyond // 2, beyond):
            mixed = (hashes ^ hashes >> np.uint64(29) ^ words[starts + shift]) * _MIX
            hashes = np.where(beyond > 0, mixed, hashes)
    hashes = (hashes ^ hashes >> np.uint64(32)) * _MIX
    return np.where(lengths > 0, hashes | np.uint64(1), np.uint64(0))

"""A table of cumulative summaries as checked looks, in order."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from seqgap.engine.data.sources import Sources
from seqgap.engine.data.summaries import FIGURES, Summaries, from_rows
from seqgap.engine.family import Family
from seqgap.engine.models.base import Needs
from seqgap.engine.statistics.totals import COUNT, ROWS
from seqgap.errors import InvalidInput
from seqgap.files.cells.numbers import Numbers, settle_marks
from seqgap.files.cells.times import NotATime, Times
from seqgap.files.layout import Layout
from seqgap.files.options import refusal, shown
from seqgap.files.readers.grid import Block, Cells, Floats, Ints, Mask, fold
from seqgap.files.rows import Rows
from seqgap.files.spool import Records, Spool

_FIELDS = [("row", "i8"), ("stream", "i4"), ("time", "f8"), *((name, "f8") for name in FIGURES)]


class Looks:
    """In `spool`, a record's time is its look's place in `labels`."""

    def __init__(self, rows: Rows, layout: Layout, family: Family, scratch: Path) -> None:
        self._rows, self._layout, self._family = rows, layout, family
        self._numbers = {
            name: Numbers(rows.header.names[place], rows.options, rows.grid.point_is_usual)
            for name, place in layout.figures.items()
        }
        self._firsts: dict[str, tuple[int, str, int]] = {}  # each look's number, label and row
        self.spool = Spool(scratch / "looks", np.dtype(_FIELDS))
        self.labels: list[str] = []
        self._read()
        if settle_marks(self._numbers.values()):
            self._read()
        if layout.time is not None and self._firsts:
            self._put_in_order(rows.header.names[layout.time])

    def __iter__(self) -> Iterator[tuple[Records, Summaries]]:
        rest = self.spool.read(0, 0)
        for chunk in self.spool.chunks():
            records = np.concatenate([rest, chunk])
            *whole, rest = np.split(records, np.flatnonzero(np.diff(records["time"])) + 1)
            yield from map(self._look, whole)
            if len(rest) > len(self._family.streams):
                break  # a stream is repeated, which is refused below
        if len(rest):
            yield self._look(rest)

    def check(self) -> Ints:
        """Refuse what a session would. Gives each stream's last count."""
        family = self._family
        sources, totals = Sources(family), np.zeros((ROWS, len(family.streams)))
        last_row = np.zeros(len(family.streams), np.int64)
        for records, summaries in self:
            table = summaries.table(family)
            _, restated = sources.take_summaries(summaries._replace(restate=True), table, totals)
            if len(restated) and not summaries.restate:
                stream = restated[0]
                record = records[records["stream"] == stream][0]
                last = totals[COUNT, stream]
                before = (
                    "the same with other figures" if last == record["count"] else f"{last:,.0f}"
                )
                raise refusal(
                    f"{shown(family.streams[stream])} has a count of {record['count']:,.0f}, after "
                    f"{before} in row {last_row[stream]:,}. "
                    "Summaries are cumulative, so counts must grow. Leave the row out with "
                    f"--skip-row {record['row']}, or if it is a correction give --restate, which "
                    "voids the error guarantee.",
                    int(record["row"]),
                )
            totals[:, summaries.streams], last_row[summaries.streams] = table, records["row"]
        counts: Ints = totals[COUNT].astype(np.int64)
        return counts

    def _read(self) -> None:
        self.spool.clear()
        for block, streams in self._rows.routed(self._layout):
            records = np.zeros(len(block.rows), self.spool.dtype)
            records["row"], records["stream"] = block.rows, streams[:, 0]
            for name in FIGURES:
                records[name] = np.nan
                if name in self._numbers:
                    cells = block.columns[self._layout.figures[name]]
                    records[name] = self._numbers[name].read(cells, block.rows)
            complete = self._complete(records)
            records = records[complete]
            if self._layout.time is not None:
                records["time"] = self._numbered(block.take(complete), self._layout.time)
            self.spool.append(records)

    def _complete(self, records: Records) -> Mask:
        """A row that lacks a figure is left out: the stream's next look makes up for it."""
        needs, streams, count = self._family.needs, records["stream"], records["count"]
        estimates = needs[Needs.ESTIMATES][streams]
        # A shared table may fill in figures that this stream's model would refuse.
        for name in FIGURES[1:]:
            records[name][estimates != (name in ("estimate", "standard_error"))] = np.nan
        complete = np.ones(len(records), np.bool_)
        for name, needed in {
            "count": complete.copy(),
            "mean": ~estimates & (count > 0),
            "variance": needs[Needs.VARIANCE][streams] & (count > 1),
            "estimate": estimates & (count > 0),
            "standard_error": estimates & (count > 0),
        }.items():
            if (lacking := needed & np.isnan(records[name])).any():
                if name not in self._numbers:
                    stream = shown(self._family.streams[streams[lacking.argmax()]])
                    mend = f"Name it with --{name}-column"
                    raise self._rows.header.lacks(
                        f"there is no column {name!r}, which the model of {stream} needs",
                        mend if self._rows.options.can_name(name) else "Add it",
                    )
                self._rows.report.missing[self._numbers[name].column] += int(lacking.sum())
                complete &= ~lacking
        return complete

    def _numbered(self, block: Block, place: int) -> Ints:
        """Each row's look, numbered by first appearance."""
        texts, which = block.columns[place].distinct()
        rows = block.rows[np.unique(which, return_index=True)[1]].tolist()
        numbers = []
        for text, row in zip(texts, rows, strict=True):
            if not text.strip():
                detail = f"the row has no look. Fill it in, or give --skip-row {row}."
                raise refusal(detail, row, self._rows.header.names[place])
            first = len(self._firsts), text.strip(), row
            numbers.append(self._firsts.setdefault(fold(text), first)[0])
        return np.array(numbers, np.int64)[which]

    def _put_in_order(self, column: str) -> None:
        _, labels, rows = zip(*self._firsts.values(), strict=True)
        cells, places = Cells(pa.array(labels, pa.string())), np.array(rows)
        times = Times(column, self._rows.options, self._rows.grid.point_is_usual)
        moments: Floats
        try:
            moments = times.read(cells, places)
            if times.settle():
                moments = times.read(cells, places)
        except NotATime:  # names such as "interim" and "final" keep the file's order
            moments = np.arange(len(labels), dtype=np.float64)
        _, first, ranks = np.unique(moments, return_index=True, return_inverse=True)
        self.labels = [labels[each] for each in first]

        def ranked(records: Records) -> Records:
            records["time"] = ranks[records["time"].astype(np.intp)]
            return records

        self.spool.rewrite(ranked)
        self.spool.sort("time")

    def _look(self, records: Records) -> tuple[Records, Summaries]:
        names = self._family.streams
        rows = [
            {"stream": names[stream], **dict(zip(FIGURES, figures, strict=True))}
            for stream, *figures in records[["stream", *FIGURES]].tolist()
        ]
        try:
            return records, from_rows(self._family, rows, self._rows.options.restate)
        except InvalidInput as error:
            at, why = error.faults[0]
            _, _, place, field = at.split("/")
            if field == "stream":
                why = (
                    f"{shown(rows[int(place)]['stream'])} appears twice in one look. Keep one row, "
                    "or name the column that tells the looks apart with --look-column"
                )
            raise refusal(f"{why}.", int(records["row"][int(place)])) from error

"""The entry point: a user's table, read and checked whole against a design."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple, Self

import numpy as np

from seqgap.design import Design
from seqgap.engine.data.batches import Batch
from seqgap.engine.data.summaries import Summaries
from seqgap.engine.family import Family
from seqgap.errors import invalid, some
from seqgap.files.comparison import Comparison
from seqgap.files.events import Events, as_batch
from seqgap.files.layout import choose_layout, expected_names
from seqgap.files.options import Progress, Report, TableOptions, refusal
from seqgap.files.profile import Profile
from seqgap.files.readers.source import Source, open_grid
from seqgap.files.rows import Rows
from seqgap.files.summary_table import Looks

_FIRST_PART = 1 << 12


class Part(NamedTuple):
    """One request's worth. `row` is the file's row of its first value."""

    data: Batch | Summaries
    ids: list[str] | None
    row: int


class Table:
    """Raises `InvalidInput` if anything is wrong. Use it in a `with`: it keeps temporary files.

    With a `Comparison`, the design is built from the table. `max_bytes` limits the file's size
    once unpacked.
    """

    def __init__(
        self,
        source: Source,
        design: Design | Comparison,
        options: TableOptions,
        progress: Progress = lambda share: None,
        max_bytes: int | None = None,
    ) -> None:
        self.report = Report()
        if isinstance(design, Comparison):
            options = replace(options, metric=tuple(design.effects), layout="arms")
            streams, names = [], {design.control}
        elif design.hypotheses:
            streams, names = Family(design.hypotheses).streams, set()
        else:
            raise invalid("/hypotheses", "the design has none, so nothing can be read; add them")
        with ExitStack() as stack:
            try:
                scratch = Path(stack.enter_context(TemporaryDirectory(prefix="seqgap-")))
                names |= expected_names(streams, options)
                grid = open_grid(source, names, options, scratch, self.report, max_bytes)
                self._read(Rows(grid, options, self.report, progress), design, streams, scratch)
            except OSError as error:
                raise refusal(f"cannot read it: {error.strerror or error}.") from error
            self._cleanup = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._cleanup.close()

    def parts(self, size: int | None = None) -> Iterator[Part]:
        """Each look, or `size` events at a time. Without a size, parts start small and grow."""
        content = self._content
        if isinstance(content, Looks):
            for records, summaries in content:
                yield Part(summaries, None, int(records["row"][0]))
            return
        for records in content.spool.chunks(size or _FIRST_PART, size):
            ids = content.ids.texts(records) if content.ids and size else None
            yield Part(as_batch(records), ids, int(records["row"][0]))

    def place(self, position: int) -> tuple[int, str | None]:
        """The file's row, and its time or look, of the value at this position in the analysis."""
        content, record = self._content, self.spool.read(position, 1)[0]
        if isinstance(content, Looks):
            when = content.labels[int(record["time"])] if content.labels else None
        else:
            when = content.times.spell(record["time"]) if content.times else None
        return int(record["row"]), when

    def _read(
        self, rows: Rows, design: Design | Comparison, streams: list[str], scratch: Path
    ) -> None:
        if isinstance(design, Comparison):
            treatments = design.treatments(rows)
            streams = design.streams(treatments)
        layout, report = choose_layout(rows.header, streams, rows.options), self.report
        self._content: Events | Looks
        if isinstance(design, Design) and layout.kind == "summaries":
            if design.sampling == "lockstep":
                raise refusal("a lockstep design takes no summaries. Use sampling 'as_arrived'.")
            self._content = Looks(rows, layout, Family(design.hypotheses), scratch)
            counts = self._content.check()
        else:
            self._content, profile = Events(rows, layout, scratch), Profile(len(streams))
            for records in self._content.spool.chunks():
                profile.add(*as_batch(records)[:2])
            if isinstance(design, Comparison):
                design = design.design(treatments, profile)
            self._content.check(Family(design.hypotheses))
            report.warnings |= profile.warnings(streams)
            counts = profile.count
        self.design, self.streams, self.spool = design, streams, self._content.spool
        report.layout, report.values = layout.kind, self.spool.count
        report.observations, report.missing = int(counts.sum()), +report.missing
        if not report.values:
            why = "no row has a stream of the design"
            if report.missing:
                why = f"no row has a value to analyse: {some(list(report.missing))} is blank"
            raise refusal(f"{why if report.rows else 'there are no rows below the header'}.")
        if empty := [streams[each] for each in np.flatnonzero(counts == 0)]:
            report.warnings["streams_without_data"] = f"The table has no data for {some(empty)}."

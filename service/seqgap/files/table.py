"""The entry point: a user's table, read and checked whole against a design."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self

import numpy as np

from seqgap.design import Design
from seqgap.engine.family import Family
from seqgap.errors import invalid, some
from seqgap.files import unused
from seqgap.files.comparison import Comparison
from seqgap.files.content import Part
from seqgap.files.layout import expected_names
from seqgap.files.options import Progress, Report, TableOptions, refusal
from seqgap.files.readers.source import Source, open_grid
from seqgap.files.reading import Reading
from seqgap.files.rows import Rows
from seqgap.files.split import check_split, planned_split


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
            if design.hazard_ratio is None:
                options = replace(options, metric=tuple(design.effects))
            streams, names = [], {design.control}
        elif design.hypotheses:
            streams, names = Family(design.hypotheses).streams, set()
        else:
            raise invalid("/hypotheses", "the design has none, so nothing can be read; add them")
        self.options = options
        with ExitStack() as stack:
            try:
                scratch = Path(stack.enter_context(TemporaryDirectory(prefix="seqgap-")))
                names |= expected_names(streams, options)
                grid = open_grid(source, names, options, scratch, self.report, max_bytes)
                unused.check_format(grid, options)
                self._reading = Reading(Rows(grid, options, self.report, progress), design, scratch)
                self._check()
            except OSError as error:
                raise refusal(f"cannot read it: {error.strerror or error}.") from error
            self._cleanup = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._cleanup.close()

    def parts(self, size: int | None = None) -> Iterator[Part]:
        """Each look, or `size` events at a time. Without a size, parts start small and grow."""
        return self._reading.content.parts(size)

    def place(self, position: int) -> tuple[int, str | None]:
        """The file's row, and its time or look, of the value at this position in the analysis."""
        record = self.spool.read(position, 1)[0]
        return int(record["row"]), self._reading.content.when(record)

    def rows_among(self, count: int) -> int:
        """How many rows the first `count` values came from."""
        if (totals := self._reading.totals) is not None:
            return totals.rows_until(self.spool.read(count - 1, 1)[0]["time"])
        rows, last = 0, -1
        for records in self.spool.chunks():
            numbers = records["row"][:count]
            rows += int(np.count_nonzero(np.diff(numbers, prepend=last)))
            count, last = count - len(numbers), numbers[-1]
            if not count:
                break
        return rows

    def _check(self) -> None:
        reading, report = self._reading, self.report
        self.design, self.streams, self.spool = (
            reading.design,
            reading.streams,
            reading.content.spool,
        )
        report.layout, report.values, report.missing = (
            reading.kind,
            self.spool.count,
            +report.missing,
        )
        if not report.values:
            why = "no row has a stream of the design"
            if report.missing:
                why = f"no row has a value to analyse: {some(list(report.missing))} is blank"
            raise refusal(f"{why if report.rows else 'there are no rows below the header'}.")
        pairs = zip(self.streams, reading.figures, strict=True)
        report.arms = [{"stream": name, **figures} for name, figures in pairs]
        report.observations = sum(each.get("events", each["count"]) for each in report.arms)
        if empty := [each["stream"] for each in report.arms if not each["count"]]:
            report.warnings["streams_without_data"] = f"The table has no data for {some(empty)}."
        self._check_split()

    def _check_split(self) -> None:
        """A design with `shares` has the engine's own check."""
        family, arms, given = self._reading.family, self._reading.arms, self.options.split
        if given and (self.design.shares or not family.any_two_arm):
            why = "has its own shares" if self.design.shares else "compares no arms"
            raise refusal(f"--split has no effect, as the design {why}. Leave it out.")
        if self.design.shares or self.design.sampling == "lockstep":
            return
        compared = np.concatenate(
            [family.control[family.two_arm], family.treatment[family.two_arm]]
        )
        shares = planned_split(given, list(dict.fromkeys(arms[each] for each in compared.tolist())))
        sizes = np.array([each["count"] for each in self.report.arms])
        check_split(self.report, family, sizes, arms, shares)

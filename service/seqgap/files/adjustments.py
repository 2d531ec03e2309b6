"""The columns that the adjusted models read: a stratum, and a covariate or a denominator."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from seqgap import limits
from seqgap.engine.family import Family
from seqgap.engine.models.base import Needs
from seqgap.engine.statistics.strata import MOST_STRATA
from seqgap.files.cells.numbers import Numbers
from seqgap.files.layout import Layout
from seqgap.files.metric import Metric
from seqgap.files.options import refusal, shown
from seqgap.files.per_metric import per_metric
from seqgap.files.readers.grid import Block, Cells, Ints, Mask, fold
from seqgap.files.rows import Rows
from seqgap.files.spool import Records
from seqgap.schema import NAME_PATTERN, NAME_RULE

_NEEDS = {"covariate": Needs.COVARIATE, "denominator": Needs.DENOMINATOR}


class Strata:
    """Numbers the strata of a column. 0 is a blank, which is a stratum too."""

    def __init__(self, rows: Rows, place: int, needed: Mask | None) -> None:
        self.place, self.column, self._needed = place, rows.header.names[place], needed
        self._names, self._numbers = ["(blank)"], {"": 0}
        rows.report.say(f"The arms are compared within each {shown(self.column)}.")

    @classmethod
    def of(cls, rows: Rows, family: Family | None) -> "Strata | None":
        """With no family, every stream is stratified if the user names a column."""
        needed = None if family is None else family.needs[Needs.STRATA]
        named = rows.options.stratum_column is not None
        if needed is not None and named and not needed.any():
            raise unneeded("stratum", "stratified")
        if not (named or (needed is not None and needed.any())):
            return None
        mend = "Name the column of the strata with --stratum-column"
        return cls(rows, rows.header.need(rows.options.column("stratum"), mend), needed)

    def numbers(self, cells: Cells, rows: Ints) -> Ints:
        texts, which = cells.distinct()
        for index, text in enumerate(texts):
            if fold(text) in self._numbers:
                continue
            name = text.strip()
            if len(name) > limits.NAME_LENGTH or not re.match(NAME_PATTERN, name):
                detail = f"{shown(text)} cannot be a stratum: {NAME_RULE}."
                raise refusal(detail, int(rows[np.argmax(which == index)]), self.column)
            if len(self._names) > MOST_STRATA:
                raise refusal(
                    f"{shown(self.column)} has over {MOST_STRATA:,} different values. Give "
                    "--stratum-column a column of wider strata, such as days in place of times."
                )
            self._numbers[fold(text)] = len(self._names)
            self._names.append(name)
        return np.array([self._numbers[fold(text)] for text in texts], np.int64)[which]

    def for_streams(self, numbers: Ints, streams: Ints) -> Ints:
        """-1 where the stream is not stratified."""
        return numbers if self._needed is None else np.where(self._needed[streams], numbers, -1)

    def names(self, records: Records) -> list[str | None]:
        numbers = self.for_streams(records["stratum"], records["stream"])
        names: list[str | None] = np.array([*self._names, None], object)[numbers].tolist()
        return names


class Auxiliary:
    """A covariate or a denominator, from a column of its own for each metric that has one."""

    def __init__(self, field: str, rows: Rows, layout: Layout, family: Family | None) -> None:
        self.field, self._rows, self._blanks = field, rows, 0
        header, streams = rows.header, layout.streams()
        metrics = [header.names[place] for place in layout.values]
        names = per_metric(rows.options, f"{field}_column", metrics)
        self._needed = None if family is None else family.needs[_NEEDS[field]]
        if self._needed is not None:
            used = np.ravel((self._needed[streams] & (streams >= 0)).any(axis=0)).tolist()
            if any(names) and not any(name and use for name, use in zip(names, used, strict=True)):
                raise unneeded(field, field)
            names = [name or field if use else None for name, use in zip(names, used, strict=True)]
        mend = f"Name the {field}'s column with --{field}-column"
        self.places = {slot: header.need(name, mend) for slot, name in enumerate(names) if name}
        self.numbers: dict[int, Numbers] = {}
        for slot, place in self.places.items():
            name, metric = header.names[place], shown(metrics[slot])
            if place == layout.values[slot]:
                raise refusal(f"{metric} cannot be its own {field}. Name another column.")
            self.numbers[slot] = Numbers(name, rows.options, rows.grid.point_is_usual, True)
            how = "adjusted for {}, which must be from before the assignment"
            if field == "denominator":
                how = "tested as its mean over the mean of {}"
            rows.report.say(f"{metric} is {how.format(shown(name))}.")

    def read(self, block: Block, shape: tuple[int, ...]) -> Any:
        """A row for each of the block's, and a column for each metric."""
        values = np.full(shape, np.nan)
        for slot, place in self.places.items():
            values[:, slot] = self.numbers[slot].read(block.columns[place], block.rows)
        return values

    def settle(self, records: Records, metrics: Sequence[Metric]) -> Records:
        """A blank covariate is 0, which costs no validity. A blank denominator is missing."""
        values, kept = records[self.field], np.ones(len(records), np.bool_)
        if self._needed is not None:
            values[~self._needed[records["stream"]]] = np.nan
        for slot, numbers in self.numbers.items():
            blank = np.isnan(values) & (records["column"] == slot)
            if self._needed is not None:
                blank &= self._needed[records["stream"]]
            if self.field == "covariate" or metrics[slot].blank == "zero":
                values[blank] = 0.0
                self._blanks += int(blank.sum())
            else:
                kept &= ~blank
                self._rows.report.missing[numbers.column] += int(blank.sum())
        return records[kept]

    def review(self) -> None:
        if self._blanks:
            self._rows.report.say(f"A blank {self.field} counts as 0, in {self._blanks:,} values.")


def unneeded(field: str, option: str) -> Exception:
    return refusal(
        f'--{field}-column has no effect, as no model that reads it has "{option}": true. Add '
        "that to the design, or leave it out."
    )

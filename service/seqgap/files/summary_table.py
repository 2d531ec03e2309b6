"""A table with a stream's summary in each row. They are cumulative unless the user says not."""

from pathlib import Path

import numpy as np

from seqgap.engine.data.summaries import AUXILIARY_FIGURES, FIGURES
from seqgap.engine.family import Family
from seqgap.engine.models.base import Needs
from seqgap.files.adjustments import Strata
from seqgap.files.cells.numbers import Numbers, settle_marks
from seqgap.files.layout import Layout
from seqgap.files.looks import Looks
from seqgap.files.options import refusal, shown
from seqgap.files.periods import Periods
from seqgap.files.pooling import SUMMARY, accumulate, blank_summaries
from seqgap.files.readers.grid import Block, Ints, Mask
from seqgap.files.rows import Rows
from seqgap.files.spool import Records, Spool

_AUXILIARY = {"covariate": Needs.COVARIATE, "denominator": Needs.DENOMINATOR}


class SummaryTable:
    def __init__(self, rows: Rows, layout: Layout, family: Family, scratch: Path) -> None:
        self._rows, self._layout, self._family = rows, layout, family
        self._places = layout.figures | self._auxiliary_places()
        self._numbers = {
            name: Numbers(rows.header.names[place], rows.options, rows.grid.point_is_usual)
            for name, place in self._places.items()
        }
        self._periods = None if layout.time is None else Periods(rows, layout.time)
        self._strata = Strata.of(rows, family)
        self._spool = Spool(scratch / "looks", SUMMARY)

    def looks(self) -> Looks:
        self._read()
        if settle_marks(self._numbers.values()):
            self._read()
        if self._periods is not None:
            ranks = self._periods.ranks()

            def ranked(records: Records) -> Records:
                records["time"] = ranks[records["time"].astype(np.intp)]
                return records

            self._spool.rewrite(ranked)
            self._spool.sort("time")
        options, each = self._rows.options, "look"
        if self._periods is not None:
            each = shown(self._periods.column)
        meaning = f"Each row sums up a stream's units so far, at one {each}."
        if options.totals == "per-period":
            accumulate(self._spool)
            meaning = f"Each row sums up a stream's units of one {each} alone. They are pooled."
        self._rows.report.meaning.insert(0, meaning)
        labels = self._periods.labels if self._periods else []
        return Looks(self._spool, labels, self._strata, options)

    def _auxiliary_places(self) -> dict[str, int]:
        """Columns such as covariate_mean, or covariate.mean from nested JSON."""
        header, places = self._rows.header, {}
        for field, need in _AUXILIARY.items():
            for name in AUXILIARY_FIGURES if need in self._family.any_needs else ():
                place = header.find(f"{field}.{name}")
                if place is None:
                    place = header.need(f"{field}_{name}", f"A model with a {field} needs it")
                places[f"{field}_{name}"] = place
        return places

    def _read(self) -> None:
        self._spool.clear()
        streams, strata = self._layout.streams()[:, 0], self._strata
        also = [*self._places.values(), strata.place if strata else None]
        for block, routes in self._rows.routed(self._layout, also):
            records = self._records(block, streams[routes])
            complete = self._complete(records)
            records, block = records[complete], block.take(complete)
            if self._periods is not None:
                records["time"] = self._periods.numbered(block)
            if strata is not None:
                numbers = strata.numbers(block.columns[strata.place], block.rows)
                records["stratum"] = strata.for_streams(numbers, records["stream"])
            self._spool.append(records)

    def _records(self, block: Block, streams: Ints) -> Records:
        records = blank_summaries(len(block.rows))
        records["row"], records["stream"] = block.rows, streams
        for name, place in self._places.items():
            cells, numbers = block.columns[place], self._numbers[name]
            field, _, figure = name.partition("_")
            if name == "mean":
                records[name] = numbers.read_with_percent(cells, block.rows)[0]
            elif name == "sd":
                records["variance"] = variance_of(numbers.read(cells, block.rows))
            elif field in _AUXILIARY:
                own = self._family.needs[_AUXILIARY[field]][streams]
                records[f"x_{figure}"][own] = numbers.read(cells.take(own), block.rows[own])
            else:
                records[name] = numbers.read(cells, block.rows)
        return records

    def _complete(self, records: Records) -> Mask:
        """A row that lacks a figure is left out. If cumulative, the next look makes up for it."""
        needs, streams, count = self._family.needs, records["stream"], records["count"]
        estimates = needs[Needs.ESTIMATES][streams]
        # A shared table may fill in figures that this stream's model would refuse.
        for name in FIGURES[1:]:
            records[name][estimates != (name in ("estimate", "standard_error"))] = np.nan
        if self._rows.options.totals == "per-period":
            _check_poolable(records, estimates, needs[Needs.BINARY][streams])
        complete = np.ones(len(records), np.bool_)
        for name, needed in {
            "count": complete.copy(),
            "mean": ~estimates & (count > 0),
            "variance": needs[Needs.VARIANCE][streams] & (count > 1),
            "estimate": estimates & (count > 0),
            "standard_error": estimates & (count > 0),
        }.items():
            if (lacking := needed & np.isnan(records[name])).any():
                column = "sd" if name == "variance" and "sd" in self._numbers else name
                if column not in self._numbers:
                    stream = shown(self._family.streams[streams[lacking.argmax()]])
                    mend = f"Name it with --{name}-column" + " or --sd-column" * (
                        name == "variance"
                    )
                    raise self._rows.header.lacks(
                        f"there is no column {name!r}, which the model of {stream} needs",
                        mend if self._rows.options.can_name(name) else "Add it",
                    )
                self._rows.report.missing[self._numbers[column].column] += int(lacking.sum())
                complete &= ~lacking
        return complete


def variance_of(deviations: Records) -> Records:
    """A negative standard deviation gives a negative variance, which is then refused."""
    variances: Records = deviations * np.abs(deviations)
    return variances


def check_figures(records: Records) -> None:
    """Refuse figures that no data could give, which pooling would hide."""
    count = records["count"]
    for bad, why in (
        ((count < 0) | (count > np.floor(count)), "a count must be a whole number, 0 or more"),
        (records["variance"] < 0, "a variance or a standard deviation must be 0 or more"),
    ):
        if bad.any():
            raise refusal(f"{why}. Correct it.", int(records["row"][bad.argmax()]))


def _check_poolable(records: Records, estimates: Mask, binary: Mask) -> None:
    check_figures(records)
    if estimates.any():
        raise refusal(
            "estimates from separate periods cannot be pooled. Fit each look on all the data so "
            "far, and leave out --totals.",
            int(records["row"][estimates.argmax()]),
        )
    if (bad := binary & ((records["mean"] < 0) | (records["mean"] > 1))).any():
        detail = "a rate must be from 0 to 1. Name a column of successes with --value-column."
        raise refusal(detail, int(records["row"][bad.argmax()]))

"""A table of totals for each arm, and perhaps each day or stage, as looks."""

from pathlib import Path
from typing import Any

import numpy as np

from seqgap.engine.family import Family
from seqgap.engine.models.base import Needs
from seqgap.errors import some
from seqgap.files import holdings
from seqgap.files.adjustments import Strata
from seqgap.files.cells.numbers import Numbers, settle_marks
from seqgap.files.comparison import Measure
from seqgap.files.layout import Layout
from seqgap.files.looks import CUMULATIVE, PER_PERIOD, Looks, outcomes_fall, rounding_of
from seqgap.files.metric import metrics_of
from seqgap.files.names import suggests
from seqgap.files.options import refusal, shown
from seqgap.files.per_metric import per_metric
from seqgap.files.periods import Periods
from seqgap.files.pivot import joined
from seqgap.files.pooling import SUMMARY, accumulate, blank_summaries, cells_of, pooled
from seqgap.files.readers.grid import Floats, Ints, Mask
from seqgap.files.rows import Rows
from seqgap.files.spool import Records, Spool
from seqgap.files.summary_table import check_figures, variance_of

# Totals that break the pattern of cumulative ones in no more than this share of their steps may
# be cumulative with a few corrections.
_CORRECTED = 0.2


class Totals:
    """`rows` must give one block. `family` is None while the design is still to be built."""

    def __init__(self, rows: Rows, layout: Layout, family: Family | None) -> None:
        self._rows, self._layout, self._family = rows, layout, family
        self._metrics, self._strata = metrics_of(rows, layout.values), Strata.of(rows, family)
        self._count = rows.header.names[layout.figures["count"]]
        self._measures: list[Measure] = []
        self._periods = None if layout.time is None else Periods(rows, layout.time)
        blocks = list(rows.routed(layout, [self._strata.place if self._strata else None]))
        self._block = blocks[0][0] if blocks else joined([], range(len(rows.header.names)))
        self._streams = layout.streams()[blocks[0][1] if blocks else []]
        self._times: Ints = np.zeros(len(self._block.rows), np.int64)
        if self._periods is not None:
            numbers = self._periods.numbered(self._block)
            self._times = self._periods.ranks()[numbers]

    def measures(self) -> list[Measure]:
        return self._measures

    def rows_until(self, time: float) -> int:
        return int((self._times <= time).sum())

    def looks(self, scratch: Path) -> Looks:
        report, spool = self._rows.report, Spool(scratch / "looks", SUMMARY)
        figures = self._figures()
        holds = per_metric(self._rows.options, "metric_holds", [m.name for m in self._metrics])
        parts, rates = [blank_summaries(0)], [np.empty(0, np.bool_)]
        for slot in range(len(self._metrics)):
            column = self._column(slot, *figures)
            held = holds[slot] or (holdings.infer(column) if len(column.records) else "")
            is_rate = bool(len(column.records)) and holdings.convert(column, held, report)
            negative = bool((column.records["mean"] < 0).any())
            self._measures.append(Measure(is_rate, negative, {"stratified": bool(self._strata)}))
            column.metric.review(report)
            parts.append(self._one_for_each_period(column, held == "value"))
            rates.append(np.full(len(parts[-1]), is_rate))
        records = np.concatenate(parts)
        cumulative = self._is_cumulative(records, np.concatenate(rates))
        if self._periods is None and not cumulative:
            records["time"] = 0  # nothing says that the rows are in order of time
        spool.append(records[np.lexsort((records["row"], records["time"]))])
        if not cumulative:
            accumulate(spool)
        self._explain(cumulative)
        labels = self._periods.labels if self._periods else []
        return Looks(spool, labels, self._strata, self._rows.options)

    def _figures(self) -> tuple[Records, list[tuple[Floats, bool]]]:
        """Each row's count, variance, stratum and period; and each metric's cells."""
        rows, block, places = self._rows, self._block, self._layout.figures
        readers = {
            name: Numbers(
                rows.header.names[place],
                rows.options,
                rows.grid.point_is_usual,
                whole=name == "count",
            )
            for name, place in places.items()
        }

        def read() -> tuple[dict[str, Floats], list[tuple[Floats, bool]]]:
            found = {n: readers[n].read(block.columns[places[n]], block.rows) for n in places}
            return found, [self._cells(slot) for slot in range(len(self._metrics))]

        found, cells = read()
        if settle_marks([*readers.values(), *(each.numbers for each in self._metrics)]):
            found, cells = read()
        records = blank_summaries(len(block.rows))
        records["row"], records["time"], records["count"] = block.rows, self._times, found["count"]
        records["variance"] = variance_of(found["sd"]) if "sd" in found else found.get("variance")
        if self._strata is not None:
            records["stratum"] = self._strata.numbers(block.columns[self._strata.place], block.rows)
        check_figures(records)
        for name, values in found.items():
            lacking = np.isnan(values) & ~(records["count"] <= (name != "count"))
            rows.report.missing[readers[name].column] += int(lacking.sum())
            records["count"][lacking] = 0
        return records, cells

    def _cells(self, slot: int) -> tuple[Floats, bool]:
        metric, block, own = self._metrics[slot], self._block, self._streams[:, slot] >= 0
        cells, rows = block.columns[self._layout.values[slot]].take(own), block.rows[own]
        metric.start()
        if cells.has("%") and metric.success is None:
            return metric.numbers.read_with_percent(cells, rows)
        return metric.read(cells, rows), False

    def _column(
        self, slot: int, common: Records, cells: list[tuple[Floats, bool]]
    ) -> holdings.Column:
        metric, options, family = self._metrics[slot], self._rows.options, self._family
        own, (values, has_percent) = self._streams[:, slot] >= 0, cells[slot]
        records = common[own]
        records["stream"], records["mean"] = self._streams[own, slot], values
        records = records[records["count"] > 0]
        if metric.blank is None and np.isnan(records["mean"]).any() and records["mean"].all():
            blanks = int(np.isnan(records["mean"]).sum())
            cause = f"{shown(metric.name)} is blank in {blanks:,} rows with a count, and never 0."
            raise refusal(cause, choices=metric.blank_choices())
        records["mean"] = metric.finish(records["mean"], records["row"])
        records = records[~np.isnan(records["mean"])]
        if self._strata is not None:
            records["stratum"] = self._strata.for_streams(records["stratum"], records["stream"])

        def needs(need: Needs) -> bool:
            return family is not None and bool(family.needs[need][records["stream"]].any())

        if needs(Needs.COVARIATE) or needs(Needs.DENOMINATOR) or needs(Needs.ESTIMATES):
            raise refusal(
                f"the model of {shown(metric.name)} needs more than these totals hold. Use a row "
                "for each unit, or the summaries layout."
            )
        return holdings.Column(
            metric,
            records,
            _numbered(records),
            self._count,
            is_mean=has_percent or options.mean_column is not None,
            has_variance=len(self._layout.figures) > 1,
            needs_rate=needs(Needs.BINARY),
            needs_variance=family is None or needs(Needs.VARIANCE),
        )

    def _one_for_each_period(self, column: holdings.Column, counts_values: bool) -> Records:
        """Adds up the rows of one stream and period. With no periods, each row is one."""
        records = column.records
        if counts_values:
            column.metric.check_tally(records["mean"], records["count"], self._rows.report)
        elif self._periods is None:
            cells = cells_of(records)
            order = np.argsort(cells, kind="stable")
            records["time"][order] = np.arange(len(order)) - cells[order].searchsorted(cells[order])
            return records
        merged = pooled(records, column.cells)
        if len(merged) < len(records) and not counts_values and self._periods is not None:
            first, second = records["row"][column.cells == np.bincount(column.cells).argmax()][:2]
            self._rows.report.warn(
                "rows_added_up",
                f"Rows such as {first:,} and {second:,} have the same arm and "
                f"{shown(self._periods.column)}, and were added up. That is right only if they are "
                "segments of one metric, with no unit in two of them.",
            )
        return merged

    def _is_cumulative(self, records: Records, rates: Mask) -> bool:
        if (given := self._rows.options.totals) is not None:
            return given == "cumulative"
        order = np.lexsort((records["time"], cells_of(records)))
        records, rates = records[order], rates[order]
        steps = np.flatnonzero(np.diff(cells_of(records)) == 0)
        if not len(steps):
            return bool(self._rows.options.restate)
        first, second, is_rate = records[steps], records[steps + 1], rates[steps]
        rounding = rounding_of(records["mean"][rates])

        def broken(before: Records, now: Records) -> float:
            stalls = (now["count"] == before["count"]) & (now["mean"] != before["mean"])
            falls = (now["count"] < before["count"]) | stalls
            return float((falls | (is_rate & outcomes_fall(before, now, rounding))).mean())

        forwards, backwards = broken(first, second), broken(second, first)
        names = [self._count, *(each.name for each in self._metrics)]
        if self._rows.options.restate or any(suggests(name, "cumulative") for name in names):
            return True
        # Labels such as "week 3" cannot be sorted, and the newest may stand first.
        unsorted = self._periods is None or not self._periods.is_sorted
        # No correction takes a twentieth of the successes away as the count grows, time and again.
        losses = second["count"] * second["mean"] < 0.95 * first["count"] * first["mean"]
        losses &= is_rate & (second["count"] > first["count"])
        repeatedly = (losses & outcomes_fall(first, second, rounding)).sum() > 1
        if (forwards > _CORRECTED or repeatedly) and not (unsorted and backwards <= _CORRECTED):
            return False
        raise refusal(
            f"{some(names)} could be the totals of each period, or running totals.",
            choices=[PER_PERIOD, CUMULATIVE],
        )

    def _explain(self, cumulative: bool) -> None:
        report, count = self._rows.report, shown(self._count)
        what = "running totals" if cumulative else "totals"
        meaning = f"Each row holds {what} of an arm, with {count} as its number of units."
        if self._periods is not None:
            span = "up to each {}" if cumulative else "for one {} alone"
            meaning = (
                f"Each row holds an arm's {what} {span.format(shown(self._periods.column))}, with "
                f"{count} as its number of units."
            )
        if not cumulative and len(self._block.rows) > len(self._layout.routes):
            meaning += " The rows are added up, so no unit may be counted in two."
        report.meaning.insert(0, meaning)
        report.unit = self._count
        if suggests(self._count, "trials") and not suggests(self._count, "people"):
            report.warn(
                "count_not_of_users",
                f"Each of the {count} counts as a unit. If users were randomised and each can "
                "have several, false findings are likelier than stated: count users instead.",
            )


def _numbered(records: Records) -> Ints:
    """A number for each stream, stratum and period."""
    pairs: Any = np.stack([cells_of(records), records["time"].astype(np.int64)])
    numbers: Ints = np.unique(pairs, axis=1, return_inverse=True)[1].ravel()
    return numbers

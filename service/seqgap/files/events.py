"""Long, wide and per-user tables as checked events, in the order of the analysis."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.compute as pc

from seqgap.engine.data import batches
from seqgap.engine.family import Family
from seqgap.engine.models.base import Needs
from seqgap.errors import InvalidInput
from seqgap.files.adjustments import Auxiliary, Strata
from seqgap.files.cells.non_data_cells import Sum, Words
from seqgap.files.cells.numbers import settle_marks
from seqgap.files.cells.times import Times
from seqgap.files.comparison import Measure
from seqgap.files.content import Part
from seqgap.files.ids import Ids
from seqgap.files.layout import Layout
from seqgap.files.metric import metrics_of
from seqgap.files.options import refusal, shown
from seqgap.files.profile import Profile
from seqgap.files.readers.grid import Block, Floats, Ints, Mask, as_numpy
from seqgap.files.repeated_ids import RepeatedIds
from seqgap.files.rows import BLANK, Rows
from seqgap.files.sample import Sample
from seqgap.files.spool import Records, Spool
from seqgap.files.units import Units

_FIRST_PART = 1 << 12
_MANY = 0.2  # of the rows
_ROWS = {
    "arms": "Each row is one unit, such as a user.",
    "long": "Each row is one value of the stream that it names.",
    "wide": "Each cell is one value of its column's stream.",
}


class Events:
    """`spool` has the fields row, stream and value, and others if the table has them.

    `family` is None while the design is still to be built from the table.
    """

    def __init__(
        self,
        rows: Rows,
        layout: Layout,
        sample: Sample,
        streams: Sequence[str],
        family: Family | None,
        scratch: Path,
    ) -> None:
        self._rows, self._layout, self._names = rows, layout, streams
        self._streams, names = layout.streams(), rows.header.names
        self._metrics = metrics_of(rows, layout.values)
        self._mark_metrics(family)
        self.strata = Strata.of(rows, family)
        both = (Auxiliary(each, rows, layout, family) for each in ("covariate", "denominator"))
        self._auxiliary = [each for each in both if each.places]
        self._times = self._ids = None
        if layout.time is not None:
            self._times = Times(names[layout.time], rows.options, rows.grid.point_is_usual)
        if layout.ids is not None:
            self._ids = Ids(names[layout.ids], scratch / "ids")
        self._also = [place for each in self._auxiliary for place in each.places.values()]
        self._unit = sample.unit({*layout.keys, *layout.values, layout.ids, layout.time})
        self.spool = Spool(scratch / "events", np.dtype(self._fields()))

        self._read()
        numbers = [each.numbers for each in self._metrics]
        numbers += [column for each in self._auxiliary for column in each.numbers.values()]
        # Both must be asked, as either may have a question for the user.
        if settle_marks(numbers) | (self._times is not None and self._times.settle()):
            self._read()
        if self._times is not None:
            self.spool.sort("time")
        self._review(self._combine(family))
        self._profile = Profile(len(streams))
        for records in self.spool.chunks():
            values, own = records["value"].copy(), records["stream"].astype(np.intp)
            capped = family is not None and family.any_cap
            self._profile.add(
                own, np.fmin(values, family.cap[own]) if family and capped else values
            )

    def measures(self) -> list[Measure]:
        """For each metric, what a model for it must know."""
        found = []
        for slot, metric in enumerate(self._metrics):
            own, profile = self._streams[:, slot], self._profile
            options: dict[str, Any] = {a.field: True for a in self._auxiliary if slot in a.places}
            if len(options) > 1:
                raise refusal(
                    f"{shown(metric.name)} cannot have both --covariate-column and "
                    "--denominator-column. Keep one, or write METRIC=COLUMN for each."
                )
            options |= {"stratified": self.strata is not None}
            options |= {} if metric.cap is None else {"cap": metric.cap}
            binary, negative = profile.binary[own].all(), profile.negative[own].any()
            found.append(Measure(bool(binary), bool(negative), options))
        return found

    def check(self, family: Family) -> list[dict[str, Any]]:
        """Refuse a value that its stream's model cannot produce. Gives each stream's figures."""
        for records in self.spool.chunks():
            try:
                batches.check(family, self.batch(records))
            except InvalidInput as error:
                at, why = error.faults[0]
                _, _, place, field = at.split("/")
                row, value = int(records["row"][int(place)]), records[field][int(place)]
                raise refusal(
                    f"{why}. The row has {value:.15g}: correct it, count it as missing with "
                    f"--missing {value:.15g}, or leave the row out with --skip-row {row}.",
                    row,
                ) from error
            self._words.check(records["stream"], records["value"])
        self._rows.report.warnings |= self._profile.warnings(self._names)
        return self._profile.figures()

    def parts(self, size: int | None) -> Iterator[Part]:
        for records in self.spool.chunks(size or _FIRST_PART, size):
            ids = self._ids.texts(records) if self._ids and size else None
            yield Part(self.batch(records), ids, int(records["row"][0]))

    def when(self, record: Any) -> str | None:
        return self._times.spell(record["time"]) if self._times else None

    def batch(self, records: Records) -> batches.Batch:
        extra = {each.field: records[each.field].copy() for each in self._auxiliary}
        return batches.Batch(
            records["stream"].astype(np.intp),
            records["value"].copy(),
            strata=self.strata.names(records) if self.strata else None,
            covariates=extra.get("covariate"),
            denominators=extra.get("denominator"),
        )

    def _mark_metrics(self, family: Family | None) -> None:
        """Only a rate, or a metric whose arms are compared, is questioned."""
        # The last place stands for a cell that no stream reads.
        marks = np.zeros((3, len(self._names) + 1), np.bool_)
        compared, capped, binary = marks[:, :-1]
        compared[:] = family is None
        if family is not None:
            binary[:] = compared[:] = family.needs[Needs.BINARY]
            compared[family.treatment[family.two_arm]] = True
            compared[family.control[family.two_arm]] = True
            capped[:] = ~np.isnan(family.cap)
        for slot, metric in enumerate(self._metrics):
            own = marks[:, self._streams[:, slot]]
            metric.is_compared, metric.has_model_cap = bool(own[0].any()), bool(own[1].any())
            metric.needs_rate, metric.may_be_short = bool(own[2].all()), self._layout.kind == "wide"

    def _fields(self) -> list[tuple[str, Any]]:
        fields: list[tuple[str, Any]] = [("row", "i8"), ("stream", "i4"), ("value", "f8")]
        fields += [("time", "f8")] * bool(self._times) + [("stratum", "i4")] * bool(self.strata)
        fields += [(each.field, "f8") for each in self._auxiliary]
        fields += [*Ids.FIELDS, ("arm", "i4"), ("slot", "i4")] * bool(self._ids)
        return fields + [("column", "i4")] * bool(self._ids or self._auxiliary)

    def _read(self) -> None:
        rows, layout, unit = self._rows, self._layout, self._unit
        self.spool.clear()
        self._words, self._sums = Words(), [Sum() for _ in self._metrics]
        self._repeats = None if unit is None else RepeatedIds(rows.header.names[unit])
        for metric in self._metrics:
            metric.start()
        also = [*self._also, unit, self.strata.place if self.strata else None]
        for block, routes in rows.routed(layout, also, blanks=layout.kind == "arms"):
            if self._repeats is not None and unit is not None:
                within = routes if layout.kind == "long" else np.zeros_like(routes)
                self._repeats.add(block.columns[unit], within, routes != BLANK)
            if not (kept := routes != BLANK).all():
                # A row with no arm may get one from another row of its unit.
                kept |= self._is_given(block, [layout.ids, layout.time]) & bool(self._ids)
                block, routes = block.take(kept), routes[kept]
            self.spool.append(self._records(block, routes))
        for metric, each in zip(self._metrics, self._sums, strict=True):
            if warning := each.warning(metric.name):
                rows.report.warnings.setdefault("possible_total", warning)

    def _values(self, block: Block, streams: Ints, read: Mask) -> Floats:
        values = np.full(streams.shape, np.nan)
        for slot, (place, metric) in enumerate(
            zip(self._layout.values, self._metrics, strict=True)
        ):
            own = read[:, slot]
            cells, rows = block.columns[place].take(own), block.rows[own]
            column = metric.read(cells, rows)
            self._words.add(metric.numbers, cells, rows, streams[own, slot])
            self._sums[slot].add(column, rows)
            values[own, slot] = column if self._ids else metric.finish(column, rows)
        return values

    def _records(self, block: Block, routes: Ints) -> Records:
        layout, streams = self._layout, self._streams[routes]
        read = streams >= 0
        read[routes == BLANK] = True
        values = self._values(block, streams, read)
        present = ~np.isnan(values)
        if self._ids is not None:
            # A blank counts once its unit's rows are combined, if the row says whose it is.
            known = self._is_given(block, [layout.ids, layout.time])[:, None]
            present |= read & (known | [each.blank == "zero" for each in self._metrics])
            for metric, lost in zip(self._metrics, (read & ~present).sum(axis=0), strict=True):
                metric.missing += int(lost)
        counts = present.sum(axis=1)
        records = np.zeros(int(counts.sum()), self.spool.dtype)
        records["stream"], records["value"] = streams[present], values[present]
        for each in self._auxiliary:
            records[each.field] = each.read(block, present.shape)[present]
        if self._ids or self._auxiliary:
            records["column"] = present.nonzero()[1]
        block, routes, counts = block.take(counts > 0), routes[counts > 0], counts[counts > 0]
        records["row"] = block.rows.repeat(counts)
        if self._times is not None and layout.time is not None:
            times = self._times.read(block.columns[layout.time], block.rows)
            records["time"] = times.repeat(counts)
        if self.strata is not None:
            strata = self.strata.numbers(block.columns[self.strata.place], block.rows)
            records["stratum"] = strata.repeat(counts)
        if self._ids is not None and layout.ids is not None:
            self._ids.fill(records, block.columns[layout.ids], block.rows, counts)
            if layout.kind == "long":
                records["slot"] = routes
            else:
                records["arm"], records["slot"] = routes.repeat(counts), records["column"]
        return records

    @staticmethod
    def _is_given(block: Block, places: Sequence[int | None]) -> Mask:
        given = np.ones(len(block.rows), np.bool_)
        for place in places:
            if place is not None:
                given &= as_numpy(
                    pc.not_equal(pc.utf8_trim_whitespace(block.columns[place].text), "")
                )
        return given

    def _combine(self, family: Family | None) -> Units | None:
        units = None
        if self._ids is not None:
            streams = self._streams.T if self._layout.kind == "long" else self._streams
            controls = np.full(len(self._names), -1)
            if family is not None:
                controls[family.treatment[family.two_arm]] = family.control[family.two_arm]
            units = Units(self._ids, self._metrics, streams, controls, self._times is not None)
            units.combine(self.spool)
        for each in self._auxiliary:
            self.spool.rewrite(partial(each.settle, metrics=self._metrics))
            each.review()
        return units

    def _review(self, units: Units | None) -> None:
        report, layout, names = self._rows.report, self._layout, self._rows.header.names
        arm = names[layout.keys[0]] if layout.keys else None
        if self._repeats is not None:
            self._repeats.review(report, arm, units.count if units else None)
        if units is None or self._ids is None:
            none = [] if self._repeats else ["No column of ids was found to check for repeats."]
            report.meaning[:0] = [_ROWS[layout.kind], *none]
        else:
            report.unit = self._ids.column
            report.meaning.insert(
                0, f"Each {shown(report.unit)} is one unit: {units.count:,} in all."
            )
            units.review(report)
            if arm is not None:
                report.missing[arm] -= units.given_an_arm
        unexplained = layout.kind == "arms" and not self._rows.options.missing
        if arm and unexplained and report.missing[arm] > _MANY * report.rows:
            report.warn(
                "rows_without_arm",
                f"{report.missing[arm]:,} of {report.rows:,} rows have no {shown(arm)}, and were "
                "left out. If they are later visits or events of units that have one, every row "
                "needs its unit's id, in a column named by --id-column.",
            )
        for metric in self._metrics:
            metric.review(report)
        capped = [each for each in self._metrics if each.cap is not None]
        if capped and all(each.checks and each.checks.is_binary for each in capped):
            raise refusal(f"--cap has no effect, as {shown(capped[0].name)} is only 0 or 1.")
        if self._times is not None:
            report.say(f"The rows are taken in the order of {shown(self._times.column)}.")

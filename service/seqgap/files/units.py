"""One value for each unit and metric, from a table that may have several rows for an id."""

from collections.abc import Sequence

import numpy as np

from seqgap.files.ids import Ids
from seqgap.files.metric import Metric
from seqgap.files.options import Report, refusal, shown
from seqgap.files.readers.grid import Floats, Ints, Mask
from seqgap.files.spool import Records, Spool

_RULES = {
    "any": "1 if any of its rows is not 0",
    "sum": "the sum of its rows",
    "mean": "the mean of its rows",
    "first": "its first value",
    "last": "its last value",
}


class Units:
    """Combines records by id. Each has an `arm` (-1 if blank) and a `slot` in `streams`.

    `streams` gives the stream of each arm and slot, and `controls` each stream's control, or -1.
    """

    def __init__(
        self, ids: Ids, metrics: Sequence[Metric], streams: Ints, controls: Ints, timed: bool
    ) -> None:
        self._ids, self._metrics, self._timed = ids, metrics, timed
        self._streams, self._controls = streams, controls
        self.count = self._repeats = self._in_both = self._in_pair = self._early = 0
        self.given_an_arm = 0  # rows
        self._other_arm = 0

    def combine(self, spool: Spool) -> None:
        """Leaves the spool with one record for each unit and stream, in order of arrival."""
        seen = 0

        def numbered(records: Records) -> Records:
            nonlocal seen
            records["order"] = np.arange(seen, seen + len(records))
            seen += len(records)
            return records

        spool.rewrite(numbered)
        spool.sort("digest")
        spool.rewrite(self._combined, "digest")
        spool.sort("order")

    def review(self, report: Report) -> None:
        column = shown(self._ids.column)
        order = "by time" if self._timed else "in the file"
        for metric in self._metrics:
            if rule := metric.per_unit:
                how = _RULES[rule] + f" {order}" * (rule in ("first", "last"))
                report.say(f"For {shown(metric.name)}, each {column} counts once, as {how}.")
        report.left_out["from before their unit had an arm"] = self._early
        report.left_out["in a unit's second arm"] = self._other_arm
        if self._repeats:
            report.warnings["duplicate_ids"] = (
                f"Values left out because their stream already had their {column}: "
                f"{self._repeats:,}. The first of each was kept."
            )
        if both := self._in_both or self._in_pair:
            kept = "stays in the first arm seen" if self._in_both else "counts in both"
            report.warnings["ids_in_both_arms"] = (
                f"{both:,} of {self.count:,} values of {column} are in both arms, and each {kept}. "
                "Check the assignment: a unit that saw both blurs the difference."
            )

    def _combined(self, records: Records) -> Records:
        units = np.append(0, records["digest"][1:] != records["digest"][:-1]).cumsum()
        records, units = self._in_first_arm(records, units)
        if not len(records):
            return records
        order = np.lexsort((records["slot"], units))
        records, units = records.take(order), units[order]
        new = (np.diff(units, prepend=-1) != 0) | (np.diff(records["slot"], prepend=-1) != 0)
        starts, groups = np.flatnonzero(new), new.cumsum() - 1
        combined = records.take(starts)
        for metric, own in zip(self._metrics, self._columns(records), strict=True):
            if own.any():
                self._reduce(metric, records.compress(own), groups[own], combined)
        combined["stream"] = self._streams[combined["arm"], combined["slot"]]
        kept = (combined["stream"] >= 0) & ~np.isnan(combined["value"])
        self._count_pairs(units[starts][kept], combined["stream"][kept])
        return combined.compress(kept)

    def _columns(self, records: Records) -> list[Mask]:
        return [records["column"] == place for place in range(len(self._metrics))]

    def _in_first_arm(self, records: Records, units: Ints) -> tuple[Records, Ints]:
        """Every record gets its unit's first arm. A unit that has none is dropped."""
        armed = np.flatnonzero(records["arm"] >= 0)
        known, first = np.unique(units[armed], return_index=True)
        self.count += len(known)
        start = np.full(units[-1] + 1, -1)
        start[known] = armed[first]
        start = start[units]
        arm, kept = records["arm"][start], start >= 0
        self.given_an_arm += _rows(records, kept & (records["arm"] < 0))
        other = kept & (records["arm"] >= 0) & (records["arm"] != arm)
        self._in_both += len(np.unique(units[other]))
        # Where rows are combined, all that a unit did counts for the arm that it was given first.
        other &= np.array([each.per_unit is None for each in self._metrics])[records["column"]]
        self._other_arm += _rows(records, other)
        if self._timed:
            early = kept & (records["time"] < records["time"][start])
            self._early += _rows(records, early)
            kept &= ~early
        records["arm"] = arm
        return records.compress(kept & ~other), units[kept & ~other]

    def _reduce(self, metric: Metric, records: Records, groups: Ints, combined: Records) -> None:
        """Write the value of each of `groups` to its place in `combined`."""
        places, which = np.unique(groups, return_inverse=True)
        given = np.isfinite(records["value"])
        values = _reduced(metric.per_unit, records["value"], which, len(places))
        if metric.per_unit is None:
            valid = records.compress(given)
            self._check_same(metric, valid, values[which[given]])
            valued, first = np.unique(which[given], return_index=True)
            self._repeats += int(given.sum()) - len(valued)
            if metric.blank != "zero" and not given.all():
                combined[places[valued]] = valid.take(first)
        unknown = np.bincount(which, np.isinf(records["value"])) > 0
        values[np.isnan(values) & unknown] = np.inf
        combined["value"][places] = metric.finish(values, combined["row"][places])
        for field, rule in (("covariate", "first"), ("denominator", metric.per_unit)):
            if field in (records.dtype.names or ()):
                combined[field][places] = _reduced(rule, records[field], which, len(places))
        if "stratum" in (records.dtype.names or ()):
            strata = np.where(records["stratum"] == 0, np.nan, records["stratum"])
            firsts = _reduced("first", strata, which, len(places))
            combined["stratum"][places] = np.nan_to_num(firsts)

    def _check_same(self, metric: Metric, records: Records, firsts: Floats) -> None:
        if not (differing := np.flatnonzero(records["value"] != firsts)).size:
            return
        at = int(differing[records["row"][differing].argmin()])
        record = records[at : at + 1]
        raise refusal(
            f"the {shown(self._ids.column)} {shown(self._ids.texts(record)[0])} has "
            f"{record['value'][0]:.15g} here and {firsts[at]:.15g} in another row, but a test "
            "takes one value for each unit. For a log of raw events, `seqgap replay` also gives "
            "every unit the same time to convert.",
            int(record["row"][0]),
            metric.name,
            [metric.answer(how.capitalize(), "per_unit", rule) for rule, how in _RULES.items()],
        )

    def _count_pairs(self, units: Ints, streams: Ints) -> None:
        """Without a column of arms, an id in two streams may be a number that each gives out."""
        controls, size = self._controls[streams], len(self._controls)
        if len(self._streams) == 1 and (controls >= 0).any():
            both = (controls >= 0) & np.isin(units * size + controls, units * size + streams)
            self._in_pair += len(np.unique(units[both]))


def _rows(records: Records, chosen: Mask) -> int:
    return len(np.unique(records["row"][chosen]))


def _reduced(rule: str | None, values: Floats, groups: Ints, size: int) -> Floats:
    """One value for each group, from its finite ones; NaN if it has none."""
    given = np.isfinite(values)
    values, groups, reduced = values[given], groups[given], np.full(size, np.nan)
    present, starts, counts = np.unique(groups, return_index=True, return_counts=True)
    if not len(present):
        return reduced
    if rule == "any":
        reduced[present] = np.logical_or.reduceat(values != 0, starts)
    elif rule in ("sum", "mean"):
        reduced[present] = np.add.reduceat(values, starts) / (counts if rule == "mean" else 1)
    else:
        reduced[present] = values[starts + counts - 1 if rule == "last" else starts]
    return reduced

"""Cumulative summaries as checked looks, in order."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from seqgap.engine.data import summaries
from seqgap.engine.data.summaries import FIGURES, Summaries
from seqgap.engine.family import Family
from seqgap.engine.models.base import Needs
from seqgap.errors import InvalidInput
from seqgap.files.adjustments import Strata
from seqgap.files.content import Part, figures_of
from seqgap.files.options import TableOptions, refusal, shown
from seqgap.files.pooling import AUXILIARY, blank_summaries, cells_of
from seqgap.files.questions import Choice
from seqgap.files.readers.grid import Floats, Mask
from seqgap.files.spool import Records, Spool

PER_PERIOD = Choice("Each row covers its own period alone", {"totals": "per-period"})
CUMULATIVE = Choice("Each row covers everything so far", {"totals": "cumulative"})
_RESTATE = Choice("It is a correction, which voids the error guarantee", {"restate": True})
_CORRECTION = 0.9  # of the last count, down to which a fall may be a correction
_MOST_DECIMALS = 12


class Looks:
    """`spool` holds summaries in order of time, which is a look's place in `labels`."""

    def __init__(
        self, spool: Spool, labels: Sequence[str], strata: Strata | None, options: TableOptions
    ) -> None:
        self.spool, self._labels, self._strata, self._options = spool, labels, strata, options

    def check(self, family: Family) -> list[dict[str, Any]]:
        self._family, rounding = family, 0.0
        cells = np.empty(0, np.int64)
        for records in self.spool.chunks():
            cells = np.union1d(cells, cells_of(records))
            rates = records["mean"][family.needs[Needs.BINARY][records["stream"]]]
            rounding = min(rounding or 1, rounding_of(rates)) if len(rates) else rounding
        latest = blank_summaries(len(cells))
        for records in self._looks():
            self._summaries(records)
            places = cells.searchsorted(cells_of(records))
            if not self._options.restate:
                self._check_growth(latest[places], records, rounding)
            latest[places] = records
        streams, size = latest["stream"], len(family.streams)
        counts = np.bincount(streams, latest["count"], size)
        sums = np.where(latest["count"] > 0, latest["count"] * latest["mean"], 0.0)
        means = np.bincount(streams, sums, size) / np.maximum(counts, 1)
        columns = counts.tolist(), means.tolist(), family.needs[Needs.BINARY].tolist()
        return [figures_of(*each) for each in zip(*columns, strict=True)]

    def parts(self, size: int | None) -> Iterator[Part]:
        left = self.spool.count
        for records in self._looks():
            left -= len(records)
            data = self._summaries(records)._replace(final=self._options.final and not left)
            yield Part(data, None, int(records["row"][0]))

    def when(self, record: Any) -> str | None:
        return self._labels[int(record["time"])] if self._labels else None

    def _looks(self) -> Iterator[Records]:
        for records in self.spool.groups("time"):
            yield from np.split(records, np.flatnonzero(np.diff(records["time"])) + 1)

    def _summaries(self, records: Records) -> Summaries:
        family, streams = self._family, records["stream"].astype(np.intp)
        figures = np.array([records[name] for name in FIGURES])
        figures[FIGURES.index("skewness"), family.needs[Needs.STRATA][streams]] = np.nan

        def auxiliary(need: Needs) -> Floats | None:
            needed = family.needs[need][streams]
            given = np.where(needed, np.array([records[name] for name in AUXILIARY]), np.nan)
            return given if needed.any() else None

        strata = summaries.as_names(self._strata.names(records) if self._strata else None)
        extra = auxiliary(Needs.COVARIATE), auxiliary(Needs.DENOMINATOR)
        look = Summaries(streams, figures, self._options.restate, strata, *extra)
        try:
            summaries.check(family, look)
        except InvalidInput as error:
            at, why = error.faults[0]
            place = int(at.split("/")[2])
            if "appears twice" in why:
                why = (
                    f"{shown(family.streams[streams[place]])} appears twice in one look. Keep one "
                    "row, name the column that tells the looks apart with --look-column, or add "
                    "the rows up with --totals per-period"
                )
            if "from 0 to 1" in why:
                why += ". If the column counts successes, name it with --value-column instead"
            raise refusal(f"{why}.", int(records["row"][place])) from error
        return look

    def _check_growth(self, before: Records, now: Records, rounding: float) -> None:
        needs, streams = self._family.needs, now["stream"]
        changed = np.zeros(len(now), np.bool_)
        for name in ("mean", "variance", "estimate", "standard_error", *AUXILIARY):
            read = needs[Needs.VARIANCE][streams] if name == "variance" else True
            changed |= read & (np.abs(now[name] - before[name]) > 0) & (now["count"] > 0)
        stalls = (now["count"] == before["count"]) & changed
        if (fell := (now["count"] < before["count"]) | stalls).any():
            at = int(fell.argmax())
            last = "the same with other figures" if stalls[at] else f"{before['count'][at]:,.0f}"
            poolable = not self._options.totals and not np.isnan(now["mean"][at])
            # As a correction, a separate stage would replace all the stages before it.
            slight = now["count"][at] >= _CORRECTION * before["count"][at]
            choices = [
                *[PER_PERIOD] * bool(poolable),
                Choice("Leave the row out", {"skip_row": (int(now["row"][at]),)}),
                *[_RESTATE] * bool(slight or not poolable),
            ]
            raise refusal(
                f"{shown(self._family.streams[streams[at]])} has a count of "
                f"{now['count'][at]:,.0f}, after {last} in row {before['row'][at]:,}. The rows "
                "were read as cumulative, so counts must grow.",
                int(now["row"][at]),
                choices=choices,
            )
        fell = needs[Needs.BINARY][streams] & outcomes_fall(before, now, rounding)
        if fell.any() and self._options.totals is None:
            at = int(fell.argmax())
            first, second = (
                f"{each['count'] * each['mean']:,.0f} of {each['count']:,.0f}"
                for each in (before[at], now[at])
            )
            raise refusal(
                f"the successes of {shown(self._family.streams[streams[at]])} are {second}, after "
                f"{first} in row {before['row'][at]:,}. In cumulative totals, neither successes "
                "nor failures can fall.",
                int(now["row"][at]),
                choices=[PER_PERIOD, CUMULATIVE],
            )


def outcomes_fall(before: Records, now: Records, rounding: float) -> Mask:
    """Where successes or failures fall by more than the `rounding` of the rates explains."""
    slack = (before["count"] + now["count"]) * rounding + 0.5
    gained = now["count"] * now["mean"] - before["count"] * before["mean"]
    falls: Mask = (gained < -slack) | (gained > now["count"] - before["count"] + slack)
    return falls


def rounding_of(values: Floats) -> float:
    """Half a unit in the last decimal place that any of the values uses."""
    values = values[np.isfinite(values)]
    for decimals in range(_MOST_DECIMALS):
        if (np.abs(values - values.round(decimals)) < 1e-14).all():
            return 0.5 * 10.0**-decimals
    return 1e-12

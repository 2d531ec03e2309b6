"""Cumulative summaries as a table of totals, checked against the streams' models."""

from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from seqgap import limits
from seqgap.engine.arrays import Bools, Floats, Ints
from seqgap.engine.data.batches import RATIO_ADVICE, stream_indices
from seqgap.engine.family import Family
from seqgap.engine.models.base import Needs
from seqgap.engine.statistics.totals import CENTRE, COUNT, ROWS, SKEWNESS, VARIANCE
from seqgap.errors import invalid, pointer

FIGURES = ("count", "mean", "variance", "skewness", "estimate", "standard_error")
Columns = dict[str, list[Any]]


class Summaries(NamedTuple):
    """`figures` has a row for each of FIGURES, with NaN where one was not given."""

    streams: Ints
    figures: Floats
    restate: bool = False

    def table(self, family: Family) -> Floats:
        """As totals. Figures that no model reads are left out, so they cannot conflict."""
        count, mean, variance, skewness, estimate, error = self.figures
        estimates = family.needs[Needs.ESTIMATES][self.streams]
        spread = np.where(family.needs[Needs.VARIANCE][self.streams] & (count > 1), variance, 0.0)
        table = np.zeros((ROWS, len(count)))
        table[COUNT] = count
        table[CENTRE] = np.where(estimates, estimate, mean)
        table[VARIANCE] = np.where(estimates, error**2, spread)
        table[SKEWNESS] = np.where(family.needs[Needs.SKEWNESS][self.streams], skewness, 0.0)
        table[:, count == 0] = 0.0
        return table


def columns_of(rows: Sequence[Mapping[str, Any]]) -> Columns:
    """The streams, and each other field that any row has. A row that lacks it gives None."""
    columns = {}
    for name in {"stream"}.union(*rows):
        try:
            columns[name] = list(map(itemgetter(name), rows))
        except KeyError:
            columns[name] = [row.get(name) for row in rows]
    return columns


def from_rows(family: Family, rows: Sequence[Mapping[str, Any]], restate: bool) -> Summaries:
    """Checked summaries, from the objects of a request."""
    return from_columns(family, columns_of(rows), restate)


def from_columns(family: Family, columns: Columns, restate: bool) -> Summaries:
    streams = stream_indices(family, columns["stream"], "summaries")
    figures = np.full((len(FIGURES), len(streams)), np.nan)
    for place, name in enumerate(FIGURES):
        if name in columns:
            figures[place] = np.fromiter(columns[name], np.float64, len(streams))
    summaries = Summaries(streams, figures, restate)
    _check(family, summaries)
    return summaries


def _check(family: Family, summaries: Summaries) -> None:
    streams = summaries.streams
    figures = dict(zip(FIGURES, summaries.figures, strict=True))
    given = {name: ~np.isnan(values) for name, values in figures.items()}
    needs = {need: marked[streams] for need, marked in family.needs.items()}

    def refuse(field: str, bad: Bools, why: str) -> None:
        if bad.any():
            place = int(bad.argmax())
            name = family.streams[streams[place]]
            raise invalid(pointer("summaries", place, field), f"the stream {name!r} {why}")

    if np.bincount(streams).max(initial=0) > 1:
        repeated = np.ones(len(streams), np.bool_)
        repeated[np.unique(streams, return_index=True)[1]] = False
        refuse("stream", repeated, "appears twice; send one summary for each stream in a request")
    count, mean, error = figures["count"], figures["mean"], figures["standard_error"]
    whole = (count >= 0) & (count <= limits.COUNT) & (count == np.floor(count))
    refuse("count", ~whole, f"needs a whole count from 0 to {limits.COUNT:.0e}")
    for name in FIGURES[1:]:
        largest = limits.LARGEST**2 if name == "variance" else limits.LARGEST
        refuse(name, np.abs(figures[name]) > largest, f"needs a {name} of at most {largest:.0e}")
    refuse("variance", figures["variance"] < 0, "needs a variance of 0 or more")
    refuse("standard_error", error < limits.SMALLEST, "needs a standard error of at least 1e-50")

    estimates = needs[Needs.ESTIMATES]
    for name in ("estimate", "standard_error"):
        refuse(name, estimates & ~given[name] & (count > 0), f"needs its {name}; add it")
        refuse(name, ~estimates & given[name], "has no estimate model; send its mean instead")
    unfounded = given["estimate"] & (count == 0)
    refuse("count", unfounded, "has an estimate, so needs the count of units or events behind it")
    for name in ("mean", "variance", "skewness"):
        refuse(name, estimates & given[name], "takes an estimate and a standard_error; remove this")
    refuse("mean", ~estimates & ~given["mean"] & (count > 0), "needs its mean; add it")
    missing = needs[Needs.VARIANCE] & ~given["variance"] & (count > 1)
    refuse("variance", missing, "has a means model, which needs the variance; add it")
    refuse("mean", needs[Needs.RATIO_SCALE] & (mean < 0), f"has a negative mean: {RATIO_ADVICE}")
    refuse("mean", needs[Needs.NON_NEGATIVE] & (mean < 0), "needs a mean of 0 or more")
    refuse("mean", needs[Needs.BINARY] & ((mean < 0) | (mean > 1)), "needs a mean from 0 to 1")

"""Cumulative summaries as a table of totals, checked against the streams' models."""

from collections.abc import Iterator, Mapping, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from seqgap import limits
from seqgap.engine.arrays import Bools, Floats, Ints
from seqgap.engine.data.batches import RATIO_ADVICE, is_named, misfits, stream_indices
from seqgap.engine.family import Family
from seqgap.engine.models.base import Needs
from seqgap.engine.statistics import strata
from seqgap.engine.statistics.totals import CENTRE, COUNT, ROWS, SKEWNESS, VARIANCE
from seqgap.errors import invalid, pointer

FIGURES = ("count", "mean", "variance", "skewness", "estimate", "standard_error")
AUXILIARY_FIGURES = ("mean", "variance", "covariance")
# A correlation may pass 1 by this much, as figures are often rounded before they are sent.
_ROUNDED = 0.01
Columns = dict[str, list[Any]]


class Summaries(NamedTuple):
    """`figures` has a row for each of FIGURES, with NaN where one was not given.

    `covariate` and `denominator` likewise have one for each of AUXILIARY_FIGURES. They and
    `strata` are None if no summary has them.
    """

    streams: Ints
    figures: Floats
    restate: bool = False
    strata: Sequence[str | None] | None = None
    covariate: Floats | None = None
    denominator: Floats | None = None
    final: bool = False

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

    def cells(self, table: Floats) -> Floats:
        """As cells of the adjusted models, given their `table` of totals."""
        cells = np.zeros((strata.CELL_ROWS, len(self.streams)))
        freedom = np.maximum(table[COUNT] - 1, 0)
        cells[[strata.N, strata.Y_CENTRE]] = table[[COUNT, CENTRE]]
        cells[strata.YY], cells[strata.GIVEN_SKEWNESS] = table[VARIANCE] * freedom, table[SKEWNESS]
        for figures in (self.covariate, self.denominator):
            if figures is not None:
                mean, variance, covariance = np.nan_to_num(figures)
                cells[strata.X_CENTRE] += mean * (table[COUNT] > 0)
                cells[strata.XX] += variance * freedom
                cells[strata.XY] += covariance * freedom
        return cells


def columns_of(rows: Sequence[Mapping[str, Any]]) -> Columns:
    """The streams, and each other field that any row has. A row that lacks it gives None."""
    columns = {}
    for name in {"stream"}.union(*rows):
        try:
            columns[name] = list(map(itemgetter(name), rows))
        except KeyError:
            columns[name] = [row.get(name) for row in rows]
    return columns


def from_rows(
    family: Family, rows: Sequence[Mapping[str, Any]], restate: bool = False, final: bool = False
) -> Summaries:
    """Checked summaries, from the objects of a request."""
    return from_columns(family, columns_of(rows), restate, final)


def from_columns(
    family: Family, columns: Columns, restate: bool = False, final: bool = False
) -> Summaries:
    streams = stream_indices(family, columns["stream"], "summaries")
    figures = np.full((len(FIGURES), len(streams)), np.nan)
    for place, name in enumerate(FIGURES):
        if name in columns:
            figures[place] = np.fromiter(columns[name], np.float64, len(streams))
    covariate, denominator = (
        _auxiliary(columns.get(name)) for name in ("covariate", "denominator")
    )
    names = as_names(columns.get("stratum"))
    summaries = Summaries(streams, figures, restate, names, covariate, denominator, final)
    check(family, summaries)
    return summaries


def as_names(given: Sequence[str | int | None] | None) -> list[str | None] | None:
    """An integer names the same stratum, or subject, as its text."""
    if given is None or all(each is None for each in given):
        return None
    return [None if each is None else str(each) for each in given]


def _auxiliary(given: Sequence[Mapping[str, Any] | None] | None) -> Floats | None:
    if given is None or all(each is None for each in given):
        return None
    rows = [[(each or {}).get(name) for each in given] for name in AUXILIARY_FIGURES]
    return np.array(rows, np.float64)


def check(family: Family, summaries: Summaries) -> None:
    """Refuse figures that a stream's models cannot use, or that no data could give."""
    streams = summaries.streams
    figures = dict(zip(FIGURES, summaries.figures, strict=True))
    given = {name: ~np.isnan(values) for name, values in figures.items()}
    needs = {need: marked[streams] for need, marked in family.needs.items()}

    def refuse(field: str, bad: Bools, why: str) -> None:
        if bad.any():
            place = int(bad.argmax())
            name = family.streams[streams[place]]
            raise invalid(pointer("summaries", place, field), f"the stream {name!r} {why}")

    refuse("stream", needs[Needs.SUBJECTS], "has a survival model, which takes subjects instead")
    if family.any_adjusted or any(each is not None for each in summaries[3:6]):
        for field, bad, why in _unfit_adjustments(summaries, needs):
            refuse(field, bad, why)
    keys, each_one = streams, "stream"
    if summaries.strata is not None:
        numbers = strata.StratumNames().preview(summaries.strata, len(streams))
        keys = np.unique(numbers * len(family.streams) + streams, return_inverse=True)[1]
        each_one = "stream and stratum"
    if np.bincount(keys).max(initial=0) > 1:
        repeated = np.ones(len(streams), np.bool_)
        repeated[np.unique(keys, return_index=True)[1]] = False
        refuse(
            "stream", repeated, f"appears twice; send one summary for each {each_one} in a request"
        )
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
    if family.any_cap:
        cap = family.cap[streams]
        above = mean > cap + 1e-9 * np.abs(cap)
        refuse("mean", above, "has a mean above its cap; cap each value before you summarise")


def _unfit_adjustments(
    summaries: Summaries, needs: dict[Needs, Bools]
) -> Iterator[tuple[str, Bools, str]]:
    count, _, own_variance, skewness = summaries.figures[:4]
    given = is_named(summaries.strata, len(count))
    for bad, why in misfits("stratum", needs[Needs.STRATA], given):
        yield "stratum", bad, why
    yield "skewness", given & ~np.isnan(skewness), "is stratified, so has no skewness; remove it"
    for field, need, figures in (
        ("covariate", Needs.COVARIATE, summaries.covariate),
        ("denominator", Needs.DENOMINATOR, summaries.denominator),
    ):
        figures = np.full((3, len(count)), np.nan) if figures is None else figures
        missing = np.isnan(figures)
        given = np.asarray(~missing.all(axis=0))
        for bad, why in misfits(field, needs[need] & (given | (count > 0)), given):
            yield field, bad, why
        for row, name in enumerate(AUXILIARY_FIGURES):
            yield field, given & missing[row] & (count > min(row, 1)), f"needs its {field}'s {name}"
            largest = limits.LARGEST ** (2 if row else 1)
            yield field, np.abs(figures[row]) > largest, f"needs a {name} of at most {largest:.0e}"
        mean, variance, covariance = figures
        yield field, variance < 0, f"needs a {field} variance of 0 or more"
        if need == Needs.DENOMINATOR:
            yield field, mean < 0, "needs a denominator mean of 0 or more"
        with np.errstate(invalid="ignore"):
            # The last term forgives the rounding of a variance that is 0.
            most = np.sqrt(variance) * np.sqrt(own_variance) * (1 + _ROUNDED)
            most += (
                1e-7
                * (np.abs(mean) + np.sqrt(variance))
                * (np.abs(summaries.figures[1]) + np.sqrt(own_variance))
            )
        yield (
            field,
            (np.abs(covariance) > most) & (count > 1),
            "has a covariance too large for its two variances; compute all three on the same units",
        )

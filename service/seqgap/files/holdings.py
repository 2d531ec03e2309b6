"""What a metric's column holds beside a count: successes, a rate, a mean, a sum or a value."""

import math
from typing import NamedTuple

import numpy as np

from seqgap.files.looks import rounding_of
from seqgap.files.metric import Metric
from seqgap.files.names import suggests
from seqgap.files.options import Report, refusal, shown
from seqgap.files.readers.grid import Floats, Ints
from seqgap.files.spool import Records

_MEANINGS = {
    "successes": "how many of the row's {count} had the outcome",
    "mean": "the mean, or the rate, among the row's {count}",
    "percent": "the percentage of the row's {count} that had the outcome",
    "sum": "the sum over the row's {count}",
    "value": "the value that each of the row's {count} had",
}
_BY_CHANCE = 1e-3
_NEGLIGIBLE = 0.5  # the rounding's standard deviation, over the sampling error


class Column(NamedTuple):
    """A metric's rows. In `records`, the mean is the cell as it was read."""

    metric: Metric
    records: Records
    cells: Ints  # a number for each stream, stratum and period
    counted: str  # the name of the count's column
    is_mean: bool  # the user or a percent sign says so
    has_variance: bool
    needs_rate: bool  # a design's model does
    needs_variance: bool  # unless it is a rate


def convert(column: Column, holds: str, report: Report) -> bool:
    """Give the records their true mean, variance and skewness. Gives whether they are of a rate."""
    records, name = column.records, shown(column.metric.name)
    if column.has_variance and holds not in ("mean", "sum"):
        raise refusal(f"the variance has no effect, as {name} holds {holds}. Leave it out.")
    report.say(f"{name} is {_MEANINGS[holds].format(count=shown(column.counted))}.")
    values, count = records["mean"].copy(), records["count"]
    if holds == "value":
        records["variance"] = records["skewness"] = 0.0
        return bool(np.isin(values, (0, 1)).all())
    records["mean"] = values / {"successes": count, "sum": count, "percent": 100}.get(holds, 1)
    in_range = (records["mean"] >= 0) & (records["mean"] <= 1)
    is_rate = holds in ("successes", "percent") or column.needs_rate
    if not is_rate and (column.has_variance or not column.needs_variance):
        return False
    if not is_rate and (holds == "sum" or not in_range.all() or _is_amount(column)):
        raise _no_variance(column, "a mean or a sum of amounts")
    if not in_range.all():
        at = int(in_range.argmin())
        detail = f"{values[at]:.15g} of {count[at]:,.0f} gives a rate outside 0 to 1. Correct it."
        raise refusal(detail, int(records["row"][at]), column.metric.name)
    if holds in ("mean", "percent"):
        _unround(column, rounding_of(values) / (100 if holds == "percent" else 1), report)
    rate = records["mean"]
    spread = rate * (1 - rate)
    records["variance"] = spread * count / np.maximum(count - 1, 1)
    records["skewness"] = (1 - 2 * rate) / np.sqrt(np.where(spread > 0, spread, np.inf))
    return True


def infer(column: Column) -> str:
    """The one reading that fits. Where several do, the user is asked."""
    name, values, count = column.metric.name, column.records["mean"], column.records["count"]
    if column.metric.success is not None or column.metric.numbers.words:
        return "value"
    if column.is_mean and (column.has_variance or values.max() <= 1):
        return "mean"
    if column.has_variance:
        if suggests(name, "sum") or (_are_whole(values) and not suggests(name, "mean")):
            raise _question(column, "mean", "sum")
        return "mean"
    if values.min() >= 0 and values.max() <= 100 and suggests(name, "percent"):
        if values.max() > 1 or not _fits(values, count, 1):
            return "percent"
        raise _question(column, "percent", "mean")
    if _is_frequency_table(column):
        if np.isin(values, (0, 1)).all() and np.bincount(column.cells).max() == 2:
            return "value"
        raise _question(column, "value", "successes")
    if not (column.needs_rate or column.needs_variance):
        if column.is_mean or suggests(name, "mean") or suggests(name, "rate"):
            return "mean"
        raise _question(column, "mean", "sum")
    return _infer_rate(column)


def _infer_rate(column: Column) -> str:
    name, values, count = column.metric.name, column.records["mean"], column.records["count"]
    named_rate = suggests(name, "rate") or suggests(name, "mean") or column.is_mean
    if values.min() < 0 or (_is_amount(column) and not _are_whole(values)):
        raise _no_variance(column, "an amount")
    if _are_whole(values) and not named_rate:
        if (values > count).any():
            at = int((values > count).argmax())
            row = int(column.records["row"][at])
            raise _no_variance(column, f"above the count in row {row:,}, so no count of successes")
        if _is_amount(column):
            raise _question(column, "successes", "sum")
        return "successes"
    as_percent = values.max() <= 100 and _fits(values, count, 100)
    if values.max() <= 1:
        if _fits(values, count, 1) and not (as_percent and _is_telling(values, count, 100)):
            return "mean"
        raise _question(column, "mean", "percent")
    if as_percent and suggests(name, "rate") and not _are_whole(values):
        return "percent"
    if as_percent and not suggests(name, "mean"):
        raise _question(column, "percent", "successes" if _are_whole(values) else "mean")
    raise _no_variance(column, "a mean or a sum of amounts")


def _is_amount(column: Column) -> bool:
    return suggests(column.metric.name, "amount") and not column.needs_rate


def _are_whole(values: Floats) -> bool:
    return bool((values == np.floor(values)).all())


def _slack(values: Floats, count: Floats, scale: int) -> Floats:
    """How far rounding may have moved each row's successes."""
    return rounding_of(values) * count / scale + 1e-6


def _fits(values: Floats, count: Floats, scale: int) -> bool:
    """Whether each value could be `scale` times a whole number of successes over the count."""
    successes = values * count / scale
    return bool((np.abs(successes - successes.round()) <= _slack(values, count, scale)).all())


def _is_telling(values: Floats, count: Floats, scale: int) -> bool:
    """Whether such a fit would hardly come by chance. Round counts make it come easily."""
    slack = _slack(values, count, scale)[(values > 0) & (count % 10 > 0)]
    return bool(np.log(np.minimum(2 * slack, 1)).sum() < math.log(_BY_CHANCE))


def _is_frequency_table(column: Column) -> bool:
    """Whether the same few values recur, each once in a period, as GROUP BY the value gives."""
    values, cells = column.records["mean"], column.cells
    distinct, which = np.unique(values, return_inverse=True)
    shared = len(np.unique(cells)) < len(cells) and 1 < len(distinct) <= len(values) / 1.5
    once = len(np.unique(cells * len(distinct) + which)) == len(values)
    return shared and (once or len(distinct) == 2)


def _unround(column: Column, rounding: float, report: Report) -> None:
    """Successes are whole, so a rate that was rounded a little can be restored exactly."""
    records = column.records
    rate, count = records["mean"].copy(), records["count"]
    exact = (rate * count).round() / count
    records["mean"] = np.where(np.abs(exact - rate) <= rounding, exact, rate)
    error = np.sqrt(np.maximum(rate * (1 - rate), rounding) / count)
    if np.median(rounding / math.sqrt(3) / error) > _NEGLIGIBLE and 2 * rounding * count.max() > 1:
        report.warn(
            "rates_rounded",
            f"{shown(column.metric.name)} seems rounded to the nearest {2 * rounding:g}, which is "
            "coarse for such counts and can make or hide a difference. Use the number of "
            "successes, or more decimals.",
        )


def _question(column: Column, *readings: str) -> Exception:
    count, name = shown(column.counted), shown(column.metric.name)
    choices = [
        column.metric.answer(f"It is {_MEANINGS[each].format(count=count)}", "metric_holds", each)
        for each in readings
    ]
    return refusal(f"{name} can be read in more than one way beside {count}.", choices=choices)


def _no_variance(column: Column, what: str) -> Exception:
    return refusal(
        f"{shown(column.metric.name)} seems to be {what}, and cannot be tested without the "
        "variance among a row's units. Name that with --variance-column or --sd-column, or export "
        "a row for each unit. If it is a percentage, or a value that all of a row's units share, "
        "say so with --metric-holds."
    )

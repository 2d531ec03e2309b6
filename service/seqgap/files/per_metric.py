"""Options that are given once for every metric, or as METRIC=VALUE for one."""

from collections.abc import Sequence

from seqgap.errors import some
from seqgap.files.options import TableOptions, refusal, shown
from seqgap.files.questions import Choice, flag
from seqgap.files.readers.grid import fold_header

WORDS = {
    "per_unit": ("any", "sum", "mean", "first", "last"),
    "blank": ("zero", "missing"),
    "metric_holds": ("successes", "sum", "mean", "percent", "value"),
}


def per_metric(options: TableOptions, option: str, metrics: Sequence[str]) -> list[str | None]:
    """The option's value for each of the metrics, or None where it has none."""
    if not (texts := getattr(options, option)):
        return [None] * len(metrics)
    keys, given = [fold_header(metric) for metric in metrics], dict[str, str]()
    for text in texts:
        metric, _, value = (part.strip() for part in text.rpartition("="))
        key = fold_header(metric)
        if key and key not in keys:
            raise _not_read(option, metric, metrics)
        if key in given:
            what = shown(metric) if key else "all metrics"
            raise refusal(f"{flag(option)} is given twice for {what}; write METRIC=VALUE for each.")
        if option in WORDS and (value := value.lower()) not in WORDS[option]:
            raise refusal(f"{flag(option)} takes one of {some(WORDS[option])}, not {shown(value)}.")
        if not value:
            raise refusal(f"{flag(option)} has no value in {shown(text)}.")
        given[key] = value
    if "" in given and given.keys() >= set(keys):
        raise refusal(f"{flag(option)} {given['']} has no effect, as every metric has its own.")
    return [given.get(key, given.get("")) for key in keys]


def kept_as_numbers(options: TableOptions, metrics: Sequence[str]) -> list[bool]:
    """For each metric, whether the user has said that its values are amounts and not codes."""
    keys = [fold_header(metric) for metric in metrics]
    for metric in options.as_numbers:
        if fold_header(metric) not in keys:
            raise _not_read("as_numbers", metric, metrics)
    kept = set(map(fold_header, options.as_numbers))
    return [key in kept for key in keys]


def answer(label: str, option: str, value: str, metric: str, metrics: Sequence[str]) -> Choice:
    """The choice that sets an option for one metric, which is named if there are others."""
    return Choice(label, {option: (f"{metric}={value}" if len(metrics) > 1 else value,)})


def _not_read(option: str, metric: str, metrics: Sequence[str]) -> Exception:
    return refusal(f"{flag(option)} names {shown(metric)}, but the metrics are {some(metrics)}.")

"""Notices a table of totals that is about to be read as a row for each unit."""

from seqgap.files.layout import Layout
from seqgap.files.names import suggests, unit_columns
from seqgap.files.options import Report, refusal, shown
from seqgap.files.questions import Choice
from seqgap.files.sample import Sample

_OFFERED = 3


def likely_counts(sample: Sample, keys: list[int], metrics: list[int]) -> tuple[bool, list[int]]:
    """Whether the rows are grouped as totals are, and the columns that may count their units."""
    if any(sure for _, sure in unit_columns(sample.names)):
        return False, []
    ids = [place for place, _ in unit_columns(sample.names)]
    time = sample.time_column({*keys, *metrics})
    counts = sample.count_columns({*keys, *metrics, *ids, time})
    named = [
        at for at in counts if any(suggests(sample.names[at], k) for k in ("people", "trials"))
    ]
    dated = time is not None and len(sample.counts(time)) > 1
    if sample.is_grouped(keys, time) and (dated or named):
        return True, counts
    if sample.unit({*keys, *metrics}) is not None:
        return False, []
    rows = len(sample.block.rows)
    segments = {*sample.labels({*keys, time}), *metrics}
    few = [at for at in segments if len(sample.counts(at)) <= rows / 2]
    if named and sample.is_grouped(keys, time, few):
        return True, named
    return False, [at for at in named if suggests(sample.names[at], "people")]


def question_rows(sample: Sample, layout: Layout, report: Report) -> None:
    """Refuse rows that are plainly totals, and warn of those that may be."""
    grouped, counts = likely_counts(sample, layout.keys, layout.values)
    if layout.kind == "long":  # where one value for each stream and day is usual
        counts = [place for place in counts if suggests(sample.names[place], "people")]
        grouped = grouped and bool(counts)
    names = [sample.names[place] for place in counts[:_OFFERED]]
    choices = [
        Choice(f"{shown(name)} counts a row's units", {"count_column": name}) for name in names
    ]
    choices.append(Choice("Each row is one unit", {"layout": layout.kind}))
    if grouped and counts:
        raise refusal(
            "the rows look like totals for each arm, not like single users. Comparing their "
            "averages would ignore how many users are behind each.",
            choices=choices,
        )
    if counts or (grouped and not all(map(sample.is_binary, layout.values))):
        report.warn(
            "rows_may_be_totals",
            "Each row counts as one unit, but the rows look like totals. Totals can only be "
            "compared with the number of users behind each, in a column named by --count-column.",
            choices,
        )

"""Options that would have no effect on a table are refused, as they show a misunderstanding."""

from seqgap.design import Design
from seqgap.files.comparison import Comparison
from seqgap.files.options import TableOptions, refusal
from seqgap.files.questions import flag
from seqgap.files.readers.delimited import Delimited
from seqgap.files.readers.grid import Grid
from seqgap.files.readers.jsonlines import JsonLines
from seqgap.files.readers.transport import Transport
from seqgap.files.readers.workbook import Workbook

_LAYOUTS = {
    "arms": "a row for each unit",
    "long": "a row for each value",
    "wide": "a column for each stream",
    "totals": "totals for each arm",
    "summaries": "a summary in each row",
    "subjects": "a time to an event in each row",
}
_VALUES, _TOTALS = ("arms", "long", "wide"), ("totals", "summaries")
# The layouts that read each option. The others are read by all.
_READ_BY = {
    **dict.fromkeys(("per_unit", "cap"), _VALUES),
    **dict.fromkeys(("success", "as_numbers", "blank"), (*_VALUES, "totals")),
    **dict.fromkeys(("count_column", "mean_column", "variance_column", "sd_column"), _TOTALS),
    **dict.fromkeys(("follow_up_column", "event_column", "event_value"), ("subjects",)),
    "restate": (*_TOTALS, "subjects"),
    **dict.fromkeys(("covariate_column", "denominator_column"), _VALUES),
    **dict.fromkeys(("totals", "look_column"), _TOTALS),
    "metric_holds": ("totals",),
    "endpoint_column": ("subjects",),
    "id_column": (*_VALUES, "subjects"),
    "time": (*_VALUES, *_TOTALS),
    "stream_column": ("long", *_TOTALS, "subjects"),
    "date_order": (*_VALUES, *_TOTALS),
    "value_column": ("arms", "long", "totals"),
    "ignore_unknown": ("arms", "long", *_TOTALS, "subjects"),
}


def check_format(grid: Grid, options: TableOptions) -> None:
    """Refuse an option that belongs to another file format."""
    for option, formats, what in (
        ("sheet", (Workbook,), "a workbook"),
        ("delimiter", (Delimited,), "a CSV or TSV file"),
        ("encoding", (Delimited, JsonLines, Transport), "a text file"),
    ):
        if getattr(options, option) is not None and not isinstance(grid, formats):
            raise refusal(f"{flag(option)} has no effect, as this is not {what}. Leave it out.")


def check_layout(kind: str, options: TableOptions) -> None:
    """Refuse an option that this layout does not read, or that lacks the option it goes with."""
    for option, kinds in _READ_BY.items():
        if getattr(options, option) and kind not in kinds:
            mend = "Leave it out"
            if "totals" in kinds and kind in _VALUES:
                mend += ", or if a row holds totals, name its count with --count-column"
            if option == "time":
                mend += ", and name the time to the event with --follow-up-column"
            raise refusal(f"{flag(option)} has no effect on a table with {_LAYOUTS[kind]}. {mend}.")
    if options.per_unit and options.id_column is None:
        raise refusal("--per-unit needs --id-column, to tell whose rows to combine.")
    if options.date_order and options.time is None and kind in _VALUES:
        raise refusal("--date-order has no effect, as no dates are read. Name them with --time.")
    if options.restate and options.totals == "per-period":
        raise refusal("--restate has no effect on totals for each period. Leave it out.")
    for first, second in (("time", "look_column"), ("variance_column", "sd_column")):
        if getattr(options, first) and getattr(options, second):
            raise refusal(f"{flag(first)} and {flag(second)} do the same job. Leave one out.")


def check_design(kind: str, plan: Design | Comparison, options: TableOptions) -> None:
    """Refuse an option, or a layout, that the design has no use for."""
    built = isinstance(plan, Comparison)
    if options.final and (
        isinstance(plan, Comparison) or plan.procedure.type != "group_sequential"
    ):
        raise refusal("--final has no effect without the group_sequential procedure. Leave it out.")
    if built and options.stream_column is not None:
        raise refusal("--stream-column needs a design file. Without one, --arm names the arms.")
    if options.treatment and not built:
        raise refusal("--treatment has no effect, as the design names its arms. Leave it out.")
    if isinstance(plan, Design) and kind in _TOTALS and plan.sampling == "lockstep":
        raise refusal("a lockstep design takes no summaries. Use sampling 'as_arrived'.")


def takes_no_events(design: Design) -> bool:
    return bool(design.max_looks) or design.procedure.type == "group_sequential"

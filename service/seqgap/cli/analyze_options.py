"""The flags of `seqgap analyze` that describe the table, and those that build a design."""

import codecs
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import click

from seqgap import limits
from seqgap.files.options import TableOptions

if TYPE_CHECKING:
    from seqgap.files.comparison import Comparison

Command = TypeVar("Command", bound=Callable[..., Any])
_LEVEL = click.FloatRange(0, 1, min_open=True, max_open=True)


def _together(*options: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _check_encoding(context: click.Context, option: click.Parameter, name: str | None) -> Any:
    try:
        return name and codecs.lookup(name).name
    except LookupError as error:
        raise click.BadParameter("give a name such as utf-8, cp1252 or gbk") from error


comparison_options = _together(
    click.option("--arm", metavar="COLUMN", help="The column that has each row's arm."),
    click.option(
        "--metric", multiple=True, metavar="COLUMN", help="A column to test. Repeat it for more."
    ),
    click.option("--control", metavar="ARM", help="With no design: the control arm."),
    click.option(
        "--lift",
        multiple=True,
        metavar="[METRIC=]SIZE",
        help="With no design: the smallest relative change that matters, such as 5%.",
    ),
    click.option(
        "--difference",
        multiple=True,
        metavar="[METRIC=]SIZE",
        help="Like --lift, but in the metric's own units.",
    ),
    click.option(
        "--alpha",
        type=_LEVEL,
        metavar="P",
        help="With no design: the bound on any false finding.  [default: 0.05]",
    ),
    click.option(
        "--beta",
        type=_LEVEL,
        metavar="P",
        help="With no design: the bound on any missed effect.  [default: 0.2]",
    ),
)

# `seqgap replay` has these too.
reading_options = _together(
    click.option("--sheet", metavar="NAME", help="The sheet of a workbook."),
    click.option("--encoding", metavar="NAME", callback=_check_encoding, help="Such as cp1251."),
    click.option("--delimiter", metavar="CHARACTER", help="What separates cells, or 'tab'."),
    click.option("--decimal", type=click.Choice(["point", "comma"]), help="Settles 1,234."),
    click.option(
        "--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="Settles 03/04/2025."
    ),
    click.option(
        "--missing", multiple=True, metavar="TEXT", help="Also means a missing value, as -999 may."
    ),
    click.option(
        "--skip-row",
        type=click.IntRange(1),
        multiple=True,
        metavar="N",
        help="Leave out this row, numbered as in a spreadsheet.",
    ),
)

table_options = _together(
    click.option("--time", metavar="COLUMN", help="Order the rows by this column."),
    click.option("--id-column", metavar="COLUMN", help="A stream takes each id here only once."),
    *(
        click.option(f"--{role}-column", metavar="COLUMN", help=f"Stands for the column '{role}'.")
        for role in ("stream", "value", "look", "count", "mean", "variance")
    ),
    click.option(
        "--layout",
        type=click.Choice(["long", "wide", "arms", "summaries"]),
        help="By default, the header tells.",
    ),
    reading_options,
    click.option("--ignore-unknown", is_flag=True, help="Leave out streams not in the design."),
    click.option("--restate", is_flag=True, help="Let a summary correct an earlier one."),
)


def comparison(
    options: TableOptions,
    control: str | None,
    lift: Sequence[str],
    difference: Sequence[str],
    **levels: float | None,
) -> "Comparison":
    from seqgap.files.comparison import Comparison, Effect
    from seqgap.files.readers.grid import fold_header

    needed = {
        "--arm": options.arm,
        "--control": control,
        "--metric": options.metric,
        "--lift": lift or difference,
    }
    if control is None or not all(needed.values()):
        lacking = ", ".join(flag for flag, value in needed.items() if not value)
        raise click.UsageError(
            "give --design FILE, or build a design with --arm COLUMN --control ARM --metric "
            f"COLUMN --lift 5%. Missing: {lacking}."
        )
    metrics = {fold_header(metric): metric.strip() for metric in options.metric}
    given: dict[str, Effect] = {}
    for metric, size, relative in (*_sizes("--lift", lift), *_sizes("--difference", difference)):
        key = fold_header(metric)
        if key and key not in metrics:
            raise click.UsageError(f"{metric!r} has a size but is not tested; add --metric for it.")
        if key in given:
            what = repr(metric) if key else "all metrics"
            raise click.UsageError(f"two sizes are given for {what}; write METRIC=SIZE for each.")
        given[key] = Effect(size, relative)
    effects = {}
    for key, metric in metrics.items():
        if key not in given and "" not in given:
            raise click.UsageError(f"{metric!r} has no size; add --lift '{metric}=5%', say.")
        effects[metric] = given.get(key) or given[""]
    chosen = {name: level for name, level in levels.items() if level is not None}
    return Comparison(control.strip(), effects, **chosen)


def _sizes(flag: str, texts: Sequence[str]) -> Iterable[tuple[str, float, bool]]:
    relative = flag == "--lift"
    for text in texts:
        metric, _, number = text.strip().rpartition("=")
        try:
            size = float(number[:-1]) / 100 if relative and number.endswith("%") else float(number)
        except ValueError:
            size = 0
        if not 0 < size < (1 if relative else limits.LARGEST):
            mend = "a number above 0, such as 0.5"
            if relative:
                mend = "a change between 0% and 100%, such as 5% or 0.05"
            raise click.BadParameter(f"{number!r}: give {mend}", param_hint=flag)
        yield metric, size, relative

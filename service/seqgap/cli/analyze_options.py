"""The flags of `seqgap analyze` that describe the table, and those that build a design."""

import codecs
import math
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import click

from seqgap import limits
from seqgap.files.options import TableOptions

if TYPE_CHECKING:
    from seqgap.files.comparison import Comparison, Effect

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
        "--treatment",
        multiple=True,
        metavar="ARM",
        help="With no design: an arm to test. By default, all but the control.",
    ),
    click.option(
        "--lift",
        multiple=True,
        metavar="[METRIC=]SIZE",
        help="With no design: the smallest relative change that matters, such as 5% or -5%.",
    ),
    click.option(
        "--difference",
        multiple=True,
        metavar="[METRIC=]SIZE",
        help="Like --lift, but in the metric's own units.",
    ),
    click.option(
        "--hazard-ratio",
        type=float,
        metavar="RATIO",
        help="Like --lift, for times to an event: the hazard ratio that matters, such as 0.75.",
    ),
    click.option(
        "--procedure",
        type=click.Choice(["stepwise", "gap_intersection"]),
        help="With no design: the stopping rule. Stepwise usually decides sooner.  "
        "[default: gap_intersection]",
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


def _per_metric(name: str, metavar: str, text: str) -> Callable[[Any], Any]:
    return click.option(name, multiple=True, metavar=f"[METRIC=]{metavar}", help=text)


table_options = _together(
    click.option("--time", metavar="COLUMN", help="Order the rows by this column."),
    click.option("--id-column", metavar="COLUMN", help="Count each id in this column once."),
    _per_metric("--per-unit", "RULE", "Combine an id's rows: any, sum, mean, first or last."),
    _per_metric("--success", "VALUE", "The code or word that means yes. Others mean no."),
    click.option(
        "--as-numbers", multiple=True, metavar="METRIC", help="Its values are amounts, not codes."
    ),
    _per_metric("--blank", "RULE", "What a blank cell is: zero or missing."),
    _per_metric("--cap", "NUMBER", "Count any larger value as this much."),
    click.option(
        "--split", multiple=True, metavar="ARM=SHARE", help="The planned split, such as a=90,b=10."
    ),
    click.option(
        "--totals",
        type=click.Choice(["per-period", "cumulative"]),
        help="Whether a row of totals covers its own period, or everything so far.",
    ),
    _per_metric("--metric-holds", "KIND", "In totals: successes, mean, percent, sum or value."),
    click.option("--count-column", metavar="COLUMN", help="In totals: a row's number of units."),
    *(
        click.option(f"--{role}-column", metavar="COLUMN", help=f"Stands for the column '{role}'.")
        for role in ("stream", "value", "look", "mean", "variance")
    ),
    click.option("--sd-column", metavar="COLUMN", help="A standard deviation, for the variance."),
    click.option("--stratum-column", metavar="COLUMN", help="Compare arms within its values."),
    _per_metric("--covariate-column", "COLUMN", "Remove noise with a value from before (CUPED)."),
    _per_metric("--denominator-column", "COLUMN", "Test the metric's ratio to this column."),
    click.option("--follow-up-column", metavar="COLUMN", help="The time to an event or censoring."),
    click.option("--event-column", metavar="COLUMN", help="Says if the follow-up ended in one."),
    click.option("--event-value", metavar="VALUE", help="Means an event. Others mean censored."),
    click.option("--endpoint-column", metavar="COLUMN", help="Names each row's endpoint."),
    click.option("--final", is_flag=True, help="The last look is a trial's final analysis."),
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
    hazard_ratio: float | None,
    **settings: Any,
) -> "Comparison":
    from seqgap.files.comparison import Comparison

    survival = hazard_ratio is not None or options.follow_up_column or options.event_column
    metrics = options.metric or tuple(filter(None, [options.mean_column or options.value_column]))
    needed: dict[str, object] = {"--arm": options.arm, "--control": control}
    example = "--metric COLUMN --lift 5%"
    if survival:
        needed["--hazard-ratio"], example = hazard_ratio is not None, "--hazard-ratio 0.75"
    else:
        needed |= {"--metric": metrics, "--lift": lift or difference}
    if control is None or not all(needed.values()):
        lacking = ", ".join(flag for flag, value in needed.items() if not value)
        raise click.UsageError(
            "give --design FILE, or build a design with --arm COLUMN --control ARM "
            f"{example}. Missing: {lacking}."
        )
    chosen = {name: value for name, value in settings.items() if value is not None}
    if hazard_ratio is None:
        return Comparison(control.strip(), _effects(metrics, lift, difference), **chosen)
    if lift or difference:
        raise click.UsageError("--hazard-ratio is the size; leave out --lift and --difference.")
    if not limits.SMALLEST < hazard_ratio < limits.LARGEST or hazard_ratio == 1:
        raise click.BadParameter("give a number above 0, other than 1", param_hint="--hazard-ratio")
    return Comparison(control.strip(), {}, hazard_ratio=hazard_ratio, **chosen)


def _effects(
    columns: Sequence[str], lift: Sequence[str], difference: Sequence[str]
) -> dict[str, "Effect"]:
    from seqgap.files.comparison import Effect
    from seqgap.files.readers.grid import fold_header

    metrics = {fold_header(metric): metric.strip() for metric in columns}
    given: dict[str, Effect] = {}
    for metric, size, relative in (*_sizes("--lift", lift), *_sizes("--difference", difference)):
        key = fold_header(metric)
        if key and key not in metrics:
            raise click.UsageError(f"{metric!r} has a size but is not tested; add --metric for it.")
        if key in given:
            what = repr(metric) if key else "all metrics"
            raise click.UsageError(f"two sizes are given for {what}; write METRIC=SIZE for each.")
        given[key] = Effect(abs(size), relative, "lower" if size < 0 else None)
    if "" in given and given.keys() >= metrics.keys():
        raise click.UsageError("the size for all metrics has no effect, as each has its own.")
    effects = {}
    for key, metric in metrics.items():
        if key not in given and "" not in given:
            raise click.UsageError(f"{metric!r} has no size; add --lift '{metric}=5%', say.")
        effects[metric] = given.get(key) or given[""]
    return effects


def _sizes(flag: str, texts: Sequence[str]) -> Iterable[tuple[str, float, bool]]:
    relative = flag == "--lift"
    for text in texts:
        metric, _, number = text.strip().replace("−", "-").rpartition("=")
        try:
            size = float(number[:-1]) / 100 if relative and number.endswith("%") else float(number)
        except ValueError:
            size = math.nan
        if not 0 < abs(size) < (1 if relative else limits.LARGEST):
            mend = "a number other than 0, such as 0.5"
            if relative:
                mend = "a change between -100% and 100%, other than 0, such as 5% or 0.05"
            raise click.BadParameter(f"{number!r}: give {mend}", param_hint=flag)
        yield metric, size, relative

"""`seqgap plan`, for the design of an experiment."""

import math
from typing import Any

import click
from rich.console import Console

from seqgap import clock
from seqgap.cli.plan_tables import plain_console, table_of
from seqgap.errors import InvalidInput
from seqgap.planning.experiment import ExperimentPlan, plan_experiment
from seqgap.planning.forecast import Forecast

_POINTERS = {
    "/units_per_day:": "--units-per-day:",
    "/baselines/": "--baseline ",
    "/power:": "--power:",
    "/days:": "--days:",
}
_TAKEN = ("design", "baselines", "observations_per_day", "power", "days", "as_json", "workers")
_ADVICE = ("ship", "no_gain", "roll_back", "inconclusive")


def run(document: dict[str, Any], baselines: dict[str, Any], context: click.Context) -> None:
    """A baseline with no name is that of the only metric."""
    given = context.params
    for option in context.command.params:
        source = context.get_parameter_source(option.name or "")
        if option.name not in _TAKEN and source is click.core.ParameterSource.COMMANDLINE:
            raise click.UsageError(
                f"{option.opts[0]} has no effect on an experiment's plan, which takes --baseline, "
                "--units-per-day, --power and --days; remove it."
            )
    if given["observations_per_day"] is None:
        raise click.UsageError("give --units-per-day: the new units in all variants together.")
    if "" in baselines:
        match document["metrics"]:
            case [{"id": str(only)}] if len(baselines) == 1:
                baselines = {only: baselines[""]}
            case _:
                raise click.UsageError("name each baseline's metric, as in --baseline orders=0.1.")
    assumed = given["observations_per_day"], baselines, given["power"], given["days"]
    try:
        plan = plan_experiment(document, clock.microseconds(), *assumed)
    except InvalidInput as error:
        detail = error.detail
        for pointer, option_name in _POINTERS.items():
            detail = detail.replace(pointer, option_name)
        raise click.ClickException(detail) from error
    if given["as_json"]:
        click.echo(plan.model_dump_json(indent=2))
    else:
        _show(plain_console(), plan)


def _show(console: Console, plan: ExperimentPlan) -> None:
    aim = f"each variant a chance of {100 * plan.target:g}% to ship"
    aim += " if its goals change as hoped" if plan.as_hoped else " if it does no harm"
    if plan.days_needed is None:
        advice = "Lower the design's beta, or state a larger lift or margin."
        console.print(f"No length gives {aim}. {advice}\n", style="bold")
    else:
        console.print(
            f"Allow {_days(plan.days_needed)} of exposures, to give {aim}.\n", style="bold"
        )
    end = "no end (--power or --days sets one)"
    if plan.days is not None:
        end = f"exposures for {_days(plan.days)}"
    cases = {"the goals change as hoped": plan.as_hoped, "nothing changes": plan.no_change}
    for case, figures in cases.items():
        if figures is not None:
            console.print(f"If {case}, with {end}", style="bold")
            _show_forecast(console, Forecast(**figures))


def _show_forecast(console: Console, forecast: Forecast) -> None:
    for runs, days in ("Half of the runs", forecast.median), ("Nine in ten", forecast.p90):
        when = "do not end" if days is None else f"end within {_days(math.ceil(days))}"
        console.print(f"{runs} {when}.")
    table = table_of("variant", *(each.replace("_", " ") for each in _ADVICE))
    for variant, chances in forecast.chances.items():
        table.add_row(variant, *(f"{chances[each]:.0%}" for each in _ADVICE))
    console.print(table)


def _days(days: float) -> str:
    return f"{round(days, 2):g} day{'' if days == 1 else 's'}"

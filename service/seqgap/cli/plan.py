"""`seqgap plan`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from seqgap.cli.long_work import json_option, progress_bar, workers_option
from seqgap.errors import InvalidInput

if TYPE_CHECKING:
    from seqgap.planning.planner import Planner


def _split(text: str, option: str, form: str, most: int) -> tuple[str, list[float]]:
    name, _, numbers = text.rpartition("=")
    try:
        values = [float(each) for each in numbers.split(",")]
    except ValueError:
        values = []
    if not 0 < len(values) <= most:
        raise click.BadParameter(f"{text!r} is not of the form {form}", param_hint=option)
    return name, values


def _effects(texts: tuple[str, ...]) -> dict[str, float]:
    effects: dict[str, float] = {}
    for text in texts:
        name, values = _split(text, "--effect", "ID=VALUE", 1)
        if not name:
            raise click.BadParameter(f"{text!r} is not of the form ID=VALUE", param_hint="--effect")
        if name in effects:
            raise click.BadParameter(f"{name!r} has two values; keep one", param_hint="--effect")
        effects[name] = values[0]
    return effects


def _named_baselines(texts: tuple[str, ...]) -> dict[str, dict[str, float]]:
    baselines: dict[str, dict[str, float]] = {}
    for text in texts:
        name, sd_alone, sd = text.rpartition("=,")
        fields = ("sd",) if sd_alone else ("mean", "sd", "correlation")
        form = "[STREAM=]MEAN[,SD], [STREAM=]MEAN,SD,CORRELATION or STREAM=,SD"
        name, values = _split(f"{name}={sd}" if sd_alone else text, "--baseline", form, len(fields))
        if name in baselines:
            which = repr(name) if name else "every control"
            raise click.BadParameter(f"{which} has two; keep one", param_hint="--baseline")
        baselines[name] = dict(zip(fields, values, strict=False))
    return baselines


def _baselines(texts: tuple[str, ...], design: Any) -> dict[str, dict[str, float]]:
    """One without a stream's name goes to every control that is not also a treatment."""
    baselines = _named_baselines(texts)
    if (common := baselines.pop("", None)) is None:
        return baselines
    from seqgap.planning.request import parse_planned_design

    hypotheses = parse_planned_design(design).hypotheses
    controls = {each.control for each in hypotheses} - {each.stream for each in hypotheses}
    if not any(controls):
        raise click.BadParameter("this design has no control stream", param_hint="--baseline")
    if controls <= {None, *baselines}:
        problem = "every control has its own, so the one without a name has no effect; remove it"
        raise click.BadParameter(problem, param_hint="--baseline")
    return {name: common for name in controls if name} | baselines


def _analyses(context: click.Context, option: click.Parameter, text: str | None) -> Any:
    try:
        if text is None or text.isdecimal():
            return text and int(text)
        return [float(each) for each in text.split(",")]
    except ValueError:
        raise click.BadParameter("give a number, or fractions such as 0.5,0.75,1") from None


def _in_the_commands_words(detail: str, given: dict[str, Any], bare: bool) -> str:
    """An error's pointer becomes the option that set it."""
    for name in {*given, "observations_per_day"}:
        if detail.startswith(f"/{name}:") and name != "truth":
            return f"--{name.replace('_', '-')}{detail.removeprefix(f'/{name}')}"
    if detail.startswith("/truth/baselines/"):
        detail += " (with --baseline, or under `truth` in a plan file)"
    if "correlation" in given["truth"]:
        detail = detail.replace("/truth/correlation", "--correlation")
    return detail.replace("/design/", "/") if bare else detail


def _refuse_idle_options(planner: "Planner", given: dict[str, Any], theory: bool) -> None:
    """A file or a request may hold these to no effect, as it may serve several plans."""
    request = planner.request
    if theory and request.is_trial:
        raise click.UsageError("a trial's tables are its whole theory; remove --theory.")
    if planner.simulates or request.is_trial:
        return
    idle = ["observations_per_day", "rounds_per_look"]
    idle += ["seed"] * (request.random_weights is None) + ["replications"] * (
        request.replications > 0
    )
    why = "an llr model cannot be simulated" if request.replications else "the replications are 0"
    for name in filter(given.__contains__, idle):
        raise click.UsageError(f"--{name.replace('_', '-')} has no effect, as {why}; remove it.")


def _merged(old: Any, new: Any) -> Any:
    """Options win over the file. A malformed part of the file stays, to be reported."""
    if old is None or not isinstance(new, dict):
        return new
    if not isinstance(old, dict):
        return old
    return old | {name: _merged(old.get(name), value) for name, value in new.items()}


@click.command("plan")
@click.argument("design", type=click.Path(dir_okay=False, path_type=Path))
@click.option(
    "--signal",
    "signals",
    multiple=True,
    metavar="ID",
    help="A hypothesis with a true effect. Repeat it for more.  [default: the heaviest; "
    "in a trial, all]",
)
@click.option("--no-signals", is_flag=True, help="Assume that no hypothesis has an effect.")
@click.option(
    "--effect",
    "effects",
    multiple=True,
    metavar="ID=VALUE",
    help="A true value other than the alternative or the null.",
)
@click.option(
    "--baseline",
    "baselines",
    multiple=True,
    metavar="[STREAM=]MEAN[,SD[,R]]",
    help="A control's rate, or its mean, its sd and its correlation with a covariate. Without a "
    "name, every control's. For the model estimate, STREAM=,SD. For survival in a trial, the "
    "chance of an event by the end. For an experiment, the name is a metric's.",
)
@click.option(
    "--observations-per-day",
    "--units-per-day",
    "observations_per_day",
    type=float,
    metavar="N",
    help="Over all streams or variants, to plan in days.",
)
@click.option(
    "--power",
    type=float,
    metavar="P",
    help="Find the size that finds every signal with this chance, and take it as the deadline if "
    "there is no other.  [default: find the size for 0.8]",
)
@click.option("--days", type=float, metavar="N", help="A deadline, with --observations-per-day.")
@click.option(
    "--analyses",
    callback=_analyses,
    metavar="N|F,F,...",
    help="A trial's analyses: how many, or their fractions of the planned size.  [default: 4]",
)
@click.option(
    "--correlation", type=float, metavar="R", help="Between a trial's endpoints.  [default: 0]"
)
@click.option(
    "--replications",
    type=int,
    metavar="N",
    help="Runs; 0 for the theory alone.  [default: 2000; 10000 for a trial or --calibrate]",
)
@click.option("--seed", type=int, metavar="S", help="Random seed.  [default: 0]")
@click.option(
    "--rounds-per-look",
    type=int,
    metavar="N",
    help="Rounds between looks.  [default: 1 for a short test, blocks for a long one]",
)
@click.option(
    "--calibrate",
    is_flag=True,
    default=None,
    help="Also find the smallest thresholds that keep the levels.",
)
@click.option("--theory", is_flag=True, help="Also show the thresholds and the lower bound.")
@json_option
@workers_option
def command(
    design: Path,
    signals: tuple[str, ...],
    no_signals: bool,
    effects: tuple[str, ...],
    baselines: tuple[str, ...],
    correlation: float | None,
    theory: bool,
    as_json: bool,
    workers: int | None,
    **options: Any,
) -> None:
    """Find how much data a test needs, and the chance of each outcome.

    DESIGN is a JSON, YAML or TOML file with a session's design, or with a whole plan: `design`,
    `truth`, `random_weights` and any of the options below, as for POST /v1/plans. It may also be
    an experiment's design, which takes --baseline, --units-per-day, --power and --days.
    """
    from seqgap.cli.plan_report import show_plan
    from seqgap.files.documents import read_document
    from seqgap.planning.planner import Planner
    from seqgap.planning.request import is_experiment
    from seqgap.planning.work import OWN_MACHINE_LIMIT
    from seqgap.planning.workers import cores

    if signals and no_signals:
        raise click.UsageError("give --signal or --no-signals, not both.")
    if theory and as_json:
        raise click.UsageError("--json always holds the theory; remove --theory.")
    document = read_document(design)
    if is_experiment(document):
        from seqgap.cli import plan_experiment

        plan_experiment.run(document, _named_baselines(baselines), click.get_current_context())
        return
    bare = "design" not in document
    plan = {"design": document} if bare else document
    truth = {
        "signals": list(signals),
        "effects": _effects(effects),
        "baselines": _baselines(baselines, plan["design"]),
    }
    given = {name: value for name, value in options.items() if value is not None}
    given["truth"] = {name: value for name, value in truth.items() if value}
    if no_signals:
        given["truth"]["signals"] = []
    if correlation is not None:
        given["truth"]["correlation"] = correlation
    try:
        planner = Planner(_merged(plan, given), OWN_MACHINE_LIMIT)
    except InvalidInput as error:
        raise click.ClickException(_in_the_commands_words(error.detail, given, bare)) from error
    _refuse_idle_options(planner, given, theory)
    with progress_bar("Simulating") as progress:
        report = planner.run(workers or cores(), progress)
    if as_json:
        click.echo(report.model_dump_json(indent=2))
    else:
        show_plan(report, theory)

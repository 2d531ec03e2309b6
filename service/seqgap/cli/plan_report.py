"""A plan's report, for a terminal: the size, then the chance of each outcome, then the rest."""

import json
import math
from collections.abc import Callable

from rich.console import Console
from rich.table import Table

from seqgap.cli.plan_tables import (
    MOST_ROWS,
    chance,
    note_the_rest,
    number,
    plain_console,
    table_of,
    with_error,
)
from seqgap.cli.plan_trial_report import show_trial
from seqgap.errors import some
from seqgap.planning.results import Calibration, Outcomes, Report, Simulation, Size, Theory

_CASES = {
    "gap": "if the count is known",
    "at_min_signals": "at min_signals",
    "between": "between",
    "at_max_signals": "at max_signals",
}


def show_plan(report: Report, with_theory: bool) -> None:
    """The theory is shown on request, or if nothing was simulated."""
    console, simulation = plain_console(), report.simulation
    if report.trial is not None:
        show_trial(console, report.trial)
    if simulation is not None:
        signals = [each.id for each in simulation.hypotheses if each.signal]
        console.print(f"Assuming a real effect in: {some(signals, MOST_ROWS) or 'none'}\n")
        if report.size is not None:
            _show_size(console, report.size)
        _show_verdicts(console, simulation)
        _show_rivals(console, simulation)
    if report.calibration is not None:
        _show_calibration(console, report.calibration)
    if report.theory is not None and (with_theory or simulation is None):
        _show_theory(console, report.theory)
    for warning in report.warnings:
        console.print(f"Warning: {warning.message}", style="yellow")


def _rounded(value: float, digits: int) -> str:
    """Upwards, so that a size is never too small."""
    unit = 10 ** max(len(str(math.ceil(value))) - digits, 0)
    return f"{math.ceil(value / unit) * unit:,}"


def _show_size(console: Console, size: Size) -> None:
    total, error = _rounded(size.observations.value, 3), _rounded(size.observations.std_error, 2)
    amount = f"about {total} observations (± {error})"
    if size.days is not None:
        amount = f"{size.days:,.1f} days, or {amount}"
    if size.rounds != size.observations.value:
        amount += f", with {_rounded(size.rounds, 3)} in the busiest stream"
    if size.reached:
        console.print(f"For {100 * size.target:g}% power, allow {amount}.\n", style="bold")
    else:
        console.print(
            f"No deadline gives {100 * size.target:g}% power. It levels off near "
            f"{size.power:.0%}, at {amount}.\n",
            style="bold",
        )


def _show_verdicts(console: Console, simulation: Simulation) -> None:
    when = "if the test runs on with no deadline (--power or --days sets one)"
    if (deadline := simulation.deadline) is not None:
        when = f"by the deadline of {deadline.observations:,} observations"
        when += "" if deadline.days is None else f" ({deadline.days:,.1f} days)"
    console.print(f"The chance of each verdict, {when}", style="bold")
    table = table_of("hypothesis", "true value", "rejected", "accepted", "undecided")
    for each in simulation.hypotheses[:MOST_ROWS]:
        chances = each.rejected, each.accepted, each.undecided
        table.add_row(each.id, number(each.effect), *map(chance, chances))
    note_the_rest(table, len(simulation.hypotheses))
    console.print(table)


def _show_rivals(console: Console, simulation: Simulation) -> None:
    block = simulation.rounds_per_look
    console.print(
        f"Simulation: {simulation.replications:,} runs, seed {simulation.seed}, a look every "
        f"{f'{block:,} rounds' if block > 1 else 'round'} at first; ± one standard error",
        style="bold",
    )
    console.print(_rivals(simulation))


def _rivals(simulation: Simulation) -> Table:
    other = simulation.other_decisions
    columns = {
        "your design": simulation.design,
        "calibrated": simulation.calibrated,
        "equal weights": simulation.equal_weights,
        other.decisions if other else "": other,
        "fixed size": simulation.fixed_size,
    }
    if simulation.equal_weights == simulation.design:
        del columns["equal weights"]
    shown = {name: each for name, each in columns.items() if each is not None}
    table = table_of("", *shown)

    def add(label: str, cell: Callable[[Outcomes], str]) -> None:
        table.add_row(label, *map(cell, shown.values()))

    own, signals = simulation.design, [each.signal for each in simulation.hypotheses]
    for unit in ("days", "rounds", "observations"):
        if getattr(own, unit) is not None and (unit != "rounds" or own.rounds != own.observations):
            for part in ("mean", "median", "p90"):
                label = f"{unit}: mean" if part == "mean" else f"  {part}"
                cells = (getattr(getattr(each, unit), part) for each in shown.values())
                table.add_row(label, *map(with_error, cells))
    add("  more than yours", lambda each: with_error(each.extra_observations))
    if not all(signals):
        add("rejects a null", lambda each: chance(each.type_1))
        add("FDR", lambda each: chance(each.fdr))
    if any(signals):
        add("accepts a signal", lambda each: chance(each.type_2))
        add("finds every signal", lambda each: chance(each.power))
    add("inconclusive", lambda each: chance(each.inconclusive))
    return table


def _show_calibration(console: Console, calibration: Calibration) -> None:
    which = "every distinct signal set" if calibration.exhaustive else "these signal sets only"
    method = "plain simulation" if calibration.method == "plain" else "importance sampling"
    console.print(f"Calibration: by {method}, on {which}", style="bold")
    table = table_of("signals", "type 1", "99% limit", "type 2", "99% limit")
    for each in calibration.signal_sets:
        rates = each.type_1, each.type_2
        cells = [text for rate in rates for text in (chance(rate), f"{100 * rate.upper:.3g}%")]
        table.add_row(some(each.signals, 4) or "none", *cells)
    console.print(table)
    if calibration.meets_levels:
        console.print(f'In the procedure, set "thresholds": {json.dumps(calibration.thresholds)}')
    else:
        console.print("No lower thresholds were confirmed. Keep the computed ones, or run more.")


def _show_theory(console: Console, theory: Theory) -> None:
    bound, term = theory.lower_bound, theory.weight_term
    facts = Table.grid(padding=(0, 2))
    facts.add_row("Signals", some(theory.signals, MOST_ROWS) or "none")
    thresholds = [(name, value) for name, value in theory.thresholds.items() if value is not None]
    facts.add_row("Thresholds", ", ".join(f"{name} = {value:.3f}" for name, value in thresholds))
    for name, price in theory.price_of_weighting.items():
        both = f"{number(price.design)}; with equal weights {number(price.equal_weights)}"
        facts.add_row(f"Price of weighting ({name})", both)
    facts.add_row("Least information", f"η0 = {number(theory.eta_0)}, η1 = {number(theory.eta_1)}")
    cases = ", ".join(f"{number(getattr(bound, case))} {words}" for case, words in _CASES.items())
    facts.add_row("Lower bound", f"{number(bound.rounds)} rounds ({cases})")
    if term.design is not None:
        both = f"{number(term.design)} rounds; with equal weights {number(term.equal_weights)}"
        facts.add_row("Second-order term", both)
    for each in theory.conditions:
        facts.add_row(each.name, f"{each.value:.3g}. {each.reading}")
    console.print("Theory", style="bold")
    console.print(facts)
    table = table_of("hypothesis", "true value", "information 0", "information 1", "drift")
    for row in theory.hypotheses[:MOST_ROWS]:
        figures = row.effect, row.information_0, row.information_1, row.drift
        table.add_row(row.id, *map(number, figures))
    note_the_rest(table, len(theory.hypotheses))
    console.print(table)

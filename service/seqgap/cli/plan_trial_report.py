"""A trial's plan, as the tables of a protocol."""

import math

from rich.console import Console
from rich.table import Table

from seqgap.cli.plan_tables import chance, number, percent, table_of
from seqgap.planning.results import Endpoint, Trial

_SPENDING = {"obrien_fleming": "O'Brien–Fleming", "pocock": "Pocock"}


def show_trial(console: Console, trial: Trial) -> None:
    for endpoint in trial.endpoints:
        sides = "two-sided" if endpoint.two_sided else "one-sided"
        level = f"{sides} alpha {endpoint.level:.4g}"
        if endpoint.waits:
            level = f"no alpha at first; shown at the most that it can get, {level}"
        console.print(f"{endpoint.id}: {_SPENDING[trial.spending]} spending, {level}", style="bold")
        for sentence in _sentences(endpoint, trial.target):
            console.print(sentence)
        console.print(_analyses(endpoint))
    if trial.replications:
        _show_together(console, trial)


def _sentences(endpoint: Endpoint, target: float) -> list[str]:
    def size(amount: float, patients: float | None) -> str:
        among = "" if patients is None else f" among {math.ceil(patients):,} patients"
        return f"{math.ceil(amount):,} {endpoint.unit}{among}"

    effect, sentences = number(endpoint.effect), []
    if endpoint.needed is not None and endpoint.fixed_size is not None:
        sentences.append(
            f"{100 * target:g}% power at the true value {effect} needs "
            f"{size(endpoint.needed, endpoint.patients_needed)}; a single analysis would need "
            f"{math.ceil(endpoint.fixed_size):,}."
        )
    return [
        *sentences,
        f"With {size(endpoint.planned, endpoint.patients)}, the chance of rejecting at {effect} "
        f"is {percent(endpoint.power)}.",
        f"Expect to use {endpoint.expected:,.1f} {endpoint.unit}, or "
        f"{endpoint.expected_if_null:,.1f} if there is no effect.",
    ]


def _analyses(endpoint: Endpoint) -> Table:
    table = table_of(
        *("analysis", "fraction", endpoint.unit, "z", "nominal p", "estimate", "alpha spent"),
        *("rejects", "if null"),
    )
    for index, each in enumerate(endpoint.analyses, 1):
        table.add_row(
            str(index),
            f"{each.fraction:.3f}",
            f"{each.observations:,.0f}",
            "–" if each.boundary is None else f"{each.boundary:.4f}",
            _small(each.p_value),
            number(each.estimate),
            _small(each.alpha_spent),
            percent(each.rejects),
            f"{each.rejects_if_null:.2%}",
        )
    return table


def _small(value: float | None) -> str:
    if value is None:
        return "–"
    return f"{value:.5f}" if value >= 1e-4 else f"{value:.1e}"


def _show_together(console: Console, trial: Trial) -> None:
    console.print(
        f"All endpoints, as alpha passes between them: {trial.replications:,} runs, seed "
        f"{trial.seed}; ± one standard error",
        style="bold",
    )
    table = table_of("", "chance")
    rows = [(f"rejects {each.id}", each.rejected) for each in trial.endpoints]
    signals = [each.signal for each in trial.endpoints]
    rows += [("rejects every signal", trial.power)] * any(signals)
    rows += [("rejects a null", trial.type_1)] * (not all(signals))
    rows += [(f"ends at analysis {k}", each) for k, each in enumerate(trial.stops or [], 1)]
    for label, estimate in rows:
        if estimate is not None:
            table.add_row(label, chance(estimate))
    console.print(table)

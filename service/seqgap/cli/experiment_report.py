"""An experiment's result on a terminal: the recommendations first, then what they rest on."""

import json
from collections.abc import Mapping
from typing import Any

import click
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

Result = Mapping[str, Any]

_ADVICE = {
    "roll_back": ("Roll back", "bold red"),
    "ship": ("Ship", "bold green"),
    "no_gain": ("No gain from", "bold"),
    "inconclusive": ("Inconclusive for", "bold yellow"),
    "continue": ("Keep testing", "bold"),
}
# The outcomes that a recommendation rests on, and how to say each.
_BECAUSE = {
    "roll_back": {"worse": "is worse", "failed": "failed its guardrail"},
    "ship": {"better": "is better", "passed": "passed its guardrail"},
    "no_gain": {"no_change": "did not change by its lift"},
    "inconclusive": {"undecided": "is undecided"},
    "continue": {"undecided": "is undecided"},
}
_STYLES = {"better": "green", "passed": "green", "worse": "red", "failed": "red"}
_ENDINGS = {
    None: "is running",
    "all_decided": "has a verdict on every metric",
    "deadline": "reached its deadline",
}
_PIPED_WIDTH = 200


def print_result(result: Result, as_json: bool = False) -> None:
    if as_json:
        click.echo(json.dumps(result, indent=2))
        return
    console = Console(highlight=False, markup=False, emoji=False)
    if not console.is_terminal:
        console.width = _PIPED_WIDTH
    if result["results"] is None:
        console.print(f"{result['key']!r} is {result['status']}. The key may not see its results.")
    else:
        for variant, advice in result["recommendations"].items():
            console.print(_headline(variant, advice, result))
        console.print()
        console.print(_table(result))
        ending = _ENDINGS.get(result["reason"], "was closed")
        console.print(f"\nThe experiment {result['key']!r} {ending}.", end=" ")
    console.print(f"Events count up to {result['horizon']}.")
    young = [each["young_until"] for each in result["results"] or () if each["young_until"]]
    if young and result["reason"] is None:
        console.print(f"A young metric can show only harm; the last matures at {max(young)}.")
    for warning in result["warnings"]:
        console.print(Text.assemble(("Warning: ", "yellow"), warning["message"]), soft_wrap=True)


def _headline(variant: str, advice: str, result: Result) -> Text:
    (words, style), because = _ADVICE[advice], _BECAUSE[advice]
    reasons = [
        f"{each['metric']} {because[each['outcome']]}"
        for each in result["results"]
        if each["variant"] == variant and each["outcome"] in because
    ]
    return Text.assemble((f"{words} {variant}", style), f": {', '.join(reasons)}.")


def _table(result: Result) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    several = len(result["recommendations"]) > 1
    for name in ["variant"] * several + ["metric", "outcome"]:
        table.add_column(name, overflow="fold")
    for name in ("change", "interval", "treatment", "control", "units"):
        table.add_column(name, justify="right", overflow="fold")
    for each in result["results"]:
        arms, interval = [each["arms"][arm] for arm in ("treatment", "control")], each["interval"]
        is_young = each["outcome"] == "undecided" and each["young_until"] and not result["reason"]
        outcome = "young" if is_young else each["outcome"].replace("_", " ")
        ends = [interval[end] for end in ("lower", "upper")]
        table.add_row(
            *[each["variant"]] * several,
            each["metric"],
            Text(outcome, _STYLES.get(outcome, "")),
            _change(each["estimate"]),
            " to ".join(map(_change, ends)) if ends != [None, None] else "-",
            *map(_mean, arms),
            f"{sum(arm['count'] for arm in arms):,}",
        )
    return table


def _change(ratio: float | None) -> str:
    if ratio is None:
        return "-"
    return f"{ratio - 1:+.1%}" if ratio < 100 else f"×{ratio:.3g}"


def _mean(arm: Result) -> str:
    divisor = arm.get("denominator_mean", 1)
    if arm["mean"] is None or not divisor:
        return "-"
    mean = arm["mean"] / divisor
    return f"{mean:,.0f}" if 1e4 <= mean < 1e12 else f"{mean:.4g}"

"""What `seqgap analyze` prints for a person."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from seqgap.files.options import UNSOUND

Result = Mapping[str, Any]

_LISTED = 50
_REASONS = {
    "gap": "the leading hypotheses are clear of the rest",
    "intersection": "every hypothesis is past a boundary",
    "lower_gap": "the fewest signals allowed are clear of the rest",
    "upper_gap": "the most signals allowed are clear of the rest",
    "all_decided": "every hypothesis has its verdict",
    "max_observations": "max_observations was reached",
    "max_looks": "max_looks was reached",
    "final_analysis": "every hypothesis left has had its final analysis",
    "closed": "the test was closed",
}
# Warnings under which the guarantee is not to be relied on.
_VOIDING = (*UNSOUND, "summary_restated", "count_prior_contradicted", "estimate_may_be_ratio")
_VERDICTS = {"rejected": "green", "accepted": "blue", "undecided": "yellow"}
_LEGEND = {
    "rejected": "an effect was found (the null is rejected)",
    "accepted": "no effect as large as the design's alternative; a smaller one may exist",
    "undecided": "not enough evidence either way",
}


def print_result(result: Result, with_design: bool) -> None:
    # Users' names are text, never markup.
    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = 10_000  # nothing is cut or wrapped in a file or a pipe
    if result["name"]:
        console.print(result["name"], style="bold")
    console.print(*result["table"]["description"], sep="\n")
    console.print(_arms(result["table"]["arms"]))
    if "upload" in result:
        console.print(*_upload(result), sep="\n", end="\n\n")
    # Before the verdicts, as a warning can make them meaningless.
    for warning in result["warnings"]:
        message = warning["message"]
        if "upload" not in result:
            message = message.replace("; keep posting", "; it needs more data")
        console.print(f"Warning: {message}", style="yellow", end="\n\n")
    console.print(*_outcome(result), sep="\n", style="bold")
    if result["hypotheses"]:
        console.print(_verdicts(result))
        console.print(*_notes(result), sep="\n")
    if with_design:
        console.print("", *_design(result["design"]), sep="\n", soft_wrap=True)


def _design(design: Result) -> Iterator[str]:
    """As YAML, with JSON for the values."""
    yield "# The design. To change it, save these lines as design.yaml and give --design."
    procedure = {key: design["procedure"][key] for key in ("type", "alpha", "beta", "dependence")}
    yield f"procedure: {json.dumps(procedure)}"
    yield f"decisions: {design['decisions']}"
    yield "hypotheses:"
    for each in design["hypotheses"]:
        model = {key: x for key, x in each["model"].items() if key not in ("null", "burn_in")}
        yield f"  - id: {json.dumps(each['id'], ensure_ascii=False)}"
        yield f"    control: {json.dumps(each['control'], ensure_ascii=False)}"
        yield f"    model: {json.dumps(model)}"
        if each.get("better"):
            yield f"    better: {each['better']}"


def _arms(arms: list[Result]) -> Table:
    """Each stream's figures in the whole table, of which the test may need only a part."""
    headings = {"count": "size", "successes": "successes", "events": "events", "mean": "mean"}
    shown = [key for key in headings if any(each.get(key) is not None for each in arms)]
    table = Table(box=box.SIMPLE_HEAD, collapse_padding=True)
    table.add_column("in the whole table", overflow="fold")
    for key in shown:
        table.add_column(headings[key], justify="right", overflow="fold")

    def cell(arm: Result, key: str) -> str:
        if (value := arm.get(key)) is None or key != "mean":
            return "" if value is None else f"{value:,}"
        return f"{100 * value:#.3g}".rstrip(".") + "%" if "successes" in arm else _number(value, 4)

    for arm in arms[:_LISTED]:
        table.add_row(arm["stream"], *(cell(arm, key) for key in shown))
    if len(arms) > _LISTED:
        table.add_row(f"and {len(arms) - _LISTED:,} more")
    return table


def _upload(result: Result) -> Iterator[str]:
    upload = result["upload"]
    yield f"Sent them all to the session {result['id']}."
    if known := upload["already_there"]:
        least = "at least " if known < upload["sent"] and result["decision"] == "stop" else ""
        yield f"It already had {least}{known:,} of them. None was counted twice."


def _outcome(result: Result) -> Iterator[str]:
    used, reason, stop = result["observations"], result["reason"], result.get("stop")
    is_cut = result["table"]["layout"] == "subjects"
    if result["decision"] == "continue":
        end = "--final" if _is_trial(result) else "--close"
        hint = "" if "upload" in result else f" If there are no more, give {end}."
        what = "events" if is_cut else "observations"
        yield f"Not stopped after {used:,} {what}: the test needs more data.{hint}"
        return
    verb = "Stopped" if result["status"] == "stopped" else "Ended inconclusive"
    where = f" at row {stop['row']:,}" if stop and not is_cut else ""
    where += f" ({stop['time']})" if stop and stop["time"] else ""
    why = f": {_REASONS.get(reason, reason)}" if reason else ""
    yield f"{verb}{where}{why}."
    if is_cut:
        yield f"The table is one data cut, with {used:,} events."
    elif stop is None:
        yield f"It used {used:,} observations."
    else:
        spare = stop["observations_not_needed"]
        yield (
            f"It used {used:,} observations, from {stop['rows_used']:,} rows. The other "
            f"{spare:,} ({spare / max(spare + used, 1):.0%}) were not needed."
        )


def _is_trial(result: Result) -> bool:
    return bool(result["design"]["procedure"]["type"] == "group_sequential")


def _verdicts(result: Result) -> Table:
    models = {each["id"]: each["model"] for each in result["design"]["hypotheses"]}
    local, level = "stop" in result, 1 - result["design"]["procedure"]["alpha"]
    when = [] if result["table"]["layout"] == "subjects" else ["row" if local else "decided_at"]
    bounds = ["z", "boundary"] if _is_trial(result) else []
    table = Table(box=box.SIMPLE_HEAD, collapse_padding=True)
    for heading in (
        *("hypothesis", "verdict", *["at row" if local else "at observation"] * len(when)),
        *("estimate", "repeated interval" if bounds else f"{100 * level:g}% interval", *bounds),
    ):
        justify: Any = "right" if heading.startswith("at ") or heading in bounds else "left"
        table.add_column(heading, overflow="fold", justify=justify)
    items = result["hypotheses"]
    if len(items) > _LISTED:
        items = sorted(items, key=lambda item: -item["weighted_llr"])[:_LISTED]
    for item in items:
        model = models[item["id"]]
        if item.get("analyses"):  # a trial's interval and z are of that analysis too
            item = item | {"estimate": item["analyses"][-1]["estimate"]}
        estimate, lower, upper = _figures(item, model.get("null"))
        scale = "hazard ratio" if model["type"] == "survival" else model.get("scale", "")
        table.add_row(
            item["id"],
            item["verdict"],
            *("" if item[key] is None else f"{item[key]:,}" for key in when),
            estimate and f"{scale} {estimate}".strip(),
            f"{lower or '-inf'} to {upper or 'inf'}",
            *("" if item[key] is None else f"{item[key]:.3f}" for key in bounds),
            style=_VERDICTS[item["verdict"]],
        )
    return table


def _figures(item: Result, null: float | None) -> list[str]:
    """The estimate and its bounds, with digits enough that no bound looks like the null."""
    values = [item["estimate"], item["interval"]["lower"], item["interval"]["upper"]]
    given = [value for value in values if value is not None]
    for digits in range(3, 18):
        rounded = {value: float(f"{value:.{digits}g}") for value in given}
        hidden = any(bound != null and rounded.get(bound, math.nan) == null for bound in values[1:])
        if len(set(rounded.values())) == len(rounded) and not hidden:
            break
    return ["" if value is None else _number(value, digits) for value in values]


def _number(value: float, digits: int) -> str:
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e15 else f"{value:#.{digits}g}"


def _directions(result: Result) -> Iterator[str]:
    """Which way each effect goes, so that a fall does not read as a win."""
    designed = {each["id"]: each for each in result["design"]["hypotheses"]}
    rejected = [item for item in result["hypotheses"] if item["verdict"] == "rejected"]
    for item in rejected[:_LISTED]:
        given = designed[item["id"]]
        model, side = given["model"], item.get("direction")
        if not given["control"] or model["null"] != (model.get("scale") != "difference"):
            continue  # against a margin, either side may be the good one
        if side is None and item["estimate"] is not None:
            side = "above" if item["estimate"] > model["null"] else "below"
        if side is not None:
            way = "higher" if side == "above" else "lower"
            verb = f"has a {way} hazard" if model["type"] == "survival" else f"is {way}"
            judged = {None: "", way: ", which is better"}.get(
                given.get("better"), ", which is worse"
            )
            yield f"{item['id']} {verb} than the control{judged}."


def _notes(result: Result) -> Iterator[str]:
    if len(result["hypotheses"]) > _LISTED:
        yield f"These are the {_LISTED} with most evidence of an effect; --json has them all."
    yield from _directions(result)
    for verdict, meaning in _LEGEND.items():
        if count := result["counts"][verdict]:
            yield f"{count:,} {verdict}: {meaning}."
    for item in result["hypotheses"][:_LISTED]:
        adjustment = item.get("adjustment") or {}
        if left_out := adjustment.get("left_out"):
            yield f"{item['id']}: {left_out:,} units were unused, as their strata lack an arm."
        if (share := adjustment.get("variance_removed")) is not None:
            yield f"{item['id']}: the covariate removed {share:.0%} of the variance."
    if (result.get("stop") or {}).get("observations_not_needed"):
        yield "The estimates are as of the stop, and leave out the rows after it."
    guarantee = result["guarantee"]
    if guarantee is None or any(each["code"] in _VOIDING for each in result["warnings"]):
        return
    errors = "the chance of any false rejection", "of any missed effect"
    if guarantee["error_rate"] == "fdr":
        errors = "the false discovery rate", "the false non-discovery rate"
    first, second = (f"{100 * guarantee[key]:.3g}%" for key in ("type_1", "type_2"))
    stepwise = result["design"]["procedure"]["type"] == "stepwise"
    together = "" if stepwise else " The intervals hold together, at every look."
    if _is_trial(result):
        yield f"Guarantee ({guarantee['kind']}): {errors[0]} is at most {first}."
        return
    yield (
        f"Guarantee ({guarantee['kind']}): {errors[0]} is at most {first}, and {errors[1]} at "
        f"most {second}.{together}"
    )

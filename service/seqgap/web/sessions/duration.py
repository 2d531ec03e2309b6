"""How long the form's test would take, from the planner."""

import asyncio
import time
from typing import Any

from fastapi import Request, Response
from starlette.datastructures import MultiDict

from seqgap.api.context import call_of, context_of
from seqgap.api.plans import plans_of
from seqgap.api.routing import Routes
from seqgap.design import Design, parse_design
from seqgap.errors import Unavailable, invalid
from seqgap.web.forms import in_the_forms_words, needed, number
from seqgap.web.pages import read_form, render
from seqgap.web.sessions.form import LABELS, design_document

routes = Routes()

# Fewer runs of a large family, whose duration varies less, keep the answer quick.
_RUNS, _RUNS_IF_LARGE, _LARGE = 500, 100, 50
_POLL_SECONDS, _PATIENCE_SECONDS = 0.1, 45


@routes.post("/ui/duration", "write")
async def estimate_duration(request: Request) -> Response:
    form, call = await read_form(request), call_of(request)._replace(key=None)
    with in_the_forms_words(form, LABELS):
        wanted = await asyncio.to_thread(_plan_requests, form)
        plans = [await plans_of(request).create(call, each) for each in wanted]
    deadline = time.monotonic() + _PATIENCE_SECONDS
    plans = [await _finished(request, each, deadline) for each in plans]
    warnings = dict.fromkeys(each["message"] for plan in plans for each in plan["warnings"])
    return await render(request, "duration.html", plans=plans, warnings=warnings)


def _plan_requests(form: MultiDict) -> list[dict[str, Any]]:
    """With the fewest effects that the design allows but at least one; and with none, if it may."""
    document = design_document(form)
    design = parse_design(document)
    truth = {"baselines": _baselines(form, design)}
    runs = _RUNS if len(design.hypotheses) <= _LARGE else _RUNS_IF_LARGE
    plan = {"design": document, "truth": truth, "replications": runs}
    if (daily := number(form.get("daily", ""), "/observations_per_day")) is not None:
        plan["observations_per_day"] = float(daily)
    if design.procedure.type == "gap" or vars(design.procedure).get("min_signals"):
        return [plan]
    return [plan, plan | {"truth": truth | {"signals": []}}]


def _baselines(form: MultiDict, design: Design) -> dict[str | None, Any]:
    def given(name: str) -> float:
        return float(needed(form.get(name, ""), f"/{name}", percent=name == "baseline_rate"))

    tested = {each.stream for each in design.hypotheses}
    baselines: dict[str | None, Any] = {}
    for each in design.hypotheses:
        kind = each.model and each.model.type
        if kind == "estimate":
            baselines[each.stream] = {"sd": given("baseline_sd")}
        elif kind == "means" and each.control not in tested:
            baselines[each.control] = {"mean": given("baseline_mean"), "sd": given("baseline_sd")}
        elif kind == "proportions" and each.control not in tested:
            baselines[each.control] = rate = given("baseline_rate")
            if not 0 < rate < 1:
                raise invalid("/baseline_rate", "give a percentage above 0 and below 100")
    return baselines


async def _finished(request: Request, plan: dict[str, Any], deadline: float) -> dict[str, Any]:
    context = context_of(request)
    while plan["status"] in ("queued", "running"):
        if time.monotonic() > deadline or context.sessions.watch.released:
            raise Unavailable("plan_unfinished", "the planner is busy; try again, or `seqgap plan`")
        await asyncio.sleep(_POLL_SECONDS)
        plan = await plans_of(request).find(plan["id"], call_of(request).caller)
    if plan["error"]:
        raise Unavailable("plan_failed", plan["error"])
    return plan

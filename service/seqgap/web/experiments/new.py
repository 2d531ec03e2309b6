"""The form that creates an experiment, and its estimate of the duration."""

import asyncio
from typing import Any
from urllib.parse import quote

from fastapi import Request, Response
from starlette.datastructures import MultiDict

from seqgap import clock
from seqgap.api.context import call_of
from seqgap.api.events import events_of
from seqgap.api.experiments import experiments_of
from seqgap.api.routing import Routes
from seqgap.design.experiment import parse_experiment
from seqgap.design.experiment_time import moment
from seqgap.errors import invalid
from seqgap.planning.forecast import Forecast, forecast
from seqgap.web import guesses
from seqgap.web.experiments.form import LABELS, baselines, design_document
from seqgap.web.forms import in_the_forms_words, needed
from seqgap.web.pages import query, read_form, redirect, render

routes = Routes()

# One forecast at a time, so that typing in many tabs cannot take every core.
_forecasting = asyncio.Lock()


@routes.get("/new-experiment", "write")
async def show_experiment_form(request: Request) -> Response:
    names = await events_of(request).names(call_of(request))
    for each in names["experiments"]:
        each["control"] = guesses.control(each["variants"])
    return await render(request, "new_experiment.html", names=names, lower=guesses.LOWER_IS_BETTER)


@routes.post("/new-experiment", "write")
async def create_experiment_from_form(request: Request) -> Response:
    """Leads to the set-up page, unless the experiment's exposures are arriving already."""
    form, call = await read_form(request), call_of(request)
    with in_the_forms_words(form, LABELS):
        document = design_document(form, moment(clock.microseconds()))
        key = (await experiments_of(request).create(call, document))["key"]
    names = await events_of(request).names(call)
    if document.get("source") == "warehouse" or key in [x["name"] for x in names["experiments"]]:
        return redirect(request, f"experiments/{quote(key, safe='')}")
    return redirect(request, "setup" + query({"experiment": key}))


@routes.post("/ui/experiment-duration", "write")
async def estimate_experiment_duration(request: Request) -> Response:
    form = await read_form(request)
    with in_the_forms_words(form, LABELS):
        async with _forecasting:
            forecasts = await asyncio.to_thread(_forecasts, form)
    return await render(request, "experiment/duration.html", forecasts=forecasts)


def _forecasts(form: MultiDict) -> dict[str, Forecast]:
    if "design" in form:
        raise invalid("", "fill in the form to get an estimate")
    now = clock.microseconds()
    document: dict[str, Any] = design_document(form, moment(now))
    design, today = parse_experiment(document, now), baselines(form, document)
    daily = float(needed(form.get("baseline_units", ""), "/units_per_day"))
    cases = {"If the goals change as hoped": True, "If nothing changes": False}
    if not any(metric.role == "goal" for metric in design.metrics):
        del cases["If the goals change as hoped"]
    return {title: forecast(design, daily, today, real=real) for title, real in cases.items()}

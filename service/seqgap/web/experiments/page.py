"""An experiment's page, its table as CSV, and the button that moves a manual clock."""

import asyncio
from collections.abc import Mapping
from datetime import timedelta
from typing import Any

from fastapi import Request, Response

from seqgap import clock
from seqgap.api.context import sessions_of
from seqgap.api.events import Project, call_in
from seqgap.api.experiments import experiments_of
from seqgap.api.routing import Routes
from seqgap.design.experiment import ExperimentDesign
from seqgap.design.experiment_time import moment
from seqgap.planning.forecast import forecast_running
from seqgap.sessions.transaction import Call
from seqgap.web.display import words
from seqgap.web.experiments import results
from seqgap.web.pages import download, render

routes = Routes()


@routes.get("/experiments/{key:key}", "read")
async def show_experiment(request: Request, key: str, project: Project = None) -> Response:
    service, call = experiments_of(request), call_in(request, project)
    row = await service.find(key, call.caller)
    design, result = service.design(row), await service.result(row, call)
    shown: dict[str, Any] = {"results": None, "outlook": None}
    if not call.caller.blinded:
        history = await service.history(row, call)
        shown = await _unblinded(request, call, design, result, history)
    schedule, horizon = design.schedule, words.instant(result["horizon"])
    return await render(
        request,
        "experiment.html",
        **shown,
        result=result,
        design=design,
        project=project,
        now=clock.now(),
        elapsed=horizon - moment(schedule.start),
        remaining=moment(schedule.deadline) - horizon,
        next_look=moment(schedule.horizon(result["step"] + 1) + design.lateness_us),
    )


async def _unblinded(
    request: Request, call: Call, design: ExperimentDesign, result: dict[str, Any], history: Any
) -> dict[str, Any]:
    _, engine = await sessions_of(request).results(result["session"], call, "dashboard")
    assert engine is not None
    return await asyncio.to_thread(
        lambda: {
            "results": results.shown(design, result, history, engine),
            "outlook": _outlook(design, result),
        }
    )


def _outlook(design: ExperimentDesign, result: Mapping[str, Any]) -> dict[str, Any] | None:
    """The planner's forecast, with dates in place of days to go."""
    waiting = [name for name, kind in result["recommendations"].items() if kind == "continue"]
    if not waiting or (forecast := forecast_running(design, result)) is None:
        return None
    horizon = words.instant(result["horizon"])

    def date(days: float | None) -> str | None:
        return None if days is None else words.day(horizon + timedelta(days=days))

    return {
        "median": date(forecast.median),
        "p90": date(forecast.p90),
        "at_deadline": forecast.median is not None and forecast.median == forecast.deadline,
        "chances": {name: forecast.chances[name] for name in waiting},
    }


@routes.get("/ui/experiments/{key:key}/results.csv", "results")
async def download_results(request: Request, key: str, project: Project = None) -> Response:
    service, call = experiments_of(request), call_in(request, project)
    result = await service.result(await service.find(key, call.caller), call)
    return download(results.as_csv(result), f"seqgap-{result['session']}.csv")


@routes.post("/ui/experiments/{key:key}/advance", "write")
async def advance_to_now(request: Request, key: str, project: Project = None) -> Response:
    service, call = experiments_of(request), call_in(request, project)
    await service.advance(await service.find(key, call.caller), call, clock.microseconds())
    return Response(None, 204)

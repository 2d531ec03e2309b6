"""The set-up page: lines for each client, and the events as they come."""

from typing import Any

from fastapi import Request, Response

from seqgap.api.events import Project, call_in, events_of
from seqgap.api.experiments import experiments_of
from seqgap.api.routing import Routes
from seqgap.design.experiment import ExperimentDesign
from seqgap.web.experiments import snippets
from seqgap.web.pages import address, render

routes = Routes()

_LATEST = 12


@routes.get("/setup", "read")
async def show_setup(request: Request, experiment: str = "", project: Project = None) -> Response:
    call, design, server = call_in(request, project), None, address(request)
    if experiment:
        row = await experiments_of(request).find(experiment, call.caller)
        design, call = experiments_of(request).design(row), call_in(request, row.project or None)
    names = await events_of(request).names(call)
    return await render(
        request,
        "setup.html",
        design=design,
        project=project,
        names=names,
        needs=design and _needs(design, names["events"]),
        latest=None if call.caller.blinded else await events_of(request).latest(call, _LATEST),
        snippets=snippets.for_events(design, server, bool(call.caller.id)),
        server=server,
    )


def _needs(
    design: ExperimentDesign, events: list[dict[str, Any]]
) -> dict[tuple[str, str | None], bool]:
    """Whether each event that the metrics read has arrived, with any property that they add up."""
    seen = {(each["name"], None) for each in events} | {
        (each["name"], named["name"])
        for each in events
        for named in each["properties"]
        if named["numeric"]
    }
    wanted = ((each.event, each.property) for metric in design.metrics for each in metric.amounts)
    return {each: each in seen for each in wanted}

"""A session's page, and its table as CSV."""

import asyncio
from typing import Any

from fastapi import Request, Response

from seqgap import clock
from seqgap.api.context import call_of, sessions_of
from seqgap.api.routing import Routes
from seqgap.engine.engine import Engine
from seqgap.errors import Conflict
from seqgap.schema import parse
from seqgap.web.example import truth_of
from seqgap.web.pages import address, download, render
from seqgap.web.sessions import snippets, trial
from seqgap.web.sessions.evidence import evidence
from seqgap.web.sessions.results import PRINTED_ROWS, ROWS, Results, View

routes = Routes()


@routes.get("/sessions/{session_id}", "read")
async def show_session(request: Request, session_id: str) -> Response:
    sessions, call = sessions_of(request), call_of(request)
    view = parse(View, {name: value for name, value in request.query_params.items() if value})
    design, _ = await sessions.get_design(session_id, call)
    shown: dict[str, Any] = {"results": None, "evidence": None}
    if call.caller.blinded:
        status = await sessions.status(await sessions.find(session_id, call.caller), call)
    else:
        status, engine = await sessions.results(session_id, call, "dashboard")
        if engine is not None:
            shown = await asyncio.to_thread(_unblinded, engine, view)
    if call.caller.blinded and design.procedure.type == "group_sequential":
        return await render(request, "sponsor.html", status=status, design=design, now=clock.now())
    return await render(
        request,
        "session.html",
        **shown,
        status=status,
        design=design,
        truth=truth_of(design),
        view=view.model_dump(),
        rows=PRINTED_ROWS if view.print else ROWS,
        now=clock.now(),
        snippets=snippets.for_session(design, session_id, address(request), bool(call.caller.id)),
    )


def _unblinded(engine: Engine, view: View) -> dict[str, Any]:
    results = Results(engine).page(view)
    for item in results["items"]:
        item |= trial.endpoint_charts(engine, item)
    charted = engine.observations and engine.design.procedure.type != "group_sequential"
    return {"results": results, "evidence": evidence(engine, view.chart) if charted else None}


@routes.get("/ui/sessions/{session_id}/hypotheses.csv", "results")
async def download_table(request: Request, session_id: str) -> Response:
    _, engine = await sessions_of(request).results(session_id, call_of(request), "csv")
    if engine is None:
        raise Conflict("no_hypotheses", "the session has no hypotheses; register them")
    table = await asyncio.to_thread(lambda: Results(engine).csv())
    return download(table, f"seqgap-{session_id}.csv")

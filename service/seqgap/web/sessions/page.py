"""A session's page, and its table as CSV."""

import asyncio

from fastapi import Request, Response

from seqgap import clock
from seqgap.api.access import header
from seqgap.api.context import call_of, sessions_of
from seqgap.api.routing import Routes
from seqgap.errors import Conflict
from seqgap.schema import parse
from seqgap.web import example
from seqgap.web.pages import is_https, render
from seqgap.web.sessions import snippets
from seqgap.web.sessions.results import PRINTED_ROWS, ROWS, Results, View

routes = Routes()


@routes.get("/sessions/{session_id}", "read")
async def show_session(request: Request, session_id: str) -> Response:
    sessions, call = sessions_of(request), call_of(request)
    view = parse(View, {name: value for name, value in request.query_params.items() if value})
    results = truth = None
    design, _ = await sessions.design(session_id, call)
    if call.caller.blinded:
        status = await sessions.status(await sessions.find(session_id, call.caller), call)
    else:
        status, engine = await sessions.results(session_id, call, "dashboard")
        truth = example.truth_of(design)
        if engine is not None:
            running = status["decision"] == "continue"
            results = await asyncio.to_thread(lambda: Results(engine, running).page(view))
    server = f"{'https' if is_https(request) else 'http'}://{header(request, b'host')}"
    return await render(
        request,
        "session.html",
        status=status,
        design=design,
        results=results,
        truth=truth,
        view=view.model_dump(),
        rows=PRINTED_ROWS if view.print else ROWS,
        now=clock.now(),
        snippets=snippets.for_session(design, session_id, server, call.caller.id is not None),
    )


@routes.get("/ui/sessions/{session_id}/hypotheses.csv", "results")
async def download_table(request: Request, session_id: str) -> Response:
    status, engine = await sessions_of(request).results(session_id, call_of(request), "csv")
    if engine is None:
        raise Conflict("no_hypotheses", "the session has no hypotheses; register them")
    table = await asyncio.to_thread(lambda: Results(engine, status["decision"] == "continue").csv())
    headers = {"Content-Disposition": f'attachment; filename="seqgap-{session_id}.csv"'}
    return Response(table, 200, headers | {"Cache-Control": "no-store"}, "text/csv")

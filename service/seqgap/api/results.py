"""The routes that unblind. Each read is written to the session's audit log."""

import asyncio
import re
from typing import Annotated, Any

import numpy as np
from fastapi import Query, Request, Response
from fastapi.responses import StreamingResponse

from seqgap import limits
from seqgap.api import result_replies
from seqgap.api.context import call_of, sessions_of
from seqgap.api.routing import Routes, reply
from seqgap.api.sessions import SESSION, Cursor, Limit, session_id
from seqgap.engine.engine import Engine
from seqgap.engine.results import reports
from seqgap.engine.verdicts import CODES
from seqgap.errors import invalid

routes = Routes("results")

_JSON_LINES = "application/x-ndjson"


@routes.get(
    f"{SESSION}/hypotheses", "results", response_model=result_replies.HypothesisPage, errors=[422]
)
async def list_hypotheses(
    request: Request,
    verdict: result_replies.Verdict | None = None,
    limit: Limit = 100,
    cursor: Cursor = None,
) -> Response:
    """Each hypothesis's evidence, verdict, estimate and interval, in the order of registration."""
    if cursor is not None and not re.fullmatch("[0-9]{1,9}", cursor):
        raise invalid("/query/cursor", "use the `next` of an earlier page")
    sessions = sessions_of(request)
    _, engine = await sessions.results(session_id(request), call_of(request), "hypotheses")
    if engine is None:
        return reply({"items": [], "next": None})
    return reply(await asyncio.to_thread(_page, engine, verdict, int(cursor or 0), limit))


def _page(engine: Engine, verdict: str | None, start: int, most: int) -> dict[str, Any]:
    chosen = engine.family.everyone
    if verdict is not None:
        chosen = np.flatnonzero(engine.verdicts.verdict == CODES[verdict])
    chosen = chosen[chosen >= start]
    following = str(chosen[most]) if len(chosen) > most else None
    return {"items": reports.hypotheses(engine, chosen[:most]), "next": following}


@routes.get(f"{SESSION}/history", "results", response_model=result_replies.History, errors=[422])
async def get_history(
    request: Request,
    hypothesis: Annotated[
        list[str] | None,
        Query(
            max_length=limits.HISTORY_SERIES,
            description=f"By default, the {reports.DEFAULT_SERIES} nearest a decision.",
        ),
    ] = None,
) -> Response:
    """Weighted evidence over time, thinned to a bounded number of looks. Each verdict's is kept."""
    sessions = sessions_of(request)
    status, engine = await sessions.results(session_id(request), call_of(request), "history")
    if engine is None:
        return reply({"series": [], "gaps": [], "thresholds": status["thresholds"]})
    history = await asyncio.to_thread(reports.history, engine, hypothesis or ())
    return reply(history | {"thresholds": status["thresholds"]})


@routes.get(
    f"{SESSION}/audit",
    "results",
    response_class=StreamingResponse,
    responses={200: {"content": {_JSON_LINES: {"schema": {"type": "string"}}}}},
)
async def get_audit(request: Request) -> Response:
    """The whole hash-chained record as JSON Lines, which `seqgap verify` checks."""
    name = session_id(request)
    lines = await sessions_of(request).audit(name, call_of(request))
    attachment = {"Content-Disposition": f'attachment; filename="seqgap-audit-{name}.jsonl"'}
    return StreamingResponse(lines, headers=attachment, media_type=_JSON_LINES)

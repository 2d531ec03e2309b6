"""The routes that create, feed, watch and end a session."""

import asyncio
import functools
import math
from typing import Annotated

from fastapi import Query, Request, Response

from seqgap import limits
from seqgap.access.keys import Caller
from seqgap.api import bodies, inputs, observations, replies
from seqgap.api.access import admit, header
from seqgap.api.context import call_of, sessions_of
from seqgap.api.routing import Routes, reply
from seqgap.design import Design, parse_design
from seqgap.engine.data.summaries import from_rows
from seqgap.errors import Overloaded, invalid
from seqgap.schema import NAME_PATTERN, parse
from seqgap.storage.sessions import Filter

routes = Routes("sessions")

SESSION = "/v1/sessions/{session_id}"
Limit = Annotated[int, Query(ge=1, le=limits.PAGE, description="The most items on a page.")]
Cursor = Annotated[str | None, Query(description="The `next` of the page before.")]
_MOST_LONG_POLLS = 10_000


def session_id(request: Request) -> str:
    return str(request.path_params["session_id"])


@routes.post(
    "/v1/sessions",
    "write",
    body=Design,
    status_code=201,
    response_model=replies.Status,
    responses={201: {"headers": {"Location": {"schema": {"type": "string"}}}}},
)
async def create_session(request: Request) -> Response:
    """With hypotheses the session is `running`. Without, it is a `draft` until its first data."""
    design = await bodies.read_document(request, parse_design)
    status = await sessions_of(request).create(call_of(request), design)
    return reply(status, 201, {"Location": SESSION.format(session_id=status["id"])})


@routes.get("/v1/sessions", "read", response_model=replies.SessionPage, errors=[422])
async def list_sessions(
    request: Request,
    status: replies.StatusName | None = None,
    archived: Annotated[bool, Query(description="List the archived sessions instead.")] = False,
    search: Annotated[
        str | None,
        Query(max_length=200, pattern=NAME_PATTERN, description="Part of a name, or a whole id."),
    ] = None,
    limit: Limit = 100,
    cursor: Cursor = None,
) -> Response:
    """Newest first."""
    wanted = Filter(status, archived, search)
    items, following = await sessions_of(request).newest(call_of(request), wanted, cursor, limit)
    return reply({"items": items, "next": following})


_ETAG = {"headers": {"ETag": {"schema": {"type": "string"}}}}
_POLLING = [
    {
        "name": "If-None-Match",
        "in": "header",
        "description": "The ETag of the status that the caller has.",
        "schema": {"type": "string"},
    },
    {
        "name": "wait",
        "in": "query",
        "description": "With If-None-Match, hold the request this many seconds for a change.",
        "schema": {"type": "number", "minimum": 0, "maximum": limits.WAIT_SECONDS},
    },
]


@routes.get(
    SESSION,
    "read",
    direct=True,
    errors=[422],
    response_model=replies.Status,
    responses={200: _ETAG, 304: {"description": "Nothing has changed.", **_ETAG}},
    openapi_extra={"parameters": _POLLING},
)
async def get_status(request: Request) -> Response:
    """Whether to continue or stop, and the verdicts so far."""
    sessions, call, seconds = sessions_of(request), call_of(request), _wait(request)
    held = header(request, b"if-none-match")
    row = await sessions.find(session_id(request), call.caller)
    if seconds and _matches(held, _etag(row.version, call.caller)):
        if len(sessions.watch) >= _MOST_LONG_POLLS:
            raise Overloaded("overloaded", "too many requests are held open; poll without wait")
        await sessions.watch.wait(row.id, row.version, seconds)
        # The key may have been revoked meanwhile.
        call = await admit(request, "read")
        row = await sessions.find(row.id, call.caller)
    if _matches(held, etag := _etag(row.version, call.caller)):
        return Response(None, 304, {"ETag": etag})
    status = await sessions.status(row, call)
    return reply(status, headers={"ETag": _etag(status["version"], call.caller)})


def _wait(request: Request) -> float:
    if not request.scope["query_string"]:
        return 0.0
    try:
        seconds = float(request.query_params.get("wait", "0"))
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds <= limits.WAIT_SECONDS:
        raise invalid("/query/wait", f"use a number of seconds from 0 to {limits.WAIT_SECONDS}")
    return seconds


def _etag(version: int, caller: Caller) -> str:
    return f'"{version}-blinded"' if caller.blinded else f'"{version}"'


def _matches(held: str | None, etag: str) -> bool:
    """The quotes delimit it, in a list or after the W/ that a compressing proxy adds."""
    return held is not None and (etag in held or held == "*")


@routes.get(f"{SESSION}/design", "read", response_model=Design)
async def get_design(request: Request) -> Response:
    """The design, with its defaults filled in."""
    design, draft = await sessions_of(request).design(session_id(request), call_of(request))
    return reply(await asyncio.to_thread(design.document, draft))


@routes.post(
    f"{SESSION}/hypotheses",
    "write",
    body=inputs.Registration,
    errors=[409],
    response_model=replies.Status,
)
async def register_hypotheses(request: Request) -> Response:
    """Allowed until the first data, which fix the design."""
    body = await bodies.read_document(request, functools.partial(parse, inputs.Registration))
    sessions = sessions_of(request)
    return reply(await sessions.register(session_id(request), call_of(request), body.hypotheses))


@routes.post(
    f"{SESSION}/observations",
    "write",
    body=inputs.Events | inputs.ByStream,
    errors=[409],
    direct=True,
    response_model=replies.Recorded,
)
async def post_observations(request: Request) -> Response:
    """Answered once the data are durable. A request is recorded whole or not at all."""
    body = await bodies.read_json_bytes(request)
    read, sessions = functools.partial(observations.decode, body), sessions_of(request)
    return reply(await sessions.observe(session_id(request), call_of(request), read, len(body)))


@routes.post(
    f"{SESSION}/summaries",
    "write",
    body=inputs.Summaries,
    errors=[409],
    response_model=replies.Recorded,
)
async def post_summaries(request: Request) -> Response:
    """Cumulative totals, with one look after them all."""
    body = await bodies.read_document(request, functools.partial(parse, inputs.Summaries))
    rows = [vars(each) for each in body.summaries]
    read = functools.partial(from_rows, rows=rows, restate=body.restate)
    sessions, size = sessions_of(request), request.scope["seqgap.body_bytes"]
    return reply(await sessions.summarize(session_id(request), call_of(request), read, size))


@routes.post(f"{SESSION}/close", "admin", response_model=replies.Status)
async def close_session(request: Request) -> Response:
    """End the session now, with the verdicts that the evidence supports."""
    bodies.require_json(request, optional=True)
    return reply(await sessions_of(request).close(session_id(request), call_of(request)))


@routes.post(f"{SESSION}/archive", "admin", errors=[409], response_model=replies.Status)
async def archive_session(request: Request) -> Response:
    """Take a finished session off the list and make it read-only. Nothing is deleted."""
    bodies.require_json(request, optional=True)
    return reply(await sessions_of(request).archive(session_id(request), call_of(request)))

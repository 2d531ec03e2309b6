"""The routes that create, feed, watch and end a session."""

import asyncio
import functools
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

from fastapi import Query, Request, Response

from seqgap import limits
from seqgap.api import bodies, inputs, json_lists, observations, polling, replies, subjects
from seqgap.api.context import call_of, sessions_of
from seqgap.api.routing import Routes, reply
from seqgap.design import Design, parse_design
from seqgap.engine.data.summaries import columns_of, from_columns
from seqgap.schema import NAME_PATTERN, parse
from seqgap.sessions.changes import ReadSummaries
from seqgap.storage.sessions import Filter

T = TypeVar("T")

routes = Routes("sessions")

SESSION = "/v1/sessions/{session_id}"
Limit = Annotated[int, Query(ge=1, le=limits.PAGE, description="The most items on a page.")]
Cursor = Annotated[str | None, Query(description="The `next` of the page before.")]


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


@routes.get(
    SESSION,
    "read",
    direct=True,
    errors=[422],
    response_model=replies.Status,
    responses=polling.RESPONSES,
    openapi_extra={"parameters": polling.PARAMETERS},
)
async def get_status(request: Request) -> Response:
    """Whether to continue or stop, and the verdicts so far."""
    row = await polling.polled(request, session_id(request))
    call = call_of(request)
    if polling.is_held(request, tag := polling.etag(row.version, call.caller)):
        return Response(None, 304, {"ETag": tag})
    status = await sessions_of(request).status(row, call)
    return reply(status, headers={"ETag": polling.etag(status["version"], call.caller)})


@routes.get(f"{SESSION}/design", "read", response_model=Design)
async def get_design(request: Request) -> Response:
    """The design, with its defaults filled in."""
    stored = await sessions_of(request).get_design(session_id(request), call_of(request))
    return reply(await asyncio.to_thread(stored.design.document, stored.is_draft))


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
    read = (await _decoded(body, observations.read)).checked
    sessions = sessions_of(request)
    return reply(await sessions.observe(session_id(request), call_of(request), read, len(body)))


async def _decoded(body: bytes, read: Callable[[bytes], T]) -> T:
    if len(body) <= json_lists.PIECE_BYTES:
        return read(body)
    return await bodies.in_turn(lambda: read(body))


@routes.post(
    f"{SESSION}/summaries",
    "write",
    body=inputs.Summaries,
    errors=[409],
    response_model=replies.Recorded,
)
async def post_summaries(request: Request) -> Response:
    """Cumulative totals, with one look after them all."""
    read = await bodies.read_document(request, _summaries)
    sessions, size = sessions_of(request), request.scope["seqgap.body_bytes"]
    return reply(await sessions.summarize(session_id(request), call_of(request), read, size))


def _summaries(document: Any) -> ReadSummaries:
    body = parse(inputs.Summaries, document)
    columns = columns_of([each.row() for each in body.summaries])
    return functools.partial(from_columns, columns=columns, restate=body.restate, final=body.final)


@routes.post(
    f"{SESSION}/subjects",
    "write",
    body=inputs.Subjects,
    errors=[409],
    response_model=replies.Recorded,
)
async def post_subjects(request: Request) -> Response:
    """A data cut for survival models. It replaces each named stream's table, and is one look."""
    body = await bodies.read_json_bytes(request)
    read = (await _decoded(body, subjects.read)).checked
    sessions = sessions_of(request)
    return reply(await sessions.cut(session_id(request), call_of(request), read, len(body)))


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


@routes.delete(SESSION, "admin", errors=[409], response_model=replies.Deleted)
async def delete_session(request: Request) -> Response:
    """Delete an archived session for good. Its id, who deleted it and its last hash are kept."""
    tombstone = await sessions_of(request).delete(session_id(request), call_of(request))
    return reply(replies.deleted(tombstone))

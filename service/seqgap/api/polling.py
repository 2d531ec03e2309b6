"""Conditional requests and long polls on a session's version."""

import math

from fastapi import Request

from seqgap import limits
from seqgap.access.keys import Caller
from seqgap.api.access import admit, header
from seqgap.api.context import call_of, sessions_of
from seqgap.api.disconnect import until_disconnected
from seqgap.errors import Overloaded, invalid
from seqgap.storage.sessions import Row

_MOST_LONG_POLLS = 10_000
_ETAG = {"headers": {"ETag": {"schema": {"type": "string"}}}}
# For the OpenAPI document.
RESPONSES = {200: _ETAG, 304: {"description": "Nothing has changed.", **_ETAG}}
PARAMETERS = [
    {
        "name": "If-None-Match",
        "in": "header",
        "description": "The ETag of the reply that the caller has.",
        "schema": {"type": "string"},
    },
    {
        "name": "wait",
        "in": "query",
        "description": "With If-None-Match, hold the request this many seconds for a change.",
        "schema": {"type": "number", "minimum": 0, "maximum": limits.WAIT_SECONDS},
    },
]


async def polled(request: Request, session: str) -> Row:
    """The session's row, after any wait for a change that the request asks for."""
    sessions, caller, seconds = sessions_of(request), call_of(request).caller, wait_seconds(request)
    row = await sessions.find(session, caller)
    if not (seconds and is_held(request, etag(row.version, caller))):
        return row
    if len(sessions.watch) >= _MOST_LONG_POLLS:
        raise Overloaded("overloaded", "too many requests are held open; poll without wait")
    await until_disconnected(request, sessions.watch.wait(row.id, row.version, seconds))
    # The key may have been revoked meanwhile.
    return await sessions.find(row.id, (await admit(request, "read")).caller)


def wait_seconds(request: Request) -> float:
    if not request.scope["query_string"]:
        return 0.0
    try:
        seconds = float(request.query_params.get("wait", "0"))
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds <= limits.WAIT_SECONDS:
        raise invalid("/query/wait", f"use a number of seconds from 0 to {limits.WAIT_SECONDS}")
    return seconds


def etag(version: int, caller: Caller) -> str:
    return f'"{version}-blinded"' if caller.blinded else f'"{version}"'


def is_held(request: Request, tag: str) -> bool:
    """Whether If-None-Match names `tag`, perhaps in a list or after a proxy's W/."""
    held = header(request, b"if-none-match")
    return held is not None and (tag in held or held == "*")

"""A table, checked whole and then recorded, so that sending it again doubles nothing."""

import asyncio
import codecs
import io
from typing import Annotated, Any

from fastapi import Request, Response
from pydantic import BaseModel, Field

from seqgap.api import bodies
from seqgap.api.context import call_of, sessions_of
from seqgap.api.routing import Routes
from seqgap.errors import InvalidInput, invalid
from seqgap.files.options import TableOptions
from seqgap.files.recording import record
from seqgap.files.table import Table
from seqgap.schema import parse
from seqgap.web.pages import render

routes = Routes()

_UNPACKED_BYTES = 256 << 20
_LISTS = ("metric", "missing", "skip_row")
# Tables are read one at a time, which bounds the memory and disk that they take.
_reading = asyncio.Lock()


class _Options(BaseModel):
    table: TableOptions
    upload_name: Annotated[str, Field(max_length=200)] = ""
    allow_sorted: bool = False


@routes.post("/ui/sessions/{session_id}/upload", "write")
async def upload_table(request: Request, session_id: str) -> Response:
    """The body is the file, and the query has the options."""
    options, sessions, call = _options(request), sessions_of(request), call_of(request)
    design, _ = await sessions.design(session_id, call)
    source = io.BytesIO(await bodies.read_bytes(request))
    async with _reading:
        table = await asyncio.to_thread(
            Table, source, design, options.table, max_bytes=_UNPACKED_BYTES
        )
    with table:
        if not options.allow_sorted and (why := table.report.warnings.get("sorted_by_outcome")):
            raise InvalidInput(
                "invalid_table",
                f"{why} Nothing was recorded, as verdicts are final. If this is the true order, "
                "tick --allow-sorted.",
            )
        new, _, stopped, _ = await record(table, sessions, session_id, call, options.upload_name)
    return await render(request, "uploaded.html", report=table.report, new=new, stopped=stopped)


def _options(request: Request) -> _Options:
    given: dict[str, Any] = {name: text for name, text in request.query_params.items() if text}
    for name in given.keys() & _LISTS:
        given[name] = [each.strip() for each in given[name].split(",") if each.strip()]
    try:
        codecs.lookup(given.get("encoding", "utf-8"))
    except (LookupError, ValueError):
        raise invalid("--encoding", "give a name such as utf-8, cp1252 or gbk") from None
    return parse(_Options, given | {"table": given})

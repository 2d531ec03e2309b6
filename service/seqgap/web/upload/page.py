"""The upload page. The browser keeps the file, and sends it with the form's fields each time."""

import asyncio
import io
from contextlib import nullcontext
from typing import Any

from fastapi import Request, Response

from seqgap.api import bodies
from seqgap.api.context import call_of, sessions_of
from seqgap.api.routing import Routes
from seqgap.design import Design
from seqgap.errors import InvalidInput, invalid
from seqgap.files import questions
from seqgap.files.options import TableOptions
from seqgap.files.preview import preview
from seqgap.files.questions import TableError
from seqgap.files.recording import record
from seqgap.files.table import Table
from seqgap.web.pages import redirect, render
from seqgap.web.upload import form

routes = Routes()

_UNPACKED_BYTES = 256 << 20
# Tables are read one at a time, which bounds the memory and disk that they take.
_one_at_a_time = asyncio.Lock()


class _Reading:
    """An attempt to read the table. It keeps what it had learnt when it met a `problem`."""

    def __init__(self, content: bytes, query: form.Query, design: Design | None) -> None:
        self.design, self.options = design, TableOptions()
        self.table: Table | None = None
        self.problem: InvalidInput | None = None
        self.shown: dict[str, Any] = {"preview": None, "metrics": [], "settings": None}
        try:
            self._read(content, query, design)
        except InvalidInput as error:
            self.problem = error

    def _read(self, content: bytes, query: form.Query, design: Design | None) -> None:
        self.options = form.table_options(query)
        seen = preview(io.BytesIO(content), self.options, design, _UNPACKED_BYTES)
        # Once the guesses have been shown, a blank field is the user's own choice.
        if "guessed" not in query:
            self.options = seen.options
        metrics, settings = form.metric_rows(query, self.options, seen), form.settings(query, seen)
        self.shown = {"preview": seen, "metrics": metrics, "settings": settings}
        test = design or form.comparison(settings, metrics, seen)
        self.table = Table(io.BytesIO(content), test, self.options, max_bytes=_UNPACKED_BYTES)


@routes.get("/upload", "write")
async def show_upload(request: Request, session: str = "") -> Response:
    return await render(request, "upload.html", session=session, design=await _design(request))


@routes.post("/ui/upload/preview", "write")
async def preview_table(request: Request) -> Response:
    """The body is the file, and the query has the form's fields. Nothing is recorded."""
    reading = await _read(request)
    with reading.table or nullcontext():
        return await _render_form(request, reading, 200)


@routes.post("/ui/upload", "write")
async def upload_table(request: Request) -> Response:
    """Checks the whole table, and then records it: in a new session, unless the query names one."""
    reading, query = await _read(request), request.query_params
    if (table := reading.table) is None:
        return await _render_form(request, reading, 422)
    sessions, call = sessions_of(request), call_of(request)._replace(key=None)
    with table:
        try:
            if table.report.unsound and "consent" not in query:
                raise invalid(
                    "", "nothing was recorded: mend the warning, or tick the box below it"
                )
            session = query.get("session") or (await sessions.create(call, table.design))["id"]
            name = query.get("upload_name", "")[:200]
            recorded = await record(table, sessions, session, call, name)
        except InvalidInput as error:
            reading.problem = error
            return await _render_form(request, reading, 422)
    if not query.get("session"):
        return redirect(request, f"sessions/{session}")
    return await render(request, "upload/recorded.html", recorded=recorded, session=session)


async def _design(request: Request) -> Design | None:
    if not (session := request.query_params.get("session")):
        return None
    return (await sessions_of(request).get_design(session, call_of(request))).design


async def _read(request: Request) -> _Reading:
    design, content = await _design(request), await bodies.read_bytes(request)
    async with _one_at_a_time:
        return await asyncio.to_thread(_Reading, content, request.query_params, design)


async def _render_form(request: Request, reading: _Reading, status: int) -> Response:
    problem, query = reading.problem, request.query_params
    return await render(
        request,
        "upload/form.html",
        status,
        **reading.shown,
        options=reading.options,
        is_trial=reading.design and reading.design.procedure.type == "group_sequential",
        fields=list(form.fields(reading.options, reading.shown["preview"])),
        report=reading.table and reading.table.report,
        problem=problem and _in_plain_words(problem),
        choices=problem.choices if isinstance(problem, TableError) else (),
        as_query=form.as_query,
        given=query,
    )


def _in_plain_words(error: InvalidInput) -> str:
    if isinstance(error, TableError):
        return error.plain
    if not error.faults:
        return questions.plain(error.detail)
    at, why = error.faults[0]
    field = at.rpartition("/")[2] if at.startswith("/") else at
    return questions.plain(f"{questions.LABELS.get(field, field)}: {why}" if field else why)

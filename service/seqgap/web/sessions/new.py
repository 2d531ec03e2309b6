"""The form that creates a session."""

import asyncio

from fastapi import Request, Response
from starlette.datastructures import MultiDict

from seqgap.api.context import call_of, sessions_of
from seqgap.api.routing import Routes
from seqgap.design import Design, parse_design
from seqgap.web.forms import in_the_forms_words
from seqgap.web.pages import read_form, redirect, render
from seqgap.web.sessions.form import LABELS, design_document

routes = Routes()


@routes.get("/new", "write")
async def show_form(request: Request) -> Response:
    return await render(request, "new.html")


@routes.post("/new", "write")
async def create_from_form(request: Request) -> Response:
    form = await read_form(request)
    with in_the_forms_words(form, LABELS):
        design = await asyncio.to_thread(_design, form)
        status = await sessions_of(request).create(call_of(request), design)
    return redirect(request, f"sessions/{status['id']}")


def _design(form: MultiDict) -> Design:
    return parse_design(design_document(form))

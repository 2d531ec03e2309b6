"""The lists of experiments and of other sessions."""

from typing import Literal

from fastapi import Request, Response
from pydantic import BaseModel

from seqgap.api.context import call_of, sessions_of
from seqgap.api.experiments import experiments_of
from seqgap.api.routing import Routes
from seqgap.schema import Name, parse
from seqgap.storage.sessions import Filter
from seqgap.web.pages import render

routes = Routes()

_PAGE = 25


class _View(BaseModel):
    """`cursor` pages through the sessions, and `experiments` through the experiments."""

    search: Name | None = None
    status: Literal["draft", "running", "stopped", "inconclusive", "archived"] | None = None
    cursor: str | None = None
    experiments: str | None = None


@routes.get("/", "read")
async def show_tests(request: Request) -> Response:
    given = {name: value.strip() for name, value in request.query_params.items() if value.strip()}
    view, call = parse(_View, given), call_of(request)
    archived = view.status == "archived"
    wanted = Filter(None if archived else view.status, archived, view.search)
    lists = {}
    if not view.cursor:
        newest = experiments_of(request).newest
        lists["experiments"] = await newest(call, wanted, view.experiments, _PAGE)
    if not view.experiments:
        unowned = wanted._replace(standalone=True)
        lists["sessions"] = await sessions_of(request).newest(call, unowned, view.cursor, _PAGE)
    return await render(request, "home.html", **lists, view=view.model_dump())

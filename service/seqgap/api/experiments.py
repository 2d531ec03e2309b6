"""The routes that create, move, read and end an experiment."""

import functools
from typing import Annotated
from urllib.parse import quote

from fastapi import Query, Request, Response
from starlette.convertors import PathConvertor, register_url_convertor

from seqgap import limits
from seqgap.api import bodies, polling, replies
from seqgap.api.context import Context, context_of
from seqgap.api.events import Project, call_in
from seqgap.api.experiment_schemas import (
    Advance,
    DeletedExperiment,
    ExperimentPage,
    ExperimentResult,
    ExperimentStatus,
    LiftHistory,
)
from seqgap.api.routing import Routes, reply
from seqgap.api.sessions import Cursor, Limit
from seqgap.design.experiment import ExperimentDesign
from seqgap.design.experiment_time import micros
from seqgap.experiments.retention import Retention
from seqgap.experiments.service import ExperimentService
from seqgap.experiments.totals import Totals
from seqgap.schema import NAME_PATTERN, parse
from seqgap.sessions.transaction import Call
from seqgap.storage.experiments import ExperimentRow
from seqgap.storage.sessions import Filter


class _KeyConvertor(PathConvertor):
    """An experiment's key, which may hold slashes, as in "A/B test"."""

    regex = "[^/]+(?:/[^/]+)*"


register_url_convertor("key", _KeyConvertor())

routes = Routes("experiments")

EXPERIMENT = "/v1/experiments/{key:key}"


@routes.service
def experiment_service(context: Context) -> ExperimentService:
    return ExperimentService(context.sessions)


@routes.service
def retention(context: Context) -> Retention:
    return Retention(context.database, context.settings.keep_events_days)


def experiments_of(request: Request) -> ExperimentService:
    return context_of(request).service(experiment_service)


async def _found(request: Request, key: str, project: str | None) -> tuple[ExperimentRow, Call]:
    call = call_in(request, project)
    return await experiments_of(request).find(key, call.caller), call


@routes.post(
    "/v1/experiments",
    "write",
    body=ExperimentDesign,
    errors=[409],
    status_code=201,
    response_model=ExperimentResult,
    responses={201: {"headers": {"Location": {"schema": {"type": "string"}}}}},
)
async def create_experiment(request: Request, project: Project = None) -> Response:
    """The design is fixed once made, and its `key` is unique in its project."""
    call = call_in(request, project)
    document = await bodies.read_document(request, lambda document: document)
    result = await experiments_of(request).create(call, document)
    query = "" if project is None else f"?project={quote(project, safe='')}"
    location = f"/v1/experiments/{quote(result['key'], safe='')}{query}"
    return reply(result, 201, {"Location": location})


@routes.get("/v1/experiments", "read", response_model=ExperimentPage, errors=[422])
async def list_experiments(
    request: Request,
    status: ExperimentStatus | None = None,
    archived: Annotated[bool, Query(description="List the archived ones instead.")] = False,
    search: Annotated[
        str | None,
        Query(
            max_length=limits.NAME_LENGTH,
            pattern=NAME_PATTERN,
            description="Part of a key or a name, or a session's whole id.",
        ),
    ] = None,
    limit: Limit = 100,
    cursor: Cursor = None,
    project: Project = None,
) -> Response:
    """Newest first."""
    call, wanted = call_in(request, project), Filter(status, archived, search)
    items, following = await experiments_of(request).newest(call, wanted, cursor, limit)
    return reply({"items": items, "next": following})


# These two come before the experiment's own route, whose key would match their whole path.
@routes.get(f"{EXPERIMENT}/design", "read", errors=[409, 422], response_model=ExperimentDesign)
async def get_experiment_design(request: Request, key: str, project: Project = None) -> Response:
    """The design, with its defaults filled in."""
    row, _ = await _found(request, key, project)
    return reply(experiments_of(request).design(row).document())


@routes.get(f"{EXPERIMENT}/history", "results", errors=[409, 422], response_model=LiftHistory)
async def get_lift_history(request: Request, key: str, project: Project = None) -> Response:
    """Each comparison's estimate and interval over calendar time, thinned."""
    row, call = await _found(request, key, project)
    return reply({"series": await experiments_of(request).history(row, call)})


@routes.get(
    EXPERIMENT,
    "read",
    errors=[409, 422],
    response_model=ExperimentResult,
    responses=polling.RESPONSES,
    openapi_extra={"parameters": polling.PARAMETERS},
)
async def get_experiment(request: Request, key: str, project: Project = None) -> Response:
    """A recommendation for each variant, and each metric's result."""
    row, call = await _found(request, key, project)
    if polling.wait_seconds(request):
        await polling.polled(request, row.session_id)
        row, call = await _found(request, key, project)
    tag = polling.etag(row.version, call.caller)
    if polling.is_held(request, tag):
        return Response(None, 304, {"ETag": tag})
    return reply(await experiments_of(request).result(row, call), headers={"ETag": tag})


@routes.post(
    f"{EXPERIMENT}/advance", "write", body=Advance, errors=[409], response_model=ExperimentResult
)
async def advance_experiment(request: Request, key: str, project: Project = None) -> Response:
    """Move a manual clock, with a look at each step. Post the events first."""
    body = await bodies.read_document(request, functools.partial(parse, Advance))
    row, call = await _found(request, key, project)
    return reply(await experiments_of(request).advance(row, call, micros(body.to)))


@routes.post(
    f"{EXPERIMENT}/totals", "write", body=Totals, errors=[409], response_model=ExperimentResult
)
async def post_totals(request: Request, key: str, project: Project = None) -> Response:
    """The steps that `seqgap sync` has rolled up. Those already taken are skipped."""
    totals = await bodies.read_document(request, functools.partial(parse, Totals))
    row, call = await _found(request, key, project)
    return reply(await experiments_of(request).sync(row, call, totals))


@routes.post(f"{EXPERIMENT}/close", "admin", errors=[409], response_model=ExperimentResult)
async def close_experiment(request: Request, key: str, project: Project = None) -> Response:
    """End the experiment at its present horizon. Metrics short of a verdict stay undecided."""
    bodies.require_json(request, optional=True)
    return reply(await experiments_of(request).end(*await _found(request, key, project)))


@routes.post(f"{EXPERIMENT}/archive", "admin", errors=[409], response_model=ExperimentResult)
async def archive_experiment(request: Request, key: str, project: Project = None) -> Response:
    """Take a finished experiment off the list. Nothing is deleted."""
    bodies.require_json(request, optional=True)
    return reply(await experiments_of(request).archive(*await _found(request, key, project)))


@routes.delete(EXPERIMENT, "admin", errors=[409, 422], response_model=DeletedExperiment)
async def delete_experiment(request: Request, key: str, project: Project = None) -> Response:
    """Delete an archived experiment and its session for good. Raw events stay."""
    tombstone = await experiments_of(request).delete(key, call_in(request, project))
    return reply({"key": key, **replies.deleted(tombstone)})

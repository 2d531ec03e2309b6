"""The routes that plan a test."""

from datetime import datetime
from typing import Literal

from fastapi import Request, Response
from pydantic import Field

from seqgap.api import bodies
from seqgap.api.context import Context, call_of, context_of
from seqgap.api.routing import Routes, reply
from seqgap.planning.jobs import Plans
from seqgap.planning.request import PlanRequest
from seqgap.planning.results import Report

routes = Routes("plans")

PLAN = "/v1/plans/{plan_id}"


@routes.service
def plans(context: Context) -> Plans:
    return Plans(context.database)


def plans_of(request: Request) -> Plans:
    return context_of(request).service(plans)


class Plan(Report):
    """`theory` is there from the start; `simulation` and `calibration` come with `done`."""

    id: str
    status: Literal["queued", "running", "done", "failed"]
    progress: float = Field(description="From 0 to 1.")
    created_at: datetime
    error: str | None = Field(description="Why it failed.")


@routes.post(
    "/v1/plans",
    "write",
    body=PlanRequest,
    status_code=202,
    response_model=Plan,
    responses={202: {"headers": {"Location": {"schema": {"type": "string"}}}}},
)
async def create_plan(request: Request) -> Response:
    """How long a design will take and how often it will err, under an assumed truth.

    The theory comes at once; poll the `Location` for the simulation. A plan past the work limit
    is refused as `plan_too_large`, with the size that would fit.
    """
    data = await bodies.read_document(request, lambda document: document)
    plan = await plans_of(request).create(call_of(request), data)
    return reply(plan, 202, {"Location": PLAN.format(plan_id=plan["id"])})


@routes.get(PLAN, "read", response_model=Plan)
async def get_plan(request: Request) -> Response:
    """The plan as it stands."""
    name = request.path_params["plan_id"]
    return reply(await plans_of(request).find(name, call_of(request).caller))

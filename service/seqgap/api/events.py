"""The routes for raw events, in our own format and in those of analytics clients."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any

import msgspec
from fastapi import Query, Request, Response

from seqgap import limits
from seqgap.api import bodies, event_schemas
from seqgap.api.access import header
from seqgap.api.context import Context, call_of, context_of
from seqgap.api.routing import Routes, reply
from seqgap.errors import Forbidden
from seqgap.experiments import analytics, events
from seqgap.experiments.event_service import EventService
from seqgap.experiments.events import Batch
from seqgap.schema import NAME_PATTERN, parse
from seqgap.sessions.transaction import Call

routes = Routes("events")

Project = Annotated[
    str | None,
    Query(
        max_length=limits.NAME_LENGTH,
        pattern=NAME_PATTERN,
        description="For a key without a project: the project to work in.",
    ),
]
# A body up to this size is read on the event loop, in a few milliseconds.
_QUICK_BYTES = 256 << 10


@routes.service
def event_service(context: Context) -> EventService:
    return EventService(context.database)


def events_of(request: Request) -> EventService:
    return context_of(request).service(event_service)


def call_in(request: Request, project: str | None) -> Call:
    """The request's call, narrowed to `project` if it names one."""
    call = call_of(request)
    if project is None:
        return call
    if not call.caller.sees(project):
        raise Forbidden("other_project", "this key belongs to another project; leave `project` out")
    return call._replace(caller=call.caller._replace(project=project))


async def _read_batch(request: Request, read: Callable[[Any], Batch]) -> Batch:
    body = request.scope["seqgap.body"] = await bodies.read_json_bytes(request)
    if len(body) <= _QUICK_BYTES:
        with suppress(msgspec.MsgspecError, ValueError, RecursionError):
            document = msgspec.json.decode(body)
            # msgspec keeps the last of a repeated field. The slower reader refuses it by name.
            if msgspec.json.encode(document).count(b":") == body.count(b":"):
                return read(document)
    return await bodies.read_document(request, read)


@routes.post(
    "/v1/events",
    "ingest",
    body=event_schemas.RawEvents,
    response_model=event_schemas.EventsReceipt,
)
async def post_events(request: Request, project: Project = None) -> Response:
    """Store events for any experiment to read: all or none, and answered once they are durable."""
    call = call_in(request, project)
    return reply(await events_of(request).add(call, await _read_batch(request, events.from_body)))


@routes.get("/v1/events", "results", errors=[422], response_model=event_schemas.LatestEvents)
async def list_events(
    request: Request,
    limit: Annotated[int, Query(ge=1, le=100, description="The most events to give.")] = 20,
    project: Project = None,
) -> Response:
    """The last events to arrive, newest first."""
    return reply({"items": await events_of(request).latest(call_in(request, project), limit)})


@routes.get("/v1/events/names", "read", errors=[422], response_model=event_schemas.EventNames)
async def list_event_names(request: Request, project: Project = None) -> Response:
    """The names of the events, properties, experiments and variants that have arrived."""
    return reply(await events_of(request).names(call_in(request, project)))


@routes.post(
    "/v1/events/erase", "admin", body=event_schemas.Erasure, response_model=event_schemas.Erased
)
async def erase_events(request: Request, project: Project = None) -> Response:
    """Delete one unit's events. Totals that they have already entered stay as they are."""
    body = await bodies.read_document(request, lambda data: parse(event_schemas.Erasure, data))
    ids = {field: str(who) for field, who in body if who is not None}
    return reply({"erased": await events_of(request).erase(call_in(request, project), ids)})


_ANALYTICS: dict[str, Any] = {
    "body": event_schemas.AnalyticsBatch,
    "response_model": event_schemas.AnalyticsReceipt,
}


@routes.post("/v1/batch", "ingest", key_field="writeKey", **_ANALYTICS)
async def post_segment_batch(request: Request) -> Response:
    """Events from a Segment or RudderStack client. A bad one is skipped and counted."""
    now = time.time_ns() // 1000
    return await _add_leniently(request, lambda body: analytics.from_segment(body, now))


@routes.post("/batch/", "ingest", key_field="api_key", **_ANALYTICS)
async def post_older_posthog_batch(request: Request) -> Response:
    """Events from an older PostHog client. A bad one is skipped and counted."""
    return await post_posthog_batch(request)


@routes.post("/i/v1/analytics/events", "ingest", **_ANALYTICS)
async def post_posthog_batch(request: Request) -> Response:
    """Events from a PostHog client. A bad one is skipped and counted."""
    now, sent_at = time.time_ns() // 1000, header(request, b"posthog-request-timestamp")
    return await _add_leniently(request, lambda body: analytics.from_posthog(body, now, sent_at))


async def _add_leniently(request: Request, read: Callable[[Any], Batch]) -> Response:
    batch = await _read_batch(request, read)
    receipt, skipped = await events_of(request).add(call_of(request), batch), batch.skipped.total()
    extra = {"skipped": skipped, "reasons": dict(batch.skipped), "results": {}}
    return reply({**receipt, "received": batch.size + skipped, **extra})

"""The routes for whoever runs the server."""

from fastapi import Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from seqgap.api import replies
from seqgap.api.context import call_of, context_of
from seqgap.api.middleware import prefix_of
from seqgap.api.routing import Routes, reply
from seqgap.errors import Forbidden, Unavailable
from seqgap.storage import keys

routes = Routes("operations")


@routes.get("/healthz", "public", response_model=replies.Health)
async def check_health() -> Response:
    """The process is alive."""
    return reply({"status": "ok"})


@routes.get("/readyz", "public", response_model=replies.Health, errors=[503])
async def check_readiness(request: Request) -> Response:
    """The database answers, and the server is not shutting down."""
    context = context_of(request)
    if context.sessions.watch.released:
        raise Unavailable("shutting_down", "this server is shutting down; use another replica")
    await context.database.fetch(keys.any_created)
    return reply({"status": "ok"})


@routes.get("/metrics", "read", response_class=PlainTextResponse)
async def get_metrics(request: Request) -> Response:
    """In Prometheus's text format."""
    if call_of(request).caller.project is not None:
        raise Forbidden(
            "key_confined", "the metrics cover every project; use a key that is not confined to one"
        )
    return Response(context_of(request).metrics.text(), media_type=CONTENT_TYPE_PLAIN_0_0_4)


@routes.get("/openapi.json", "public", include_in_schema=False)
async def get_openapi(request: Request) -> Response:
    prefix = prefix_of(request.scope)
    return reply(request.app.openapi() | ({"servers": [{"url": prefix}]} if prefix else {}))

"""Putting the application together."""

import functools
from collections.abc import Sequence

from fastapi import FastAPI
from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp

from seqgap.api import openapi, operations, plans, problems, results, sessions
from seqgap.api.context import Context
from seqgap.api.logs import Log
from seqgap.api.middleware import Middleware
from seqgap.api.routing import Route

ROUTES = (*sessions.routes, *results.routes, *plans.routes, *operations.routes)


def create_app(context: Context, log: Log, pages: Sequence[Route] = ()) -> ASGIApp:
    """The API, and beside it `pages`."""
    routes = [*ROUTES, *pages]
    api = FastAPI(
        routes=list(routes),
        openapi_url=None,
        exception_handlers=dict.fromkeys((*problems.EXPECTED, Exception), problems.answer),
        # FastAPI would otherwise export errors, which may quote data, if OTEL_* variables are set.
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
    )
    api.openapi = functools.cache(lambda: openapi.document(routes))  # type: ignore[method-assign]
    app = Middleware(api, routes, context, log)
    if not context.settings.cors_origins:
        return app
    return CORSMiddleware(
        app,
        allow_origins=sorted(context.settings.cors_origins),
        allow_methods=["GET", "POST"],
        allow_headers=["Authorization", "Idempotency-Key", "If-None-Match", "X-Request-ID"],
        expose_headers=["ETag", "Location", "Retry-After", "X-Request-ID"],
    )

"""Putting the application together."""

import functools
import pkgutil
from collections.abc import Sequence
from importlib import import_module

from fastapi import FastAPI
from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp

import seqgap.api
from seqgap.api import openapi, problems
from seqgap.api.context import Context
from seqgap.api.logs import Log
from seqgap.api.middleware import Middleware
from seqgap.api.routing import Route

_MODULES = [
    import_module(f"seqgap.api.{each.name}")
    for each in pkgutil.iter_modules(seqgap.api.__path__)
    if each.name not in ("app", "server")
]
_FEATURES = [each.routes for each in _MODULES if hasattr(each, "routes")]
ROUTES = tuple(route for routes in _FEATURES for route in routes)
SERVICES = tuple(build for routes in _FEATURES for build in routes.services)


def create_app(context: Context, log: Log, pages: Sequence[Route] = ()) -> ASGIApp:
    """The API, and beside it `pages`."""
    routes = [*ROUTES, *pages]
    api = FastAPI(
        routes=list(routes),
        openapi_url=None,
        redirect_slashes=False,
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
        allow_methods=["GET", "HEAD", "POST", "DELETE"],
        allow_headers=[
            "Authorization",
            "Content-Encoding",
            "Idempotency-Key",
            "If-None-Match",
            "X-Request-ID",
        ],
        expose_headers=["ETag", "Location", "Retry-After", "X-Request-ID"],
    )

"""Errors as problem documents (RFC 9457)."""

import json
import string
from http import HTTPStatus
from urllib.parse import quote

from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response

from seqgap import errors
from seqgap.access.rates import RateLimited
from seqgap.errors import Fault, InvalidInput, SeqgapError, pointer
from seqgap.schema import report

MEDIA_TYPE = "application/problem+json"


class Malformed(InvalidInput):
    """The body is not JSON."""


class TooLarge(InvalidInput):
    """The body is over the limit."""


class WrongMediaType(InvalidInput):
    """The body is not said to be JSON."""


class TooSlow(InvalidInput):
    """The body stopped arriving."""


_STATUS: dict[type[SeqgapError], int] = {
    Malformed: 400,
    errors.Unauthenticated: 401,
    errors.Forbidden: 403,
    errors.NotFound: 404,
    TooSlow: 408,
    errors.Conflict: 409,
    TooLarge: 413,
    WrongMediaType: 415,
    InvalidInput: 422,
    errors.Overloaded: 429,
    errors.Unavailable: 503,
}
_HEADERS = {
    401: {"WWW-Authenticate": "Bearer"},
    429: {"Retry-After": "1"},
    503: {"Retry-After": "1"},
}
EXPECTED = (SeqgapError, RequestValidationError, HTTPException, ClientDisconnect)


def status_of(error: SeqgapError) -> int:
    return next((_STATUS[kind] for kind in type(error).__mro__ if kind in _STATUS), 500)


def _problem(
    request: Request, status: int, error: SeqgapError, headers: dict[str, str] | None = None
) -> Response:
    document: dict[str, object] = {
        "type": "about:blank",
        "title": HTTPStatus(status).phrase,
        "status": status,
        "code": error.code,
        "detail": _printable(error.detail),
    }
    if getattr(request.scope.get("route"), "access", None) == "ingest":
        # Without it, RudderStack's client repeats a request that can never succeed.
        document["message"] = document["detail"]
    if isinstance(error, InvalidInput):
        faults = error.faults or [Fault("", error.detail)]
        document["errors"] = [
            {"pointer": _printable(at), "detail": _printable(why)} for at, why in faults
        ]
    return Response(json.dumps(document), status, headers or _HEADERS.get(status), MEDIA_TYPE)


def _printable(text: str) -> str:
    """A lone surrogate from the request would stop many JSON parsers."""
    return text.encode(errors="replace").decode()


async def answer(request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        error = report([Fault(pointer(*each["loc"]), each["msg"]) for each in error.errors()[:20]])
    if isinstance(error, ClientDisconnect):
        error = Malformed("body_cut_short", "the connection closed before the request had ended")
    if isinstance(error, RateLimited):
        return _problem(request, 429, error, {"Retry-After": str(error.retry_after)})
    if isinstance(error, SeqgapError):
        # Its frames hold the body, often in a cycle that would last until a full collection.
        error.__traceback__ = error.__context__ = error.__cause__ = None
        return _problem(request, status_of(error), error)
    if isinstance(error, HTTPException):
        return _routing_problem(request, error)
    detail = "the server failed; its log has the cause under this reply's X-Request-ID"
    return _problem(request, 500, SeqgapError("internal_error", detail))


def _methods(request: Request, path: str) -> set[str]:
    return {each.method for each in request.app.routes if each.path_regex.match(path)}


def _without_stray_slash(request: Request) -> str | None:
    """Where the route is, if only a trailing slash is missing or too many.

    The reference is relative, so it keeps the scheme and any prefix that a proxy has taken off.
    """
    path: str = request.scope["path"]
    trimmed = path.rstrip("/")
    slashes = len(path) - len(trimmed)
    if not (trimmed and _methods(request, trimmed if slashes else f"{path}/")):
        return None
    name = quote(trimmed.rpartition("/")[2])
    query = quote(request.scope["query_string"], safe=string.punctuation.replace("#", ""))
    location = "../" * slashes + name if slashes else f"{name}/"
    return f"{location}?{query}" if query else location


def _routing_problem(request: Request, error: HTTPException) -> Response:
    if error.status_code == 404:
        if location := _without_stray_slash(request):
            return Response(None, 307, {"Location": location})
        return _problem(
            request, 404, SeqgapError("route_not_found", "there is no such route; see /docs")
        )
    if error.status_code != 405:
        return _problem(request, error.status_code, InvalidInput("bad_request", error.detail))
    methods = _methods(request, request.scope["path"])
    allowed = ", ".join(sorted(methods | {"HEAD"} if "GET" in methods else methods))
    refusal = SeqgapError("method_not_allowed", f"this route takes only {allowed}")
    return _problem(request, 405, refusal, {"Allow": allowed})

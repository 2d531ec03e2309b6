"""What every request passes through: its id, the direct routes, metrics and the log."""

import logging
import re
import secrets
import time
from collections.abc import Iterator, Sequence

from starlette.requests import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from seqgap.api import problems
from seqgap.api.context import Context
from seqgap.api.logs import Log, failure
from seqgap.api.routing import Route

_REQUEST_ID = re.compile(rb"[\w.:-]{1,64}")
_PREFIX = re.compile(rb"((?:/[\w~%-][\w.~%-]*)+)/?")
_ROUTINE = frozenset({"/healthz", "/readyz", "/metrics"})
_HEADERS = ((b"x-content-type-options", b"nosniff"), (b"cache-control", b"private, no-cache"))


def prefix_of(scope: Scope) -> str:
    """The path under which a proxy serves this server, or "" if it names no plausible one."""
    found = _PREFIX.fullmatch(scope["seqgap.headers"].get(b"x-forwarded-prefix", b""))
    return found[1].decode() if found else ""


def _prefix_location(headers: list[tuple[bytes, bytes]], prefix: bytes) -> None:
    for index, (name, value) in enumerate(headers):
        if name == b"location" and value.startswith(b"/"):
            headers[index] = name, prefix + value


def _random_ids() -> Iterator[str]:
    """Drawn many at a time, as each system call hands the interpreter to another thread."""
    while True:
        drawn = secrets.token_hex(8 * 256)
        yield from (drawn[at : at + 16] for at in range(0, len(drawn), 16))


class Middleware:
    """The ASGI layer around the routes. It answers any error that escapes them."""

    def __init__(self, app: ASGIApp, routes: Sequence[Route], context: Context, log: Log) -> None:
        self._app, self._context, self._log = app, context, log
        self._direct = [(each, each.get_route_handler()) for each in routes if each.direct]
        self._request_ids = _random_ids()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started, status, error, method = time.perf_counter(), 0, None, scope["method"]
        if method == "HEAD":
            # uvicorn still sees HEAD in its own copy, and leaves out the body.
            scope = {**scope, "method": "GET"}
        scope["seqgap.context"] = self._context
        scope["seqgap.headers"] = headers = dict(scope["headers"])
        given = headers.get(b"x-request-id")
        # Random, as a counter would show one project the traffic of the others.
        usable = given and _REQUEST_ID.fullmatch(given)
        request_id = usable[0].decode() if usable else next(self._request_ids)
        scope["seqgap.request_id"] = request_id

        async def stamped(message: Message) -> None:
            nonlocal status
            if not status:
                status = message["status"]
                own = (b"x-request-id", request_id.encode())
                message["headers"] = [*message["headers"], own, *_HEADERS]
                if b"x-forwarded-prefix" in headers:
                    _prefix_location(message["headers"], prefix_of(scope).encode())
            await send(message)

        try:
            await self._route(scope, receive, stamped)
        except Exception as raised:
            if status or not isinstance(raised, problems.EXPECTED):
                error = failure(raised)
            # After a reply has begun, leaving it unfinished makes the server drop the connection.
            if not status:
                response = await problems.answer(Request(scope), raised)
                await response(scope, receive, stamped)
        finally:
            self._context.metrics.body_bytes -= scope.get("seqgap.body_bytes", 0)
        self._note(scope, method, status, time.perf_counter() - started, error)

    async def _route(self, scope: Scope, receive: Receive, send: Send) -> None:
        for route, handler in self._direct:
            if scope["method"] == route.method and (match := route.path_regex.match(scope["path"])):
                scope["route"], scope["path_params"] = route, match.groupdict()
                response = await handler(Request(scope, receive))
                await response(scope, receive, send)
                return
        await self._app(scope, receive, send)

    def _note(
        self, scope: Scope, method: str, status: int, seconds: float, error: dict[str, str] | None
    ) -> None:
        route = scope.get("route")
        if route is not None and scope["method"] == route.method:
            self._context.metrics.answered(method, route.path, status, seconds)
        else:
            self._context.metrics.answered("", "", status, seconds)
        routine = status == 304 or (status == 200 and scope["path"] in _ROUTINE)
        level = logging.ERROR if error else logging.DEBUG if routine else logging.INFO
        if level >= self._log.level:
            call, client = scope.get("seqgap.call"), scope.get("client")
            fields = {
                "request_id": scope["seqgap.request_id"],
                "method": method,
                "path": scope["path"][:200],
                "status": status,
                "ms": round(seconds * 1000, 2),
                "key": call and call.caller.id,
                "client": client and client[0],
            }
            self._log.write(level, fields | error if error else fields)

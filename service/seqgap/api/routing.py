"""Declaring routes. Each must name the scope that it needs, and the guard enforces it."""

from collections.abc import Awaitable, Callable, Coroutine, Mapping, Sequence
from typing import Any, Literal, TypeVar

import msgspec
from fastapi.routing import APIRoute
from starlette.requests import Request
from starlette.responses import Response

from seqgap.api import bodies
from seqgap.api.access import admit, header
from seqgap.api.context import Context, Service

Access = Literal["public", "read", "write", "results", "admin", "ingest"]
Endpoint = TypeVar("Endpoint", bound=Callable[..., Awaitable[Response]])
Build = TypeVar("Build", bound=Callable[[Context], Service])


class Route(APIRoute):
    """An endpoint, and the scope that a caller needs for it.

    `body` and `errors` are for the OpenAPI document: an endpoint reads its own body. `key_field`
    names a field of the body that holds the key when there is no Authorization header.

    A `direct` endpoint takes only the request, and is called without FastAPI's layers, which
    would cost more than the rest of a small request.
    """

    def __init__(
        self,
        method: str,
        path: str,
        endpoint: Callable[..., Awaitable[Response]],
        access: Access,
        body: Any = None,
        errors: Sequence[int] = (),
        direct: bool = False,
        key_field: str | None = None,
        **options: Any,
    ) -> None:
        self.method, self.access, self.direct = method, access, direct
        self.body, self.errors, self.key_field = body, errors, key_field
        super().__init__(
            path, endpoint, methods=[method], operation_id=endpoint.__name__, **options
        )

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handler = self.endpoint if self.direct else super().get_route_handler()
        access, key_field = self.access, self.key_field

        async def guarded(request: Request) -> Response:
            if key_field is not None and header(request, b"authorization") is None:
                await admit(request, access, await bodies.read_text_field(request, key_field))
            elif access != "public":
                await admit(request, access)
            response: Response = await handler(request)
            return response

        return guarded


class Routes(list[Route]):
    """Used like FastAPI's router. Without a `tag`, they stay out of the OpenAPI document."""

    def __init__(self, tag: str | None = None) -> None:
        self._shared = {"tags": [tag]} if tag else {"include_in_schema": False}
        self.services: list[Callable[[Context], Service]] = []

    def service(self, build: Build) -> Build:
        """Register what these routes need running. `Context.service(build)` gives it to them."""
        self.services.append(build)
        return build

    def get(self, path: str, access: Access, **options: Any) -> Callable[[Endpoint], Endpoint]:
        return self._adding("GET", path, access, **options)

    def post(self, path: str, access: Access, **options: Any) -> Callable[[Endpoint], Endpoint]:
        return self._adding("POST", path, access, **options)

    def delete(self, path: str, access: Access, **options: Any) -> Callable[[Endpoint], Endpoint]:
        return self._adding("DELETE", path, access, **options)

    def _adding(
        self, method: str, path: str, access: Access, **options: Any
    ) -> Callable[[Endpoint], Endpoint]:
        def add(endpoint: Endpoint) -> Endpoint:
            self.append(Route(method, path, endpoint, access, **{**self._shared, **options}))
            return endpoint

        return add


def reply(document: Any, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    return Response(msgspec.json.encode(document), status, headers, "application/json")

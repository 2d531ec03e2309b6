"""The OpenAPI document: FastAPI's, with the bodies, errors and keys that each route declares."""

from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

from fastapi.openapi.utils import get_openapi
from pydantic import TypeAdapter

from seqgap.api import problems, replies
from seqgap.api.routing import Route

_DESCRIPTION = (
    "Sequential multiple testing. Create a session, post each stream's data, and be told to "
    "continue or stop, with both familywise error rates controlled. Once a key has been created, "
    "send one as `Authorization: Bearer KEY`."
)
_ERRORS = {
    400: "The body is not JSON, or not valid gzip.",
    401: "A valid key is needed.",
    403: "The key lacks the scope, or the Host or Origin is not allowed.",
    404: "It does not exist, or not for this key.",
    408: "The body stopped arriving.",
    409: "It conflicts with the present state.",
    413: "The body is over 32 MiB, once decompressed.",
    415: "The content type is not application/json, or the encoding is not gzip.",
    422: "The content is invalid, or the Idempotency-Key was used for another request.",
    429: "The server is overloaded, or the key is over its rate. Repeat it after Retry-After.",
    503: "The database is unavailable. Repeat the request after Retry-After.",
}
_IDEMPOTENCY_KEY = {
    "name": "Idempotency-Key",
    "in": "header",
    "description": "A repeat with the same key and body records nothing, and is answered alike.",
    "schema": {"type": "string", "pattern": "^[ -~]{1,255}$"},
}
_REFERENCE = "#/components/schemas/{model}"


def document(routes: Sequence[Route]) -> dict[str, Any]:
    api = get_openapi(
        title="seqgap",
        version=version("seqgap"),
        description=_DESCRIPTION,
        routes=routes,
        separate_input_output_schemas=False,
    )
    schemas = api["components"]["schemas"]
    for unused in ("HTTPValidationError", "ValidationError"):
        schemas.pop(unused, None)
    api["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}

    def content(media_type: str, model: Any) -> dict[str, Any]:
        found, shared = TypeAdapter.json_schemas(
            [(None, "validation", TypeAdapter(model))], ref_template=_REFERENCE
        )
        # These replace FastAPI's copies, which lose every null in an example or a default.
        schemas.update(shared.get("$defs", {}))
        return {media_type: {"schema": found[None, "validation"]}}

    problem = content(problems.MEDIA_TYPE, replies.Problem)
    for route in routes:
        if not route.include_in_schema:
            continue
        operation = api["paths"][route.path_format][route.method.lower()]
        if route.response_model is not None:
            success = operation["responses"][str(route.status_code or 200)]
            success["content"] = content("application/json", route.response_model)
        if route.body is not None:
            body = content("application/json", route.body)
            operation["requestBody"] = {"required": True, "content": body}
        if route.access != "public":
            operation["security"] = [{"key": [route.access]}, {}]
            operation["description"] += f"\n\nWith keys on, needs the scope `{route.access}`."
        operation["parameters"] = _parameters(route, operation.get("parameters", []))
        operation["responses"].pop("422", None)
        for status in sorted(_errors(route)):
            operation["responses"][str(status)] = {
                "description": _ERRORS[status],
                "content": problem,
            }
    return api


def _parameters(route: Route, found: list[dict[str, Any]]) -> list[dict[str, Any]]:
    in_path = [
        {"name": name, "in": "path", "required": True, "schema": {"type": "string"}}
        for name in route.param_convertors
    ]
    others = [each for each in found if each["in"] != "path"]
    for each in others:
        # A query has no null: an optional parameter is simply left out.
        each["schema"] |= each["schema"].pop("anyOf", [{}])[0]
    return in_path + others + [_IDEMPOTENCY_KEY] * (route.method == "POST")


def _errors(route: Route) -> set[int]:
    errors = set(route.errors)
    if route.access != "public":
        errors |= {401, 403, 429, 503}
    if route.param_convertors:
        errors.add(404)
    if route.method == "POST":
        errors |= {415, 422}
    if route.body is not None:
        errors |= {400, 408, 413}
    return errors

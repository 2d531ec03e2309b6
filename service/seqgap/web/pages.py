"""What all pages share: templates, security headers, forms, and errors as HTML."""

import asyncio
import functools
from collections.abc import Callable, Coroutine
from http import HTTPStatus
from typing import Any
from urllib.parse import parse_qsl, quote, urlencode

import jinja2
from starlette.datastructures import MultiDict
from starlette.requests import Request
from starlette.responses import Response

from seqgap.api import bodies, problems
from seqgap.api.access import header
from seqgap.api.routing import Route
from seqgap.errors import SeqgapError, Unauthenticated, invalid
from seqgap.web.display import outcomes, words
from seqgap.web.display.measures import Measure

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
    "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    # With no referrer at all, a form's post would have the Origin "null" and be refused.
    "Referrer-Policy": "same-origin",
    # Results must not come back from the browser's history after signing out.
    "Cache-Control": "no-store",
}
_MOST_FIELDS = 50_000

_templates = jinja2.Environment(
    loader=jinja2.PackageLoader("seqgap.web"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    lstrip_blocks=True,
    auto_reload=False,
)
_templates.filters.update(
    words.FILTERS, measure=Measure.of, segment=functools.partial(quote, safe="")
)
_templates.globals.update(
    VERDICTS=words.VERDICTS,
    STATUSES=words.STATUSES,
    HELD=words.HELD,
    OUTCOMES=outcomes.OUTCOMES,
    RECOMMENDATIONS=outcomes.RECOMMENDATIONS,
)


class Page(Route):
    """A route for people: its errors are pages, and without a valid key it shows the sign-in."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handler = super().get_route_handler()

        async def explained(request: Request) -> Response:
            try:
                return await handler(request)
            except Unauthenticated as error:
                here = f"{quote(request.scope['path'][1:])}?{request.url.query}".removesuffix("?")
                refused = error.code == "invalid_key"
                return await ask_for_key(
                    request,
                    here if request.method == "GET" else "",
                    "Your key is no longer valid. Sign in with another." if refused else None,
                )
            except SeqgapError as error:
                status = problems.status_of(error)
                title = HTTPStatus(status).phrase
                response = await render(request, "error.html", status, title=title, error=error)
                if status in (429, 503):
                    response.headers["Retry-After"] = "1"
                return response

        return explained


async def ask_for_key(request: Request, then: str, problem: str | None) -> Response:
    # A browser withholds the cookie when a link on another site leads here.
    linked = request.method == "GET" and header(request, b"sec-fetch-site") == "cross-site"
    response = await render(request, "sign_in.html", 401, then=then, problem=problem, linked=linked)
    response.headers["WWW-Authenticate"] = "Bearer"
    return response


def root(request: Request) -> str:
    """The way up to the home page. Links are relative, so that a proxy may add a path prefix."""
    depth: int = request.scope["raw_path"].count(b"/") - 1
    return "../" * depth or "./"


def query(parameters: dict[str, Any]) -> str:
    """A link to this page with other parameters; empty ones are left out."""
    return "?" + urlencode({name: value for name, value in parameters.items() if value})


def is_https(request: Request) -> bool:
    """As the browser sees it: TLS ends at a proxy."""
    origin, forwarded = header(request, b"origin"), header(request, b"x-forwarded-proto")
    return (origin or forwarded or "").startswith("https")


def address(request: Request) -> str:
    """The server's own, for lines to copy. Behind a proxy, the page's script corrects it."""
    return f"{'https' if is_https(request) else 'http'}://{header(request, b'host')}"


async def render(request: Request, template: str, code: int = 200, /, **values: Any) -> Response:
    call = request.scope.get("seqgap.call")
    shared = {"root": root(request), "user": call and call.caller, "query": query}
    text = await asyncio.to_thread(
        lambda: _templates.get_template(template).render(shared | values)
    )
    return Response(text.encode(errors="replace"), code, _HEADERS, "text/html")


def redirect(request: Request, path: str) -> Response:
    """`path` starts from the home page."""
    return Response(None, 303, {"Location": root(request) + path})


def download(table: bytes, name: str) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}"', "Cache-Control": "no-store"}
    return Response(table, 200, headers, "text/csv")


async def read_form(request: Request) -> MultiDict:
    text = (await bodies.read_bytes(request)).decode(errors="replace")
    try:
        pairs = await asyncio.to_thread(parse_qsl, text, True, max_num_fields=_MOST_FIELDS)
    except ValueError:
        raise invalid("", "the form has too many fields; paste the design as JSON") from None
    return MultiDict(pairs)

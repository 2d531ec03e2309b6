"""Who may make a request: its key, and the checks that keep other sites' pages out."""

import base64
import functools
import ipaddress
import re
from contextlib import suppress

from starlette.requests import Request

from seqgap.access.keys import ANYONE
from seqgap.api.context import context_of
from seqgap.errors import Forbidden, invalid
from seqgap.sessions.transaction import Call

# The dashboard keeps the key in this cookie.
COOKIE = "seqgap_key"
_IDEMPOTENCY_KEY = re.compile(r"[ -~]{1,255}")


def header(request: Request, name: bytes) -> str | None:
    """Quicker than `request.headers`. `name` is in lower case."""
    value: bytes | None = request.scope["seqgap.headers"].get(name)
    return None if value is None else value.decode("latin-1")


async def admit(request: Request, scope: str, secret: str | None = None) -> Call:
    """Identify the caller, and raise unless it has `scope`. `secret` is a key from the body."""
    authorization = header(request, b"authorization")
    # A browser adds the cookie by itself, so it does not show that the caller holds the key.
    shown = authorization is not None or secret is not None
    if authorization is not None:
        secret = _secret(authorization, basic=scope == "ingest")
    elif not shown and header(request, b"cookie"):
        secret = request.cookies.get(COOKIE)
    caller = await context_of(request).keyring.identify(secret)
    if caller is ANYONE:
        _check_host(request)
    key, method = None, request.scope["method"]
    if method in ("POST", "DELETE") and (caller is ANYONE or not shown):
        check_origin(request)
    if method == "POST":
        key = header(request, b"idempotency-key")
    # A long poll is admitted again when it wakes, but is one request.
    counted = "seqgap.call" in request.scope
    call = request.scope["seqgap.call"] = Call(caller, request.scope["seqgap.request_id"], key)
    if caller.rate and not counted:
        context_of(request).rates.spend(caller.id, caller.rate)
    caller.require(scope)
    if key is not None and not _IDEMPOTENCY_KEY.fullmatch(key):
        raise invalid("/header/Idempotency-Key", "use 1 to 255 printable ASCII characters")
    return call


def _secret(authorization: str, basic: bool) -> str | None:
    """The bearer token or, as analytics clients send their key, the Basic user name."""
    scheme, _, token = authorization.partition(" ")
    if scheme.lower() == "bearer":
        return token.strip()
    if basic and scheme.lower() == "basic":
        with suppress(ValueError):
            return base64.b64decode(token).decode().partition(":")[0]
    return None


def _check_host(request: Request) -> None:
    """A page elsewhere can point its own name at this address, and would then read the replies."""
    name, safe = _host_name(header(request, b"host") or "localhost")
    if not (safe or name in context_of(request).settings.allowed_hosts):
        raise Forbidden(
            "host_not_allowed",
            f"a server without keys does not answer to the name {name[:100]!r}; create a key, or "
            "start it with --allowed-host",
        )


@functools.lru_cache(maxsize=64)
def _host_name(host: str) -> tuple[str, bool]:
    """The name without its port, and whether no outsider can control what it points to."""
    name = re.sub(r":\d*$", "", host).strip("[]").lower()
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return name, name == "localhost"
    return name, True


def check_origin(request: Request) -> None:
    """For a change that a browser could make with no secret, or with the user's cookie."""
    origin = header(request, b"origin")
    if origin is None or origin in context_of(request).settings.cors_origins:
        return
    # Sec-Fetch-Site holds even behind a proxy that rewrites Host.
    site = header(request, b"sec-fetch-site")
    if not (
        site == "same-origin" if site else origin.partition("://")[2] == header(request, b"host")
    ):
        raise Forbidden(
            "origin_not_allowed",
            "a page from another site may not post here; list it with --cors-origin",
        )

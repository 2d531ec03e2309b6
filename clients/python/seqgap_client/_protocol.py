"""Requests, retries and replies, without I/O.

A call is a generator of steps. It yields a `Request` and is sent the reply, or yields a number of
seconds to sleep. The sync and async drivers run the same generators.
"""

import math
import random
import time
import uuid
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, field
from email.utils import parsedate_to_datetime
from typing import IO, Any, TypeVar

import httpx
from pydantic import BaseModel, ValidationError

from . import _errors as errors

T = TypeVar("T")
M = TypeVar("M", bound=BaseModel)

RETRIED = frozenset({408, 429, 502, 503, 504})
FIRST_PAUSE = 0.25
LONGEST_PAUSE = 8.0
LONGEST_RETRY_AFTER = 300.0

_ABSENT = "Check the URL and that the server is running."
_SLOW = "The server may still be at work; raise the client's timeout."

_REFUSALS: dict[int, type[errors.APIError]] = {
    **dict.fromkeys((400, 413, 415, 422), errors.InvalidRequestError),
    401: errors.AuthenticationError,
    403: errors.PermissionDeniedError,
    **dict.fromkeys((404, 410), errors.NotFoundError),
    409: errors.ConflictError,
    429: errors.OverloadedError,
}


@dataclass(frozen=True)
class Request:
    method: str
    path: str
    params: Mapping[str, Any] = field(default_factory=dict)
    headers: Mapping[str, str] = field(default_factory=dict)
    body: bytes | None = None
    long_poll: bool = False  # the server may hold it until something changes
    patience: float = 0.0  # seconds of work that the server may need, on top of the timeout
    removes: bool = False  # once it has succeeded, a repeat is a 404
    deadline: float = math.inf  # on the monotonic clock; no retry starts after it
    sink: IO[bytes] | None = None  # takes a successful reply's body as it arrives
    on_sent: Callable[[], None] | None = None  # called once the body has left


Steps = Generator[Request | float, Any, T]


def key_or_new(key: str | None) -> str:
    """The caller's idempotency key, checked, or a fresh one."""
    if key is None:
        return str(uuid.uuid4())
    if not (isinstance(key, str) and key.isascii() and key.isprintable() and key.strip()):
        raise errors.DataError(f"idempotency_key must be printable ASCII text, not {key!r}")
    return key.strip()


def post(path: str, body: bytes, key: str, **options: Any) -> Request:
    headers = {"Content-Type": "application/json", "Idempotency-Key": key}
    return Request("POST", path, headers=headers, body=body, **options)


def fetch(request: Request, kind: type[M], retries: int) -> Steps[M]:
    """Send a request and parse its reply."""
    return parse((yield from send(request, retries)), kind)


def send(request: Request, retries: int) -> Steps[httpx.Response]:
    """Send a request, unchanged, until it succeeds or another try could not help."""
    attempt = 0
    while True:
        error: errors.SeqgapError
        try:
            reply: httpx.Response = yield request
        except httpx.RequestError as cause:
            is_slow = isinstance(cause, httpx.ReadTimeout)
            error = errors.TransportError(
                f"no reply to {request.method} {cause.request.url} after {attempt + 1} "
                f"attempt(s): {cause!r}. {_SLOW if is_slow else _ABSENT}"
            )
            error.__cause__ = cause
            again, asked = not isinstance(cause, httpx.LocalProtocolError), 0.0
        else:
            if reply.is_success or reply.status_code == 304:
                return reply
            if request.removes and attempt and reply.status_code == 404:
                return reply  # an earlier attempt did it, and its reply was lost
            error = _refusal(reply)
            again, asked = reply.status_code in RETRIED, error.retry_after or 0.0
        # Jitter comes on top of Retry-After, so that clients told the same do not return together.
        pause = asked + back_off(attempt)
        late = asked > LONGEST_RETRY_AFTER or time.monotonic() + pause > request.deadline
        if not again or late or attempt >= retries:
            error.idempotency_key = request.headers.get("Idempotency-Key")
            raise error
        yield pause
        attempt += 1


def parse(reply: httpx.Response, kind: type[M]) -> M:
    try:
        return kind.model_validate_json(reply.content)
    except ValidationError as cause:
        error = errors.APIError(
            f"the reply from {reply.url} is not what a seqgap server sends; check the URL",
            status_code=reply.status_code,
        )
        error.idempotency_key = reply.request.headers.get("Idempotency-Key")
        raise error from cause


def back_off(attempt: int) -> float:
    # Not the module's generator: a retry must not disturb the caller's seeded simulation.
    jitter = random.SystemRandom().uniform(0.5, 1)
    return min(FIRST_PAUSE * 2.0 ** min(attempt, 30), LONGEST_PAUSE) * jitter


class _Fault(BaseModel):
    pointer: str
    detail: str


class _Problem(BaseModel):
    detail: str
    code: str | None = None
    errors: list[_Fault] | None = None


def _refusal(reply: httpx.Response) -> errors.APIError:
    try:
        problem = _Problem.model_validate_json(reply.content)
    except ValidationError:  # a proxy's own page
        text = reply.headers.get("Location") or " ".join(reply.text[:300].split())
        problem = _Problem(detail=f"{reply.reason_phrase} {text}".strip())
    other = errors.ServerError if reply.is_server_error else errors.APIError
    return _REFUSALS.get(reply.status_code, other)(
        problem.detail,
        status_code=reply.status_code,
        code=problem.code,
        errors=[errors.Fault(fault.pointer, fault.detail) for fault in problem.errors or ()],
        request_id=reply.headers.get("X-Request-ID"),
        retry_after=_retry_after(reply.headers.get("Retry-After", "")),
    )


def _retry_after(header: str) -> float | None:
    """Seconds to wait, from either form of the header (RFC 9110, 10.2.3)."""
    try:
        seconds = float(header)
    except ValueError:
        try:
            seconds = parsedate_to_datetime(header).timestamp() - time.time()
        except (ValueError, OverflowError):
            return None
    return max(seconds, 0.0) if math.isfinite(seconds) else None

"""The only I/O: two drivers that run a call's steps, one blocking and one on asyncio."""

import asyncio
import math
import os
import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

import httpx

from ._errors import DataError
from ._protocol import Request, Steps

T = TypeVar("T")
# From a cursor to the items at it, and the next cursor.
Pages = Callable[[str | None], Steps[tuple[list[T], str | None]]]

DEFAULT_URL = "http://127.0.0.1:8000"
LONGEST_POLL = 30.0  # under the idle time-out of common proxies
_SENT = "send_request_body.complete"  # an event of httpcore's `trace` extension


@dataclass(frozen=True)
class Settings:
    url: str
    key: str = field(repr=False)
    timeout: float
    retries: int

    @classmethod
    def resolve(cls, url: str | None, key: str | None, timeout: float, retries: int) -> "Settings":
        """Check the arguments, and fill those left out from the environment."""
        if url is None:
            url = os.environ.get("SEQGAP_URL") or DEFAULT_URL
        key = (os.environ.get("SEQGAP_KEY", "") if key is None else key).strip()
        _check_url(url)
        if not (key.isascii() and key.isprintable()):
            raise DataError("key must be one line of ASCII, as `seqgap keys create` printed it")
        if not (isinstance(timeout, int | float) and 0 < timeout < math.inf):
            raise DataError(f"timeout must be a positive number of seconds, not {timeout!r}")
        if not (isinstance(retries, int) and retries >= 0):
            raise DataError(f"retries must be 0 or more, not {retries!r}")
        return cls(url, key, timeout, retries)

    def client_options(self) -> dict[str, Any]:
        headers = {"User-Agent": "seqgap-client"}
        if self.key:
            headers["Authorization"] = f"Bearer {self.key}"
        return {"base_url": self.url, "headers": headers}


def _check_url(url: str) -> None:
    """No error here quotes the URL, which may hold a password."""
    try:
        parts = httpx.URL(url)
    except (httpx.InvalidURL, TypeError):
        parts = httpx.URL()
    # Also after a slash, which is where a password with a slash in it puts the sign.
    if "@" in str(url):
        raise DataError(
            "url must not hold user:password@, which would be sent in place of the key; pass key= "
            "or set SEQGAP_KEY, and write an @ in a path as %40"
        )
    if parts.scheme not in ("http", "https") or not parts.host or parts.query or parts.fragment:
        raise DataError(f"url must look like {DEFAULT_URL}, perhaps with a path but no query")


def _options(request: Request, timeout: float, trace: Callable[..., Any]) -> dict[str, Any]:
    params = {name: value for name, value in request.params.items() if value is not None}
    if request.long_poll:  # worked out for each attempt, so that a retry keeps the deadline
        params["wait"] = round(min(max(request.deadline - time.monotonic(), 0), LONGEST_POLL), 3)
        timeout += params["wait"]
    return {
        "method": request.method,
        "url": request.path,
        "params": params,
        "headers": request.headers,
        "content": request.body,
        "timeout": httpx.Timeout(timeout, read=timeout + request.patience),
        "extensions": {"trace": trace} if request.on_sent else None,
    }


def _traced(request: Request, event: str) -> None:
    if request.on_sent and event.endswith(_SENT):
        request.on_sent()


def _resume(steps: Steps[T], outcome: object) -> Request | float | StopIteration:
    """Tell a call how its last step went, and give its next step or its end."""
    try:
        if isinstance(outcome, httpx.RequestError):
            return steps.throw(outcome)
        return steps.send(outcome)
    except StopIteration as end:
        return end


class SyncDriver:
    def __init__(self, settings: Settings, transport: httpx.BaseTransport | None) -> None:
        self.settings = settings
        self.http = httpx.Client(transport=transport, **settings.client_options())

    def run(self, steps: Steps[T]) -> T:
        outcome: object = None
        with closing(steps):
            while not isinstance(step := _resume(steps, outcome), StopIteration):
                if isinstance(step, Request):
                    outcome = self._exchange(step)
                else:
                    outcome = None
                    time.sleep(step)
        return cast(T, step.value)

    def items(self, pages: Pages[T]) -> Iterator[T]:
        cursor = None
        while True:
            items, cursor = self.run(pages(cursor))
            yield from items
            if cursor is None:
                return

    def _exchange(self, request: Request) -> httpx.Response | httpx.RequestError:
        def trace(event: str, _: object) -> None:
            _traced(request, event)

        try:
            with self.http.stream(**_options(request, self.settings.timeout, trace)) as reply:
                if request.sink and reply.is_success:
                    request.sink.truncate(request.sink.seek(0))
                    request.sink.writelines(reply.iter_bytes())
                else:
                    reply.read()
                return reply
        except httpx.RequestError as error:
            return error


class AsyncDriver:
    def __init__(self, settings: Settings, transport: httpx.AsyncBaseTransport | None) -> None:
        self.settings = settings
        self.has_own_transport = transport is not None
        self.http = httpx.AsyncClient(transport=transport, **settings.client_options())

    async def run(self, steps: Steps[T]) -> T:
        outcome: object = None
        with closing(steps):
            while not isinstance(step := _resume(steps, outcome), StopIteration):
                if isinstance(step, Request):
                    outcome = await self._exchange(step)
                else:
                    outcome = None
                    await asyncio.sleep(step)
        return cast(T, step.value)

    async def items(self, pages: Pages[T]) -> AsyncIterator[T]:
        cursor = None
        while True:
            items, cursor = await self.run(pages(cursor))
            for item in items:
                yield item
            if cursor is None:
                return

    async def _exchange(self, request: Request) -> httpx.Response | httpx.RequestError:
        async def trace(event: str, _: object) -> None:
            _traced(request, event)

        options = _options(request, self.settings.timeout, trace)
        try:
            async with self.http.stream(**options) as reply:
                if request.sink and reply.is_success:
                    request.sink.truncate(request.sink.seek(0))
                    async for chunk in reply.aiter_bytes():
                        request.sink.write(chunk)
                else:
                    await reply.aread()
                return reply
        except httpx.RequestError as error:
            return error

"""Write a call once, and have it on both the sync and the async class.

To add one, put a generator method on the shared class and decorate it:

    @call
    def example(self, thing: str) -> Steps[Example]:
        return (yield from self._get("/v1/example", Example, thing=thing))
"""

import functools
import math
import time
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from hashlib import sha256
from typing import Any, Concatenate, Generic, ParamSpec, Protocol, Self, TypeVar, overload
from urllib.parse import quote

from pydantic import RootModel

from ._drivers import AsyncDriver, Pages, SyncDriver
from ._errors import DataError, IncompleteError, SeqgapError, WaitTimeoutError
from ._protocol import M, Request, Steps, fetch, parse, post, send
from ._results import Page, Status

P = ParamSpec("P")
T = TypeVar("T")
S = TypeVar("S", bound=Status)

SESSIONS = "/v1/sessions"
SHORTEST_POLL = 0.1  # a busy session changes with every post


class _Blocking(Protocol):
    _driver: SyncDriver


class _Awaiting(Protocol):
    _driver: AsyncDriver


class call(Generic[P, T]):
    """A method that blocks on a sync object and is a coroutine function on an async one."""

    def __init__(self, steps: Callable[Concatenate[Any, P], Steps[T]]) -> None:
        self._steps = steps
        functools.update_wrapper(self, steps)  # type: ignore[arg-type]

    @overload
    def __get__(self, owner: None, kind: type) -> Self: ...
    @overload
    def __get__(self, owner: _Blocking, kind: type) -> Callable[P, T]: ...
    @overload
    def __get__(self, owner: _Awaiting, kind: type) -> Callable[P, Coroutine[Any, Any, T]]: ...
    def __get__(self, owner: Any, kind: type) -> Any:
        if owner is None:
            return self
        steps = self._steps.__get__(owner)

        def blocking(*args: Any, **kwargs: Any) -> Any:
            return owner._driver.run(steps(*args, **kwargs))

        async def awaiting(*args: Any, **kwargs: Any) -> Any:
            return await blocking(*args, **kwargs)

        is_async = isinstance(owner._driver, AsyncDriver)
        return functools.wraps(steps)(awaiting if is_async else blocking)


class listing(Generic[P, T]):
    """A method that iterates over all pages, with `for` or with `async for`."""

    def __init__(self, pages: Callable[Concatenate[Any, P], Pages[T]]) -> None:
        self._pages = pages
        functools.update_wrapper(self, pages)  # type: ignore[arg-type]

    @overload
    def __get__(self, owner: None, kind: type) -> Self: ...
    @overload
    def __get__(self, owner: _Blocking, kind: type) -> Callable[P, Iterator[T]]: ...
    @overload
    def __get__(self, owner: _Awaiting, kind: type) -> Callable[P, AsyncIterator[T]]: ...
    def __get__(self, owner: Any, kind: type) -> Any:
        if owner is None:
            return self
        pages = self._pages.__get__(owner)
        return functools.wraps(pages)(lambda *a, **k: owner._driver.items(pages(*a, **k)))


class Caller:
    """The steps that calls are made of."""

    _driver: SyncDriver | AsyncDriver

    def _fetch(self, request: Request, kind: type[M]) -> Steps[M]:
        return fetch(request, kind, self._driver.settings.retries)

    def _get(self, path: str, kind: type[M], **params: Any) -> Steps[M]:
        return self._fetch(Request("GET", path, params), kind)

    def _pages(self, path: str, kind: type[Page[M]], **params: Any) -> Pages[M]:
        def page_at(cursor: str | None) -> Steps[tuple[list[M], str | None]]:
            page = yield from self._get(path, kind, **params, cursor=cursor)
            return page.items, page.next

        return page_at

    def _post(self, path: str, body: bytes, key: str, kind: type[M]) -> Steps[M]:
        return self._fetch(post(path, body, key), kind)

    def _document(self, path: str) -> Steps[dict[str, Any]]:
        return (yield from self._get(path, RootModel[dict[str, Any]])).root

    def _delete(self, path: str, kind: type[M]) -> Steps[M]:
        return self._fetch(Request("DELETE", path), kind)

    def _watch(
        self,
        path: str,
        kind: type[M],
        timeout: float | None,
        is_over: Callable[[M], object],
        describe: Callable[[M], str],
    ) -> Steps[M]:
        """Long-poll `path` until `is_over`. `describe` words the state at a time-out."""
        deadline = deadline_after(timeout)
        request = Request("GET", path, deadline=deadline)
        while True:
            began = time.monotonic()
            reply = yield from send(request, self._driver.settings.retries)
            if reply.status_code != 304:
                state, etag = parse(reply, kind), reply.headers.get("ETag")
                if is_over(state):
                    return state
            now = time.monotonic()
            if now >= deadline:
                raise WaitTimeoutError(f"after {timeout:g} s, {describe(state)}", state)
            yield max(min(began + SHORTEST_POLL, deadline) - now, 0.0)
            headers = {"If-None-Match": etag} if etag else {}
            request = Request("GET", path, headers=headers, long_poll=True, deadline=deadline)

    def _post_parts(
        self, path: str, parts: list[bytes], key: str, kind: type[M], size: Callable[[M], int]
    ) -> Steps[list[M]]:
        """Post consecutive bodies, and give their replies. `size` counts what a reply confirms."""
        replies: list[M] = []
        for i, body in enumerate(parts):
            # Keys follow from the first, so a repeat of the call skips the parts already stored.
            part_key = sha256(f"{key}/{i}".encode()).hexdigest() if i else key
            try:
                replies.append((yield from self._post(path, body, part_key, kind)))
            except SeqgapError as cause:
                if i == 0:
                    raise
                what = f"{sum(map(size, replies)):,} values were recorded, then part {i + 1}"
                raise incomplete(what, cause, key) from cause
        return replies

    def _with_verdicts(self, reply: S, key: str) -> Steps[S]:
        """Fetch the lists that a reply to a POST leaves out when they are long."""
        blinded = reply.counts is None
        if blinded or (reply.rejected is not None and reply.accepted is not None):
            return reply
        try:
            status = yield from self._get(session_path(reply.id), Status)
        except SeqgapError as cause:
            raise incomplete("all was recorded, but reading the verdicts", cause, key) from cause
        # The whole newer status, so that the lists agree with the counts.
        return reply.model_copy(update=dict(status))


def incomplete(what: str, cause: SeqgapError, key: str) -> IncompleteError:
    error = IncompleteError(
        f"{what} failed: {cause}\nRepeat the call with idempotency_key={key!r}; "
        "what is already stored will not count twice."
    )
    error.idempotency_key = key
    return error


def deadline_after(timeout: float | None) -> float:
    """On the monotonic clock. None is for ever."""
    if timeout is not None and not timeout >= 0:
        raise DataError(f"timeout must be 0 or more seconds, or None, not {timeout!r}")
    return time.monotonic() + (math.inf if timeout is None else timeout)


def path_of(collection: str, id: str, what: str) -> str:
    """The path of one thing. `what` names its id in an error."""
    if not isinstance(id, str) or not id.strip("."):
        raise DataError(f"{id!r} is not {what}")
    return f"{collection}/{quote(id, safe='')}"


def session_path(session_id: str) -> str:
    return path_of(SESSIONS, session_id, "a session's id")

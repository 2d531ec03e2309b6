"""Ending a long poll when its caller has gone."""

import asyncio
from collections.abc import Awaitable
from typing import TypeVar

from starlette.requests import ClientDisconnect, Request

T = TypeVar("T")


async def until_disconnected(request: Request, waiting: Awaitable[T]) -> T:
    """Await `waiting`, or cancel it and raise ClientDisconnect if the connection closes first.

    This discards what is unread of the request's body.
    """
    work, gone = asyncio.ensure_future(waiting), asyncio.create_task(_disconnected(request))
    try:
        await asyncio.wait([work, gone], return_when=asyncio.FIRST_COMPLETED)
        if not work.done():
            raise ClientDisconnect
        return work.result()
    finally:
        work.cancel()
        gone.cancel()


async def _disconnected(request: Request) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass

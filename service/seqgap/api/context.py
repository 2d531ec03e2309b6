"""What a running server holds, and how a route reaches it."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from starlette.requests import Request

from seqgap.access.keys import Keyring
from seqgap.access.rates import Rates
from seqgap.api.metrics import Metrics
from seqgap.sessions.service import SessionService
from seqgap.sessions.transaction import Call
from seqgap.storage.database import Database


class Service(Protocol):
    """Background work that starts and stops with the server.

    `start` is called on the event loop before the first request, and must not block. `close` is
    called in a thread after the last request, while the loop and the sessions still work.
    """

    def start(self) -> None: ...

    def close(self) -> None: ...


S = TypeVar("S", bound=Service)


@dataclass(frozen=True)
class Settings:
    allowed_hosts: frozenset[str] = frozenset()
    cors_origins: frozenset[str] = frozenset()
    cache_bytes: int = 512 << 20
    webhook_allow: frozenset[str] = frozenset()
    keep_events_days: float = 90.0


class Context:
    def __init__(self, database: Database, settings: Settings) -> None:
        self.database, self.settings = database, settings
        self.keyring, self.rates = Keyring(database), Rates()
        self.sessions = SessionService(database, settings.cache_bytes)
        self.metrics = Metrics(self.sessions)
        # The dashboard's running examples. A server that is stopping waits for their last batches.
        self.examples: set[asyncio.Task[None]] = set()
        self._services: dict[Callable[[Context], Service], Any] = {}

    def service(self, build: Callable[["Context"], S]) -> S:
        """This server's one instance of what `build` makes."""
        if build not in self._services:
            self._services[build] = build(self)
        found: S = self._services[build]
        return found


def context_of(request: Request) -> Context:
    context: Context = request.scope["seqgap.context"]
    return context


def sessions_of(request: Request) -> SessionService:
    return context_of(request).sessions


def call_of(request: Request) -> Call:
    """Set by the route's guard."""
    call: Call = request.scope["seqgap.call"]
    return call

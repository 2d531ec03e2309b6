"""What a running server holds, and how a route reaches it."""

from dataclasses import dataclass

from starlette.requests import Request

from seqgap.access.keys import Keyring
from seqgap.api.metrics import Metrics
from seqgap.planning.jobs import Plans
from seqgap.sessions.service import SessionService
from seqgap.sessions.transaction import Call
from seqgap.storage.database import Database


@dataclass(frozen=True)
class Settings:
    allowed_hosts: frozenset[str] = frozenset()
    cors_origins: frozenset[str] = frozenset()
    cache_bytes: int = 512 << 20


class Context:
    def __init__(self, database: Database, settings: Settings) -> None:
        self.database, self.settings = database, settings
        self.keyring = Keyring(database)
        self.sessions = SessionService(database, settings.cache_bytes)
        self.plans = Plans(database)
        self.metrics = Metrics(self.sessions)


def context_of(request: Request) -> Context:
    context: Context = request.scope["seqgap.context"]
    return context


def sessions_of(request: Request) -> SessionService:
    return context_of(request).sessions


def call_of(request: Request) -> Call:
    """Set by the route's guard."""
    call: Call = request.scope["seqgap.call"]
    return call

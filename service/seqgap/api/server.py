"""Running the application on uvicorn, and stopping it without losing a request."""

import asyncio
import gc
import signal
import socket
import threading
from collections.abc import Sequence
from typing import Any

import uvicorn

from seqgap.api.app import SERVICES, create_app
from seqgap.api.context import Context
from seqgap.api.logs import Log
from seqgap.api.protocol import HttpProtocol
from seqgap.api.routing import Route
from seqgap.errors import InvalidInput

UVICORN_OPTIONS: dict[str, Any] = {
    "access_log": False,
    "http": HttpProtocol,
    "log_config": None,
    "server_header": False,
    "proxy_headers": False,
    "ws": "none",
    # Longer than a proxy's idle time, so that it never reuses a connection as we close it.
    "timeout_keep_alive": 75,
    "timeout_graceful_shutdown": 25,
}


def listen(host: str, port: int) -> socket.socket:
    try:
        family, _, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        listener = socket.create_server(address, family=family, backlog=2048)
    except (OSError, UnicodeError) as error:
        why = str(getattr(error, "strerror", error)).partition(" (while")[0]
        raise InvalidInput(
            "cannot_listen", f"cannot listen on {host}:{port}: {why}; change --host or --port"
        ) from None
    # Connections inherit this. Without it a reply's body can wait 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


class Server(uvicorn.Server):
    def __init__(self, context: Context, log: Log, pages: Sequence[Route] = ()) -> None:
        super().__init__(uvicorn.Config(create_app(context, log, pages), **UVICORN_OPTIONS))
        self._sessions, self._examples = context.sessions, context.examples
        self._services = [context.service(build) for build in SERVICES]

    def run_on(self, listener: socket.socket) -> None:
        """Until SIGINT, SIGTERM or `should_exit`."""
        if threading.current_thread() is threading.main_thread():
            # uvicorn raises the signal again as it returns, which would skip the caller's clean-up.
            for name in (signal.SIGINT, signal.SIGTERM):
                signal.signal(name, self.handle_exit)
        # The libraries' objects live for good; each full collection would walk them again.
        gc.freeze()
        # A full collection stops every thread, and by default a large design sets off several.
        gc.set_threshold(2_000, 10, 100)
        self.run([listener])

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        for service in self._services:
            service.start()
        await super().startup(sockets)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._sessions.watch.release()
        await super().shutdown(sockets)
        await asyncio.gather(*self._examples, return_exceptions=True)
        await asyncio.gather(*(asyncio.to_thread(each.close) for each in self._services))
        await asyncio.to_thread(self._sessions.group_commit.close)

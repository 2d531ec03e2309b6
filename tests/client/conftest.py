"""Every test that takes `connect` runs twice: on `Client`, and on `AsyncClient` made to block."""

import asyncio
import inspect
import threading
from contextlib import ExitStack

import httpx
import pytest

from seqgap_client import AsyncClient, AsyncExperiment, AsyncSession, AsyncWriter, Client, _protocol
from tests.client.fake import Fake

NOT_AWAITED = ("session", "experiment", "writer", "expose", "track")


class Blocking:
    """An async object, with each call run to its end on a loop in another thread."""

    def __init__(self, target, loop):
        self._target, self._loop = target, loop

    def __getattr__(self, name):
        member = getattr(self._target, name)
        if not callable(member):
            return member

        async def run(*args, **kwargs):
            result = member(*args, **kwargs)
            if inspect.isasyncgen(result):
                return [item async for item in result]
            assert inspect.isawaitable(result) or name in NOT_AWAITED
            result = await result if inspect.isawaitable(result) else result
            wrapped = isinstance(result, AsyncSession | AsyncExperiment | AsyncWriter)
            return Blocking(result, self._loop) if wrapped else result

        return lambda *a, **k: asyncio.run_coroutine_threadsafe(run(*a, **k), self._loop).result()

    def __enter__(self):
        return self.__getattr__("__aenter__")()

    def __exit__(self, *error):
        return self.__getattr__("__aexit__")(*error)


@pytest.fixture(scope="session")
def loop():
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    yield loop
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.close()


@pytest.fixture(autouse=True)
def _isolated(monkeypatch):
    monkeypatch.delenv("SEQGAP_URL", raising=False)
    monkeypatch.delenv("SEQGAP_KEY", raising=False)
    monkeypatch.setattr(_protocol, "FIRST_PAUSE", 0.001)


@pytest.fixture(params=["sync", "async"])
def connect(request, loop):
    with ExitStack() as stack:

        def connect(*args, **options):
            if request.param == "sync":
                client = Client(*args, **options)
            else:
                client = Blocking(AsyncClient(*args, **options), loop)
            stack.callback(client.close)
            return client

        yield connect


@pytest.fixture
def fake():
    return Fake()


@pytest.fixture
def faked(connect, fake):
    """A handle on a session of the fake server."""
    return connect(transport=httpx.MockTransport(fake), retries=2).session("s")

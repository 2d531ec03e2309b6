"""A reply's head and body leave together, and a head that has no body is not kept waiting."""

import asyncio

import pytest

from seqgap.api.protocol import HttpProtocol, _JoiningTransport
from seqgap.api.server import UVICORN_OPTIONS

pytestmark = pytest.mark.anyio
HEAD = b"HTTP/1.1 200 OK\r\n\r\n"


@pytest.fixture
def anyio_backend():
    return "asyncio"


class Socket(list):
    write = list.append

    def is_closing(self):
        return None in self

    def close(self):
        self.append(None)


def joining():
    assert UVICORN_OPTIONS["http"] is HttpProtocol
    return _JoiningTransport(sent := Socket(), asyncio.get_running_loop()), sent


async def test_a_short_body_joins_its_head_and_a_long_one_follows_it():
    transport, sent = joining()
    for body in (b"{}", long := bytes(1 << 20)):
        transport.write(HEAD)
        transport.write(body)
    await asyncio.sleep(0)
    assert sent == [HEAD + b"{}", HEAD, long]


async def test_a_head_alone_leaves_in_the_next_round_or_before_closing():
    transport, sent = joining()
    transport.write(HEAD)
    await asyncio.sleep(0)
    assert sent == [HEAD]
    transport.write(HEAD)
    transport.close()
    await asyncio.sleep(0)
    assert sent == [HEAD, HEAD, None]

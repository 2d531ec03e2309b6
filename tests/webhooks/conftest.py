from contextlib import ExitStack

import pytest

from seqgap.webhooks.events import EVENTS
from tests.support.api import ok
from tests.support.receiver import Receiver


@pytest.fixture
def receivers():
    with ExitStack() as stack:
        yield lambda **options: stack.enter_context(Receiver(**options))


@pytest.fixture
def receiver(receivers):
    return receivers()


@pytest.fixture
def subscribe(receiver):
    """Makes webhooks on a shared server, and deletes them afterwards. Each gains its `path`."""
    with ExitStack() as stack:

        def subscribe(http, headers=None, **fields):
            body = {"url": receiver.url, "events": EVENTS} | fields
            reply = http.post("/v1/webhooks", json=body, headers=headers)
            webhook = ok(reply, 201) | {"path": reply.headers["location"]}
            stack.callback(http.delete, webhook["path"])
            return webhook

        yield subscribe

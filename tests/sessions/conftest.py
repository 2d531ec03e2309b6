import math

import pytest

from seqgap.sessions import turns
from seqgap.storage.location import open_database


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.fixture
def database(location):
    with open_database(location) as opened:
        yield opened


@pytest.fixture(autouse=True)
def whole_groups(monkeypatch):
    """Requests that wait together share a turn, however slow the machine is."""
    monkeypatch.setattr(turns, "_GROUP_SECONDS", math.inf)

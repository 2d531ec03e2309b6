"""Checking in one pass that the small requests waiting for a session can decide nothing.

A scan of one event costs nearly as much as a scan of a hundred. Each request is still applied and
logged by itself, and one that turns out otherwise than expected is simply scanned again.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress

from seqgap.engine.family import Family
from seqgap.errors import Conflict, InvalidInput
from seqgap.sessions.log.packing import Observations
from seqgap.sessions.state import SessionState

SMALL_BYTES, MOST_REQUESTS = 4 << 10, 64


class SmallRequest:
    """Reads a request's observations once, however often they are asked for."""

    __slots__ = ("_family", "_observations", "_read", "expected")

    def __init__(self, read: Callable[[Family], Observations]) -> None:
        self._read, self.expected = read, False
        self._family: Family | None = None

    def __call__(self, family: Family) -> Observations:
        if family is not self._family:
            self._observations, self._family = self._read(family), family
        return self._observations


def look_ahead(state: SessionState, requests: Iterable[SmallRequest]) -> None:
    """Tell the engine what is coming. A bad request is left out, and refused in its turn."""
    if not state.fixed or state.ended:
        return
    batches = []
    for request in requests:
        request.expected = True
        with suppress(InvalidInput, Conflict):
            batches.append(request(state.engine.family).batch)
    if len(batches) > 1:
        state.engine.expect(batches)

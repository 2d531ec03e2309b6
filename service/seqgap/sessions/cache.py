"""The sessions kept in memory: the most recently used, up to a total size."""

import threading
from collections import OrderedDict

from seqgap.sessions.cached_session import CachedSession


class Cache:
    """A user takes a replica out, and puts it back once its changes are committed.

    So a failed commit leaves no trace here.
    """

    def __init__(self, most_bytes: int) -> None:
        self._most = most_bytes
        self._lock = threading.Lock()
        self._kept: OrderedDict[str, tuple[CachedSession, int]] = OrderedDict()
        self.bytes = 0

    def __len__(self) -> int:
        return len(self._kept)

    def take(self, session: str) -> CachedSession | None:
        with self._lock:
            return self._remove(session)

    def put(self, session: str, replica: CachedSession) -> None:
        size = replica.size
        with self._lock:
            self._remove(session)
            # The newest stays even if it alone is too large, or each request would rebuild it.
            while self._kept and self.bytes + size > self._most:
                self._remove(next(iter(self._kept)))
            self._kept[session] = replica, size
            self.bytes += size

    def _remove(self, session: str) -> CachedSession | None:
        replica, size = self._kept.pop(session, (None, 0))
        self.bytes -= size
        return replica

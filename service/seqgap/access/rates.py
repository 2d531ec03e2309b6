"""The optional limit on a key's requests a second, counted by each replica for itself."""

import math
import time

from seqgap.errors import Overloaded


class RateLimited(Overloaded):
    """The key has used up its rate. It may send again in `retry_after` seconds."""

    retry_after = 1


class Rates:
    """A token bucket for each key, holding one second of requests. Used from the event loop."""

    def __init__(self) -> None:
        # The tokens left, and when they were counted.
        self._buckets: dict[str | None, tuple[float, float]] = {}

    def spend(self, key_id: str | None, rate: float) -> None:
        """Count one request, or raise RateLimited. A refused request is not counted."""
        now, full = time.monotonic(), max(rate, 1.0)
        tokens, then = self._buckets.get(key_id, (full, now))
        tokens = min(full, tokens + (now - then) * rate)
        if tokens < 1:
            refusal = RateLimited(
                "rate_limited",
                f"this key may send {rate:g} requests a second; wait for Retry-After, and send "
                "data in larger batches",
            )
            refusal.retry_after = math.ceil((1 - tokens) / rate)
            raise refusal
        self._buckets[key_id] = tokens - 1, now

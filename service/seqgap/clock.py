"""The present time, in the forms that are stored."""

import functools
import time


def microseconds() -> int:
    """Unix time in whole microseconds."""
    return time.time_ns() // 1000


def now() -> str:
    """RFC 3339 in UTC. The width is fixed, so stamps sort as text."""
    seconds, fraction = divmod(microseconds(), 1_000_000)
    return f"{_second(seconds)}.{fraction:06}Z"


@functools.lru_cache(maxsize=1)
def _second(seconds: int) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(seconds))

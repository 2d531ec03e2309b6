"""The present time, in the forms that are stored."""

import time
from datetime import UTC, datetime


def microseconds() -> int:
    """Unix time in whole microseconds."""
    return time.time_ns() // 1000


def now() -> str:
    """RFC 3339 in UTC. The width is fixed, so stamps sort as text."""
    return datetime.now(UTC).isoformat(timespec="microseconds")[:-6] + "Z"

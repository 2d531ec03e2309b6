"""Times and durations in an experiment's design. The code works in whole Unix microseconds."""

import re
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, Field, PlainSerializer, PlainValidator, WithJsonSchema

SECOND = 1_000_000
DAY = 86_400 * SECOND
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LONGEST_DAYS = 3_660
_LAST_YEAR = 2999
_PART = r"(?:([0-9]{1,12}(?:[.,][0-9]{1,6})?)%s)?"
_DURATION = re.compile(f"P{_PART % 'W'}{_PART % 'D'}(?:T{_PART % 'H'}{_PART % 'M'}{_PART % 'S'})?")
_PART_SECONDS = (604_800, 86_400, 3_600, 60, 1)


def micros(time: datetime) -> int:
    return (time - _EPOCH) // timedelta(microseconds=1)


def moment(time: int) -> datetime:
    return _EPOCH + timedelta(microseconds=time)


def stamp(time: int) -> str:
    """Unix microseconds as RFC 3339 in UTC, with a fraction only where there is one."""
    return moment(time).isoformat().replace("+00:00", "Z")


def length(duration: str) -> int:
    """An ISO 8601 duration in microseconds.

    >>> length("PT1M30S")
    90000000
    """
    match = _DURATION.fullmatch(duration)
    if not match or duration.endswith(("P", "T")):
        raise ValueError(
            "use an ISO 8601 duration in weeks to seconds, such as P2W, P7D, PT1H or PT30M; "
            "months and years have no fixed length"
        )
    total = 0
    for part, seconds in zip(match.groups("0"), _PART_SECONDS, strict=True):
        whole, _, fraction = part.replace(",", ".").partition(".")
        total += int(whole + fraction.ljust(6, "0")) * seconds
    return total


def _duration(text: str) -> str:
    if length(text) > _LONGEST_DAYS * DAY:
        raise ValueError(f"use a duration of at most {_LONGEST_DAYS:,} days")
    return text


def _instant(value: Any) -> datetime:
    try:
        time = value if isinstance(value, datetime) else datetime.fromisoformat(value)
    except (TypeError, ValueError):
        time = None
    if time is None or time.tzinfo is None:
        raise ValueError("use an ISO 8601 time with an offset, such as 2026-03-02T00:00:00Z")
    if time < _EPOCH or time.year > _LAST_YEAR:
        raise ValueError(f"use a time in the years 1970 to {_LAST_YEAR}")
    return time.astimezone(UTC)


Duration = Annotated[
    str, Field(strict=True, max_length=100, examples=["P1D"]), AfterValidator(_duration)
]
Instant = Annotated[
    datetime,
    PlainValidator(_instant),
    PlainSerializer(lambda time: stamp(micros(time)), return_type=str),
    WithJsonSchema({"type": "string", "format": "date-time"}),
]


class Schedule(NamedTuple):
    """The steps of the horizon. Step 0 is the start; exposures count from it until `end`."""

    start: int
    end: int
    deadline: int
    every: int

    @property
    def last(self) -> int:
        """The step that ends at the deadline, cut short if need be."""
        return -((self.start - self.deadline) // self.every)

    def horizon(self, step: int) -> int:
        return min(self.start + step * self.every, self.deadline)

    def step_at(self, time: int) -> int:
        """The last step whose horizon is at or before `time`."""
        return self.last if time >= self.deadline else max(0, (time - self.start) // self.every)

"""What the server answers, as typed objects.

Fields and enumerated values that a later server adds are kept, never refused.
"""

from datetime import datetime
from typing import Generic, TypeVar

from pydantic import BaseModel, ConfigDict

T = TypeVar("T")


class Result(BaseModel):
    model_config = ConfigDict(extra="allow", frozen=True)


class Counts(Result):
    """How many hypotheses have each verdict."""

    rejected: int
    accepted: int
    undecided: int


class Thresholds(Result):
    """The procedure's thresholds; None where one does not exist, and for a draft."""

    a: float | None
    b: float | None
    c: float | None
    d: float | None


class Guarantee(Result):
    """The bounds on both kinds of error. `kind` is `exact`, `asymptotic` or `custom`."""

    kind: str
    error_rate: str
    type_1: float
    type_2: float


class SessionWarning(Result):
    """Something to know before acting on the result. `code` is stable."""

    code: str
    message: str


class Progress(Result):
    """A trial's observations against its plan, pooled over all the arms of these hypotheses."""

    hypotheses: list[str]
    observations: int
    planned: int
    analyses: int
    final: bool


class Status(Result):
    """Where a session stands. `looks` is for a design with `max_looks`, `progress` for a trial.

    For a blinded key `reason`, `counts`, `rejected` and `accepted` are None.
    """

    id: str
    name: str | None
    version: int
    status: str
    decision: str
    reason: str | None
    counts: Counts | None
    rejected: list[str] | None
    accepted: list[str] | None
    observations: int
    rounds: int | None
    max_observations: int | None
    thresholds: Thresholds
    guarantee: Guarantee | None
    warnings: list[SessionWarning]
    created_at: datetime
    archived: bool
    experiment: str | None = None
    looks: int | None = None
    max_looks: int | None = None
    progress: list[Progress] | None = None


class Receipt(Result):
    """What became of the values sent: `used` have entered the evidence."""

    received: int
    used: int
    duplicates: int

    def __add__(self, other: "Receipt") -> "Receipt":
        return Receipt(
            received=self.received + other.received,
            used=self.used + other.used,
            duplicates=self.duplicates + other.duplicates,
        )


NOTHING = Receipt(received=0, used=0, duplicates=0)


class Recorded(Status):
    """The status after data were stored, with their receipt."""

    receipt: Receipt


class Interval(Result):
    """An interval that holds at every look. An unbounded end is None."""

    lower: float | None
    upper: float | None


class KeyName(Result):
    id: str
    name: str | None


class Deleted(Result):
    """What is kept of a deleted session. `head` is the last hash of its audit record."""

    id: str
    deleted_at: datetime
    deleted_by: KeyName | None
    entries: int
    head: str


class Page(Result, Generic[T]):
    items: list[T]
    next: str | None

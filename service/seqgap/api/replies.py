"""The replies, as the OpenAPI document describes them. Tests hold the real ones to these."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field

from seqgap.api.inputs import example
from seqgap.storage.deleted import Tombstone

StatusName = Literal["draft", "running", "stopped", "inconclusive"]
Reason = Literal[
    "gap",
    "intersection",
    "lower_gap",
    "upper_gap",
    "all_decided",
    "final_analysis",
    "max_observations",
    "max_looks",
    "deadline",
    "closed",
]

_BLINDED = "Null for a blinded key."
_LISTED = (
    "Ids in the order of registration. Null for a blinded key, and for a list of over 1,000 "
    "anywhere but in the session's own status."
)
_STATUS = {
    "id": "6f1d0c1a9b7e4f0e8a3c5d2b7e9f4a10",
    "name": "checkout",
    "version": 2,
    "status": "running",
    "decision": "continue",
    "reason": None,
    "counts": {"rejected": 0, "accepted": 0, "undecided": 2},
    "rejected": [],
    "accepted": [],
    "observations": 2,
    "rounds": None,
    "looks": None,
    "max_observations": None,
    "max_looks": None,
    "thresholds": {"a": 1.9, "b": 4.38, "c": None, "d": None},
    "guarantee": {"kind": "asymptotic", "error_rate": "fwer", "type_1": 0.05, "type_2": 0.2},
    "progress": None,
    "experiment": None,
    "warnings": [],
    "created_at": "2026-03-02T09:30:00.000000Z",
    "archived": False,
}


class Counts(BaseModel):
    rejected: int
    accepted: int
    undecided: int


class Thresholds(BaseModel):
    """Null where the procedure has no such threshold, and for a draft."""

    a: float | None
    b: float | None
    c: float | None
    d: float | None


class Guarantee(BaseModel):
    kind: Literal["exact", "asymptotic", "custom"]
    error_rate: Literal["fwer", "fdr"]
    type_1: float = Field(description="The bound on false rejections.")
    type_2: float = Field(description="The bound on missed signals.")


class SessionWarning(BaseModel):
    code: str
    message: str


class Progress(BaseModel):
    """One endpoint of a trial, pooled over its arms. Hypotheses that share a stream are one."""

    hypotheses: list[str]
    observations: int = Field(description="Events, for a survival model.")
    planned: int = Field(description="The observations planned for the final analysis.")
    analyses: int = Field(description="How many it has had.")
    final: bool = Field(description="Whether it has had its final analysis.")


class Status(BaseModel):
    model_config = example(_STATUS)

    id: str
    name: str | None
    version: int = Field(description="Grows with every change to the design, data or status.")
    status: StatusName = Field(
        description="For a blinded key, a group-sequential trial always ends as `stopped`."
    )
    decision: Literal["continue", "stop"]
    reason: Reason | None = Field(description=f"Why it ended. {_BLINDED}")
    counts: Counts | None = Field(description=_BLINDED)
    rejected: list[str] | None = Field(description=_LISTED)
    accepted: list[str] | None = Field(description=_LISTED)
    observations: int = Field(description="Used so far, up to the stop.")
    rounds: int | None = Field(description="Null unless sampling is lockstep.")
    looks: int | None = Field(description="Counted towards `max_looks`, and null without it.")
    max_observations: int | None
    max_looks: int | None
    thresholds: Thresholds
    guarantee: Guarantee | None = Field(description="Null for a draft.")
    progress: list[Progress] | None = Field(description="Null unless the test is group-sequential.")
    experiment: str | None = Field(description="The key of the experiment that owns the session.")
    warnings: list[SessionWarning]
    created_at: datetime
    archived: bool


class Receipt(BaseModel):
    received: int
    used: int = Field(description="This request's values that have entered the evidence.")
    duplicates: int = Field(
        description="Events with a known id, or summaries and subjects that repeat."
    )


class Recorded(Status):
    model_config = example(_STATUS | {"receipt": {"received": 2, "used": 2, "duplicates": 0}})

    receipt: Receipt


class KeyName(BaseModel):
    id: str
    name: str | None


class Deleted(BaseModel):
    """What is kept of a deleted session."""

    id: str
    deleted_at: datetime
    deleted_by: KeyName | None = Field(description="Null on a server without keys.")
    entries: int = Field(description="The length of its audit record.")
    head: str = Field(description="The last hash of its audit record.")


def deleted(tombstone: Tombstone) -> dict[str, Any]:
    return {
        "id": tombstone.id,
        "deleted_at": tombstone.deleted_at,
        "deleted_by": tombstone.key_id and {"id": tombstone.key_id, "name": tombstone.key_name},
        "entries": tombstone.entries,
        "head": tombstone.head,
    }


class SessionPage(BaseModel):
    items: list[Status]
    next: str | None = Field(description="The `cursor` of the next page.")


class Health(BaseModel):
    status: Literal["ok"]


class FieldError(BaseModel):
    pointer: str = Field(description="A JSON Pointer into the body, or /query/… or /header/….")
    detail: str


class Problem(BaseModel):
    """RFC 9457."""

    model_config = example(
        {
            "type": "about:blank",
            "title": "Not Found",
            "status": 404,
            "code": "session_not_found",
            "detail": "there is no such session; check its id",
        }
    )

    type: str
    title: str
    status: int
    code: str = Field(description="Stable, for programs.")
    detail: str = Field(description="The cause and the mend, for people.")
    errors: list[FieldError] = Field(default=[], description="For invalid input.")

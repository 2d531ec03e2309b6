"""The events that webhooks hear of, each as a blinded or an unblinded receiver may see it."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple, get_args

from seqgap import limits
from seqgap.engine.engine import Engine
from seqgap.webhooks.findings import Finding, findings

EventName = Literal[
    "session.stopped", "session.verdict", "experiment.recommendation", "experiment.warning"
]
EVENTS: tuple[EventName, ...] = get_args(EventName)
# That one of these happened at all is a result, so a blinded webhook never gets them.
RESULT_EVENTS = ("session.verdict", "experiment.recommendation")
TEST = "webhook.test"
# A number that stands alone, and so is no part of a name such as 'v2'.
_FIGURES = re.compile(r"(?<!\S)\d[\d,.]*")

Document = Mapping[str, Any]


class Event(NamedTuple):
    """`findings` are for a readable message about a session."""

    type: str
    data: Document
    findings: Sequence[Finding] = ()


def of_session(
    status: Document, verdicts: Sequence[Document], stopped: bool, engine: Engine | None
) -> list[Event]:
    """What one commit did to a session. For a blinded receiver, `engine` is None."""
    found = []
    if verdicts and engine:
        listed = verdicts if len(verdicts) <= limits.LISTED_VERDICTS else None
        new = findings(engine, [each["id"] for each in verdicts])
        found.append(Event("session.verdict", {**status, "verdicts": listed}, new))
    if stopped:
        found.append(Event("session.stopped", status, findings(engine) if engine else ()))
    return found


def of_experiment(before: Document | None, after: Document, blinded: bool) -> list[Event]:
    """What changed between two unblinded results, whose warnings are marked `revealing` or not."""
    warnings = _warnings(after, blinded)
    about = {name: after.get(name) for name in ("key", "name", "session", "horizon")}
    new = _new(_warnings(before, blinded) if before else [], warnings)
    found = [Event("experiment.warning", about | {"warning": each}) for each in new]
    earlier = before["recommendations"] if before else {}
    changed = [
        variant
        for variant, recommendation in after["recommendations"].items()
        if recommendation != earlier.get(variant, "continue")
    ]
    if changed and not blinded:
        data = {**after, "warnings": warnings, "changed": changed}
        found.append(Event("experiment.recommendation", data))
    return found


def _warnings(result: Document, blinded: bool) -> list[Document]:
    return [
        {name: value for name, value in each.items() if name != "revealing"}
        for each in result["warnings"]
        if not (blinded and each.get("revealing", True))
    ]


def _new(before: list[Document], after: list[Document]) -> list[Document]:
    """A warning is new if its code has more warnings than before, not if only its figures moved."""
    risen = Counter(each["code"] for each in after) - Counter(each["code"] for each in before)
    known = {_FIGURES.sub("", each["message"]) for each in before}
    return [
        each
        for each in after
        if each["code"] in risen and _FIGURES.sub("", each["message"]) not in known
    ]

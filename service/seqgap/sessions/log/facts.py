"""The facts in an entry's header: what its request used and decided.

A replay takes the verdicts from them, so a later release never decides a session again.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from seqgap.engine.engine import Engine, Step
from seqgap.engine.verdicts import ACCEPTED, REJECTED, Outcome

Facts = dict[str, Any]

# Those that `seqgap verify` requires to be exactly what the data give.
EXACT = ("used", "observations", "verdicts", "reason", "unchanged", "restated")
_VERDICTS = {REJECTED: "rejected", ACCEPTED: "accepted"}
_VERDICT_CODES = {name: code for code, name in _VERDICTS.items()}


def facts_of(step: Step, engine: Engine) -> Facts:
    outcome, family = step.outcome, engine.family
    facts: Facts = {"used": step.used, "observations": outcome.observations}
    if len(outcome.hypotheses):
        facts["verdicts"] = _verdicts(outcome, family.ids)
    if outcome.reason is not None:
        facts["reason"] = outcome.reason
    if "verdicts" in facts or "reason" in facts:
        thresholds = engine.rule.thresholds()
        facts["thresholds"] = {name: thresholds[name] for name in "abcd"}
    if step.unchanged:
        facts["unchanged"] = step.unchanged
    if step.restated is not None and len(step.restated):
        facts["restated"] = [family.streams[each] for each in step.restated.tolist()]
    return facts


def _verdicts(outcome: Outcome, ids: list[str]) -> list[dict[str, Any]]:
    columns = outcome.hypotheses, outcome.verdicts, outcome.decided_at
    return [
        {"id": ids[j], "verdict": _VERDICTS[verdict], "decided_at": at}
        for j, verdict, at in zip(*(each.tolist() for each in columns), strict=True)
    ]


def outcome_of(facts: Facts, places: Mapping[str, int]) -> Outcome:
    """`places` gives each hypothesis's index by its id."""
    verdicts = facts.get("verdicts", ())
    return Outcome(
        np.array([places[each["id"]] for each in verdicts], np.intp),
        np.array([_VERDICT_CODES[each["verdict"]] for each in verdicts], np.int8),
        np.array([each["decided_at"] for each in verdicts], np.intp),
        facts["observations"],
        facts.get("reason"),
    )

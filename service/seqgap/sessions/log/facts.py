"""The facts in an entry's header: what its request used and decided.

A replay takes the verdicts from them, so a later release never decides a session again.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from seqgap.engine.arrays import number
from seqgap.engine.engine import Engine, Step
from seqgap.engine.rules.group_sequential import GroupSequentialRule
from seqgap.engine.verdicts import ACCEPTED, REJECTED, Outcome

Facts = dict[str, Any]

# Those that `seqgap verify` requires to be exactly what the data give.
EXACT = ("used", "observations", "verdicts", "reason", "unchanged", "restated")
# Those whose numbers may differ by so much: between machines, and between ways of integrating.
CLOSE = {"thresholds": {"rel_tol": 1e-9}, "analyses": {"rel_tol": 1e-4, "abs_tol": 1e-9}}
_VERDICTS = {REJECTED: "rejected", ACCEPTED: "accepted"}
_VERDICT_CODES = {name: code for code, name in _VERDICTS.items()}
_DIRECTIONS = {1: "above", -1: "below", 0: None}
_DIRECTION_CODES = {name: code for code, name in _DIRECTIONS.items()}


def facts_of(step: Step, engine: Engine) -> Facts:
    outcome, family = step.outcome, engine.family
    facts: Facts = {"used": step.used, "observations": outcome.observations}
    if len(outcome.hypotheses):
        facts["verdicts"] = _verdicts(outcome, engine)
    if outcome.reason is not None:
        facts["reason"] = outcome.reason
    if "verdicts" in facts or "reason" in facts:
        thresholds = engine.rule.thresholds()
        facts["thresholds"] = {name: thresholds[name] for name in "abcd"}
    if isinstance(engine.rule, GroupSequentialRule):
        facts["analyses"] = _analyses(engine, engine.rule)
    if step.unchanged:
        facts["unchanged"] = step.unchanged
    if step.restated is not None and len(step.restated):
        facts["restated"] = [family.streams[each] for each in step.restated.tolist()]
    return facts


def _verdicts(outcome: Outcome, engine: Engine) -> list[dict[str, Any]]:
    columns = outcome.hypotheses, outcome.verdicts, outcome.decided_at
    verdicts = [
        {"id": engine.family.ids[j], "verdict": _VERDICTS[verdict], "decided_at": at}
        for j, verdict, at in zip(*(each.tolist() for each in columns), strict=True)
    ]
    if outcome.directions is not None:
        for each, direction in zip(verdicts, outcome.directions.tolist(), strict=True):
            each["direction"] = _DIRECTIONS[direction]
    if outcome.final_look is not None and engine.design.procedure.type == "stepwise":
        for each, final_look in zip(verdicts, outcome.final_look.tolist(), strict=True):
            each["final_look"] = final_look
    return verdicts


def _analyses(engine: Engine, rule: GroupSequentialRule) -> list[dict[str, Any]]:
    """Where each hypothesis of a trial stands, once it has had an analysis."""
    columns = engine.family.ids, rule.shown, rule.latest_boundaries().tolist(), rule.levels.tolist()
    return [
        {"id": name, "z": number(shown.z[-1]), "boundary": number(boundary), "level": level}
        for name, shown, boundary, level in zip(*columns, strict=True)
        if shown.z
    ]


def outcome_of(facts: Facts, places: Mapping[str, int]) -> Outcome:
    """`places` gives each hypothesis's index by its id."""
    verdicts = facts.get("verdicts", ())
    directions = final_look = None
    if verdicts and "direction" in verdicts[0]:
        directions = np.array([_DIRECTION_CODES[each["direction"]] for each in verdicts], np.int8)
        final_look = np.array([each.get("final_look", False) for each in verdicts], np.bool_)
    return Outcome(
        np.array([places[each["id"]] for each in verdicts], np.intp),
        np.array([_VERDICT_CODES[each["verdict"]] for each in verdicts], np.int8),
        np.array([each["decided_at"] for each in verdicts], np.intp),
        facts["observations"],
        facts.get("reason"),
        directions,
        final_look,
    )

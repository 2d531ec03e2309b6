"""A test's state in the shapes of the HTTP contract."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from seqgap.engine.arrays import Floats, Ints, number
from seqgap.engine.diagnostics.warnings import notices
from seqgap.engine.engine import Engine
from seqgap.engine.evidence import Evidence
from seqgap.engine.models.base import Held
from seqgap.engine.monitor import present
from seqgap.engine.results.arms import arm_details
from seqgap.engine.results.intervals import intervals
from seqgap.engine.rules.signal_count import SignalCountRule, ranked
from seqgap.engine.rules.stepwise import StepwiseRule
from seqgap.engine.verdicts import ACCEPTED, REJECTED, UNDECIDED, VERDICTS
from seqgap.errors import invalid

# Intervals are worked out for this many hypotheses at a time, to bound memory.
_BLOCK = 2_000
DEFAULT_SERIES = 20


def status(engine: Engine, longest: float = math.inf, marked: bool = False) -> dict[str, Any]:
    """A list of verdicts over `longest` is None. With `marked`, warnings say if they reveal."""
    verdicts, ids = engine.verdicts, engine.family.ids
    counts = {
        "rejected": verdicts.rejected,
        "accepted": verdicts.decided - verdicts.rejected,
        "undecided": len(ids) - verdicts.decided,
    }

    def listed(verdict: int) -> list[str] | None:
        count = counts[VERDICTS[verdict]]
        if count == 0 or count > longest:
            return None if count else []
        return [ids[each] for each in (verdicts.verdict == verdict).nonzero()[0].tolist()]

    ended = "inconclusive" if counts["undecided"] else "stopped"
    return {
        "status": "running" if engine.reason is None else ended,
        "decision": "continue" if engine.reason is None else "stop",
        "reason": engine.reason,
        "counts": counts,
        "rejected": listed(REJECTED),
        "accepted": listed(ACCEPTED),
        "observations": engine.observations,
        "rounds": None if engine.queue is None else engine.rounds,
        **({} if engine.looks is None else {"looks": engine.looks}),
        "thresholds": engine.rule.thresholds(),
        "guarantee": dict(engine.rule.guarantee),
        "warnings": [
            each._asdict() if marked else {"code": each.code, "message": each.message}
            for each in notices(engine)
        ],
    }


def hypotheses(engine: Engine, chosen: Ints | None = None) -> list[dict[str, Any]]:
    """The details of the hypotheses at the indices `chosen`, or of all."""
    family, evidence, verdicts = engine.family, engine.evidence, engine.verdicts
    chosen = family.everyone if chosen is None else chosen
    llr, held, observations = evidence.llr, evidence.held, evidence.observations
    items = []
    for start in range(0, len(chosen), _BLOCK):
        block = chosen[start : start + _BLOCK]
        columns = (block.tolist(), *(each.tolist() for each in intervals(engine, block)))
        extras = arm_details(evidence, block), engine.rule.details(evidence, verdicts, block)
        for j, estimate, lower, upper, of_arms, of_rule in zip(*columns, *extras, strict=True):
            verdict = int(verdicts.verdict[j])
            if engine.reason is not None and "conditional_power" in of_rule:
                of_rule["conditional_power"] = None
            items.append(
                {
                    "id": family.ids[j],
                    "weight": float(family.weights[j]),
                    "llr": float(llr[j]),
                    "weighted_llr": float(llr[j] + engine.weights.log[j]),
                    "observations": int(observations[j]),
                    "verdict": VERDICTS[verdict],
                    "decided_at": int(verdicts.decided_at[j]) if verdict else None,
                    "estimate": number(estimate),
                    "interval": {"lower": number(lower), "upper": number(upper)},
                    "held": Held(held[j]).name.lower() if held[j] else None,
                    **of_arms,
                    **of_rule,
                }
            )
    return items


def nearest(engine: Engine, most: int) -> Ints:
    """The hypotheses closest to a boundary, undecided ones first, in order of registration."""
    scores = engine.rule.current_scores(engine.evidence)
    distance = engine.rule.distances(scores, engine.verdicts.verdict)
    return np.sort(np.lexsort((distance, engine.verdicts.verdict != UNDECIDED))[:most])


def looks(engine: Engine) -> tuple[list[int], Floats]:
    """The observation counts of the looks kept, from 0 to now, and a row of x for each."""
    times, points = _points(engine)
    return times, points[:, 0]


def _points(engine: Engine) -> tuple[list[int], Floats]:
    """As `looks`, with the scores that the rule charts after x: (looks, 1 + scores, hypotheses)."""
    rule, evidence = engine.rule, engine.evidence
    kept = {0: present(rule, Evidence(engine.family, evidence.log_weights))}
    if engine.history is not None:
        kept.update(zip(engine.history.observations, engine.history.points, strict=True))
    kept[engine.observations] = present(rule, evidence)
    points = np.array(list(kept.values()))
    points[:, 0] += evidence.log_weights
    return list(kept), points


def history(engine: Engine, ids: Sequence[str] = ()) -> dict[str, Any]:
    """The evidence of `ids`, or of those nearest a decision, and the rule's gaps."""
    family, rule = engine.family, engine.rule
    places = {name: place for place, name in enumerate(family.ids)} if ids else {}
    for name in ids:
        if name not in places:
            raise invalid(
                "/query/hypothesis", f"there is no hypothesis {name!r}; use a registered id"
            )
    times, points = _points(engine)
    chosen = [places[name] for name in ids] or nearest(engine, DEFAULT_SERIES).tolist()
    gaps = []
    for name, rank in rule.gaps() if isinstance(rule, SignalCountRule) else ():
        above, below = ranked(points[:, 0], rank, rank + 1)
        gap = (above - below).tolist()
        gaps.append({"threshold": name, "rank": rank, "observations": times, "gap": gap})
    series = [_series(engine, j, dict(zip(times, points[..., j], strict=True))) for j in chosen]
    return {"series": series, "gaps": gaps, "thresholds": rule.thresholds()}


def _series(engine: Engine, j: int, points: dict[int, Floats]) -> dict[str, Any]:
    verdicts, rule = engine.verdicts, engine.rule
    verdict = int(verdicts.verdict[j])
    decided_at = int(verdicts.decided_at[j]) if verdict else None
    if decided_at is not None:
        points[decided_at] = np.append(verdicts.x[j], verdicts.scores[:, j])
    times = sorted(points)
    rows = np.array([points[each] for each in times]).T.tolist()
    series = {
        "id": engine.family.ids[j],
        "verdict": VERDICTS[verdict],
        "decided_at": decided_at,
        "observations": times,
        **dict(zip(("weighted_llr", *rule.charted), rows, strict=True)),
    }
    if isinstance(rule, StepwiseRule):
        bars = rule.bars_over_time(j, times, verdicts).tolist()
        series["bars"] = dict(zip(rule.charted, bars, strict=True))
    return series

"""A test's state in the shapes of the HTTP contract."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from seqgap.engine.arrays import Floats, Ints
from seqgap.engine.diagnostics.warnings import notices
from seqgap.engine.engine import Engine
from seqgap.engine.models.base import Held
from seqgap.engine.results.intervals import intervals
from seqgap.engine.rules.signal_count import ranked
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
        "thresholds": engine.rule.thresholds(),
        "guarantee": dict(engine.guarantee),
        "warnings": [
            each._asdict() if marked else {"code": each.code, "message": each.message}
            for each in notices(engine)
        ],
    }


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def hypotheses(engine: Engine, chosen: Ints | None = None) -> list[dict[str, Any]]:
    """The details of the hypotheses at the indices `chosen`, or of all."""
    family, evidence, verdicts = engine.family, engine.evidence, engine.verdicts
    chosen = family.everyone if chosen is None else chosen
    llr, held, observations = evidence.llr, evidence.held, evidence.observations
    items = []
    for start in range(0, len(chosen), _BLOCK):
        block = chosen[start : start + _BLOCK]
        columns = (block.tolist(), *(each.tolist() for each in intervals(engine, block)))
        for j, estimate, lower, upper in zip(*columns, strict=True):
            verdict = int(verdicts.verdict[j])
            items.append(
                {
                    "id": family.ids[j],
                    "weight": float(family.weights[j]),
                    "llr": float(llr[j]),
                    "weighted_llr": float(llr[j] + engine.weights.log[j]),
                    "observations": int(observations[j]),
                    "verdict": VERDICTS[verdict],
                    "decided_at": int(verdicts.decided_at[j]) if verdict else None,
                    "estimate": _finite(estimate),
                    "interval": {"lower": _finite(lower), "upper": _finite(upper)},
                    "held": Held(held[j]).name.lower() if held[j] else None,
                }
            )
    return items


def nearest(engine: Engine, most: int) -> Ints:
    """The hypotheses closest to a boundary, undecided ones first, in order of registration."""
    x = engine.evidence.weighted_llr
    accept, reject = engine.rule.boundaries(x)
    distance = np.minimum(np.abs(x - accept), np.abs(x - reject))
    return np.sort(np.lexsort((distance, engine.verdicts.verdict != UNDECIDED))[:most])


def looks(engine: Engine) -> tuple[list[int], Floats]:
    """The observation counts of the looks kept, from 0 to now, and a row of x for each."""
    kept = {0: np.zeros(engine.family.size)}
    if engine.history is not None:
        kept.update(zip(engine.history.observations, engine.history.llr, strict=True))
    kept[engine.observations] = engine.evidence.llr
    return list(kept), np.array(list(kept.values())) + engine.weights.log


def history(engine: Engine, ids: Sequence[str] = ()) -> dict[str, Any]:
    """The weighted evidence of `ids`, or of those nearest a decision, and the rule's gaps."""
    family, verdicts, rule = engine.family, engine.verdicts, engine.rule
    places = {name: place for place, name in enumerate(family.ids)} if ids else {}
    for name in ids:
        if name not in places:
            raise invalid(
                "/query/hypothesis", f"there is no hypothesis {name!r}; use a registered id"
            )
    times, x = looks(engine)

    series = []
    for j in [places[name] for name in ids] or nearest(engine, DEFAULT_SERIES).tolist():
        points = dict(zip(times, x[:, j].tolist(), strict=True))
        verdict = int(verdicts.verdict[j])
        decided_at = int(verdicts.decided_at[j]) if verdict else None
        if decided_at is not None:
            points[decided_at] = float(verdicts.x[j])
        order = sorted(points)
        series.append(
            {
                "id": family.ids[j],
                "verdict": VERDICTS[verdict],
                "decided_at": decided_at,
                "observations": order,
                "weighted_llr": [points[each] for each in order],
            }
        )
    gaps = []
    for name, rank in rule.gaps():
        above, below = ranked(x, rank, rank + 1)
        gap = (above - below).tolist()
        gaps.append({"threshold": name, "rank": rank, "observations": times, "gap": gap})
    return {"series": series, "gaps": gaps, "thresholds": rule.thresholds()}

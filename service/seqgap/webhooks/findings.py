"""A session's verdicts in a reader's words. "Accepted" may mean a broken guardrail."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from seqgap.design import Hypothesis
from seqgap.engine.engine import Engine
from seqgap.engine.verdicts import ACCEPTED, DIRECTIONS, REJECTED

_MOST = 20
_GOOD_SIDE = {"higher": 1, "lower": -1}


class Finding(NamedTuple):
    id: str
    words: str


def findings(engine: Engine, ids: Sequence[str] | None = None) -> list[Finding]:
    """The first few verdicts among `ids`, or among all, with the rejections first."""
    verdict, direction = engine.verdicts.verdict, engine.verdicts.direction
    wanted = None if ids is None else set(ids)
    places = np.concatenate([np.flatnonzero(verdict == each) for each in (REJECTED, ACCEPTED)])
    chosen = [j for j in places.tolist() if wanted is None or engine.family.ids[j] in wanted]
    hypotheses = engine.design.hypotheses
    return [
        Finding(hypotheses[j].id, _words(hypotheses[j], verdict[j] == REJECTED, int(direction[j])))
        for j in chosen[:_MOST]
    ]


def _words(hypothesis: Hypothesis, rejected: bool, side: int) -> str:
    """`side` is 0 under a rule that does not record it."""
    model = vars(hypothesis.model)
    null, alternative = model.get("null"), model.get("alternative")
    if null is not None and isinstance(alternative, float | int):
        side = 1 if alternative > null else -1
        no_change = {"ratio": 1, "difference": 0, "survival": 1}.get(
            model.get("scale") or model["type"]
        )
        if model["type"] == "estimate" and null * alternative <= 0:
            no_change = 0
        if no_change is not None and side * (no_change - null) > 0:
            return "within the margin" if rejected else "margin not met"
    if not rejected:
        return "stated effect ruled out"
    if side and hypothesis.better:
        return "better" if side == _GOOD_SIDE[hypothesis.better] else "worse"
    return f"effect found, {DIRECTIONS[side]} the null" if side else "effect found"

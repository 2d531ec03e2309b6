"""How far a group-sequential trial has come, in a form that its blinded sponsor may see."""

from typing import Any

import numpy as np

from seqgap.engine.engine import Engine
from seqgap.engine.family import Family
from seqgap.engine.rules.group_sequential import GroupSequentialRule
from seqgap.engine.statistics.totals import COUNT


def trial_progress(engine: Engine) -> list[dict[str, Any]] | None:
    """Counts pooled over the arms of each endpoint. A verdict changes none of them."""
    if not isinstance(rule := engine.rule, GroupSequentialRule):
        return None
    family, progress = engine.family, []
    # With the plan split evenly between the arms, a shared control is counted once.
    per_arm = np.array([each.planned for each in rule.analyses]) / (1 + family.two_arm)
    planned = np.zeros(len(family.streams))
    for arm in family.treatment, family.control:
        np.maximum.at(planned, arm, per_arm)
    for group, streams in _sharing_streams(family):
        progress.append(
            {
                "hypotheses": [family.ids[j] for j in group],
                "observations": int(engine.evidence.totals[COUNT, streams].sum()),
                "planned": round(planned[streams].sum()),
                "analyses": max(len(rule.analyses[j].z) for j in group),
                "final": all(rule.analyses[j].ended for j in group),
            }
        )
    return progress


def _sharing_streams(family: Family) -> list[tuple[list[int], list[int]]]:
    """Each group of hypotheses that are linked by a stream, and its streams.

    They are pooled, as the counts of two comparisons with one control would tell their arms apart.
    """
    labels = np.arange(len(family.streams))
    for own, other in zip(family.treatment, family.control, strict=True):
        labels[labels == labels[own]] = labels[other]
    of_hypotheses = labels[family.treatment]
    return [
        (np.flatnonzero(of_hypotheses == each).tolist(), np.flatnonzero(labels == each).tolist())
        for each in dict.fromkeys(of_hypotheses.tolist())
    ]

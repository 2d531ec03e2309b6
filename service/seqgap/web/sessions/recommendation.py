"""A recommendation for a session whose design says which side is better, as an upload's does."""

from typing import Any

from seqgap.design import Design
from seqgap.experiments.result import recommend
from seqgap.web.display import outcomes
from seqgap.web.display.advice import Answer, answer
from seqgap.web.display.measures import Measure

_MOST_HYPOTHESES = 100
_OUTCOMES = {
    "within_margin": "passed",
    "margin_not_met": "failed",
    "ruled_out": "no_change",
    "found": "undecided",  # an effect whose side is not known
}


def can_recommend(design: Design) -> bool:
    """Whether every hypothesis is a goal or a guardrail against a control. A trial has none."""
    hypotheses = design.hypotheses
    if design.procedure.type == "group_sequential" or len(hypotheses) > _MOST_HYPOTHESES:
        return False
    return any(each.better for each in hypotheses) and all(
        _is_goal_or_guardrail(Measure.of(each.model), outcomes.side_named(each.better))
        for each in hypotheses
    )


def _is_goal_or_guardrail(measure: Measure, better: int) -> bool:
    if not measure.signed or better * measure.tested_side < 0:
        return False
    return measure.margin is not None or (better != 0 and measure.null == measure.neutral)


def recommendation(items: list[dict[str, Any]], running: bool) -> Answer:
    """`items` are all of the session's hypotheses."""
    rows = []
    for item in items:
        variant, metric = _variant_and_metric(item["stream"], item["control"])
        rows.append(
            {
                "variant": variant,
                "metric": metric
                or ("the rate" if item["measure"].model == "proportions" else "the mean"),
                "role": "goal" if item["measure"].margin is None else "guardrail",
                "outcome": _OUTCOMES.get(item["outcome"], item["outcome"]),
                "estimate": item["estimate"],
                "measure": item["measure"],
                "better": item["better"],
                "young_until": None,
            }
        )
    recommendations = {
        variant: recommend([row for row in rows if row["variant"] == variant], not running)
        for variant in dict.fromkeys(row["variant"] for row in rows)
    }
    return answer(recommendations, rows, running)


def _variant_and_metric(stream: str, control: str) -> tuple[str, str | None]:
    """The stream "new/revenue" with the control "old/revenue" is the metric revenue of new."""
    for place, character in enumerate(stream):
        if character == "/" and place and control.endswith(stream[place:]):
            return stream[:place], stream[place + 1 :]
    return stream, None

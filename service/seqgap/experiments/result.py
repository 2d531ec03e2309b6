"""An experiment's result: an outcome for each comparison and a recommendation for each variant."""

from collections.abc import Sequence
from typing import Any

from seqgap.design.experiment import ExperimentDesign
from seqgap.design.experiment_metric import Metric
from seqgap.design.experiment_time import stamp
from seqgap.engine.engine import Engine
from seqgap.engine.results import reports
from seqgap.experiments.cells import AUXILIARY_MEAN, MEAN, UNITS
from seqgap.experiments.notices import notices
from seqgap.experiments.progress import Progress

_HIDDEN = ("reason", "recommendations", "results")


def result(
    design: ExperimentDesign, progress: Progress, engine: Engine, session: str | None
) -> dict[str, Any]:
    """The whole result, whose warnings say whether they reveal outcomes. Pass it to `shown`."""
    status, schedule = reports.status(engine), design.schedule
    results = []
    for place, item in enumerate(reports.hypotheses(engine)):
        variant, metric = design.comparisons[place]
        decided, matures = progress.decided.get(place), progress.matures_at(metric)
        is_young = matures is not None and progress.horizon < matures
        results.append(
            {
                "variant": variant,
                "metric": metric.id,
                "role": metric.role,
                "outcome": outcome(metric, item["verdict"], item["direction"]),
                "llr": item["llr"],
                "estimate": item["estimate"],
                "standard_error": item["standard_error"],
                "interval": item["interval"],
                "arms": {
                    "treatment": _arm(progress, variant, metric),
                    "control": _arm(progress, design.control, metric),
                },
                "decided_at": stamp(schedule.horizon(decided)) if decided else None,
                "young_until": stamp(matures) if matures and is_young else None,
                "held": item["held"],
            }
        )
    ended = engine.reason is not None
    return {
        "key": design.key,
        "name": design.name,
        "session": session,
        "status": status["status"],
        "decision": status["decision"],
        "reason": status["reason"],
        "horizon": stamp(progress.horizon),
        "deadline": stamp(schedule.deadline) if design.ends_at else None,
        "units": {variant: progress.count("exposed", variant) for variant in design.variants},
        "recommendations": {
            variant: recommend([each for each in results if each["variant"] == variant], ended)
            for variant in design.treatments
        },
        "results": results,
        "warnings": [notice._asdict() for notice in notices(progress)],
    }


def shown(whole: dict[str, Any], blinded: bool = False) -> dict[str, Any]:
    """A result as a caller may see it. A blinded one gets nothing that depends on an outcome."""
    warnings = [
        {name: value for name, value in warning.items() if name != "revealing"}
        for warning in whole["warnings"]
        if not (blinded and warning.get("revealing"))
    ]
    return whole | {"warnings": warnings} | (dict.fromkeys(_HIDDEN) if blinded else {})


def outcome(metric: Metric, verdict: str, direction: str | None) -> str:
    """A hypothesis's verdict in the words of the metric's role."""
    if verdict == "undecided":
        return verdict
    if metric.role == "guardrail":
        return "passed" if verdict == "rejected" else "failed"
    if verdict == "accepted":
        return "no_change"
    return "better" if (direction == "above") == (metric.direction == "up") else "worse"


def recommend(results: Sequence[dict[str, Any]], ended: bool) -> str:
    """What to do with the variant that has these results."""
    goals = {each["outcome"] for each in results if each["role"] == "goal"}
    guardrails = {each["outcome"] for each in results if each["role"] == "guardrail"}
    if "failed" in guardrails or "worse" in goals:
        return "roll_back"
    if ("better" in goals or not goals) and guardrails <= {"passed"}:
        return "ship"
    if goals == {"no_change"}:
        return "no_gain"
    return "inconclusive" if ended else "continue"


def _arm(progress: Progress, variant: str, metric: Metric) -> dict[str, Any]:
    figures = progress.cells.arm(variant, metric.id)
    units = figures[UNITS].sum()
    means = {"mean": MEAN} | ({"denominator_mean": AUXILIARY_MEAN} if metric.per else {})
    return {"count": int(units)} | {
        name: float(figures[row] @ figures[UNITS] / units) if units else None
        for name, row in means.items()
    }

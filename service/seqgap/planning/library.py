"""Plans in the caller's own process."""

from collections.abc import Mapping
from typing import Any

from seqgap.planning.planner import Planner
from seqgap.planning.work import OWN_MACHINE_LIMIT


def plan(
    design: Mapping[str, Any], truth: Mapping[str, Any] | None = None, **options: Any
) -> dict[str, Any]:
    """Find how much data a test needs, and the chance of each outcome.

    The arguments are the fields of POST /v1/plans, such as `power`, `days` and
    `observations_per_day`, and the result is its finished report.

    >>> trial = {
    ...     "procedure": {"type": "group_sequential"},
    ...     "model": {"type": "survival", "alternative": 0.75},
    ...     "hypotheses": [{"id": "drug", "control": "placebo"}],
    ... }
    >>> plan(trial, power=0.9, analyses=4)["trial"]["endpoints"][0]["planned"]
    518
    """
    request = {"design": design, "truth": {} if truth is None else truth, **options}
    return Planner(request, OWN_MACHINE_LIMIT).run().model_dump(mode="json")

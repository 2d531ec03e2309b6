"""How much work a plan takes. A step is one look at one stream of an exact model, in one run."""

import bisect
import math
from collections.abc import Callable

from seqgap.design import Design
from seqgap.engine.models.base import Needs
from seqgap.errors import InvalidInput, invalid
from seqgap.planning.request import FEWEST_RUNS, PlanRequest
from seqgap.planning.scenario import Scenario
from seqgap.planning.simulation import runs_in_a_piece

WORK_LIMIT = 500_000_000
# One's own machine may work longer than a shared server.
OWN_MACHINE_LIMIT = 100 * WORK_LIMIT
# What a stream of another model costs in steps, and what a look costs however few its runs.
_TWO_ARM, _MOMENTS, _OVERHEAD = 2, 3, 5_000
# How many times as much the stepwise rule's ladder costs.
_LADDER = 2
# What a trial's run costs for each analysis and each endpoint.
_TRIAL_STEP = 50


def steps_of_a_look(design: Design, world: Scenario, runs: int) -> float:
    family = world.family
    width = max(len(family.streams), family.size)
    if family.any_two_arm:
        width *= _MOMENTS if Needs.VARIANCE in family.any_needs else _TWO_ARM
    if design.procedure.type == "stepwise":
        width *= _LADDER
    return runs * width + math.ceil(runs / runs_in_a_piece(world)) * _OVERHEAD


def runs_that_fit(steps: Callable[[int], float], asked: int, limit: float) -> int:
    return bisect.bisect(range(1, asked + 1), limit, key=steps)


def too_large(steps: float, limit: float, mend: str, at: str = "/replications") -> InvalidInput:
    detail = f"this plan needs about {steps:.2g} steps, and the limit is {limit:.2g}; {mend}"
    return invalid(at, detail, "plan_too_large")


def check_trial_work(request: PlanRequest, limit: float) -> None:
    endpoints = len(request.design.hypotheses)
    # Past a few endpoints, most runs reject in an order of their own and need their own graphs.
    each = _TRIAL_STEP * (len(request.fractions) + endpoints * (1 + endpoints // 3))
    if (steps := each * request.replications) > limit:
        fits = max(int(limit // each), FEWEST_RUNS)
        raise too_large(steps, limit, f"{fits:,} replications would fit")

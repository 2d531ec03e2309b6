"""A plan: checked and priced at once, then simulated."""

from typing import Any

from seqgap.engine.rules.graph import Graph
from seqgap.errors import some
from seqgap.planning.levels import allowed_signals
from seqgap.planning.request import PlanRequest, in_design, parse_request
from seqgap.planning.results import PlanWarning, Report
from seqgap.planning.scenario import Scenario
from seqgap.planning.sequential import SequentialPlan
from seqgap.planning.trial import check_trial, plan_trial
from seqgap.planning.work import WORK_LIMIT, check_trial_work
from seqgap.planning.workers import Progress


class Planner:
    """Raises InvalidInput for a request that is wrong, or that needs over `limit` steps.

    `report` has what is known at once. If `simulates`, `run` has more to add.
    """

    def __init__(self, data: Any, limit: float = WORK_LIMIT) -> None:
        self.request = request = parse_request(data)
        design = request.design
        with in_design():
            allowed_signals(design, len(design.hypotheses))
            self._graph = None
            if request.is_trial:
                self._graph = Graph.of(design.hypotheses, design.procedure.alpha)
        self._world = world = Scenario(design, request.truth)
        self.report = Report(theory=None, warnings=_warnings(request, world))
        if self._graph is None:
            self._plan = SequentialPlan(request, world, limit)
            self.report.theory, self.simulates = self._plan.theory, self._plan.simulates
            return
        check_trial(request, world, self._graph)
        self.simulates = world.family.size > 1
        if self.simulates:
            check_trial_work(request, limit)
        else:
            self.report.trial = plan_trial(request, world, self._graph, lambda _: None)

    def run(self, workers: int = 1, progress: Progress = lambda _: None) -> Report:
        """The whole report."""
        if not self.simulates:
            return self.report
        if self._graph is None:
            return self._plan.run(self.report.warnings, workers, progress)
        trial = plan_trial(self.request, self._world, self._graph, progress)
        return self.report.model_copy(update={"trial": trial})


def _warnings(request: PlanRequest, world: Scenario) -> list[PlanWarning]:
    lower, upper = allowed_signals(request.design, world.family.size)
    found = {}
    if not lower <= (count := int(world.signals.sum())) <= upper:
        allowed = lower if lower == upper else f"{lower} to {upper}"
        found["count_prior_false"] = (
            f"The truth has {count} signals but the procedure allows {allowed}, so its error "
            "bounds do not hold and it may run very long."
        )
    # A trial accepts nothing, so a small effect breaks none of its promises.
    uncovered = world.uncovered & ~(world.signals & request.is_trial)
    if uncovered.any():
        found["effect_not_covered"] = (
            f"The error bounds do not cover the true values of {some(world.names(uncovered))}: a "
            "signal must reach its alternative, and a null must not pass its null. Either verdict "
            "may come, slowly."
        )
    if world.opaque.any():
        found["cannot_simulate"] = (
            f"The llr model of {some(world.names(world.opaque))} states no distribution, so "
            "there is no information and no simulation. Plan with the model behind the "
            "increments."
        )
    return [PlanWarning(code=code, message=message) for code, message in found.items()]

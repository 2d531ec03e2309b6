"""A plan: checked and priced at once, then simulated."""

import bisect
import math
from typing import Any

import numpy as np

from seqgap.engine.family import Family
from seqgap.engine.models.base import Needs
from seqgap.engine.rules.thresholds import Weights, build_rule
from seqgap.errors import invalid, some
from seqgap.planning import calibration, simulation
from seqgap.planning.fixed_size import FixedSize
from seqgap.planning.information import Walks
from seqgap.planning.request import FEWEST_RUNS, in_design, parse_request
from seqgap.planning.results import PlanWarning, Report, Simulation
from seqgap.planning.scenario import Scenario
from seqgap.planning.schedule import schedule_for
from seqgap.planning.simulation import Contest, Entrant, runs_in_a_piece
from seqgap.planning.theory import theory
from seqgap.planning.workers import Progress, Workers, generator, part_of

# Work is counted in steps: one look at one stream of an exact model, in one run.
WORK_LIMIT = 500_000_000
# What a stream of another model costs in steps, and what a look costs however few its runs.
_TWO_ARM, _MOMENTS, _OVERHEAD = 2, 3, 5_000
# Less work than this is done before other processes could start.
_WORTH_SHARING = 30_000_000
# The theory of random weights averages over draws that hold about this many weights in all.
_DRAWN = 100_000


class Planner:
    """Raises InvalidInput for a request that is wrong, or that needs over `limit` steps."""

    def __init__(self, data: Any, limit: float = WORK_LIMIT) -> None:
        self._request = request = parse_request(data)
        design, family = request.design, Family(request.design.hypotheses)
        with in_design():
            self._rule = build_rule(design.procedure, family, Weights(family.weights))
        self._world = world = Scenario(design, family, request.truth)
        self._walks = walks = Walks.of(world)
        weights = family.weights[None]
        if request.random_weights is not None:
            random, draws = generator(request.seed, simulation.THEORY), _DRAWN // family.size
            weights = request.random_weights.draw(random, min(max(draws, 10), 2000), world.signals)
        self.report = Report(theory=theory(design, world, walks, weights), warnings=self._warn())
        self._calibrator = None
        if request.calibrate:
            self._calibrator = calibration.Calibrator(request, world, walks)
        self.simulates = request.replications > 0 and not world.opaque.any()
        if self.simulates:
            block = 1 if request.calibrate else request.rounds_per_look
            self._schedule = schedule_for(design, world, walks, Weights(weights), block)
            self._check_work(limit)

    def run(self, workers: int = 1, progress: Progress = lambda _: None) -> Report:
        """The whole report. `report` alone has the theory and its warnings."""
        if not self.simulates:
            return self.report
        request, world, schedule = self._request, self._world, self._schedule
        design, family, runs = request.design, world.family, request.replications
        weighted = request.random_weights is not None or bool(np.ptp(family.weights))
        entrants = simulation.rivals(design, weighted)
        calibrated, (searching, playing) = None, self._work(runs)
        whole = searching + playing
        with Workers(workers if whole > _WORTH_SHARING else 1) as pool:
            if self._calibrator is not None:
                advance = part_of(progress, 0, searching, whole)
                calibrated = self._calibrator.run(schedule, runs, pool, advance)
                lowered = simulation.with_thresholds(design, calibrated.thresholds)
                entrants["calibrated"] = Entrant(lowered, weighted)
            fixed = FixedSize(design, world, self._walks)
            contest = Contest(
                world, schedule, entrants, fixed, request.random_weights, request.seed
            )
            tallies = contest.run(runs, pool, part_of(progress, searching, playing, whole))
        own = tallies["design"]
        results = {
            name: simulation.outcomes(
                tally,
                own.observations,
                entrants[name].design.decisions if name in entrants else "joint",
                world,
                request.observations_per_day,
            )
            for name, tally in tallies.items()
        }
        warnings = list(self.report.warnings)
        if cut := [f"{each.cut.mean():.2%} ({k})" for k, each in tallies.items() if each.cut.any()]:
            message = (
                f"These shares of the runs were still going after {schedule.horizon:,} rounds: "
                f"{', '.join(cut)}. They count as inconclusive, and the true means are higher. "
                "Set max_observations."
            )
            warnings.append(PlanWarning(code="runs_cut_short", message=message))
        return Report(
            theory=self.report.theory,
            simulation=Simulation(
                replications=runs, seed=request.seed, rounds_per_look=schedule.block, **results
            ),
            calibration=calibrated,
            warnings=warnings,
        )

    def _work(self, runs: int) -> tuple[float, float]:
        """The steps of the calibration and of the simulation."""
        family = self._world.family
        width = max(len(family.streams), family.size)
        if family.any_two_arm:
            width *= _MOMENTS if Needs.VARIANCE in family.any_needs else _TWO_ARM
        pieces = math.ceil(runs / runs_in_a_piece(self._world))
        playing = self._schedule.looks * (runs * width + pieces * _OVERHEAD)
        # A trial of the calibration has one player where the simulation has up to four.
        sets = len(self._calibrator.sets) if self._calibrator else 0
        return playing * sets * calibration.TRIALS / 2, playing

    def _check_work(self, limit: float) -> None:
        asked = self._request.replications
        if (work := sum(self._work(asked))) <= limit:
            return
        fits = bisect.bisect(range(1, asked), limit, key=lambda runs: sum(self._work(runs)))
        mend = f"{fits:,} replications would fit"
        if fits < (self._calibrator.fewest_runs if self._calibrator else FEWEST_RUNS):
            mend = "calibration looks after every round, so plan without it"
            if self._calibrator is None:
                looks = limit // (sum(self._work(FEWEST_RUNS)) / self._schedule.looks)
                mend = "set replications to 0 for the theory alone"
                if looks >= 1:
                    block = math.ceil(self._schedule.usual / looks)
                    mend = f"{FEWEST_RUNS} replications with rounds_per_look {block:,} would fit"
        raise invalid(
            "/replications",
            f"this plan needs about {work:.2g} steps, and the limit is {limit:.2g}; {mend}",
            "plan_too_large",
        )

    def _warn(self) -> list[PlanWarning]:
        world, rule, found = self._world, self._rule, {}
        if not rule.lower <= (count := int(world.signals.sum())) <= rule.upper:
            allowed = rule.lower if rule.is_gap else f"{rule.lower} to {rule.upper}"
            found["count_prior_false"] = (
                f"The truth has {count} signals but the procedure allows {allowed}, so its error "
                "bounds do not hold and it may run very long."
            )
        if world.uncovered.any():
            found["effect_not_covered"] = (
                f"The error bounds do not cover the true values of "
                f"{some(world.names(world.uncovered))}: a signal must reach its alternative, and "
                "a null must not pass its null. Either verdict may come, slowly."
            )
        if world.opaque.any():
            found["cannot_simulate"] = (
                f"The llr model of {some(world.names(world.opaque))} states no distribution, so "
                "there is no information and no simulation. Plan with the model behind the "
                "increments."
            )
        return [PlanWarning(code=code, message=message) for code, message in found.items()]

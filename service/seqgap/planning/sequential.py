"""The plan of a test that may stop at any look: its size, and the chance of each outcome."""

import math
from dataclasses import replace

import numpy as np

from seqgap.engine.rules.thresholds import Weights
from seqgap.errors import invalid
from seqgap.planning import calibration, simulation
from seqgap.planning.fixed_size import FixedSize
from seqgap.planning.information import Walks
from seqgap.planning.levels import with_thresholds
from seqgap.planning.request import FEWEST_RUNS, USUAL_POWER, PlanRequest, in_design
from seqgap.planning.results import Deadline, PlanWarning, Report, Simulation, Size
from seqgap.planning.scenario import Scenario
from seqgap.planning.schedule import Schedule, schedule_for
from seqgap.planning.simulated_tests import Tally
from seqgap.planning.simulation import Contest, Entrant
from seqgap.planning.sizing import Sizing
from seqgap.planning.theory import theory
from seqgap.planning.work import runs_that_fit, steps_of_a_look, too_large
from seqgap.planning.workers import Progress, Workers, generator, part_of

# Less work than this is done before other processes could start.
_WORTH_SHARING = 30_000_000
# The theory of random weights averages over draws that hold about this many weights in all.
_DRAWN = 100_000


class SequentialPlan:
    def __init__(self, request: PlanRequest, world: Scenario, limit: float) -> None:
        self._request, self._world, design = request, world, request.design
        self._walks = walks = Walks.of(world)
        weights = world.family.weights[None]
        if request.random_weights is not None:
            random, draws = generator(request.seed, simulation.THEORY), _DRAWN // weights.size
            weights = request.random_weights.draw(random, min(max(draws, 10), 2000), world.signals)
        with in_design():
            self.theory = theory(design, world, walks, weights)
        self._calibrator = None
        if request.calibrate:
            self._calibrator = calibration.Calibrator(request, world, walks)
        self.simulates = request.replications > 0 and not world.opaque.any()
        if not self.simulates:
            for name in ("power", "days"):
                if getattr(request, name) is not None:
                    raise invalid(f"/{name}", "an llr model cannot be simulated; remove this")
            return
        block = 1 if request.calibrate else request.rounds_per_look
        self._schedule = schedule_for(design, world, walks, Weights(weights), block)
        deadline = self._given_deadline()
        # With max_looks, the size of the test decides when its looks are.
        wanted = request.power is not None or design.max_looks is not None
        self._ends_at_size = wanted and deadline is None and not design.max_observations
        if deadline is not None:
            self._schedule = self._ending_at(deadline)
        self._check_work(limit)
        self._sizing, self._sizing_runs = self._plan_sizing(Weights(weights), limit)

    def run(self, warnings: list[PlanWarning], workers: int, progress: Progress) -> Report:
        request, world, schedule = self._request, self._world, self._schedule
        runs, per_day = request.replications, request.observations_per_day
        size = calibrated = None
        entrants, (searching, playing) = self._entrants(), self._work(runs)
        sizing = self._sizing.cost * self._steps(self._sizing_runs) if self._sizing else 0.0
        whole = sizing + searching + playing
        with Workers(workers if whole > _WORTH_SHARING else 1) as pool:
            if self._sizing is not None:
                target, advance = request.power or USUAL_POWER, part_of(progress, 0, sizing, whole)
                size = self._sizing.run(target, self._sizing_runs, per_day, pool, advance)
                if self._ends_at_size:
                    schedule = self._ending_at(size.rounds)
            if self._calibrator is not None:
                advance = part_of(progress, sizing, searching, whole)
                calibrated = self._calibrator.run(schedule, runs, pool, advance)
                lowered = with_thresholds(request.design, calibrated.thresholds)
                entrants["calibrated"] = Entrant(lowered, entrants["design"].weighted)
            advance = part_of(progress, sizing + searching, playing, whole)
            tallies, verdicts = self._contest(schedule, entrants).run(runs, pool, advance)
        own, results = tallies["design"], {}
        for name, tally in tallies.items():
            decisions = entrants[name].design.decisions if name in entrants else "joint"
            results[name] = simulation.outcomes(tally, own.observations, decisions, world, per_day)
        return Report(
            size=size,
            theory=self.theory,
            simulation=Simulation(
                replications=runs,
                seed=request.seed,
                rounds_per_look=schedule.spacing,
                deadline=self._deadline(schedule),
                hypotheses=simulation.hypothesis_outcomes(verdicts, runs, world),
                design=results["design"],
                equal_weights=results["equal_weights"],
                other_decisions=results.get("other_decisions"),
                fixed_size=results["fixed_size"],
                calibrated=results.get("calibrated"),
            ),
            calibration=calibrated,
            warnings=[*warnings, *self._warnings(size, schedule, tallies)],
        )

    def _entrants(self) -> dict[str, Entrant]:
        request = self._request
        weighted = request.random_weights is not None or bool(np.ptp(self._world.family.weights))
        return simulation.rivals(request.design, weighted)

    def _contest(self, schedule: Schedule, entrants: dict[str, Entrant]) -> Contest:
        request, world = self._request, self._world
        fixed = FixedSize(request.design, world, self._walks)
        return Contest(world, schedule, entrants, fixed, request.random_weights, request.seed)

    def _given_deadline(self) -> int | None:
        """The round of the last look, if it is fixed. `max_observations` alone leaves it open."""
        request, design = self._request, self._request.design
        traffic = float(self._world.rates.sum())
        if request.days and request.observations_per_day:
            rounds = request.days * request.observations_per_day / traffic
            if not 1 <= rounds <= self._world.most_rounds:
                raise invalid(
                    "/days",
                    f"this deadline gives the busiest stream {rounds:.3g} observations; use one "
                    f"that gives 1 to {self._world.most_rounds:.3g}",
                )
            return math.floor(rounds + 1e-9)
        if design.max_looks and request.rounds_per_look:
            return design.max_looks * request.rounds_per_look
        if design.max_looks and design.max_observations:
            return math.ceil(min(design.max_observations / traffic, self._world.most_rounds))
        return None

    def _ending_at(self, deadline: int) -> Schedule:
        evenly = None if self._request.rounds_per_look else self._request.design.max_looks
        return self._schedule.ending_at(deadline, evenly)

    def _deadline(self, schedule: Schedule) -> Deadline | None:
        traffic, most = self._world.rates.sum(), self._request.design.max_observations
        ends = [each for each in (most, schedule.deadline and schedule.deadline * traffic) if each]
        if not ends:
            return None
        observations, per_day = min(ends), self._request.observations_per_day
        return Deadline(
            observations=math.ceil(observations),
            rounds=math.ceil(observations / traffic - 1e-9),
            days=observations / per_day if per_day else None,
        )

    def _plan_sizing(self, weights: Weights, limit: float) -> tuple[Sizing | None, int]:
        """A size that was not asked for takes fewer runs, or is left out, to fit the limit."""
        request, world = self._request, self._world
        required = request.power is not None or self._ends_at_size
        if required and not world.signals.any():
            if request.power is not None:
                raise invalid("/power", "there is no signal to find; name one, or remove this")
            raise invalid(
                "/design/max_looks",
                "with no signal, the plan cannot choose how large the looks are; give days, "
                "rounds_per_look or max_observations",
            )
        if request.calibrate or not world.signals.any():
            return None, 0
        design = request.design.model_copy(update={"max_observations": None, "max_looks": None})
        schedule = schedule_for(design, world, self._walks, weights, None)
        if (request.rounds_per_look or 0) > schedule.block:
            schedule = schedule_for(design, world, self._walks, weights, request.rounds_per_look)
        contest = self._contest(schedule, self._entrants())
        own = contest.entrants["design"]
        endless = own.design.model_copy(update={"max_observations": None})
        entrants = {"design": own._replace(design=endless)}
        sizing = Sizing(replace(contest, entrants=entrants), request.design.max_looks)
        runs = runs_that_fit(lambda n: sizing.cost * self._steps(n), request.replications, limit)
        if runs >= FEWEST_RUNS:
            return sizing, runs
        if required:
            steps = sizing.cost * self._steps(FEWEST_RUNS)
            raise too_large(steps, limit, "set max_observations and remove the power", "/power")
        return None, 0

    def _steps(self, runs: int) -> float:
        return steps_of_a_look(self._request.design, self._world, runs)

    def _work(self, runs: int) -> tuple[float, float]:
        """The steps of the calibration and of the simulation."""
        looks = min(self._schedule.looks, self._request.design.max_looks or math.inf)
        playing = looks * self._steps(runs)
        # A trial of the calibration has one test where the simulation has up to four.
        sets = len(self._calibrator.sets) if self._calibrator else 0
        return playing * sets * calibration.TRIALS / 2, playing

    def _check_work(self, limit: float) -> None:
        asked = self._request.replications
        if (work := sum(self._work(asked))) <= limit:
            return
        fits = runs_that_fit(lambda runs: sum(self._work(runs)), asked, limit)
        mend = f"{fits:,} replications would fit"
        if fits < (self._calibrator.fewest_runs if self._calibrator else FEWEST_RUNS):
            mend = "calibration looks after every round, so plan without it"
            if self._calibrator is None:
                looks = limit // self._steps(FEWEST_RUNS)
                mend = "set replications to 0 for the theory alone"
                if looks >= 1:
                    block = math.ceil(self._schedule.usual / looks)
                    mend = f"{FEWEST_RUNS} replications with rounds_per_look {block:,} would fit"
        raise too_large(work, limit, mend)

    def _warnings(
        self, size: Size | None, schedule: Schedule, tallies: dict[str, Tally]
    ) -> list[PlanWarning]:
        found = {}
        if size is not None and not size.reached and self._request.power is not None:
            found["power_out_of_reach"] = (
                f"No deadline gives {100 * size.target:g}% power, because too many runs accept a "
                "signal first. Lower the procedure's beta, or the smallest effect that matters."
            )
        if cut := [f"{each.cut.mean():.2%} ({k})" for k, each in tallies.items() if each.cut.any()]:
            found["runs_cut_short"] = (
                f"These shares of the runs were still going after {schedule.horizon:,} rounds: "
                f"{', '.join(cut)}. They count as inconclusive, and the true means are higher. "
                "Set max_observations."
            )
        return [PlanWarning(code=code, message=message) for code, message in found.items()]

"""The smallest thresholds whose simulated errors keep their levels.

b and c, which guard against false rejections, come down together, and so do a and d. Small
simulations find the place, and a full one on fresh draws must then confirm it.
"""

import math
from functools import partial

import numpy as np

from seqgap.design import Design, Hypothesis
from seqgap.engine.arrays import Bools, Floats
from seqgap.engine.rules.thresholds import Weights
from seqgap.errors import invalid
from seqgap.planning import estimates, importance
from seqgap.planning.information import Walks
from seqgap.planning.levels import levels, signal_count_rule, with_thresholds
from seqgap.planning.request import FEWEST_RUNS, MOST_RUNS, PlanRequest
from seqgap.planning.results import Calibration, SignalSet
from seqgap.planning.scenario import Scenario
from seqgap.planning.schedule import Schedule
from seqgap.planning.signal_sets import signal_sets
from seqgap.planning.simulated_tests import SimulatedTest, play
from seqgap.planning.simulation import CALIBRATION, runs_in_a_piece
from seqgap.planning.source import Source
from seqgap.planning.workers import Progress, Workers, generator, part_of, pieces

# The share of the replications in each trial of the search.
_SEARCH = (0.25, 0.25, 0.5, 1.0)
# Each confirmation passes thresholds that miss a level with a chance of about 1% at most.
_CONFIRMATIONS = 4
# A search's usual cost, in simulations of one signal set at full size.
TRIALS = sum(_SEARCH) + 2
_ERROR_OF = {"a": 1, "b": 0, "c": 0, "d": 1}
_LOWEST, _LONGEST_STEP, _MARGIN = 0.1, 3.0, 0.02
# Without importance sampling, the errors to expect at the level.
_FEWEST_ERRORS = 50


class Calibrator:
    def __init__(self, request: PlanRequest, world: Scenario, walks: Walks) -> None:
        self._world, self._seed, family = world, request.seed, world.family
        self._design = with_thresholds(request.design, None)
        self._rule = signal_count_rule(self._design, family, Weights(family.weights))
        self._computed = {k: v for k, v in self._rule.thresholds().items() if v is not None}
        self._levels = np.array(levels(self._design))
        self._weighted = importance.applies(family)
        self.fewest_runs = FEWEST_RUNS
        if not self._weighted:
            self.fewest_runs = math.ceil(_FEWEST_ERRORS / max(self._levels.min(), 1e-100))
        _check(request, world, self.fewest_runs)
        self.sets, self._exhaustive = signal_sets(world, walks, self._rule.lower, self._rule.upper)

    def run(
        self, schedule: Schedule, replications: int, workers: Workers, progress: Progress
    ) -> Calibration:
        shares = [*_SEARCH, *[1.0] * _CONFIRMATIONS]
        drops = np.zeros(2)
        for trial, share in enumerate(shares):
            runs = max(FEWEST_RUNS, round(share * replications))
            advance = part_of(progress, sum(shares[:trial]), share, sum(shares))
            thresholds = self._thresholds(drops)
            tried = self._try(thresholds, schedule, trial, runs, workers, advance)
            meets = bool((self._worst(tried, 1.0) <= self._levels).all())
            if trial >= len(_SEARCH) and meets:
                break
            # An error rate goes nearly as exp(−threshold). Aim at the full simulation's limit.
            worst = np.maximum(self._worst(tried, math.sqrt(runs / replications)), 5e-324)
            step = np.minimum(np.log(self._levels) - np.log(worst), _LONGEST_STEP) - _MARGIN
            if trial >= len(_SEARCH):
                step = np.minimum(step, 0.0) - _MARGIN * (trial - len(_SEARCH) + 1) * (step < 0)
            drops = np.clip(drops + step, 0.0, max(self._computed.values()))
        else:
            thresholds = self._thresholds(np.zeros(2))
            tried = self._try(thresholds, schedule, len(shares), runs, workers, lambda _: None)
            meets = False
        return Calibration(
            thresholds=thresholds,
            computed=self._computed,
            meets_levels=meets,
            method="importance_sampling" if self._weighted else "plain",
            exhaustive=self._exhaustive,
            signal_sets=tried,
        )

    def _thresholds(self, drops: Floats) -> dict[str, float]:
        """Rounded up, so that they can be copied as they are printed."""
        return {
            name: math.ceil(max(value - drops[_ERROR_OF[name]], _LOWEST) * 1000) / 1000
            for name, value in self._computed.items()
        }

    def _worst(self, tried: list[SignalSet], reach: float) -> Floats:
        """Each error's highest limit, with the limits' reach scaled by `reach`."""
        rates = [(each.type_1, each.type_1 if self._rule.is_gap else each.type_2) for each in tried]
        limits = [[each.value + (each.upper - each.value) * reach for each in row] for row in rates]
        worst: Floats = np.max(limits, axis=0)
        return worst

    def _try(
        self,
        thresholds: dict[str, float],
        schedule: Schedule,
        trial: int,
        runs: int,
        workers: Workers,
        progress: Progress,
    ) -> list[SignalSet]:
        draw = partial(
            draw_errors, with_thresholds(self._design, thresholds), self._world, schedule
        )
        sizes = pieces(runs, runs_in_a_piece(self._world))
        tasks = [
            partial(draw, signals, size, self._seed, CALIBRATION, trial, which, index)
            for which, signals in enumerate(self.sets)
            for index, size in enumerate(sizes)
        ]
        parts, tried = workers.run(tasks, progress), []
        for which, signals in enumerate(self.sets):
            own = parts[which * len(sizes) : (which + 1) * len(sizes)]
            *losses, weights = np.concatenate(own, axis=1)
            first, second = (
                estimates.chance(each, weights if self._weighted else None) for each in losses
            )
            tried.append(SignalSet(signals=self._world.names(signals), type_1=first, type_2=second))
        return tried


def draw_errors(
    design: Design, world: Scenario, schedule: Schedule, signals: Bools, runs: int, *place: int
) -> Floats:
    """Three rows: each run's loss of each type, and its importance weight.

    Every effect is exactly at its null or its alternative, where errors are likeliest.
    """
    family, random = world.family, generator(*place)
    player, mixture = SimulatedTest(design, family, family.weights, runs), None
    if importance.applies(family):
        rule = signal_count_rule(design, family, Weights(family.weights))
        mixture = importance.Mixture(signals, family.weights, rule)
    laws = world.laws_with(mixture.draw(random, runs) if mixture else signals)
    play(family, Source(family, laws, world.rates, runs, random), schedule, [player])
    losses = player.tally(signals).losses(design.procedure.error_rate)
    return np.stack([*losses, mixture.weights(player.llr) if mixture else np.ones(runs)])


def _sides_are_alike(hypothesis: Hypothesis) -> bool:
    model = vars(hypothesis.model)
    if not isinstance(sides := model.get("alternative"), list):
        return True
    below, above = model["null"] - sides[0], sides[1] - model["null"]
    return model["type"] == "normal" and math.isclose(below, above)


def _check(request: PlanRequest, world: Scenario, fewest_runs: int) -> None:
    design, family = request.design, world.family
    problem = None
    if design.sampling != "lockstep" or design.decisions != "joint":
        problem = "explicit thresholds need sampling 'lockstep' and decisions 'joint'; set those"
    elif design.procedure.dependence == "arbitrary":
        problem = "simulated streams are independent, so they cannot vouch for any dependence"
    elif world.opaque.any():
        problem = "the llr model cannot be simulated; use a model that states its distribution"
    elif (family.readers.degree[family.treatment] > 1).any():
        problem = "hypotheses may share only a control here; give each its own stream"
    elif not all(map(_sides_are_alike, design.hypotheses)):
        problem = (
            "a two-sided model errs at different rates on its two sides, and only a symmetric "
            "normal one can be calibrated; use one side, or the computed thresholds"
        )
    elif request.random_weights is not None:
        problem = "thresholds are calibrated for fixed weights; remove random_weights"
    elif request.rounds_per_look not in (None, 1):
        problem = "a lockstep session looks after every round; remove rounds_per_look"
    elif fewest_runs > MOST_RUNS:
        problem = "so small a level needs one-sided exact models, each on its own stream"
    elif request.replications < fewest_runs:
        problem = f"this design needs at least {fewest_runs:,} replications; raise them"
    if problem:
        raise invalid("/calibrate", problem)

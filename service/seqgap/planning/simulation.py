"""A design and its rivals, simulated on the same data."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from seqgap.design import Design
from seqgap.engine.arrays import Floats, Ints
from seqgap.engine.verdicts import ACCEPTED, REJECTED
from seqgap.planning import estimates
from seqgap.planning.fixed_size import FixedSize
from seqgap.planning.levels import with_thresholds
from seqgap.planning.random_weights import RandomWeights
from seqgap.planning.results import HypothesisOutcomes, Outcomes
from seqgap.planning.scenario import Scenario
from seqgap.planning.schedule import Schedule
from seqgap.planning.simulated_tests import SimulatedTest, Tally, play
from seqgap.planning.source import Source
from seqgap.planning.workers import Progress, Workers, generator, pieces

# The first number of a generator's place, so that no two uses of a seed share their draws.
SIMULATION, THEORY, CALIBRATION, SIZING = range(4)
# Runs × streams in one piece: enough to hide numpy's overhead, and little enough for the cache.
_CELLS, _MOST_RUNS = 20_000, 1_000


def runs_in_a_piece(world: Scenario) -> int:
    return max(1, min(_MOST_RUNS, _CELLS // max(len(world.rates), world.family.size)))


class Entrant(NamedTuple):
    design: Design
    weighted: bool = True


def rivals(design: Design, weighted: bool) -> dict[str, Entrant]:
    """Explicit thresholds and `fdr` give way where the rival could not use them."""
    if design.procedure.type == "stepwise":
        return {"design": Entrant(design, weighted), "equal_weights": Entrant(design, False)}
    own = Entrant(with_thresholds(design, design.procedure.explicit), weighted)
    other = with_thresholds(design, None, error_rate="fwer")
    mode = "joint" if design.decisions == "per_stream" else "per_stream"
    return {
        "design": own,
        "equal_weights": Entrant(with_thresholds(design, None), weighted=False),
        "other_decisions": Entrant(other.model_copy(update={"decisions": mode}), weighted),
    }


class Played(NamedTuple):
    """`verdicts` counts the design's runs that reject, and that accept, each hypothesis."""

    tallies: dict[str, Tally]
    verdicts: Ints


@dataclass(frozen=True)
class Contest:
    world: Scenario
    schedule: Schedule
    entrants: dict[str, Entrant]
    fixed_size: FixedSize
    random_weights: RandomWeights | None
    seed: int

    def run(self, replications: int, workers: Workers, progress: Progress) -> Played:
        counts = pieces(replications, runs_in_a_piece(self.world))
        tasks = [partial(self._piece, index, runs) for index, runs in enumerate(counts)]
        parts, verdicts = [], np.zeros((2, self.world.family.size), np.intp)
        for played in workers.each(tasks, progress):
            parts.append(played.tallies)
            verdicts += played.verdicts
        tallies = {name: Tally.joined([part[name] for part in parts]) for name in parts[0]}
        return Played(tallies, verdicts)

    def alone(self, random: np.random.Generator, runs: int) -> tuple[SimulatedTest, Source]:
        """The design's own test without its rivals, and data for it."""
        world, design = self.world, self.entrants["design"].design
        weights = self._weights(random, runs)
        test = SimulatedTest(design, world.family, weights, runs, self.schedule.deadline)
        return test, Source(world.family, world.laws, world.rates, runs, random)

    def _weights(self, random: np.random.Generator, runs: int) -> Floats:
        if self.random_weights is None:
            return self.world.family.weights
        return self.random_weights.draw(random, runs, self.world.signals)

    def _piece(self, index: int, runs: int) -> Played:
        world, random = self.world, generator(self.seed, SIMULATION, index)
        family, weights, deadline = (
            world.family,
            self._weights(random, runs),
            self.schedule.deadline,
        )
        entrants = list(self.entrants.values())
        # Entrants that are the same test share a player.
        firsts = [entrants.index(each) for each in entrants]
        players = {
            first: SimulatedTest(
                design, family, weights if weighted else np.ones(family.size), runs, deadline
            )
            for first, (design, weighted) in zip(firsts, entrants, strict=True)
        }
        source = partial(Source, family, world.laws, world.rates, runs, random)
        play(family, source(), self.schedule, list(players.values()))
        tallies = {
            name: players[first].tally(world.signals)
            for name, first in zip(self.entrants, firsts, strict=True)
        }
        own = players[list(self.entrants).index("design")].verdicts
        verdicts = np.array([(own == verdict).sum(axis=0) for verdict in (REJECTED, ACCEPTED)])
        return Played(tallies | {"fixed_size": self._look_once(source(), runs)}, verdicts)

    def _look_once(self, source: Source, runs: int) -> Tally:
        rounds, each = self.fixed_size.rounds, np.ones(runs)
        observations = float(source.advance(rounds).sum(dtype=np.float64))
        verdicts = self.fixed_size.verdicts(source.table)
        return Tally.of(rounds * each, observations * each, verdicts, self.world.signals, each == 0)


def outcomes(
    tally: Tally, beside: Floats, decisions: Any, world: Scenario, per_day: float | None
) -> Outcomes:
    """`beside` is the design's own observations in the same runs."""
    first, second = tally.losses("fwer")
    found = tally.rejected - tally.false_rejections
    days = tally.rounds * world.rates.sum() / per_day if per_day else None
    return Outcomes(
        decisions=decisions,
        rounds=estimates.distribution(tally.rounds),
        observations=estimates.distribution(tally.observations),
        days=None if days is None else estimates.distribution(days),
        type_1=estimates.chance(first),
        type_2=estimates.chance(second),
        fdr=estimates.chance(tally.losses("fdr")[0]),
        power=estimates.chance(1.0 * (found == world.signals.sum())),
        inconclusive=estimates.chance(1.0 * (tally.rejected + tally.accepted < world.family.size)),
        extra_observations=estimates.mean(tally.observations - beside),
    )


def hypothesis_outcomes(verdicts: Ints, runs: int, world: Scenario) -> list[HypothesisOutcomes]:
    columns = world.family.ids, world.signals.tolist(), world.effects.tolist()
    return [
        HypothesisOutcomes(
            id=name,
            signal=signal,
            effect=effect,
            rejected=estimates.share(rejected, runs),
            accepted=estimates.share(accepted, runs),
            undecided=estimates.share(runs - rejected - accepted, runs),
        )
        for name, signal, effect, rejected, accepted in zip(
            *columns, *verdicts.tolist(), strict=True
        )
    ]

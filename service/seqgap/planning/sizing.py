"""The earliest deadline by which a test has a given power.

One simulation with no deadline gives the power of every deadline, since each look can be asked
what it would have decided as the last. With few looks, their spacing depends on the deadline, so
each candidate has a simulation of its own.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from seqgap.engine.arrays import Codes, Floats
from seqgap.engine.verdicts import ACCEPTED, REJECTED, UNDECIDED
from seqgap.planning.results import Figure, Size
from seqgap.planning.simulated_tests import looks_taken, play
from seqgap.planning.simulation import SIZING, Contest, runs_in_a_piece
from seqgap.planning.workers import Progress, Workers, generator, part_of, pieces

# Each candidate deadline is this many times the one before.
_GROWTH = 1.1
# With more looks than this, their spacing hardly matters.
_FEW_LOOKS = 128
_BISECTIONS, _USUAL_CANDIDATES = 5, 8
# A power that is out of reach is replaced by the highest one, less this.
_NEAR_THE_TOP = 0.01


@dataclass(frozen=True)
class Sizing:
    """`contest.schedule` has no deadline. `looks` is the design's `max_looks`."""

    contest: Contest
    looks: int | None

    @property
    def cost(self) -> float:
        """In looks of one run."""
        looks = self._few_looks
        return self.contest.schedule.looks if looks is None else looks * _USUAL_CANDIDATES

    def run(
        self, target: float, runs: int, per_day: float | None, workers: Workers, progress: Progress
    ) -> Size:
        if self._few_looks is None:
            curve = self._whole_curve(runs, workers, progress)
        else:
            curve = self._search(target, runs, workers, progress)
        progress(1.0)
        deadlines = np.array(sorted(curve), np.float64)
        powers = np.maximum.accumulate([curve[each] for each in sorted(curve)])
        reached = bool(powers[-1] >= target)
        power = target if reached else max(float(powers[-1]) - _NEAR_THE_TOP, 0.0)
        reach = 2 * math.sqrt(power * (1 - power) / runs)
        low, middle, high = (_first_with(deadlines, powers, power + k * reach) for k in (-1, 0, 1))
        rounds = max(math.ceil(middle), self._earliest)
        traffic = float(self.contest.world.rates.sum())
        return Size(
            target=target,
            reached=reached,
            power=power,
            observations=Figure(
                value=math.ceil(rounds * traffic), std_error=(high - low) / 4 * traffic
            ),
            rounds=rounds,
            days=rounds * traffic / per_day if per_day else None,
        )

    @property
    def _earliest(self) -> int:
        """Before this round, some signal can have no verdict."""
        world = self.contest.world
        return max(self.contest.schedule.opening, math.ceil(world.warm_up[world.signals].max()))

    @property
    def _few_looks(self) -> float | None:
        looks = self.looks or self.contest.schedule.looks
        return looks if looks <= _FEW_LOOKS else None

    def _whole_curve(self, runs: int, workers: Workers, progress: Progress) -> dict[int, float]:
        candidates, due = [], float(self._earliest)
        for rounds in self.contest.schedule:
            if rounds >= due:
                candidates.append(rounds)
                due = rounds * _GROWTH
        sizes = enumerate(pieces(runs, runs_in_a_piece(self.contest.world)))
        tasks = [partial(_successes_by, self.contest, candidates, *each) for each in sizes]
        powers = np.sum(workers.run(tasks, progress), axis=0) / runs
        return dict(zip(candidates, powers.tolist(), strict=True))

    def _search(
        self, target: float, runs: int, workers: Workers, progress: Progress
    ) -> dict[int, float]:
        schedule, curve = self.contest.schedule, dict[int, float]()

        def is_enough(rounds: int) -> bool:
            if rounds not in curve:
                contest = replace(self.contest, schedule=schedule.ending_at(rounds, self.looks))
                sizes = enumerate(pieces(runs, runs_in_a_piece(contest.world)))
                tasks = [partial(_successes, contest, *each) for each in sizes]
                # The number of candidates is not known beforehand, so each counts for less.
                left = 0.8 ** len(curve)
                advance = part_of(progress, 1 - left, 0.2 * left, 1.0)
                curve[rounds] = sum(workers.run(tasks, advance)) / runs
            return curve[rounds] >= target

        high = math.ceil(schedule.usual)
        while not is_enough(high):
            if 2 * high > schedule.horizon:
                return curve
            high *= 2
        while high > 1 and is_enough(high // 2):
            high //= 2
        low = max(high // 2, 1)
        for _ in range(_BISECTIONS):
            middle = (low + high) // 2
            low, high = (low, middle) if is_enough(middle) else (middle, high)
        return curve


def _first_with(deadlines: Floats, powers: Floats, power: float) -> float:
    """Where the rising `powers` first reach `power`, or else their highest."""
    power = min(power, powers[-1])
    k = int(powers.searchsorted(power))
    around = slice(max(k - 1, 0), k + 1)
    return float(np.interp(power, powers[around], deadlines[around]))


def _successes(contest: Contest, index: int, runs: int) -> int:
    """How many runs reject every signal by the schedule's deadline."""
    test, source = contest.alone(generator(contest.seed, SIZING, index), runs)
    play(contest.world.family, source, contest.schedule, [test])
    return _found(contest, test.verdicts)


def _successes_by(contest: Contest, candidates: list[int], index: int, runs: int) -> list[int]:
    """How many runs would reject every signal, with each of `candidates` as the deadline."""
    test, source = contest.alone(generator(contest.seed, SIZING, index), runs)
    found: list[int] = []
    for rounds in looks_taken(contest.world.family, source, contest.schedule, [test]):
        if len(found) < len(candidates) and rounds == candidates[len(found)]:
            signals = test.verdicts[:, contest.world.signals]
            in_doubt = (signals == UNDECIDED).any(axis=1) & (signals != ACCEPTED).all(axis=1)
            found.append(_found(contest, test.verdicts_if_last(in_doubt)))
    return found + [_found(contest, test.verdicts)] * (len(candidates) - len(found))


def _found(contest: Contest, verdicts: Codes) -> int:
    return int((verdicts[:, contest.world.signals] == REJECTED).all(axis=1).sum())

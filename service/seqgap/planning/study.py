"""The simulation study of Bose and Bartroff, section 7, with the four scenarios on the same data.

Nearly all of its time goes on drawing normals: a stretch of rounds is put to the rule only if
each stream's highest and lowest sum over the stretch leave room for a stop.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from seqgap.design import Design, parse_design
from seqgap.engine.arrays import Bools, Floats, Ints
from seqgap.engine.family import Family
from seqgap.engine.rules.signal_count import ranked
from seqgap.engine.rules.thresholds import Weights
from seqgap.engine.statistics.totals import COUNT, EXCESS, SKEWNESS
from seqgap.engine.verdicts import REJECTED
from seqgap.planning import estimates
from seqgap.planning.levels import signal_count_rule
from seqgap.planning.random_weights import Guesses
from seqgap.planning.workers import Progress, Workers, generator, part_of, pieces

EFFECT, ALPHA = 0.15, 0.05
SCENARIOS = {
    "unweighted": Guesses(eta=1, r=1),
    "informative": Guesses(eta=20, r=5),
    "misinformative": Guesses(eta=0.05, r=5),
    "noisy": Guesses(eta=1, r=5),
}
STRETCH = 32
# Runs × hypotheses in one piece of work.
_PIECE = 10_000


class Runs(NamedTuple):
    """`stop` and `wrong` have a row for each scenario and a column for each run."""

    stop: Ints
    wrong: Bools


def signals_of(size: int) -> Bools:
    return np.arange(size) < round(size / 10)


def design_of(size: int) -> Design:
    return parse_design(
        {
            "procedure": {"type": "gap", "signals": int(signals_of(size).sum()), "alpha": ALPHA},
            "sampling": "lockstep",
            "model": {"type": "normal", "alternative": EFFECT},
            "hypotheses": [{"id": str(index)} for index in range(size)],
        }
    )


@lru_cache(maxsize=1)
def _test_of(size: int) -> tuple[Design, Family]:
    design = design_of(size)
    return design, Family(design.hypotheses)


def _llr(family: Family, rounds: Any, sums: Floats) -> Floats:
    table = np.zeros((SKEWNESS + 1, *sums.shape))
    table[COUNT], table[EXCESS] = rounds, sums
    return family.llr(family.everyone, table, table)


def play(given: Floats, noise: Callable[[Ints, Floats], object]) -> Runs:
    """With weights shaped (scenarios, runs, hypotheses).

    `noise(runs, out)` fills `out`, shaped (rounds, runs, hypotheses), with standard normals.
    """
    _, runs, size = given.shape
    (design, family), signals, weights = _test_of(size), signals_of(size), Weights(given)
    rule = signal_count_rule(design, family, weights)
    stop, wrong = np.zeros(rule.c.shape, np.intp), np.zeros(rule.c.shape, np.bool_)
    # Weights move a gap by at most the spread of their logarithms.
    least_gap = rule.c - np.ptp(weights.log, axis=-1)
    live, sums, done = np.arange(runs), np.zeros((runs, size)), 0
    buffer, steps = np.empty(STRETCH * runs * size), np.arange(1, STRETCH + 1)
    while len(live):
        path = buffer[: STRETCH * sums.size].reshape(STRETCH, *sums.shape)
        noise(live, path)
        path[..., : rule.lower] += EFFECT
        # Row by row is several times quicker than cumsum along the first axis.
        for row in path:
            sums = np.add(row, sums, out=row)
        # The round shifts every λ alike, so a gap depends on the sums alone.
        high, low = _llr(family, 0, np.stack([path.max(axis=0), path.min(axis=0)]))
        room = ranked(high, rule.lower)[0] - ranked(low, rule.lower + 1)[0]
        scenario, place = np.nonzero((stop[:, live] == 0) & (room >= least_gap[:, live]))
        if len(place):
            log = weights.log[scenario, live[place]]
            room = ranked(high[place] + log, rule.lower)[0]
            room -= ranked(low[place] + log, rule.lower + 1)[0]
            near = room >= rule.c[scenario, live[place]]
            scenario, place = scenario[near], place[near]
        for each in np.unique(place).tolist():
            which, run = scenario[place == each], live[each]
            x = _llr(family, done + steps[:, None], path[:, each]) + weights.log[which, run, None]
            met = replace(rule, c=rule.c[which, run, None]).reason(x) > 0
            if (ended := met.any(axis=1)).any():
                first = met[ended].argmax(axis=1)
                rejected = rule.joint_verdicts(x[ended, first]) == REJECTED
                stop[which[ended], run] = done + steps[first]
                wrong[which[ended], run] = (rejected != signals).any(axis=1)
        going = (stop[:, live] == 0).any(axis=0)
        live, sums, done = live[going], sums[going], done + STRETCH
    return Runs(stop, wrong)


def _piece(size: int, runs: int, seed: int, index: int) -> Runs:
    random, signals = generator(seed, size, index), signals_of(size)
    weights = np.stack([each.draw(random, runs, signals) for each in SCENARIOS.values()])
    return play(weights, lambda _, out: random.standard_normal(out=out))


def simulate(size: int, replications: int, seed: int, workers: Workers, progress: Progress) -> Runs:
    counts = pieces(replications, max(1, min(50, _PIECE // size)))
    tasks = [partial(_piece, size, runs, seed, index) for index, runs in enumerate(counts)]
    parts = zip(*workers.run(tasks, progress), strict=True)
    return Runs(*(np.concatenate(part, axis=1) for part in parts))


def study(
    sizes: Sequence[int],
    replications: int,
    seed: int,
    workers: int = 1,
    progress: Progress = lambda _: None,
) -> list[dict[str, Any]]:
    """One row for each number of hypotheses and scenario."""
    rows: list[dict[str, Any]] = []
    with Workers(workers) as pool:
        for index, size in enumerate(sizes):
            advance = part_of(progress, sum(sizes[:index]), size, sum(sizes))
            runs = simulate(size, replications, seed, pool, advance)
            for scenario, stop, wrong in zip(SCENARIOS, *runs, strict=True):
                estimate = estimates.mean(stop)
                rows.append(
                    {
                        "hypotheses": size,
                        "scenario": scenario,
                        "mean_stop": estimate.value,
                        "std_error": estimate.std_error,
                        "error_rate": float(wrong.mean()),
                    }
                )
    return rows


def change(rows: Sequence[dict[str, Any]], row: dict[str, Any]) -> float:
    """A row's mean stop, relative to the unweighted one of the same size."""
    place = row["hypotheses"], "unweighted"
    base = next(each for each in rows if (each["hypotheses"], each["scenario"]) == place)
    return float(row["mean_stop"] / base["mean_stop"] - 1)

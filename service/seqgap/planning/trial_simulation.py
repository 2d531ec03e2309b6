"""The power of a trial's endpoints together, as alpha passes from one to the next."""

import math
from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np

from seqgap.engine.arrays import Floats, Ints
from seqgap.engine.rules.graph import Graph
from seqgap.engine.rules.spending import boundaries
from seqgap.planning import estimates
from seqgap.planning.request import PlanRequest
from seqgap.planning.results import Trial
from seqgap.planning.scenario import Scenario
from seqgap.planning.workers import Progress, generator, pieces

_PIECE, _GRAPHS_KEPT = 1_000, 1_024
# Levels this close in log₂ share their boundaries, which moves a z by about 0.001 at most.
_LEVELS_IN_A_DOUBLING = 128


def simulate_trial(
    trial: Trial,
    request: PlanRequest,
    world: Scenario,
    graph: Graph,
    drift: Floats,
    progress: Progress,
) -> Trial:
    """`trial` with its simulated chances. All endpoints are analysed at the same fractions."""
    fractions, two_sided = request.fractions, ~np.isnan(world.family.second)
    means = drift * np.sqrt([each.planned for each in trial.endpoints])

    @cache
    def bounds_at(step: float) -> Floats:
        level = request.design.procedure.alpha * 2 ** (step / _LEVELS_IN_A_DOUBLING)
        return boundaries(level, trial.spending, fractions, fractions, True)

    @np.errstate(divide="ignore")
    def bounds_of(levels: Floats) -> Floats:
        shares = levels / (1 + two_sided) / request.design.procedure.alpha
        return np.array([*map(bounds_at, np.round(np.log2(shares) * _LEVELS_IN_A_DOUBLING))]).T

    parts: list[Ints] = []
    for index, runs in enumerate(sizes := pieces(request.replications, _PIECE)):
        z = draw_z(generator(request.seed, index), runs, request, world, means)
        parts.append(rejections(np.where(two_sided, np.abs(z), z), graph, bounds_of))
        progress(len(parts) / len(sizes))
    at = np.concatenate(parts)
    rejected, ends = at < len(fractions), np.minimum(at.max(axis=1), len(fractions) - 1)
    endpoints = [
        each.model_copy(update={"rejected": estimates.chance(1.0 * column)})
        for each, column in zip(trial.endpoints, rejected.T, strict=True)
    ]
    return trial.model_copy(
        update={
            "endpoints": endpoints,
            "replications": request.replications,
            "power": estimates.chance(np.where(rejected[:, world.signals].all(axis=1), 1, 0)),
            "type_1": estimates.chance(np.where(rejected[:, ~world.signals].any(axis=1), 1, 0)),
            "stops": [estimates.chance(1.0 * (ends == k)) for k in range(len(fractions))],
        }
    )


def rejections(z: Floats, graph: Graph, bounds_of: Callable[[Floats], Floats]) -> Ints:
    """The analysis that rejects each endpoint in each run, or else the number of analyses.

    `z` is shaped (runs, analyses, endpoints), and `bounds_of` takes levels to a run's boundaries.
    """

    @lru_cache(_GRAPHS_KEPT)
    def graph_without(rejected: tuple[int, ...]) -> Graph:
        return graph_without(rejected[:-1]).without(rejected[-1]) if rejected else graph

    @lru_cache(_GRAPHS_KEPT)
    def bounds_without(rejected: tuple[int, ...]) -> Floats:
        return bounds_of(graph_without(rejected).levels)

    at = np.full((len(z), z.shape[2]), z.shape[1])
    for statistics, row in zip(z, at, strict=True):
        rejected: tuple[int, ...] = ()
        for k, latest in enumerate(statistics):
            while crossing := np.flatnonzero(latest >= bounds_without(rejected)[k]).tolist():
                row[crossing], rejected = k, (*rejected, *crossing)
    return at


def draw_z(
    random: np.random.Generator, runs: int, request: PlanRequest, world: Scenario, means: Floats
) -> Floats:
    """Statistics shaped (runs, analyses, endpoints), signed towards each alternative.

    Endpoints share the noise of the streams that they share. `truth.correlation` is the share of
    the variance that is common to all.
    """
    family, times = world.family, np.array(request.fractions)[:, None]
    contrasts = np.zeros((len(family.streams), family.size))
    contrasts[family.control, family.everyone] = -(world.rates[family.control] ** -0.5)
    contrasts[family.treatment, family.everyone] = world.rates[family.treatment] ** -0.5
    contrasts *= np.sign(world.alternative - family.null) / np.linalg.norm(contrasts, axis=0)
    common = request.truth.correlation or 0.0
    loadings = np.vstack([contrasts * math.sqrt(1 - common), np.full(family.size, common**0.5)])
    steps = random.standard_normal((runs, len(times), len(loadings))) @ loadings
    scores = (steps * np.sqrt(np.diff(times, axis=0, prepend=0))).cumsum(axis=1)
    z: Floats = scores / np.sqrt(times) + means * np.sqrt(times)
    return z

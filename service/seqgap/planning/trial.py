"""The plan of a group-sequential trial: each endpoint's boundaries, power and size.

The figures rest on the normal law of the z statistics, with information in proportion to the
observations. For survival that is Schoenfeld's (1981) approximation.
"""

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from seqgap.design import GroupSequential
from seqgap.engine.arrays import Floats
from seqgap.engine.rules.graph import Graph
from seqgap.engine.rules.spending import boundaries, crossing_chances, spent
from seqgap.errors import invalid, pointer
from seqgap.planning.information import z_drift
from seqgap.planning.request import USUAL_POWER, PlanRequest
from seqgap.planning.results import Endpoint, PlannedAnalysis, Trial
from seqgap.planning.scenario import Scenario
from seqgap.planning.trial_simulation import simulate_trial
from seqgap.planning.workers import Progress

_NORMAL = NormalDist()
# Below these, an endpoint would need over 1e14 observations, or have no boundary.
_LEAST_DRIFT, _LEAST_LEVEL = 1e-7, 1e-10


def check_trial(request: PlanRequest, world: Scenario, graph: Graph) -> None:
    """Refuse an endpoint whose size is neither given nor possible to find."""
    drifts = z_drift(world, _sized_at(world))
    for j, each in enumerate(request.design.hypotheses):
        if each.planned is None and not _can_be_sized(drifts[j], _level(graph, j)):
            raise invalid(
                pointer("design", "hypotheses", j, "planned"),
                "no size gives this hypothesis the power, as its effect or its alpha is next to "
                "nothing; give its planned size",
            )


def plan_trial(request: PlanRequest, world: Scenario, graph: Graph, progress: Progress) -> Trial:
    procedure = request.design.procedure
    assert isinstance(procedure, GroupSequential)
    values = world.effects, world.alternative, _sized_at(world)
    drifts = np.array([z_drift(world, each) for each in values])
    endpoints = [
        _endpoint(request, procedure.spending, world, graph, j, drifts[:, j])
        for j in range(world.family.size)
    ]
    trial = Trial(
        spending=procedure.spending,
        target=request.power or USUAL_POWER,
        endpoints=endpoints,
        replications=0,
        seed=request.seed,
        power=None,
        type_1=None,
        stops=None,
    )
    if len(endpoints) == 1 or not request.replications:
        return trial
    return simulate_trial(trial, request, world, graph, drifts[0], progress)


def _sized_at(world: Scenario) -> Floats:
    """A signal is sized for its assumed effect, and any other hypothesis for its alternative."""
    return np.where(world.signals, world.effects, world.alternative)


def _can_be_sized(drift: float, level: float) -> bool:
    return drift > _LEAST_DRIFT and level > _LEAST_LEVEL


def _level(graph: Graph, j: int) -> float:
    """The first level of hypothesis j, or if that is 0, its level once all others are rejected."""
    if graph.levels[j] == 0:
        for other in np.delete(np.arange(len(graph.levels)), j).tolist():
            graph = graph.without(other)
    return float(graph.levels[j])


def _endpoint(
    request: PlanRequest, spending: str, world: Scenario, graph: Graph, j: int, drifts: Floats
) -> Endpoint:
    """`drifts` are z's at the assumed effect, at the alternative and at the effect to size for."""
    drift, drift_at_alternative, drift_to_size = drifts.tolist()
    family, fractions, target = world.family, request.fractions, request.power or USUAL_POWER
    sides, waits = 1 + (not np.isnan(family.second[j])), bool(graph.levels[j] == 0)
    level = _level(graph, j)
    bounds = boundaries(level / sides, spending, fractions, fractions, True)
    needed = fixed_size = None
    if _can_be_sized(drift_to_size, level):
        single = _NORMAL.inv_cdf(target) - _NORMAL.inv_cdf(level / sides)
        fixed_size = (single / drift_to_size) ** 2
        needed = (_mean_for(target, bounds, fractions, single) / drift_to_size) ** 2
    planned = request.design.hypotheses[j].planned or math.ceil(needed or 1)
    if not world.signals[j]:
        needed = fixed_size = None

    def chances(mean: float) -> Floats:
        each_side = [crossing_chances(bounds, fractions, side * mean) for side in (1, -1)[:sides]]
        return np.asarray(np.sum(each_side, axis=0))

    def expected(stops: Floats) -> float:
        return float(planned * (1 - stops @ (1 - np.array(fractions))))

    rejects, rejects_if_null = chances(drift * math.sqrt(planned)), chances(0.0)
    analyses = [
        PlannedAnalysis(
            fraction=fraction,
            observations=fraction * planned,
            boundary=bound if math.isfinite(bound) else None,
            p_value=sides * math.erfc(bound / math.sqrt(2)) / 2 if math.isfinite(bound) else None,
            estimate=_estimate(world, j, bound, drift_at_alternative * (fraction * planned) ** 0.5),
            alpha_spent=sides * spent(level / sides, spending, fraction),
            rejects=rejects[k],
            rejects_if_null=rejects_if_null[k],
        )
        for k, (fraction, bound) in enumerate(zip(fractions, bounds.tolist(), strict=True))
    ]
    return Endpoint(
        id=family.ids[j],
        signal=world.signals[j],
        unit="events" if world.survival[j] else "observations",
        effect=world.effects[j],
        level=level,
        two_sided=sides == 2,
        waits=waits,
        planned=planned,
        analyses=analyses,
        power=min(1.0, rejects.sum()),
        expected=expected(rejects),
        expected_if_null=expected(rejects_if_null),
        needed=needed,
        fixed_size=fixed_size,
        patients=_patients(world, j, planned),
        patients_needed=_patients(world, j, needed and math.ceil(needed)),
        rejected=None,
    )


def _mean_for(power: float, bounds: Floats, fractions: Sequence[float], single: float) -> float:
    """The mean of the final z that gives this power. `single` does so for one analysis."""
    from scipy.optimize import brentq

    def shortfall(mean: float) -> float:
        return power - float(crossing_chances(bounds, fractions, mean).sum())

    # No test of the same level is more powerful than the single analysis, and crossing any one
    # boundary is enough.
    enough = ((bounds + _NORMAL.inv_cdf(power)) / np.sqrt(fractions)).min()
    return float(brentq(shortfall, single - 0.01, enough + 0.01, xtol=1e-7))


@np.errstate(all="ignore")
def _estimate(world: Scenario, j: int, z: float, z_at_alternative: float) -> float | None:
    """The estimate whose statistic is `z`, taking z to be linear on the model's link scale."""
    family = world.family
    model = family.models[family.kind[j]]
    null, alternative = model.link(np.array([family.null[j], world.alternative[j]]))
    eta = null + (alternative - null) * z / z_at_alternative
    inside = model.link_range[0] < eta < model.link_range[1]
    return float(model.unlink(eta)) if inside else None


def _patients(world: Scenario, j: int, events: float | None) -> float | None:
    """How many have this many events, under proportional hazards."""
    arms = [world.family.treatment[j], world.family.control[j]]
    control = float(world.baselines.event_chances[arms[1]])
    if events is None or math.isnan(control):
        return None
    chances = -math.expm1(world.effects[j] * math.log1p(-control)), control
    patients = events / max(float(np.average(chances, weights=world.rates[arms])), 1e-100)
    return patients if math.isfinite(patients) else None

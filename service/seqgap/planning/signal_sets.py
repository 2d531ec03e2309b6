"""The signal sets under which calibrated thresholds must keep their levels."""

import numpy as np

from seqgap.engine.arrays import Bools, Ints
from seqgap.planning.information import Walks
from seqgap.planning.scenario import Scenario

_MOST = 24


def signal_sets(world: Scenario, walks: Walks, lower: int, upper: int) -> tuple[list[Bools], bool]:
    """The sets, and whether they are all that differ by more than the hypotheses' names."""
    family, kinds = world.family, _kinds(world)
    members = [np.flatnonzero(kinds == kind) for kind in range(min(kinds.max(), _MOST) + 1)]
    every = _every_set(members, lower, upper) if kinds.max() < _MOST else None
    if every is not None:
        return [np.isin(family.everyone, each) for each in every], True
    # The proved bounds are tightest with the lightest as signals, and small steps overshoot a
    # threshold least. The opposite orders are tried too, as the bounds are not the errors.
    steps = walks.information_0 + walks.information_1
    orders = [np.lexsort((steps, family.weights)), np.lexsort((family.weights, steps))]
    orders += [order[::-1] for order in orders]
    counts = {lower, min(lower + 1, upper), (lower + upper) // 2, max(upper - 1, lower), upper}
    chosen = [order[:count] for count in sorted(counts) for order in orders]
    if lower <= world.signals.sum() <= upper:
        chosen.append(np.flatnonzero(world.signals))
    distinct = {np.sort(kinds[each]).tobytes(): each for each in reversed(chosen)}
    return [np.isin(family.everyone, each) for each in sorted(distinct.values(), key=len)], False


def _kinds(world: Scenario) -> Ints:
    """Hypotheses of one kind can trade places without changing any error rate."""
    family, control = world.family, world.family.control
    shared = np.where(family.readers.degree[control] > 1, control, -1)
    base = world.law_at(family.null)
    columns = [family.weights, family.kind, family.null, family.alternative, family.second]
    columns += [family.burn_in, base.mean, base.sd, shared]
    table = np.nan_to_num(np.array(columns, np.float64).T, nan=np.inf, posinf=np.inf)
    return np.unique(table, axis=0, return_inverse=True)[1].ravel()


def _every_set(members: list[Ints], lower: int, upper: int) -> list[Ints] | None:
    """One set for each way to share the signals among the kinds; None if there are too many."""
    sets, left = [np.empty(0, np.intp)], sum(map(len, members))
    for kind in members:
        left -= len(kind)
        longer = []
        for each in sets:
            fewest, most = max(0, lower - len(each) - left), min(len(kind), upper - len(each))
            counts = range(fewest, most + 1)[: _MOST + 1]
            longer += [np.concatenate([each, kind[:count]]) for count in counts]
        if len(longer) > _MOST:
            return None
        sets = longer
    return sorted(sets, key=len)

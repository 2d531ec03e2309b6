"""The streams' totals, and the evidence that follows from them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seqgap.engine.arrays import Bools, Codes, Floats, Ints
from seqgap.engine.family import Family
from seqgap.engine.models.base import Needs
from seqgap.engine.models.one_stream import Normal
from seqgap.engine.scan.safe_region import SafeRegion
from seqgap.engine.statistics.running_totals import RunningTotals
from seqgap.engine.statistics.totals import CENTRE, COUNT, EXCESS, ROWS

# Below this many hypotheses, recomputing all costs less than finding the ones that changed.
_FEW = 64
# From this many events, it pays to find the streams that need no look at each.
_MANY_EVENTS = 256


class Exits(NamedTuple):
    """Hypotheses found outside their corridors, each at the look after `ends` events."""

    hypotheses: Ints
    ends: Ints
    x: Floats
    treatment: Floats
    control: Floats


class Evidence:
    """λ is a function of the totals alone. It is computed when asked for, where they changed."""

    def __init__(self, family: Family, log_weights: Floats) -> None:
        self.family, self.log_weights = family, log_weights
        self.totals = np.zeros((ROWS, len(family.streams)))
        self.totals[CENTRE] = _centres(family)
        self._moments = family.needs[Needs.VARIANCE] if Needs.VARIANCE in family.any_needs else None
        self._linear = family.exact and not family.any_two_sided
        self._skewness = Needs.SKEWNESS in family.any_needs
        self._cache: dict[str, NDArray[Any]] = {
            "llr": np.zeros(family.size),
            "held": np.zeros(family.size, np.int8),
        }
        self._stale = {name: np.ones(len(family.streams), np.bool_) for name in self._cache}

    @property
    def llr(self) -> Floats:
        return self._fresh("llr")

    @property
    def weighted_llr(self) -> Floats:
        return self.llr + self.log_weights

    @property
    def held(self) -> Codes:
        return self._fresh("held")

    @property
    def observations(self) -> Floats:
        """For each hypothesis, over its own streams."""
        family, counts = self.family, self.totals[COUNT]
        own: Floats = counts[family.treatment] + counts[family.control] * family.two_arm
        return own

    def tables(self, hypotheses: Ints) -> tuple[Floats, Floats]:
        """The totals of each hypothesis's treatment and control."""
        family = self.family
        treatment = self.totals.take(family.treatment[hypotheses], axis=1)
        if not family.any_two_arm:
            return treatment, treatment
        return treatment, self.totals.take(family.control[hypotheses], axis=1)

    def replace(self, streams: Ints | slice, table: Floats) -> None:
        self.totals[:, streams] = table
        self._touch(streams)

    def add(self, streams: Ints, values: Floats) -> None:
        if self._moments is not None:
            self._commit(self._path(streams, values))
            return
        # ufunc.at adds in order, exactly as a RunningTotals does.
        np.add.at(self.totals[COUNT], streams, 1.0)
        np.add.at(self.totals[EXCESS], streams, values - self.totals[CENTRE][streams])
        self._touch(streams)

    def add_within(
        self, corridor: SafeRegion, streams: Ints, values: Floats, ends: Ints
    ) -> Exits | None:
        """Add the events if no look leaves the corridor. If any does, add none and give those.

        `ends` holds, for each event, the number of events in when its look comes.
        """
        watched = corridor.watched[streams].nonzero()[0]
        if self._linear and len(watched) >= max(
            _MANY_EVENTS, len(streams) // 2, 4 * self.family.size
        ):
            watched = self._may_leave(corridor, streams, values)[streams].nonzero()[0]
        if len(watched) == 0:
            self.add(streams, values)
            return None
        whole = self._moments is not None or len(watched) == len(streams)
        if whole:
            path = self._path(streams, values)
            exits = self._exits(corridor, path, ends, ends)
        else:
            path = self._path(streams[watched], values[watched])
            exits = self._exits(corridor, path, watched.searchsorted(ends[watched]), ends[watched])
        if exits is None and whole:
            self._commit(path)
        elif exits is None:
            self.add(streams, values)
        return exits

    def _may_leave(self, corridor: SafeRegion, streams: Ints, values: Floats) -> Bools:
        """The watched streams whose readers these events might take out of the corridor.

        λ is linear in the count and the sum, so it stays between its values at their extremes.
        """
        family, size = self.family, len(self.family.streams)
        steps = values - self.totals[CENTRE].take(streams)
        corners = self.totals[:, None].repeat(4, axis=1)
        corners[COUNT, 2:] += np.bincount(streams, minlength=size)
        corners[EXCESS, 0::2] += np.bincount(streams, np.minimum(steps, 0.0), size)
        corners[EXCESS, 1::2] += np.bincount(streams, np.maximum(steps, 0.0), size)
        table = corners.take(family.treatment, axis=2)
        x = family.llr(family.everyone, table, table) + self.log_weights
        least, most = x.min(axis=0), x.max(axis=0)
        # These sums round differently from a path's.
        slack = (most - least) / 100
        safe = (least - slack > corridor.low) & (most + slack < corridor.high)
        at_risk: Bools = np.bincount(family.treatment[~safe], minlength=size) > 0
        return at_risk & corridor.watched

    def _exits(
        self, corridor: SafeRegion, path: RunningTotals, within: Ints, ends: Ints
    ) -> Exits | None:
        """`within` is `ends` counted in the path's own events."""
        family, readers = self.family, corridor.readers
        columns = corridor.watched[path.streams].nonzero()[0]
        moved = path.streams[columns]
        hypotheses = readers.of(moved)
        if readers.shared:
            columns = columns.repeat(readers.degree[moved])
        every_column = len(moved) == len(columns) == len(path.streams)
        treatment = control = path.table if every_column else path.table.take(columns, axis=1)
        if family.any_two_arm:
            # A look holds at most one event of a stream, so only the other arm needs looking up.
            moved, first = path.streams[columns], family.treatment[hypotheses]
            partner = first + family.control[hypotheses] - moved
            own, other = treatment, path.at(self.totals, partner, within[path.order[columns]])
            is_treatment = moved == first
            treatment = np.where(is_treatment, own, other)
            control = np.where(is_treatment, other, own)
        x = family.llr(hypotheses, treatment, control) + self.log_weights[hypotheses]
        out = ((x <= corridor.low[hypotheses]) | (x >= corridor.high[hypotheses])).nonzero()[0]
        if len(out) == 0:
            return None
        looks = ends[path.order[columns[out]]]
        return Exits(hypotheses[out], looks, x[out], treatment[:, out], control[:, out])

    def _path(self, streams: Ints, values: Floats) -> RunningTotals:
        return RunningTotals(self.totals, streams, values, self._moments, self._skewness)

    def _commit(self, path: RunningTotals) -> None:
        self.replace(path.touched, path.table.take(path.first + path.lengths - 1, axis=1))

    def _touch(self, streams: Ints | slice) -> None:
        for stale in self._stale.values():
            stale[streams] = True

    def _fresh(self, name: str) -> NDArray[Any]:
        family, stale = self.family, self._stale[name]
        streams = stale.nonzero()[0]
        if len(streams):
            few = family.size > _FEW and 2 * len(streams) < len(stale)
            hypotheses = family.readers.of(streams) if few else family.everyone
            compute = family.llr if name == "llr" else family.held
            self._cache[name][hypotheses] = compute(hypotheses, *self.tables(hypotheses))
            stale[streams] = False
        return self._cache[name]


def _centres(family: Family) -> Floats:
    """A normal stream is measured from its null. One with a variance moves to its first value."""
    centres = np.full(len(family.streams), np.inf)
    for model, places in family.by_model(family.everyone):
        if isinstance(model, Normal):
            np.minimum.at(centres, family.treatment[places], family.null[places])
    # Sums of whole numbers are exact from 0, and no other centre keeps them so.
    whole = family.needs[Needs.BINARY] | family.needs[Needs.WHOLE]
    return np.where(np.isinf(centres) | whole, 0.0, centres)

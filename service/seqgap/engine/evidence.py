"""The streams' sufficient statistics, and the evidence that follows from them."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seqgap.engine.arrays import Codes, Floats, Ints, State
from seqgap.engine.data.events import Events
from seqgap.engine.family import Family, Sample
from seqgap.engine.models.base import Needs
from seqgap.engine.models.one_stream import Normal
from seqgap.engine.statistics.data_cuts import DataCuts
from seqgap.engine.statistics.reduction import Reduced, Sums, reduce
from seqgap.engine.statistics.running_totals import RunningTotals
from seqgap.engine.statistics.strata import Cells
from seqgap.engine.statistics.totals import CENTRE, COUNT, EXCESS, ROWS, UNITS

# Below this many hypotheses, recomputing all costs less than finding the ones that changed.
_FEW = 64


class Evidence:
    """What is known of each stream. All else is computed when asked for, where the data changed.

    `totals` has a column for each stream. The adjusted models also keep `cells`, and the survival
    model keeps `cuts`; its streams count their events in `totals`.
    """

    def __init__(self, family: Family, log_weights: Floats) -> None:
        self.family, self.log_weights = family, log_weights
        self.totals = np.zeros((ROWS, len(family.streams)))
        self.totals[CENTRE] = _centres(family)
        self.cells = Cells()
        self.cuts = DataCuts(len(family.streams))
        self.rows = UNITS + 1 if family.any_adjusted else ROWS
        self.moments = family.needs[Needs.VARIANCE] if Needs.VARIANCE in family.any_needs else None
        self._skewness = Needs.SKEWNESS in family.any_needs
        self._survival = Needs.SUBJECTS in family.any_needs
        self._cache: dict[str, NDArray[Any]] = {}
        self._stale: dict[str, NDArray[np.bool_]] = {}

    @property
    def llr(self) -> Floats:
        return self.cached("llr", lambda sample: self.family.llr(*sample))

    @property
    def weighted_llr(self) -> Floats:
        return self.llr + self.log_weights

    @property
    def held(self) -> Codes:
        return self.cached("held", lambda sample: self.family.held(*sample))

    @property
    def observations(self) -> Floats:
        """For each hypothesis, over its own streams."""
        family, counts = self.family, self.totals[COUNT]
        own: Floats = counts[family.treatment] + counts[family.control] * family.two_arm
        return own

    @property
    def units(self) -> Floats:
        """For each stream: its observations, or the subjects of a survival stream."""
        counts: Floats = self.totals[COUNT]
        return np.maximum(counts, self.cuts.subjects) if self._survival else counts

    def tables(self, hypotheses: Ints) -> tuple[Floats, Floats]:
        """The plain totals of each hypothesis's treatment and control."""
        family = self.family
        treatment = self.totals.take(family.treatment[hypotheses], axis=1)
        if not family.any_two_arm:
            return treatment, treatment
        return treatment, self.totals.take(family.control[hypotheses], axis=1)

    def sample(self, hypotheses: Ints) -> Sample:
        """What the models of these hypotheses read."""
        if self.family.any_adjusted:
            treatment, control = self._fresh("reduced", self._reduced_tables)[..., hypotheses]
        else:
            treatment, control = self.tables(hypotheses)
        risk_sets = (
            self._fresh("risk_sets", self._risk_sets)[hypotheses] if self._survival else None
        )
        return Sample(hypotheses, treatment, control, risk_sets)

    def reduced(self, hypotheses: Ints) -> Reduced:
        """For hypotheses with an adjusted model."""
        sums = Sums.of(self.family, self.cells, hypotheses)
        return reduce(self.family, hypotheses, sums, np.stack(self.tables(hypotheses), axis=1))

    def cached(self, name: str, compute: Callable[[Sample], NDArray[Any]]) -> NDArray[Any]:
        """`compute` of every hypothesis, which must be along its result's last axis."""
        return self._fresh(name, lambda hypotheses: compute(self.sample(hypotheses)))

    def replace(self, streams: Ints | slice, table: Floats) -> None:
        self.totals[:, streams] = table
        self._touch(streams)

    def running(self, events: Events) -> RunningTotals:
        """The totals after each event. Nothing is added."""
        return RunningTotals(
            self.totals, events.streams, events.values, self.moments, self._skewness
        )

    def add(self, events: Events, running: RunningTotals | None = None) -> None:
        """`running` saves work, if the caller has it for just these events."""
        streams, values = events.streams, events.values
        if events.strata is not None:
            moves = events.part(self.family.adjusted[streams].nonzero()[0])
            if moves.strata is not None and len(moves.streams):
                columns = self.cells.find(moves.streams, moves.strata)
                self.cells.add(columns, np.array([moves.values, moves.auxiliary]))
        if running is None and self.moments is None and len(streams) == 1:
            # The same arithmetic as below, at a fifth of the cost.
            totals, stream = self.totals, streams.item()
            totals[COUNT, stream] += 1.0
            totals[EXCESS, stream] += values.item() - totals.item(CENTRE, stream)
            self._touch(stream)
        elif running is None and self.moments is None:
            # ufunc.at adds in order, exactly as a RunningTotals does.
            np.add.at(self.totals[COUNT], streams, 1.0)
            np.add.at(self.totals[EXCESS], streams, values - self.totals[CENTRE][streams])
            self._touch(streams)
        else:
            running = running or self.running(events)
            self.replace(running.touched, running.table.take(running.last, axis=1))

    def state(self) -> State:
        state: State = {"totals": self.totals}
        if self.family.any_adjusted:
            state |= self.cells.state()
        return state | self.cuts.state() if self._survival else state

    def restore(self, state: State) -> None:
        self.replace(slice(None), state["totals"])
        if self.family.any_adjusted:
            self.cells.restore(state)
        if self._survival:
            self.cuts.restore(state)

    def frozen(self) -> "Evidence":
        """A copy that later data do not change. What never changes is shared with it."""
        shared = [self.family, *self._cache.get("risk_sets", ()), *self.cuts.tables]
        return copy.deepcopy(self, {id(each): each for each in shared})

    def _reduced_tables(self, hypotheses: Ints) -> Floats:
        tables = np.zeros((2, self.rows, len(hypotheses)))
        tables[:, :ROWS] = self.tables(hypotheses)
        adjusted = self.family.adjusted[self.family.treatment[hypotheses]]
        if adjusted.any():
            tables[..., adjusted] = self.reduced(hypotheses[adjusted]).tables.swapaxes(0, 1)
        return tables

    def _risk_sets(self, hypotheses: Ints) -> NDArray[Any]:
        family, found = self.family, np.full(len(hypotheses), None, object)
        for place, j in enumerate(hypotheses.tolist()):
            if family.needs[Needs.SUBJECTS][family.treatment[j]]:
                found[place] = self.cuts.risk_sets(int(family.treatment[j]), int(family.control[j]))
        return found

    def _touch(self, streams: Ints | slice | int) -> None:
        for stale in self._stale.values():
            stale[streams] = True

    def _fresh(self, name: str, compute: Callable[[Ints], NDArray[Any]]) -> NDArray[Any]:
        family = self.family
        if (stale := self._stale.get(name)) is None:
            self._cache[name] = np.array(compute(family.everyone))
            self._stale[name] = np.zeros(len(family.streams), np.bool_)
        elif len(streams := stale.nonzero()[0]):
            # Strata and risk sets are dear, so only those that changed are ever worked out.
            dear = family.any_adjusted or self._survival
            if dear or (family.size > _FEW and 2 * len(streams) < len(stale)):
                hypotheses = family.readers.of(streams)
                hypotheses = np.unique(hypotheses) if dear else hypotheses
                self._cache[name][..., hypotheses] = compute(hypotheses)
            else:
                self._cache[name][...] = compute(family.everyone)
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

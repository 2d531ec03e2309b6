"""Watches how the traffic is split between the arms, request by request."""

from typing import TYPE_CHECKING

import numpy as np

from seqgap.engine.arrays import Ints, State
from seqgap.engine.diagnostics.allocation_change import AllocationChange
from seqgap.engine.diagnostics.sample_ratio import SampleRatio
from seqgap.engine.evidence import Evidence
from seqgap.engine.models.base import Needs
from seqgap.engine.verdicts import UNDECIDED, Outcome, Verdicts

if TYPE_CHECKING:
    from seqgap.design import Design


class Traffic:
    """`plan` checks the split against the design's shares, and `split` checks that it is steady."""

    def __init__(self, design: "Design", evidence: Evidence, verdicts: Verdicts) -> None:
        family = evidence.family
        self._evidence, self._verdicts = evidence, verdicts
        self.plan = SampleRatio(family, design.shares) if design.shares else None
        # Strata and risk sets compare like with like, whatever the split.
        immune = family.needs[Needs.STRATA] | family.needs[Needs.SUBJECTS]
        watched = family.two_arm & ~immune[family.treatment] & (design.sampling != "lockstep")
        self.split = AllocationChange(family, watched) if watched.any() else None

    def before_events(self, observations: int, size: int) -> None:
        if self.split is not None and self.split.is_due_before(observations, size):
            undecided = self._verdicts.verdict == UNDECIDED
            self.split.between_requests(observations, self._evidence.units, undecided)

    def after_request(
        self, outcome: Outcome, unread: Ints | None = None, read: Ints | None = None
    ) -> None:
        """Splits are judged on whole requests, with the events `unread` because of a stop.

        `unread` is None for cumulative data. `read` has the streams of the events that were used,
        if their order is that of arrival.
        """
        plan, split, just_decided = self.plan, self.split, outcome.hypotheses
        if plan is None and split is None:
            return
        counts = self._evidence.units
        if unread is not None and len(unread):
            beyond = np.bincount(unread, minlength=len(counts))
            counts = counts + beyond
            if plan is not None:
                plan.unread += beyond
        if plan is not None and len(just_decided):
            plan.excuse(counts, self._verdicts.verdict != UNDECIDED)
        # Cumulative data are always judged, as a restatement can take the count back.
        if split is not None and (unread is None or split.is_due(outcome.observations)):
            undecided = self._verdicts.verdict == UNDECIDED
            undecided[just_decided] = True
            split.between_requests(outcome.observations, counts, undecided)
            if read is not None:
                split.within_request(outcome.observations, read, undecided)

    def state(self) -> State:
        state: State = {} if self.plan is None else self.plan.state()
        return state if self.split is None else state | self.split.state()

    def restore(self, state: State) -> None:
        for name, array in self.state().items():
            array[...] = state[name]

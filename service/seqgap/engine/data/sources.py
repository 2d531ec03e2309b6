"""Whether each stream is fed by events or by cumulative totals, and which were restated."""

from typing import NamedTuple

import numpy as np

from seqgap.engine.arrays import Bools, Floats, Ints, State
from seqgap.engine.data.batches import Batch
from seqgap.engine.data.summaries import Summaries
from seqgap.engine.family import Family
from seqgap.engine.statistics.totals import COUNT
from seqgap.errors import Conflict, some


class Arrival(NamedTuple):
    """The streams that a request of summaries or subjects names, and the totals it gives them.

    `field` is the name of the request's list.
    """

    field: str
    streams: Ints
    totals: Floats
    final: bool


class Sources:
    def __init__(self, family: Family) -> None:
        self._names = family.streams
        self.summarised: Bools = np.zeros(len(family.streams), np.bool_)
        self.restated: Bools = np.zeros(len(family.streams), np.bool_)
        self.any_summarised = False

    def take_events(self, batch: Batch) -> None:
        if self.any_summarised:
            mixed = batch.streams[self.summarised[batch.streams]]
            self._refuse(mixed, "mixed_sources", "already takes summaries; keep posting those")

    def take_summaries(
        self, new: Summaries, table: Floats, totals: Floats, last: Floats | None = None
    ) -> tuple[int, Ints]:
        """Gives the number that repeat the last ones, and the streams that are restated.

        `table` is compared with the `last` figures, which by default are the streams' `totals`.
        """
        streams, known = new.streams, self.summarised[new.streams]
        last = totals.take(streams, axis=1) if last is None else last
        mixed = streams[~known & (totals[COUNT][streams] > 0)]
        self._refuse(mixed, "mixed_sources", "already takes events; keep posting those")
        same = known & ((table == last) | (np.isnan(table) & np.isnan(last))).all(axis=0)
        restated = streams[known & ~same & (table[COUNT] <= last[COUNT])]
        if not new.restate:
            # The stored figures stay out of the message, as the caller may be blinded.
            self._refuse(
                restated,
                "summary_conflict",
                "has a count below its last one, or the same count with other figures. Summaries "
                'are cumulative; to correct an earlier one, send "restate": true',
            )
        self.summarised[streams] = self.restated[restated] = self.any_summarised = True
        if new.strata is not None:
            restated = np.unique(restated)
        return int(same.sum()), restated

    def take_cut(self, arrival: Arrival, totals: Floats, restate: bool) -> Ints:
        """Gives the streams whose cut has fewer events than their last."""
        streams = arrival.streams
        restated: Ints = streams[arrival.totals[COUNT] < totals[COUNT][streams]]
        if not restate:
            self._refuse(
                restated,
                "summary_conflict",
                "has fewer events than in its last data cut. A cut holds every subject so far; to "
                'correct an earlier one, send "restate": true',
            )
        self.summarised[streams] = self.restated[restated] = self.any_summarised = True
        return restated

    def _refuse(self, streams: Ints, code: str, why: str) -> None:
        if len(streams):
            names = [self._names[each] for each in np.unique(streams).tolist()]
            raise Conflict(code, f"the stream {some(names)} {why}")

    def state(self) -> State:
        return {"summarised": self.summarised, "restated": self.restated}

    def restore(self, state: State) -> None:
        self.summarised[:], self.restated[:] = state["summarised"], state["restated"]
        self.any_summarised = bool(self.summarised.any())

"""Whether each stream is fed by events or by summaries, and which summaries were restated."""

import numpy as np

from seqgap.engine.arrays import Bools, Floats, Ints, State
from seqgap.engine.data.batches import Batch
from seqgap.engine.data.summaries import Summaries
from seqgap.engine.family import Family
from seqgap.engine.statistics.totals import COUNT
from seqgap.errors import Conflict, some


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

    def take_summaries(self, new: Summaries, table: Floats, totals: Floats) -> tuple[int, Ints]:
        """Gives the number that repeat the last ones, and the streams that are restated."""
        streams, last = new.streams, totals.take(new.streams, axis=1)
        known = self.summarised[streams]
        mixed = streams[~known & (last[COUNT] > 0)]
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
        return int(same.sum()), restated

    def _refuse(self, streams: Ints, code: str, why: str) -> None:
        if len(streams):
            names = [self._names[each] for each in np.unique(streams).tolist()]
            raise Conflict(code, f"the stream {some(names)} {why}")

    def state(self) -> State:
        return {"summarised": self.summarised, "restated": self.restated}

    def restore(self, state: State) -> None:
        self.summarised[:], self.restated[:] = state["summarised"], state["restated"]
        self.any_summarised = bool(self.summarised.any())

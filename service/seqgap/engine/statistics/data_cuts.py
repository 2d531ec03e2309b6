"""The latest data cut of each survival stream: its table of subjects."""

import numpy as np

from seqgap.engine.arrays import Floats, State
from seqgap.engine.data.subjects import Subjects
from seqgap.engine.statistics.risk_sets import FollowUp, RiskSets
from seqgap.engine.statistics.running_totals import Runs
from seqgap.engine.statistics.strata import StratumNames

_NOBODY = FollowUp(np.empty(0), np.empty(0, np.bool_), np.empty(0, np.intp))


class DataCuts:
    def __init__(self, stream_count: int) -> None:
        self._names = StratumNames()
        self._tables: dict[int, FollowUp] = {}
        self.subjects: Floats = np.zeros(stream_count)
        self.most_subjects: Floats = np.zeros(stream_count)

    def __getitem__(self, stream: int) -> FollowUp:
        return self._tables.get(stream, _NOBODY)

    @property
    def tables(self) -> list[FollowUp]:
        return list(self._tables.values())

    @property
    def nbytes(self) -> int:
        """Roughly, with the risk sets that are worked out from the tables."""
        return 64 * int(self.subjects.sum()) + self._names.nbytes

    def replace(self, cut: Subjects) -> list[int]:
        """Take the table of each stream in `cut`. Gives the streams whose table changed."""
        strata = self._names.preview(cut.strata, len(cut.streams))
        self._names.register(cut.strata)
        # Sorted, so that the same subjects in another order are the same table.
        order = np.lexsort((cut.events, cut.times, strata))
        runs = Runs(cut.streams[order], len(self.subjects))
        changed = []
        parts = np.split(order[runs.order], runs.first[1:])
        for stream, rows in zip(runs.touched.tolist(), parts, strict=True):
            table = FollowUp(cut.times[rows], cut.events[rows], strata[rows])
            if not all(map(np.array_equal, table, self[stream])):
                self._tables[stream], self.subjects[stream] = table, len(rows)
                changed.append(stream)
        np.maximum(self.most_subjects, self.subjects, out=self.most_subjects)
        return changed

    def risk_sets(self, treatment: int, control: int) -> RiskSets:
        return RiskSets.of(self[treatment], self[control])

    def state(self) -> State:
        tables = [_NOBODY, *(self._tables[stream] for stream in sorted(self._tables))]
        columns = map(np.concatenate, zip(*tables, strict=True))
        state = {f"cut_{name}": each for name, each in zip(FollowUp._fields, columns, strict=True)}
        sizes = np.array([self.subjects, self.most_subjects])
        return state | {"cut_subjects": sizes, "cut_names": self._names.packed()}

    def restore(self, state: State) -> None:
        self._names = StratumNames(state["cut_names"])
        self.subjects[:], self.most_subjects[:] = state["cut_subjects"]
        ends = self.subjects.cumsum().astype(np.intp)
        for stream in np.flatnonzero(self.subjects).tolist():
            rows = slice(ends[stream] - int(self.subjects[stream]), ends[stream])
            self._tables[stream] = FollowUp(*(state[f"cut_{n}"][rows] for n in FollowUp._fields))

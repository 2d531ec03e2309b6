"""λ over time, thinned to a bounded number of evenly spread looks."""

import numpy as np

from seqgap.engine.arrays import Floats, State

_MOST_POINTS = 128
_FEWEST_POINTS = 16
_MOST_NUMBERS = 500_000


class History:
    def __init__(self, size: int) -> None:
        self.observations: list[int] = []
        self.llr: list[Floats] = []
        self._size = size
        self._points = min(_MOST_POINTS, max(_FEWEST_POINTS, _MOST_NUMBERS // size))

    @property
    def due(self) -> int:
        """The observation count from which the next look is kept."""
        last = self.observations[-1] if self.observations else 0
        # A point costs time for each hypothesis, so points are never closer than that.
        return last + max(1, self._size // 4, 4 * last // self._points)

    def record(self, observations: int, llr: Floats) -> None:
        self.observations.append(observations)
        self.llr.append(llr.copy())
        if len(self.observations) > self._points:
            # Drop the point whose neighbours are closest together.
            times = np.array([0, *self.observations])
            crowded = int((times[2:] - times[:-2]).argmin())
            del self.observations[crowded], self.llr[crowded]

    def rewind(self, observations: int) -> None:
        """Forget the points that a restated, lower count has overtaken."""
        while self.observations and self.observations[-1] >= observations:
            del self.observations[-1], self.llr[-1]

    def state(self) -> State:
        llr = np.array(self.llr).reshape(-1, self._size)
        return {"history_at": np.array(self.observations, np.intp), "history_llr": llr}

    def restore(self, state: State) -> None:
        self.observations, self.llr = state["history_at"].tolist(), list(state["history_llr"])

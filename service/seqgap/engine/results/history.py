"""The evidence over time, thinned to a bounded number of evenly spread looks."""

import numpy as np

from seqgap.engine.arrays import Floats, State

_MOST_POINTS = 128
_FEWEST_POINTS = 16
_MOST_NUMBERS = 500_000


class History:
    """Each point is shaped (rows, hypotheses): λ, then any scores that the rule charts."""

    def __init__(self, size: int, rows: int = 1) -> None:
        self.observations: list[int] = []
        self.points: list[Floats] = []
        self._size, self._rows = size, rows
        self._most = min(_MOST_POINTS, max(_FEWEST_POINTS, _MOST_NUMBERS // (size * rows)))

    @property
    def nbytes(self) -> int:
        """When it is full."""
        return 8 * self._most * self._rows * self._size

    @property
    def due(self) -> int:
        """The observation count from which the next look is kept."""
        last = self.observations[-1] if self.observations else 0
        # A point costs time for each hypothesis, so points are never closer than that.
        return last + max(1, self._size // 4, 4 * last // self._most)

    def record(self, observations: int, point: Floats) -> None:
        self.rewind(observations)
        self.observations.append(observations)
        self.points.append(point)
        if len(self.observations) > self._most:
            # Drop the point whose neighbours are closest together.
            times = np.array([0, *self.observations])
            crowded = int((times[2:] - times[:-2]).argmin())
            del self.observations[crowded], self.points[crowded]

    def rewind(self, observations: int) -> None:
        """Forget the points from this count on, as after a restatement that lowers it."""
        while self.observations and self.observations[-1] >= observations:
            del self.observations[-1], self.points[-1]

    def state(self) -> State:
        llr = np.array(self.points).reshape(-1, self._rows * self._size)
        return {"history_at": np.array(self.observations, np.intp), "history_llr": llr}

    def restore(self, state: State) -> None:
        self.observations = state["history_at"].tolist()
        self.points = list(state["history_llr"].reshape(-1, self._rows, self._size))

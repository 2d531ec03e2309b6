"""Placing values on a chart. Places are percentages, so that charts fit any width."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple


class Axis(NamedTuple):
    """`start` is at 0% and `end` at 100%; a vertical axis starts at its top."""

    start: float
    end: float

    @classmethod
    def around(cls, values: Iterable[float], margin: float) -> "Axis":
        ordered = sorted(values)
        low, high = ordered[0], ordered[-1]
        room = (high - low) * margin or abs(high) or 1.0
        return cls(low - room, high + room)

    @classmethod
    def reaching(
        cls, core: Sequence[float], others: Iterable[float], reach: float, margin: float
    ) -> "Axis":
        """All of `core`, and `others` up to `reach` times its span beyond it."""
        low, high = min(core), max(core)
        room = reach * (high - low)
        held = (min(max(each, low - room), high + room) for each in others)
        return cls.around([low, high, *held], margin)

    def flipped(self) -> "Axis":
        return Axis(self.end, self.start)

    def place(self, value: float, beyond: float = 0.0) -> float:
        """Held within `beyond` of the edges."""
        share = 100 * (value - self.start) / (self.end - self.start)
        return round(min(max(share, -beyond), 100 + beyond), 2)

    def holds(self, value: float) -> bool:
        return min(self) <= value <= max(self)

    def round_values(self, most: int, finest: float = 1e-300) -> list[float]:
        """Evenly spaced, and at least `finest` apart."""
        low, high = sorted(self)
        rough = max((high - low) / most, finest)
        power = 10.0 ** math.floor(math.log10(rough))
        steps = (1, 2, 2.5, 5, 10, 20) if power >= 10 else (1, 2, 5, 10, 20)
        step = next(power * each for each in steps if power * each >= rough)
        first, last = math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9)
        return [each * step for each in range(first, last + 1)]

    def ticks(
        self, most: int, label: Callable[[float], str], finest: float = 1e-300
    ) -> list[tuple[float, str]]:
        """The places and labels of round values."""
        return [(self.place(each), label(each)) for each in self.round_values(most, finest)]


def spread(places: list[float], distance: float) -> list[float]:
    """Ascending places, moved as little as keeps labels `distance` apart and within 0 to 100."""
    runs: list[list[float]] = []

    def first(run: list[float]) -> float:
        length = distance * (len(run) - 1)
        return max(min(sum(run) / len(run) - length / 2, 100 - length), 0)

    for place in places:
        runs.append([place])
        while len(runs) > 1 and first(runs[-2]) + distance * len(runs[-2]) > first(runs[-1]):
            runs[-2:] = [runs[-2] + runs[-1]]
    return [round(first(run) + distance * k, 2) for run in runs for k in range(len(run))]

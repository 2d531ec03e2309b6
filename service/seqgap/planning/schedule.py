"""When a simulated test looks, and when the simulation gives up on it."""

import bisect
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from seqgap.design import Design
from seqgap.engine.rules import build_rule
from seqgap.engine.rules.signal_count import SignalCountRule
from seqgap.engine.rules.thresholds import Weights
from seqgap.errors import invalid
from seqgap.planning.information import Walks
from seqgap.planning.scenario import Scenario

# A test of up to this many rounds is looked at after each.
_SHORT = 1_000
# In a longer one, a block is this fraction of the time to a verdict, or of the time so far.
_LOOKS = 256
# Multiples of the usual length: where a short test's stragglers go to blocks, and where all end.
_LATE, _PATIENCE = 5, 50


@dataclass(frozen=True)
class Schedule:
    """Looks are `block` rounds apart until `widen_at`, and at each of the sorted `marks`.

    `usual` is a rough length of the test. `opening` is the round of `min_observations`, and
    `deadline` that of the last look.
    """

    block: int
    widen_at: float
    usual: float
    horizon: int
    opening: int = 0
    marks: tuple[int, ...] = ()
    deadline: int | None = None

    def __iter__(self) -> Iterator[int]:
        done = 0
        while done < self.horizon:
            step = max(self.block, done // _LOOKS) if done >= self.widen_at else self.block
            at = bisect.bisect(self.marks, done)
            done = min([done + step, *self.marks[at : at + 1]])
            yield done

    def ending_at(self, deadline: int, looks: int | None = None) -> "Schedule":
        """With a last look at this round. `looks` spaces that many evenly up to it."""
        usual = min(self.usual, deadline)
        if looks is not None and looks <= _SHORT:
            marks = tuple(sorted({-(-k * deadline // looks) for k in range(1, looks + 1)}))
            return Schedule(deadline, math.inf, usual, deadline, self.opening, marks, deadline)
        block = self.block
        if self.widen_at == 0:
            block = min(block, max(1, deadline // _LOOKS))
        return replace(
            self,
            block=block,
            usual=usual,
            horizon=min(self.horizon, deadline),
            marks=tuple(sorted({*self.marks, deadline})),
            deadline=deadline,
        )

    @property
    def spacing(self) -> int:
        """The rounds between the first looks."""
        return self.marks[0] if self.block == self.deadline else self.block

    @property
    def looks(self) -> float:
        """In a test of the usual length."""
        if self.block == self.deadline:
            return len(self.marks)
        even = min(self.usual, max(self.widen_at, _LOOKS * self.block))
        return max(1.0, even / self.block + _LOOKS * math.log(self.usual / even))


@np.errstate(all="ignore")
def schedule_for(
    design: Design, world: Scenario, walks: Walks, weights: Weights, rounds_per_look: int | None
) -> Schedule:
    family, traffic = world.family, world.rates.sum()
    rule, is_gap = build_rule(design, family, weights), design.procedure.type == "gap"
    if isinstance(rule, SignalCountRule):
        height = np.mean(rule.c) / 2 if is_gap else np.maximum(rule.a, rule.b).mean()
    else:
        height = max(value or 0.0 for value in rule.thresholds().values())
    heights = height + np.abs(weights.log).mean(axis=0)
    nominal = np.minimum(walks.information_0, walks.information_1)
    # Evidence with no drift still leaves by diffusion, in a few times the nominal time.
    speed = np.maximum(np.abs(walks.drift), nominal / 4)
    # The unluckiest walk lags by `lag` standard deviations: It − lag·√(2It) = height.
    lag = NormalDist().inv_cdf(1 - 0.625 / (family.size / (1 + is_gap) + 0.25))
    reach = (lag / math.sqrt(2) + np.sqrt(lag * lag / 2 + heights)) ** 2
    opening = math.ceil((design.min_observations or 0) / traffic)
    held = np.maximum(world.warm_up, opening)
    longest = np.maximum(reach / np.minimum(speed, nominal), held)
    most = world.most_rounds / _PATIENCE
    if not longest.max() <= most:
        raise invalid(
            "/design",
            f"{family.ids[int(np.nan_to_num(longest, nan=np.inf).argmax())]!r} needs more data "
            "than can be simulated; move its alternative further from the null, or set "
            "replications to 0",
        )
    usual = float(np.maximum(reach / speed, held).max())
    quickest = float(np.maximum(heights / speed, held).min())
    horizon = math.ceil(_PATIENCE * usual)
    deadline = math.ceil((design.max_observations or 0) / traffic)
    if deadline:
        usual, quickest = min(usual, deadline), min(quickest, deadline)
    if rounds_per_look is not None:
        if rounds_per_look > most:
            raise invalid("/rounds_per_look", f"use a number at most {math.floor(most):,}")
        horizon = max(horizon, _PATIENCE * rounds_per_look)
        return Schedule(rounds_per_look, math.inf, usual, horizon, opening)
    marks = tuple(sorted((opening, deadline)))
    if usual <= _SHORT:
        return Schedule(1, max(_LATE * usual, _SHORT), usual, horizon, opening, marks)
    return Schedule(max(1, int(quickest / _LOOKS)), 0, usual, horizon, opening, marks)

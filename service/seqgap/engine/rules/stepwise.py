"""The stepwise rule: each hypothesis gets its own verdict, and the bars fall as verdicts come.

For the familywise rates it is Bartroff and Song's (2014) sequential Holm procedure with weights.
For the false discovery rate it is Wang and Ramdas's (2022) e-BH procedure.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from seqgap.engine.arrays import Bools, Codes, Floats, Ints
from seqgap.engine.evidence import Evidence
from seqgap.engine.family import Family, Sample
from seqgap.engine.look import ORDINARY, Allowed, Look
from seqgap.engine.models.one_stream import Increments, Normal
from seqgap.engine.rules.base import Decision, Rule, all_decided
from seqgap.engine.rules.final_look import final_sides
from seqgap.engine.rules.ladder import Sides, sides
from seqgap.engine.scan.safe_region import SafeRegion
from seqgap.engine.verdicts import ACCEPTED, DIRECTIONS, REJECTED, UNDECIDED, Verdicts

if TYPE_CHECKING:
    from seqgap.design import Design, Stepwise

# The rows of the scores. SIDE is 1 where the stronger side is above the null, and −1 below.
EFFECT, NO_EFFECT, SIDE = range(3)


@dataclass
class StepwiseRule(Rule):
    """`betas` has each hypothesis's own level, and `beta` the procedure's."""

    family: Family
    log_weights: Floats
    alpha: float
    beta: float
    betas: Floats
    fdr: bool
    final_look: bool
    guarantee: dict[str, Any]

    tells_direction = True
    charted = ("effect", "no_effect")

    @classmethod
    def of(
        cls, design: "Design", procedure: "Stepwise", family: Family, log_weights: Floats
    ) -> "StepwiseRule":
        alpha, beta, fdr = procedure.alpha, procedure.beta, procedure.error_rate == "fdr"
        final_look = procedure.final_look and not fdr
        approximate = final_look and bool(design.max_observations or design.max_looks)
        normal = all(isinstance(model, Normal | Increments) for model in family.models)
        kind = "exact" if family.exact and (normal or not approximate) else "asymptotic"
        betas = np.array([each.beta or beta for each in design.hypotheses])
        guarantee = {
            "kind": kind,
            "error_rate": procedure.error_rate,
            "type_1": alpha,
            "type_2": beta,
        }
        return cls(family, log_weights, alpha, beta, betas, fdr, final_look, guarantee)

    def of_runs(self, runs: Ints) -> "StepwiseRule":
        """For the planner: the rule of some simulated runs, where each has its own weights."""
        return (
            self
            if self.log_weights.ndim == 1
            else replace(self, log_weights=self.log_weights[runs])
        )

    def thresholds(self) -> dict[str, float | None]:
        a, b = np.log(self.family.size) - np.log([self.beta, self.alpha])
        return {"a": float(a), "b": float(b), "c": None, "d": None}

    def scores(self, sample: Sample, ceiling: Floats | None = None) -> Floats:
        enough = None
        if ceiling is not None:
            enough = Sides(
                ceiling[EFFECT] - self.log_weights[sample.hypotheses], ceiling[NO_EFFECT]
            )
        return self._combined(sample.hypotheses, sides(self.family, sample, enough))

    def _combined(self, hypotheses: Ints, found: Sides) -> Floats:
        family, (effect, no_effect) = self.family, found
        scores = np.empty((3, *effect.shape[1:]))
        scores[SIDE] = np.sign(family.alternative[hypotheses] - family.null[hypotheses])
        if len(effect) == 1:
            scores[EFFECT], scores[NO_EFFECT] = effect[0], no_effect[0]
        else:
            scores[EFFECT], scores[NO_EFFECT] = np.maximum(*effect), np.minimum(*no_effect)
            scores[SIDE][effect[1] > effect[0]] = 1.0
        scores[EFFECT] += self.log_weights.take(hypotheses, axis=-1)
        return scores

    def directions(self, scores: Floats) -> Codes:
        return np.asarray(scores[SIDE], np.int8)

    def decide(
        self, scores: Floats, verdicts: Codes, look: Look = ORDINARY, sample: Sample | None = None
    ) -> Decision:
        new = np.zeros_like(verdicts) if look.closing else self._step(scores, verdicts, look)
        by_final_look = np.zeros(new.shape, np.bool_)
        if look.deadline and self.final_look:
            assert sample is not None, "a final look needs the data"
            scores = self._combined(sample.hypotheses, final_sides(self.family, sample))
            ordinary, new = new, self._step(scores, verdicts, look)
            by_final_look = new != ordinary
        directions = self.directions(scores) * (new == REJECTED)
        return Decision(new, all_decided(verdicts + new), directions, by_final_look)

    def _step(self, scores: Floats, verdicts: Codes, look: Look) -> Codes:
        may_reject = may_accept = verdicts == UNDECIDED
        if (allowed := look.allowed) is not None:
            own_side = np.where(scores[SIDE] > 0, Allowed.REJECT_ABOVE, Allowed.REJECT_BELOW)
            may_reject = may_reject & ((allowed == Allowed.ANY) | (allowed == own_side))
            may_accept = may_accept & ((allowed == Allowed.ANY) | (allowed == Allowed.ACCEPT))
        rejected = self._crossing(EFFECT, scores, verdicts, may_reject)
        accepted = self._crossing(NO_EFFECT, scores, verdicts, may_accept & ~rejected)
        return rejected.astype(np.int8) - accepted.astype(np.int8)

    def _crossing(self, row: int, scores: Floats, verdicts: Codes, eligible: Bools) -> Bools:
        """Those that cross a bar, when each verdict of this look lowers it for the next."""
        crossed = np.zeros(verdicts.shape, np.bool_)
        lowest = -np.log(self._levels(row)) if self.fdr else self._bar(row, verdicts)
        # Most looks decide nothing, and those need no sorting.
        moving = (eligible & (scores[row] >= lowest)).any(axis=-1)
        if not moving.any():
            return crossed
        score = np.where(eligible, scores[row], -np.inf)[moving]
        order, bars = self._ranked_bars(row, score, verdicts, moving)
        reached = np.take_along_axis(score, order, axis=-1) >= bars
        if self.fdr:
            reached = np.logical_or.accumulate(reached[:, ::-1], axis=-1)[:, ::-1]
        else:
            reached = np.logical_and.accumulate(reached, axis=-1)
        chosen = np.empty(score.shape, np.bool_)
        np.put_along_axis(chosen, order, reached, axis=-1)
        crossed[moving] = chosen
        return crossed

    def _ranked_bars(
        self, row: int, score: Floats, verdicts: Codes, runs: Bools
    ) -> tuple[Ints, Floats]:
        """For each run: the hypotheses, best first, and each one's bar if those before cross."""
        size, log_levels = self.family.size, np.log(self._levels(row))
        order = (-(score + log_levels)).argsort(axis=-1, kind="stable")
        if self.fdr:
            done = (verdicts[runs] == _VERDICT[row]).sum(axis=-1, keepdims=True)
            return order, np.log(size / (done + np.arange(1, size + 1))) - log_levels[order]
        open_weights = np.take_along_axis(self._open_weights(row, verdicts)[runs], order, axis=-1)
        # Summed from the far end, as subtracting would lose small weights.
        left = open_weights[:, ::-1].cumsum(axis=-1)[:, ::-1]
        return order, np.log(np.maximum(left, _NO_WEIGHT)) - log_levels[order]

    def _levels(self, row: int) -> Floats:
        return np.full(self.family.size, self.alpha) if row == EFFECT else self.betas

    def _open_weights(self, row: int, verdicts: Codes) -> Floats:
        """What each hypothesis still adds to a familywise bar, even with the other verdict."""
        weights = np.exp(self.log_weights) if row == EFFECT else 1.0
        return np.where(verdicts == _VERDICT[row], 0.0, weights)

    def _bar(self, row: int, verdicts: Codes) -> Floats:
        """The bar now in force for each undecided hypothesis."""
        if self.fdr:
            left = self.family.size / ((verdicts == _VERDICT[row]).sum(axis=-1, keepdims=True) + 1)
        else:
            left = self._open_weights(row, verdicts).sum(axis=-1, keepdims=True)
        bar: Floats = np.log(np.maximum(left, _NO_WEIGHT)) - np.log(self._levels(row))
        return bar

    def bars(self, verdicts: Codes) -> Floats:
        """The bars for an effect and for none, shaped like the first two scores."""
        return np.array([self._bar(row, verdicts) for row in (EFFECT, NO_EFFECT)])

    def bars_over_time(self, hypothesis: int, times: list[int], verdicts: Verdicts) -> Floats:
        """One hypothesis's bars at each of `times`, as the others' verdicts had lowered them."""
        rows, order = [], verdicts.decided_at.argsort(kind="stable")
        for row, verdict in _VERDICT.items():
            done = order[(verdicts.verdict[order] == verdict) & (order != hypothesis)]
            count = verdicts.decided_at[done].searchsorted(times, side="right")
            if self.fdr:
                left = self.family.size / (count + 1)
            else:
                weights = self._open_weights(row, np.zeros_like(verdicts.verdict))
                later = np.append(weights[done][::-1].cumsum()[::-1], 0.0)
                left = np.delete(weights, done).sum() + later[count]
            rows.append(np.log(left) - np.log(self._levels(row)[hypothesis]))
        return np.array(rows)

    def safe_region(self, scores: Floats, verdicts: Codes) -> SafeRegion:
        region, undecided = SafeRegion(*scores.shape), verdicts == UNDECIDED
        for row in (EFFECT, NO_EFFECT):
            bars = self._bar(row, verdicts)
            if self.fdr:
                # While each stays under the bar of its present rank, no k reach the k-th bar.
                score = np.where(undecided, scores[row], -np.inf)[None]
                order, ranked = self._ranked_bars(row, score, verdicts, np.array(True))
                bars[order[0]] = ranked[0]
            region.ceiling(undecided, bars[undecided], row)
        return region

    def distances(self, scores: Floats, verdicts: Codes) -> Floats:
        nearest: Floats = np.abs(self.bars(verdicts) - scores[:SIDE]).min(axis=0)
        return nearest

    def details(self, evidence: Evidence, verdicts: Verdicts, chosen: Ints) -> list[dict[str, Any]]:
        scores = self.current_scores(evidence)[:SIDE, chosen].T.tolist()
        bars = self.bars(verdicts.verdict)[:, chosen].T.tolist()
        return [
            {
                "evidence": dict(zip(self.charted, score, strict=True)),
                "bars": None if verdicts.verdict[j] else dict(zip(self.charted, bar, strict=True)),
                "direction": DIRECTIONS[verdicts.direction[j]],
                "final_look": bool(verdicts.final_look[j]),
            }
            for j, score, bar in zip(chosen.tolist(), scores, bars, strict=True)
        ]


_VERDICT = {EFFECT: REJECTED, NO_EFFECT: ACCEPTED}
# Stands in for the weight left once every hypothesis has the verdict, to keep logarithms finite.
_NO_WEIGHT = 1e-300

"""Tests played on simulated data, many runs at a time, by the engine's own rules."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from seqgap.design import Design
from seqgap.engine.arrays import Bools, Codes, Floats, Ints
from seqgap.engine.family import Family
from seqgap.engine.rules.signal_count import SignalCountRule
from seqgap.engine.rules.thresholds import Weights, build_rule
from seqgap.engine.statistics.totals import SKEWNESS
from seqgap.engine.verdicts import ACCEPTED, REJECTED, UNDECIDED
from seqgap.planning.source import Source, llr_of


class Tally(NamedTuple):
    """One number for each run. `cut` marks those still going when the simulation gave up."""

    rounds: Floats
    observations: Floats
    false_rejections: Ints
    false_acceptances: Ints
    rejected: Ints
    accepted: Ints
    cut: Bools

    @classmethod
    def of(
        cls, rounds: Floats, observations: Floats, verdicts: Codes, signals: Bools, cut: Bools
    ) -> "Tally":
        rejected, accepted = verdicts == REJECTED, verdicts == ACCEPTED
        marks = rejected & ~signals, accepted & signals, rejected, accepted
        wrong_1, wrong_2, rejections, acceptances = (each.sum(axis=1) for each in marks)
        return cls(rounds, observations, wrong_1, wrong_2, rejections, acceptances, cut)

    @classmethod
    def joined(cls, parts: Sequence["Tally"]) -> "Tally":
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def losses(self, error_rate: str) -> tuple[Floats, Floats]:
        """What each run adds to the type 1 and the type 2 error rate."""
        first, second = self.false_rejections, self.false_acceptances
        if error_rate == "fdr":
            return first / np.maximum(self.rejected, 1), second / np.maximum(self.accepted, 1)
        return np.minimum(first, 1.0), np.minimum(second, 1.0)


class SimulatedTest:
    """One design's runs. As in lockstep, a stream stops once no undecided hypothesis reads it."""

    def __init__(self, design: Design, family: Family, given: Floats, runs: int) -> None:
        """`given` holds the weights: one row for all the runs, or a row for each."""
        self._family, weights = family, Weights(given)
        self.rule = build_rule(design.procedure, family, weights)
        self._log_weights = np.broadcast_to(weights.log, (runs, family.size))
        self._per_stream = design.decisions == "per_stream"
        self._earliest = design.min_observations or 0
        self._deadline = design.max_observations or np.inf
        procedure = design.procedure
        self._verdicts_at_deadline = procedure.error_rate == "fwer" and not procedure.explicit
        self._active = np.ones((runs, len(family.streams)))
        # The evidence of a stream that has stopped matters only as a rank among the others.
        freezes = self._per_stream and self.rule.has_count_prior
        self._table = np.zeros((SKEWNESS + 1, *self._active.shape)) if freezes else None
        self.running = np.ones(runs, np.bool_)
        self.rounds, self.observations = np.zeros((2, runs))
        self.verdicts = np.zeros((runs, family.size), np.int8)
        self.llr = np.zeros((runs, family.size))

    def look(self, rounds: int, added: Ints, live: Ints, table: Floats, llr: Floats) -> None:
        """`table` and `llr` have a row for each of the runs in `live`."""
        places = np.flatnonzero(self.running[live])
        if len(places) == 0:
            return
        runs = live[places]
        self.rounds[runs] = rounds
        if self._per_stream:
            active = self._active.take(runs, axis=0)
            self.observations[runs] += np.einsum("rs,s->r", active, added.astype(np.float64))
        else:
            self.observations[runs] += added.sum()
        if self._table is None:
            llr = llr.take(places, axis=0)
        else:
            fresh = table[: SKEWNESS + 1].take(places, axis=1)
            self._table[:, runs] = own = np.where(active, fresh, self._table.take(runs, axis=1))
            llr = llr_of(self._family, own)
        if self._earliest:
            due = self.observations[runs] >= self._earliest
            runs, llr = runs[due], llr[due]
        x = llr + self._log_weights[runs]
        ended = self._decide_each(runs, x) if self._per_stream else self._decide_all(runs, x)
        late = ~ended & (self.observations[runs] >= self._deadline)
        if self._verdicts_at_deadline and late.any():
            self._decide_each(runs[late], x[late])
        ended |= late
        self.running[runs[ended]], self.llr[runs[ended]] = False, llr[ended]

    def tally(self, signals: Bools) -> Tally:
        return Tally.of(self.rounds, self.observations, self.verdicts, signals, self.running)

    def _rule_of(self, runs: Ints) -> SignalCountRule:
        values = {name: getattr(self.rule, name) for name in "abcd"}
        drawn = {name: value[runs] for name, value in values.items() if np.ndim(value)}
        return replace(self.rule, **drawn) if drawn else self.rule

    def _decide_all(self, runs: Ints, x: Floats) -> Bools:
        ended = self._rule_of(runs).reason(x) > 0
        if ended.any():
            self.verdicts[runs[ended]] = self.rule.joint_verdicts(x[ended])
        return ended

    def _decide_each(self, runs: Ints, x: Floats) -> Bools:
        old = self.verdicts.take(runs, axis=0)
        new = self._rule_of(runs).verdicts(x) * (old == UNDECIDED)
        ended = np.zeros(len(runs), np.bool_)
        if len(moved := np.unique(np.flatnonzero(new) // self._family.size)):
            changed = runs[moved]
            self.verdicts[changed] = verdicts = old[moved] + new[moved]
            ended[moved] = verdicts.all(axis=1)
            rows, undecided = np.nonzero(verdicts == UNDECIDED)
            self._active[changed] = 0
            for arm in (self._family.treatment, self._family.control):
                self._active[changed[rows], arm[undecided]] = 1
        return ended


def play(
    family: Family, source: Source, looks: Iterable[int], players: Sequence[SimulatedTest]
) -> None:
    """All the players see the same data, which are drawn only for runs that one still needs."""
    live = np.arange(source.table.shape[1])
    for rounds in looks:
        added = source.advance(rounds)
        llr = llr_of(family, source.table)
        for player in players:
            player.look(rounds, added, live, source.table, llr)
        going = np.any([player.running[live] for player in players], axis=0)
        if not going.any():
            return
        # Dropping runs copies the totals, so it waits until a fair share has ended.
        if going.mean() < 0.9:
            live = live[going]
            source.keep(going)

"""Tests played on simulated data, many runs at a time, by the engine's own rules."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from seqgap.design import Design
from seqgap.engine.arrays import Bools, Codes, Floats, Ints
from seqgap.engine.family import Family
from seqgap.engine.look import ORDINARY, Look
from seqgap.engine.rules import build_rule
from seqgap.engine.rules.base import Decision, Rule
from seqgap.engine.rules.signal_count import SignalCountRule
from seqgap.engine.rules.stepwise import StepwiseRule
from seqgap.engine.rules.thresholds import Weights
from seqgap.engine.statistics.totals import SKEWNESS
from seqgap.engine.verdicts import ACCEPTED, REJECTED, UNDECIDED
from seqgap.planning.source import Source, sample_of

_LAST = Look(deadline=True)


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
    """One design's runs. As in lockstep, a stream stops once no undecided hypothesis reads it.

    `given` holds the weights: one row for all the runs, or a row for each. The look at the round
    `deadline` is the last.
    """

    def __init__(
        self, design: Design, family: Family, given: Floats, runs: int, deadline: int | None = None
    ) -> None:
        self._family, weights = family, Weights(given)
        self.rule = build_rule(design, family, weights)
        self.unweighted = build_rule(design, family, Weights(np.ones(family.size)))
        self._log_weights = np.broadcast_to(weights.log, (runs, family.size))
        self._per_stream = design.decisions == "per_stream"
        self._earliest = design.min_observations or 0
        self._most_observations = design.max_observations or np.inf
        self._deadline = deadline or np.inf
        self._active = np.ones((runs, len(family.streams)))
        # The evidence of a stream that has stopped matters only as a rank among the others.
        ranks = isinstance(self.rule, SignalCountRule) and self.rule.has_count_prior
        freezes = self._per_stream and ranks
        self._table = np.zeros((SKEWNESS + 1, *self._active.shape)) if freezes else None
        self._latest: _Data | None = None
        self.running = np.ones(runs, np.bool_)
        self.rounds, self.observations = np.zeros((2, runs))
        self.verdicts = np.zeros((runs, family.size), np.int8)
        # The first unweighted score at each run's end, which for the paper's rules is λ.
        self.llr = np.zeros((runs, family.size))

    def look(self, rounds: int, added: Ints, live: Ints, table: Floats, scores: Floats) -> None:
        """`table` and the unweighted `scores` have a row for each of the runs in `live`."""
        places, self._latest = np.flatnonzero(self.running[live]), None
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
            scores = scores.take(places, axis=1)
        else:
            fresh = table[: SKEWNESS + 1].take(places, axis=1)
            self._table[:, runs] = own = np.where(active, fresh, self._table.take(runs, axis=1))
            scores = self.unweighted.scores(sample_of(self._family, own))
        data = _Data(runs, scores, table, places)
        if self._earliest:
            data = data.among(self.observations[runs] >= self._earliest)
        late = (self.observations[data.runs] >= self._most_observations) | (
            rounds >= self._deadline
        )
        for look, chosen in ((ORDINARY, ~late), (_LAST, late)):
            if chosen.any():
                self._record(data.among(chosen), look)
        if rounds >= self._deadline:
            self.running[runs] = False
        self._latest = data

    def verdicts_if_last(self, wanted: Bools) -> Codes:
        """The verdicts had the latest look been the deadline, worked out for the `wanted` runs."""
        verdicts = self.verdicts.copy()
        if self._latest is not None:
            data = self._latest.among((self.running & wanted)[self._latest.runs])
            if len(data.runs):
                verdicts[data.runs] += self._decide(data, _LAST).verdicts
        return verdicts

    def tally(self, signals: Bools) -> Tally:
        return Tally.of(self.rounds, self.observations, self.verdicts, signals, self.running)

    def _rule_of(self, runs: Ints) -> Rule:
        """With random weights, each run has thresholds of its own."""
        rule = self.rule
        if isinstance(rule, StepwiseRule):
            return rule.of_runs(runs)
        assert isinstance(rule, SignalCountRule)
        values = {name: getattr(rule, name) for name in "abcd"}
        drawn = {name: value[runs] for name, value in values.items() if np.ndim(value)}
        return replace(rule, **drawn) if drawn else rule

    def _decide(self, data: "_Data", look: Look) -> Decision:
        scores, sample = data.scores.copy(), None
        scores[0] += self._log_weights[data.runs]
        if look.deadline:
            sample = sample_of(self._family, data.table.take(data.places, axis=1))
        verdicts = self.verdicts.take(data.runs, axis=0)
        return self._rule_of(data.runs).decide(scores, verdicts, look, sample)

    def _record(self, data: "_Data", look: Look) -> None:
        decision = self._decide(data, look)
        if len(moved := np.unique(np.flatnonzero(decision.verdicts) // self._family.size)):
            changed = data.runs[moved]
            self.verdicts[changed] += decision.verdicts[moved]
            rows, undecided = np.nonzero(self.verdicts[changed] == UNDECIDED)
            self._active[changed] = 0
            for arm in (self._family.treatment, self._family.control):
                self._active[changed[rows], arm[undecided]] = 1
        ended = (decision.reason > 0) | look.deadline
        self.running[data.runs[ended]], self.llr[data.runs[ended]] = False, data.scores[0, ended]


class _Data(NamedTuple):
    """What some runs see at a look: their unweighted scores, and their `places` in `table`."""

    runs: Ints
    scores: Floats
    table: Floats
    places: Ints

    def among(self, chosen: Bools) -> "_Data":
        if chosen.all():
            return self
        return _Data(self.runs[chosen], self.scores[:, chosen], self.table, self.places[chosen])


def looks_taken(
    family: Family, source: Source, looks: Iterable[int], tests: Sequence[SimulatedTest]
) -> Iterator[int]:
    """Take each look and yield its round. The tests see the same data, and share their scores.

    Data are drawn only for the runs that a test still needs.
    """
    live = np.arange(source.table.shape[1])
    for rounds in looks:
        added = source.advance(rounds)
        scores = tests[0].unweighted.scores(sample_of(family, source.table))
        for test in tests:
            test.look(rounds, added, live, source.table, scores)
        yield rounds
        going = np.any([test.running[live] for test in tests], axis=0)
        if not going.any():
            return
        # Dropping runs copies the totals, so it waits until a fair share has ended.
        if going.mean() < 0.9:
            live = live[going]
            source.keep(going)


def play(
    family: Family, source: Source, looks: Iterable[int], tests: Sequence[SimulatedTest]
) -> None:
    """Take every look."""
    for _ in looks_taken(family, source, looks, tests):
        pass

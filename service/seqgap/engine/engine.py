"""One sequential test: its state, and how each request moves it."""

import copy
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from seqgap.engine.arrays import Codes, Floats, Ints, State
from seqgap.engine.data.batches import Batch
from seqgap.engine.data.lockstep import Queue
from seqgap.engine.data.sources import Sources
from seqgap.engine.data.summaries import Summaries
from seqgap.engine.diagnostics.allocation_change import AllocationChange
from seqgap.engine.diagnostics.sample_ratio import SampleRatio
from seqgap.engine.evidence import Evidence, Exits
from seqgap.engine.family import Family
from seqgap.engine.results.history import History
from seqgap.engine.rules.signal_count import REASONS
from seqgap.engine.rules.thresholds import Weights, build_rule, guarantee
from seqgap.engine.scan.safe_region import SafeRegion
from seqgap.engine.statistics.totals import COUNT
from seqgap.engine.verdicts import UNDECIDED, Outcome, Verdicts
from seqgap.errors import Conflict, invalid

if TYPE_CHECKING:
    from seqgap.design import Design

_NEVER = 1 << 62
# Events are scanned in windows, which shrink where looks are frequent: what follows a look in
# its window is scanned again.
_NARROWEST, _WIDEST = 128, 8_192
# The most (event, hypothesis) pairs in a window, as a shared control moves all its readers.
_MOST_PAIRS = 65_536


class Step(NamedTuple):
    """What a request did. `unchanged` counts summaries that repeated the last ones."""

    used: int
    outcome: Outcome
    unchanged: int = 0
    restated: Ints | None = None


class Engine:
    """Requests must have been checked by `batches` or `summaries`. A refusal changes nothing.

    A request replayed with its `recorded` outcome takes the verdicts from that, not from the
    rule, so that what was once decided stays decided whatever the arithmetic of a later release.
    """

    def __init__(self, design: "Design", history: bool = False) -> None:
        if not design.hypotheses:
            raise invalid("/hypotheses", "a test needs at least one hypothesis; add them")
        self.design = design
        self.family = family = Family(design.hypotheses)
        self.weights = Weights(family.weights)
        self.rule = build_rule(design.procedure, family, self.weights)
        self.guarantee = guarantee(design.procedure, family, self.weights, self.rule)
        self.plan = SampleRatio(family, design.shares) if design.shares else None
        self.per_stream = design.decisions == "per_stream"
        self.evidence = Evidence(family, self.weights.log)
        self.verdicts = Verdicts(family.size, self.per_stream)
        self.sources = Sources(family)
        self.queue = Queue(len(family.streams)) if design.sampling == "lockstep" else None
        self.split = AllocationChange(family) if family.any_two_arm and not self.queue else None
        self.history = History(family.size) if history else None
        self.observations = self.rounds = 0
        self.reason: str | None = None
        self._earliest = design.min_observations or 0
        self._deadline = design.max_observations or _NEVER
        self._corridor: SafeRegion | None = None
        self._window = _WIDEST

    def observe(self, batch: Batch, recorded: Outcome | None = None) -> Step:
        if self.reason is not None or len(batch.streams) == 0:
            return self._step(0, ended=False)
        self.sources.take_events(batch)
        if self.queue is not None:
            return self._step(self._play_rounds(self.queue, batch, recorded))
        streams, values, ends = batch.in_order()
        if self.split is not None and self.split.is_due_before(self.observations, len(streams)):
            undecided = self.verdicts.verdict == UNDECIDED
            self.split.between_requests(self.observations, self.evidence.totals[COUNT], undecided)
        step = self._step(self._advance(streams, values, ends, recorded))
        self._watch_traffic(step, None if batch.by_stream else streams, streams[step.used :])
        return step

    def summarize(self, summaries: Summaries, recorded: Outcome | None = None) -> Step:
        if self.queue is not None:
            raise Conflict(
                "summaries_in_lockstep",
                "a lockstep session takes observations only; post those, or create a session "
                "with sampling 'as_arrived'",
            )
        if self.reason is not None or len(summaries.streams) == 0:
            return self._step(0, ended=False)
        streams, table = summaries.streams, summaries.table(self.family)
        unchanged, restated = self.sources.take_summaries(summaries, table, self.evidence.totals)
        self.evidence.replace(streams, table)
        self.observations = int(self.evidence.totals[COUNT].astype(np.int64).sum())
        if self.history is not None and len(restated):
            self.history.rewind(self.observations)
        self._corridor = None
        self._settle(recorded)
        step = self._step(len(streams) - unchanged)._replace(unchanged=unchanged, restated=restated)
        self._watch_traffic(step, None, streams[:0])
        return step

    def close(self, recorded: Outcome | None = None) -> Step:
        if self.reason is not None:
            return self._step(0, ended=False)
        if recorded is None:
            self._end_early("closed")
        else:
            self._impose(recorded)
        return self._step(0)

    def _step(self, used: int, ended: bool = True) -> Step:
        outcome = self.verdicts.outcome(self.observations, self.reason if ended else None)
        return Step(used, outcome)

    def _watch_traffic(self, step: Step, events: Ints | None, unread: Ints) -> None:
        """Splits are judged on whole requests, with what is `unread` because of a stop.

        `events` are the request's streams, if their order is that of arrival.
        """
        plan, split, just_decided = self.plan, self.split, step.outcome.hypotheses
        if plan is None and split is None:
            return
        counts = self.evidence.totals[COUNT]
        if len(unread):
            beyond = np.bincount(unread, minlength=len(counts))
            counts = counts + beyond
            if plan is not None:
                plan.unread += beyond
        if plan is not None and len(just_decided):
            plan.excuse(counts, self.verdicts.verdict != UNDECIDED)
        # Summaries are always judged, as a restatement can take the count back.
        if split is not None and (step.restated is not None or split.is_due(self.observations)):
            undecided = self.verdicts.verdict == UNDECIDED
            undecided[just_decided] = True
            split.between_requests(self.observations, counts, undecided)
            if events is not None:
                split.within_request(self.observations, events[: step.used], undecided)

    def _play_rounds(self, queue: Queue, batch: Batch, recorded: Outcome | None) -> int:
        touched, waited, added = queue.push(batch.streams, batch.values)
        counts = self.evidence.totals[COUNT]
        ahead = counts[touched] + waited
        while self.reason is None and (ready := queue.complete_rounds()):
            width, decided = len(queue.active), self.verdicts.decided
            rounds = min(ready, max(1, self._window // width))
            played = self._advance(*queue.peek(rounds), recorded) // width
            queue.drop(played)
            self.rounds += played
            if self.verdicts.decided > decided:
                queue.keep(self.family.readers.among(self.verdicts.verdict == UNDECIDED).degree > 0)
        return int(np.clip(counts[touched] - ahead, 0, added).sum())

    def _advance(self, streams: Ints, values: Floats, ends: Ints, recorded: Outcome | None) -> int:
        """Use events until the test stops or, in lockstep, until a verdict changes the rounds."""
        if recorded is not None:
            self._corridor = None
        start, decided = 0, self.verdicts.decided
        while start < len(streams) and self.reason is None:
            reach = min(self._window, self._due(recorded) - self.observations)
            stop = int(ends[min(start + max(reach, 1), len(streams)) - 1])
            if self._corridor is None:
                self.evidence.add(streams[start:stop], values[start:stop])
                used = stop - start
            else:
                window = streams[start:stop], values[start:stop], ends[start:stop] - start
                used = self._scan(self._corridor, *window)
            start += used
            self.observations += used
            self._settle(recorded)
            if self.queue is not None and self.verdicts.decided > decided:
                break
        return start

    def _due(self, recorded: Outcome | None) -> int:
        """The observation count from which the next look cannot be skipped."""
        if recorded is not None:
            later = recorded.decided_at[recorded.decided_at.searchsorted(self.observations + 1) :]
            due = int(later[0]) if len(later) else recorded.observations
        else:
            due = self._earliest if self._corridor is None else self._deadline
        return due if self.history is None else min(due, self.history.due)

    def _scan(self, corridor: SafeRegion, streams: Ints, values: Floats, ends: Ints) -> int:
        """Add events up to the first look that may decide something; give their number."""
        if corridor.readers.shared:
            affordable = corridor.readers.degree[streams].cumsum().searchsorted(_MOST_PAIRS)
            stop = int(ends[min(int(affordable), len(ends) - 1)])
            streams, values, ends = streams[:stop], values[:stop], ends[:stop]
        exits = self.evidence.add_within(corridor, streams, values, ends)
        if exits is None:
            self._window = min(_WIDEST, self._window + len(streams))
            return len(streams)
        if self.per_stream and self.queue is None and not self.rule.has_count_prior:
            used = self._decide_apart(corridor, exits) or len(streams)
        else:
            used, self._corridor = int(exits.ends.min()), None
            self._window = min(_WIDEST, max(_NARROWEST, 2 * used))
        self.evidence.add(streams[:used], values[:used])
        return used

    def _decide_apart(self, corridor: SafeRegion, exits: Exits) -> int | None:
        """With fixed boundaries no verdict affects another, so a window's all come at once.

        Gives the events used if the last hypothesis was decided.
        """
        verdicts = self.rule.verdicts(exits.x)
        crossed = verdicts.nonzero()[0]
        crossed = crossed[exits.ends[crossed].argsort(kind="stable")]
        hypotheses, first = np.unique(exits.hypotheses[crossed], return_index=True)
        first = crossed[first]
        tables = exits.treatment[:, first], exits.control[:, first]
        at = self.observations + exits.ends[first]
        self.verdicts.record(hypotheses, verdicts[first], at, exits.x[first], tables)
        corridor.low[hypotheses], corridor.high[hypotheses] = -np.inf, np.inf
        if self.verdicts.decided < self.family.size:
            return None
        self.reason = "all_decided"
        return int(exits.ends[first].max())

    def _settle(self, recorded: Outcome | None) -> None:
        """At a look: decide what can be decided, unless the corridor shows that nothing can."""
        if self.history is not None and self.observations >= self.history.due:
            self.history.record(self.observations, self.evidence.llr)
        if recorded is not None:
            self._impose(recorded)
        elif self.observations >= self._earliest and self.reason is None:
            if self._corridor is None:
                self._look()
            if self.observations >= self._deadline and self.reason is None:
                self._end_early("max_observations")

    def _look(self) -> None:
        x, undecided = self.evidence.weighted_llr, None
        if self.per_stream:
            self._decide(self.rule.verdicts(x))
            undecided = self.verdicts.verdict == UNDECIDED
            self.reason = None if undecided.any() else "all_decided"
        else:
            self.reason = REASONS[int(self.rule.reason(x))]
            if self.reason is not None:
                self._decide(self.rule.joint_verdicts(x))
        if self.reason is None:
            self._corridor = SafeRegion(self.rule, x, self.family.readers, undecided)

    def _end_early(self, reason: str) -> None:
        # Verdicts one by one are proved only for the computed familywise thresholds.
        procedure = self.design.procedure
        proved = procedure.error_rate == "fwer" and not procedure.explicit
        if proved and self.observations >= self._earliest:
            self._decide(self.rule.verdicts(self.evidence.weighted_llr))
        self.reason = reason

    def _decide(self, verdicts: Codes) -> None:
        new = np.flatnonzero((verdicts != UNDECIDED) & (self.verdicts.verdict == UNDECIDED))
        self._record(new, verdicts[new])

    def _impose(self, recorded: Outcome) -> None:
        now = slice(*recorded.decided_at.searchsorted([self.observations, self.observations + 1]))
        self._record(recorded.hypotheses[now], recorded.verdicts[now])
        if self.observations >= recorded.observations:
            self.reason = recorded.reason

    def _record(self, hypotheses: Ints, verdicts: Codes) -> None:
        if len(hypotheses):
            x = self.evidence.llr[hypotheses] + self.weights.log[hypotheses]
            tables = self.evidence.tables(hypotheses)
            self.verdicts.record(hypotheses, verdicts, self.observations, x, tables)

    def _parts(self) -> list[Verdicts | Sources | Queue | SampleRatio | AllocationChange | History]:
        parts = (self.verdicts, self.sources, self.queue, self.plan, self.split, self.history)
        return [part for part in parts if part is not None]

    def state(self) -> State:
        """All that the data have changed. The arrays are the engine's own, not copies."""
        state: State = {
            "totals": self.evidence.totals,
            "progress": np.array([self.observations, self.rounds]),
            "reason": np.array(self.reason or ""),
        }
        for part in self._parts():
            state |= part.state()
        return state

    def restore(self, state: State) -> None:
        """On a new engine of the same design."""
        self.evidence.replace(slice(None), state["totals"])
        self.observations, self.rounds = state["progress"].tolist()
        self.reason = state["reason"].item() or None
        for part in self._parts():
            part.restore(state)

    def frozen(self) -> "Engine":
        """A copy whose evidence, verdicts and history stay as they are, for another thread."""
        frozen = copy.copy(self)
        frozen.evidence = copy.deepcopy(self.evidence, {id(self.family): self.family})
        frozen.verdicts = copy.deepcopy(self.verdicts)
        if self.history is not None:
            kept = {id(point): point for point in self.history.llr}
            frozen.history = copy.deepcopy(self.history, kept)
        return frozen

"""One sequential test: its state, and how each request moves it."""

import copy
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from seqgap.engine import intake
from seqgap.engine.arrays import Ints, State
from seqgap.engine.data.batches import Batch
from seqgap.engine.data.events import Events
from seqgap.engine.data.lockstep import Queue
from seqgap.engine.data.sources import Arrival, Sources
from seqgap.engine.data.subjects import Subjects
from seqgap.engine.data.summaries import Summaries
from seqgap.engine.diagnostics.traffic import Traffic
from seqgap.engine.evidence import Evidence
from seqgap.engine.family import Family
from seqgap.engine.look import ORDINARY, Look
from seqgap.engine.monitor import Monitor
from seqgap.engine.results.history import History
from seqgap.engine.rules import build_rule
from seqgap.engine.rules.base import Rule
from seqgap.engine.rules.thresholds import Weights
from seqgap.engine.statistics.totals import COUNT
from seqgap.engine.verdicts import UNDECIDED, Outcome, Verdicts
from seqgap.errors import Conflict, invalid

if TYPE_CHECKING:
    from seqgap.design import Design

# What a hypothesis or a stream takes in the arrays of fixed size, roughly.
_BYTES_EACH = 400


class Step(NamedTuple):
    """What a request did. `unchanged` counts summaries or subjects that repeated the last ones."""

    used: int
    outcome: Outcome
    unchanged: int = 0
    restated: Ints | None = None


class Engine:
    """Run one sequential test: add data, apply the stopping rule, record verdicts.

    Requests must have been checked by `batches`, `summaries` or `subjects`. A refusal changes
    nothing. A request replayed with its `recorded` outcome takes the verdicts from that, not from
    the rule, so that what was once decided stays decided whatever a later release would compute.
    """

    def __init__(self, design: "Design", history: bool = False) -> None:
        if not design.hypotheses:
            raise invalid("/hypotheses", "a test needs at least one hypothesis; add them")
        self.design = design
        self.family = family = Family(design.hypotheses)
        # A trial's weights share out α, and may be 0. They do not tilt the evidence.
        trial = design.procedure.type == "group_sequential"
        self.weights = Weights(np.ones(family.size) if trial else family.weights)
        self.rule = rule = build_rule(design, family, self.weights)
        self.per_stream = design.decisions == "per_stream"
        self.evidence = evidence = Evidence(family, self.weights.log)
        self.verdicts = Verdicts(
            family.size, self.per_stream, evidence.rows, rule.tells_direction, len(rule.charted)
        )
        self.traffic = Traffic(design, evidence, self.verdicts)
        self.sources = Sources(family)
        lockstep = design.sampling == "lockstep"
        self.queue = Queue(len(family.streams), family.any_adjusted) if lockstep else None
        self.history = History(family.size, 1 + len(rule.charted)) if history else None
        self.rounds = 0
        self._monitor = Monitor(design, rule, evidence, self.verdicts, self.history)

    @property
    def observations(self) -> int:
        return self._monitor.observations

    @property
    def reason(self) -> str | None:
        """Why the test has ended, or None while it runs."""
        return self._monitor.reason

    @property
    def looks(self) -> int | None:
        """The requests that count towards `max_looks`, if the design has it."""
        return self._monitor.looks if self.design.max_looks else None

    @property
    def nbytes(self) -> int:
        """Roughly the memory that it holds. No verdict or stop changes this."""
        parts = self.evidence.cells, self.evidence.cuts, self.queue, self.history
        fixed = _BYTES_EACH * (self.family.size + len(self.family.streams))
        return fixed + sum(part.nbytes for part in parts if part is not None)

    def observe(self, batch: Batch, recorded: Outcome | None = None) -> Step:
        """Events, with a look after each, or after each round."""
        if self.design.max_looks or not self.rule.takes_events:
            having = "max_looks" if self.design.max_looks else "the group_sequential procedure"
            raise Conflict(
                "events_not_taken",
                f"a session with {having} looks once for each request, so it takes no events; "
                "post summaries, or subjects for a survival model",
            )
        if self.reason is not None or len(batch.streams) == 0:
            return self._step(0, ended=False)
        self.sources.take_events(batch)
        events = intake.events_of(self.evidence, batch)
        if self.queue is not None:
            return self._step(self._play_rounds(self.queue, events, recorded))
        order, ends = batch.reading_order()
        events = events.part(order) if batch.by_stream else events
        self.traffic.before_events(self.observations, len(ends))
        step = self._step(self._monitor.advance(events, ends, recorded))
        read = None if batch.by_stream else events.streams[: step.used]
        self.traffic.after_request(step.outcome, events.streams[step.used :], read)
        return step

    def expect(self, batches: Sequence[Batch]) -> None:
        """Batches that will probably be observed next. This saves work, and changes no result."""
        if self.queue is None and not self.family.any_adjusted:
            streams = np.concatenate([each.streams for each in batches])
            values = np.concatenate([each.values for each in batches])
            if len(streams):
                self._monitor.expect(intake.events_of(self.evidence, Batch(streams, values)))

    def summarize(self, summaries: Summaries, recorded: Outcome | None = None) -> Step:
        """Cumulative summaries, with one look after them all."""
        if self.queue is not None:
            raise Conflict(
                "summaries_in_lockstep",
                "a lockstep session takes observations only; post those, or create a session "
                "with sampling 'as_arrived'",
            )
        if len(summaries.streams) == 0:
            return self._step(0, ended=False)
        return self.step(summaries, ORDINARY, recorded)

    def step(self, summaries: Summaries, look: Look, recorded: Outcome | None = None) -> Step:
        """One step of an experiment: any new summaries, then the `look` that its clock asks for."""
        if self.reason is not None:
            return self._step(0, ended=False)
        taken = intake.take_summaries(self.evidence, self.sources, summaries, self._admit)
        return self._after_totals(len(summaries.streams), taken, look, recorded)

    def cut(self, subjects: Subjects, recorded: Outcome | None = None) -> Step:
        """A data cut of survival streams, with one look after it."""
        if self.reason is not None or len(subjects.streams) == 0:
            return self._step(0, ended=False)
        taken = intake.take_subjects(self.evidence, self.sources, subjects, self._admit)
        return self._after_totals(len(subjects.streams), taken, ORDINARY, recorded)

    def close(self, recorded: Outcome | None = None) -> Step:
        if self.reason is not None:
            return self._step(0, ended=False)
        self._monitor.close(recorded)
        return self._step(0)

    def _admit(self, arrival: Arrival) -> None:
        self.rule.admit(arrival, self.evidence)

    def _after_totals(
        self, rows: int, taken: intake.Taken, look: Look, recorded: Outcome | None
    ) -> Step:
        monitor, used = self._monitor, rows - taken.unchanged
        observations = int(self.evidence.totals[COUNT].astype(np.int64).sum())
        if observations >= monitor.earliest or taken.arrival.final:
            self.rule.analyse(taken.arrival, self.evidence)
        monitor.looks += used > 0
        monitor.after_totals(observations, len(taken.restated) > 0, look, recorded)
        step = self._step(used)._replace(unchanged=taken.unchanged, restated=taken.restated)
        self.traffic.after_request(step.outcome)
        return step

    def _step(self, used: int, ended: bool = True) -> Step:
        outcome = self.verdicts.outcome(self.observations, self.reason if ended else None)
        return Step(used, outcome)

    def _play_rounds(self, queue: Queue, events: Events, recorded: Outcome | None) -> int:
        touched, waited, added = queue.push(events)
        counts = self.evidence.totals[COUNT]
        ahead = counts[touched] + waited
        while self.reason is None and (ready := queue.complete_rounds()):
            width, decided = len(queue.active), self.verdicts.decided
            rounds = min(ready, max(1, self._monitor.window // width))
            played = self._monitor.advance(*queue.peek(rounds), recorded) // width
            queue.drop(played)
            self.rounds += played
            if self.verdicts.decided > decided:
                queue.keep(self.family.readers.among(self.verdicts.verdict == UNDECIDED).degree > 0)
        return int(np.clip(counts[touched] - ahead, 0, added).sum())

    def _parts(self) -> list[Evidence | Verdicts | Sources | Traffic | Rule | Queue | History]:
        always = self.evidence, self.verdicts, self.sources, self.traffic, self.rule
        return [*always, *(part for part in (self.queue, self.history) if part is not None)]

    def state(self) -> State:
        """All that the data have changed. The arrays may be the engine's own, not copies."""
        state: State = {
            "progress": np.array([self.observations, self.rounds]),
            "reason": np.array(self.reason or ""),
        }
        if self.looks is not None:
            state["looks"] = np.array(self.looks)
        for part in self._parts():
            state |= part.state()
        return state

    def restore(self, state: State) -> None:
        """On a new engine of the same design."""
        monitor = self._monitor
        monitor.observations, self.rounds = state["progress"].tolist()
        monitor.reason, monitor.looks = state["reason"].item() or None, int(state.get("looks", 0))
        for part in self._parts():
            part.restore(state)

    def frozen(self) -> "Engine":
        """A copy whose evidence, verdicts and history stay as they are, for another thread."""
        frozen = copy.copy(self)
        frozen.evidence = self.evidence.frozen()
        frozen.verdicts, frozen.rule = copy.deepcopy(self.verdicts), self.rule.frozen()
        frozen._monitor = copy.copy(self._monitor)
        if self.history is not None:
            kept = {id(point): point for point in self.history.points}
            frozen.history = copy.deepcopy(self.history, kept)
        return frozen

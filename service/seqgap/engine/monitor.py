"""Monitoring: the sequence of looks at a test's data: when each comes, and what it decides."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from seqgap.engine.arrays import Bools, Codes, Floats, Ints
from seqgap.engine.data.events import Events
from seqgap.engine.evidence import Evidence
from seqgap.engine.look import ORDINARY, Look
from seqgap.engine.results.history import History
from seqgap.engine.rules.base import REASONS, Rule
from seqgap.engine.scan.scanner import Exits, Scanner
from seqgap.engine.verdicts import REJECTED, Outcome, Verdicts

if TYPE_CHECKING:
    from seqgap.design import Design

_NEVER = 1 << 62
# Events are scanned in windows, which shrink where looks are frequent: what follows a look in
# its window is scanned again.
_NARROWEST, _WIDEST = 128, 8_192


class Monitor:
    """Applies the rule as data arrive, and skips the looks that can decide nothing.

    `looks` is the number of summaries and subjects requests that recorded something new. With a
    `recorded` outcome, verdicts come from that and the rule is not asked.
    """

    def __init__(
        self,
        design: "Design",
        rule: Rule,
        evidence: Evidence,
        verdicts: Verdicts,
        history: History | None,
    ) -> None:
        self._rule, self._evidence, self._verdicts, self._history = (
            rule,
            evidence,
            verdicts,
            history,
        )
        self.observations = self.looks = 0
        self.reason: str | None = None
        self.earliest = design.min_observations or 0
        self.window = _WIDEST
        self._deadline = design.max_observations or _NEVER
        self._most = design.max_looks or _NEVER
        self._lockstep = design.sampling == "lockstep"
        self._scanner: Scanner | None = None

    def advance(self, events: Events, ends: Ints, recorded: Outcome | None) -> int:
        """Use events until the test stops or, in lockstep, until a verdict changes the rounds.

        `ends` holds, for each event, the number of events in when its look comes.
        """
        if recorded is not None:
            self._scanner = None
        start, size, decided = 0, len(ends), self._verdicts.decided
        while start < size and self.reason is None:
            reach = min(self.window, self._due(recorded) - self.observations)
            stop = int(ends[min(start + max(reach, 1), size) - 1])
            window = events if stop - start == size else events.part(slice(start, stop))
            if self._scanner is None:
                self._evidence.add(window)
                used = stop - start
            else:
                used = self._scan(self._scanner, window, ends[start:stop] - start)
            start += used
            self.observations += used
            self._settle(ORDINARY, recorded, more_events=True)
            if self._lockstep and self._verdicts.decided > decided:
                break
        return start

    def expect(self, events: Events) -> None:
        if self._scanner is not None:
            self._scanner.expect(events)

    def after_totals(
        self, observations: int, restated: bool, look: Look, recorded: Outcome | None
    ) -> None:
        """The one look that follows summaries or subjects."""
        self.observations, self._scanner = observations, None
        if self._history is not None and restated:
            self._history.rewind(observations)
        self._settle(look, recorded, more_events=False)

    def close(self, recorded: Outcome | None) -> None:
        if recorded is not None:
            self._impose(recorded)
            return
        if self.observations >= self.earliest:
            self._look(Look(closing=True))
        self.reason = "closed"

    def _due(self, recorded: Outcome | None) -> int:
        """The observation count from which the next look cannot be skipped."""
        if recorded is not None:
            later = recorded.decided_at[recorded.decided_at.searchsorted(self.observations + 1) :]
            due = int(later[0]) if len(later) else recorded.observations
        else:
            due = self.earliest if self._scanner is None else self._deadline
        return due if self._history is None else min(due, self._history.due)

    def _scan(self, scanner: Scanner, events: Events, ends: Ints) -> int:
        """Add events up to the first look that may decide something; give their number."""
        if (size := scanner.affordable(events.streams, ends)) < len(ends):
            events, ends = events.part(slice(size)), ends[:size]
        exits = scanner.add_within(events, ends)
        if exits is None:
            self.window = min(_WIDEST, self.window + size)
            return size
        # The scores of adjusted models only point to a look, which works them out afresh.
        exact = not (self._lockstep or self._evidence.family.any_adjusted)
        if exact and (verdicts := self._rule.verdicts_apart(exits.scores)) is not None:
            used = self._decide_apart(scanner, exits, verdicts) or size
        else:
            used, self._scanner = int(exits.ends.min()), None
            self.window = min(_WIDEST, max(_NARROWEST, 2 * used))
        self._evidence.add(events.part(slice(used)))
        return used

    def _decide_apart(self, scanner: Scanner, exits: Exits, verdicts: Codes) -> int | None:
        """With fixed boundaries no verdict affects another, so a window's all come at once.

        Gives the events used if the last hypothesis was decided.
        """
        crossed, sample = verdicts.nonzero()[0], exits.sample
        crossed = crossed[exits.ends[crossed].argsort(kind="stable")]
        hypotheses, first = np.unique(sample.hypotheses[crossed], return_index=True)
        first = crossed[first]
        tables = sample.treatment[:, first], sample.control[:, first]
        x = self._evidence.family.llr(hypotheses, *tables) + self._evidence.log_weights[hypotheses]
        at = self.observations + exits.ends[first]
        self._verdicts.record(hypotheses, verdicts[first], at, x, tables)
        scanner.region.release(hypotheses)
        if self._verdicts.decided < self._evidence.family.size:
            return None
        self.reason = "all_decided"
        return int(exits.ends[first].max())

    def _settle(self, look: Look, recorded: Outcome | None, more_events: bool) -> None:
        """At a look: decide what can be decided, unless the safe region shows that nothing can."""
        if self._history is not None and self.observations >= self._history.due:
            self._remember(self._history)
        if recorded is not None:
            self._impose(recorded)
        elif self.reason is None:
            if (ending := self._ending(look)) is not None:
                look, self._scanner = look._replace(deadline=True), None
            if self.observations >= self.earliest and self._scanner is None:
                self._look(look, more_events)
            self.reason = self.reason or ending

    def _ending(self, look: Look) -> str | None:
        """The deadline that this look reaches, if any."""
        if self.observations >= self._deadline:
            return "max_observations"
        if self.looks >= self._most:
            return "max_looks"
        return "deadline" if look.deadline else None

    def _look(self, look: Look, more_events: bool = False) -> None:
        rule, evidence, verdicts = self._rule, self._evidence, self._verdicts
        scores = rule.current_scores(evidence)
        sample = evidence.sample(evidence.family.everyone) if look.deadline else None
        codes, reason, directions, final_look = rule.decide(scores, verdicts.verdict, look, sample)
        new = codes.nonzero()[0]
        self._record(new, codes[new], _at(directions, new), _at(final_look, new))
        self.reason = REASONS[int(reason)]
        if more_events and self.reason is None and not look.deadline:
            self._scanner = Scanner(
                evidence, rule.safe_region(scores, verdicts.verdict), rule.scores
            )

    def _impose(self, recorded: Outcome) -> None:
        now = slice(*recorded.decided_at.searchsorted([self.observations, self.observations + 1]))
        marks = _at(recorded.directions, now), _at(recorded.final_look, now)
        self._record(recorded.hypotheses[now], recorded.verdicts[now], *marks)
        if self.observations >= recorded.observations:
            self.reason = recorded.reason

    def _record(
        self, hypotheses: Ints, codes: Codes, directions: Codes | None, final_look: Bools | None
    ) -> None:
        if len(hypotheses) == 0:
            return
        rule, evidence, verdicts = self._rule, self._evidence, self._verdicts
        x = evidence.llr[hypotheses] + evidence.log_weights[hypotheses]
        _, treatment, control, _ = evidence.sample(hypotheses)
        verdicts.record(hypotheses, codes, self.observations, x, (treatment, control))
        if rule.tells_direction:
            scores = rule.current_scores(evidence)
            if directions is None:
                directions = rule.directions(scores)[hypotheses] * (codes == REJECTED)
            verdicts.direction[hypotheses] = directions
            verdicts.final_look[hypotheses] = False if final_look is None else final_look
            verdicts.scores[:, hypotheses] = scores[: len(rule.charted), hypotheses]
        rule.note_verdicts(hypotheses)
        # A verdict lowers the others' bars, and a chart should show where.
        if rule.charted and self._history is not None:
            self._remember(self._history)

    def _remember(self, history: History) -> None:
        history.record(self.observations, present(self._rule, self._evidence))


def present(rule: Rule, evidence: Evidence) -> Floats:
    """The evidence now, as a point of the history."""
    if not rule.charted:
        return evidence.llr[None].copy()
    return np.vstack([evidence.llr, rule.current_scores(evidence)[: len(rule.charted)]])


def _at(marks: NDArray[Any] | None, chosen: Ints | slice) -> NDArray[Any] | None:
    return None if marks is None else marks[chosen]

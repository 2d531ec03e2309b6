"""A session in memory: a pure function of its log. Each change gives the facts to log with it."""

import math
from typing import Any

from seqgap.design import Design, GapIntersection, Hypothesis
from seqgap.engine.engine import Engine, Step
from seqgap.engine.results import reports
from seqgap.engine.verdicts import Outcome
from seqgap.errors import Conflict, InvalidInput
from seqgap.sessions.log.facts import Facts, facts_of, outcome_of
from seqgap.sessions.log.formats import Codec
from seqgap.sessions.trial_progress import trial_progress


class SessionState:
    """A session's design and engine. A change that is refused leaves it as it was.

    `codec` is that of its log.
    """

    def __init__(self, design: Design, codec: Codec) -> None:
        self.design, self.codec = design, codec
        self.draft = not design.hypotheses
        # By the first data, or by closing.
        self.fixed = False
        self._engine: Engine | None = None
        self._places: dict[str, int] = {}

    @property
    def engine(self) -> Engine:
        """The test itself. Making it checks the design as a whole."""
        if self._engine is None:
            if self.draft and self.fixed:
                raise Conflict("session_closed", "it was closed as a draft; create a new session")
            if not self.design.hypotheses:
                raise Conflict("no_hypotheses", "the session has no hypotheses; register them")
            try:
                self._engine = Engine(self.design, history=True)
            except InvalidInput as error:
                if not self.draft:
                    raise
                detail = f"the session's design cannot start: {error.detail}"
                raise InvalidInput(error.code, detail, error.faults) from None
        return self._engine

    @property
    def engine_bytes(self) -> int:
        return 0 if self._engine is None else self._engine.nbytes

    @property
    def ended(self) -> bool:
        return self.fixed and (self.draft or self.engine.reason is not None)

    def register(self, hypotheses: list[Hypothesis]) -> list[Hypothesis]:
        """Check and add hypotheses, and give them with their defaults filled in."""
        if self.fixed:
            raise Conflict(
                "design_fixed",
                "the design was fixed by the session's first data or its closing; create a new "
                "session for other hypotheses",
            )
        known, design = len(self.design.hypotheses), self.design.registering(hypotheses)
        self._engine = None if self.draft else Engine(design, history=True)
        self.design = design
        return design.hypotheses[known:]

    def extend(self, hypotheses: list[Hypothesis]) -> None:
        """Add hypotheses from the log, which were checked when they were registered."""
        everyone = [*self.design.hypotheses, *hypotheses]
        self.design, self._engine = self.design.model_copy(update={"hypotheses": everyone}), None

    def close(self, recorded: Outcome | None = None) -> Facts:
        if not self.draft:
            return self.facts(self.engine.close(recorded))
        self.fixed, self._engine = True, None
        return {"used": 0, "observations": 0, "reason": "closed"}

    def facts(self, step: Step) -> Facts:
        """Note that the engine has taken `step`, which fixes the design, and give what to log."""
        self.fix()
        return facts_of(step, self.engine)

    def fix(self) -> None:
        self.draft, self.fixed = False, True

    def recorded(self, facts: Facts) -> Outcome:
        """The outcome that an entry's header records."""
        if "verdicts" in facts and not self._places:
            self._places = {name: place for place, name in enumerate(self.engine.family.ids)}
        return outcome_of(facts, self._places)

    def report(self, longest: float = math.inf) -> dict[str, Any]:
        """The part of the status that follows from the log, with its warnings marked."""
        design = self.design
        if not self.draft:
            report = reports.status(self.engine, longest, marked=True)
            report["progress"] = trial_progress(self.engine)
        else:
            report = {
                "status": "inconclusive" if self.fixed else "draft",
                "decision": "stop" if self.fixed else "continue",
                "reason": "closed" if self.fixed else None,
                "counts": {"rejected": 0, "accepted": 0, "undecided": len(design.hypotheses)},
                "rejected": [],
                "accepted": [],
                "observations": 0,
                "rounds": 0 if design.sampling == "lockstep" else None,
                "thresholds": dict.fromkeys("abcd"),
                "guarantee": None,
                "warnings": [],
            }
        report["max_observations"], report["max_looks"] = design.max_observations, design.max_looks
        report.setdefault("looks", 0 if design.max_looks else None)
        return report

    def frozen(self) -> Engine | None:
        """The evidence as it stands, safe to read from any thread. None without hypotheses."""
        if not self.draft:
            return self.engine.frozen()
        design = self.design
        if not any(each.weight for each in design.hypotheses):
            return None
        # A draft's procedure may not fit its hypotheses yet. With no data, these parts are idle.
        lenient: dict[str, Any] = {"shares": None}
        if design.procedure.type == "group_sequential":
            unlinked = [each.model_copy(update={"passes_to": {}}) for each in design.hypotheses]
            lenient["hypotheses"] = unlinked
        elif design.procedure.type != "stepwise":
            lenient["procedure"] = GapIntersection()
        return Engine(design.model_copy(update=lenient))

"""A session in memory: a pure function of its log. Each change gives the facts to log with it."""

import json
import math
from typing import Any

import numpy as np

from seqgap.design import Design, GapIntersection, Hypothesis, parse_design
from seqgap.engine.data.batches import Batch
from seqgap.engine.data.summaries import Summaries
from seqgap.engine.engine import Engine, Step
from seqgap.engine.results import reports
from seqgap.engine.verdicts import CODES, VERDICTS, Outcome
from seqgap.errors import Conflict, InvalidInput
from seqgap.sessions.log import packing

Facts = dict[str, Any]


class SessionState:
    """A change that is refused leaves it as it was."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.draft = not design.hypotheses
        # By the first data, or by closing.
        self.fixed = False
        self._engine: Engine | None = None
        self._places: dict[str, int] = {}

    @classmethod
    def logged(cls, data: bytes) -> "SessionState":
        """From the data of a log's first entry."""
        return cls(parse_design(json.loads(data)))

    @property
    def engine(self) -> Engine:
        """Making it checks the design as a whole."""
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
    def ended(self) -> bool:
        return self.fixed and (self.draft or self.engine.reason is not None)

    def register(self, hypotheses: list[Hypothesis]) -> list[Hypothesis]:
        """Gives them with their defaults filled in."""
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

    def observe(self, batch: Batch, recorded: Outcome | None = None) -> Facts:
        return self._facts(self.engine.observe(batch, recorded))

    def summarize(self, summaries: Summaries, recorded: Outcome | None = None) -> Facts:
        return self._facts(self.engine.summarize(summaries, recorded))

    def close(self, recorded: Outcome | None = None) -> Facts:
        if not self.draft:
            return self._facts(self.engine.close(recorded))
        self.fixed, self._engine = True, None
        return {"used": 0, "observations": 0, "reason": "closed"}

    def _facts(self, step: Step) -> Facts:
        self.draft, self.fixed = False, True
        outcome, family = step.outcome, self.engine.family
        facts: Facts = {"used": step.used, "observations": outcome.observations}
        if len(outcome.hypotheses):
            columns = outcome.hypotheses, outcome.verdicts, outcome.decided_at
            facts["verdicts"] = [
                {"id": family.ids[j], "verdict": VERDICTS[verdict], "decided_at": at}
                for j, verdict, at in zip(*(each.tolist() for each in columns), strict=True)
            ]
        if outcome.reason is not None:
            facts["reason"] = outcome.reason
        if "verdicts" in facts or "reason" in facts:
            facts["thresholds"] = self.engine.rule.thresholds()
        if step.unchanged:
            facts["unchanged"] = step.unchanged
        if step.restated is not None and len(step.restated):
            facts["restated"] = [family.streams[each] for each in step.restated.tolist()]
        return facts

    def replay(self, header: dict[str, Any], data: bytes, decide: bool = False) -> Facts:
        """Apply an entry after the first. Its verdicts are taken as facts, unless `decide`."""
        kind = header["kind"]
        if kind == "hypotheses":
            new = [Hypothesis.model_validate(each) for each in json.loads(data)]
            if decide:
                self.register(new)
            else:
                everyone = [*self.design.hypotheses, *new]
                self.design = self.design.model_copy(update={"hypotheses": everyone})
                self._engine = None
        if kind not in ("observations", "summaries", "close"):
            return {}
        recorded = None if decide else self._outcome(header)
        if kind == "observations":
            return self.observe(packing.unpack_batch(header, data), recorded)
        if kind == "summaries":
            return self.summarize(packing.unpack_summaries(header, data), recorded)
        return self.close(recorded)

    def _outcome(self, facts: Facts) -> Outcome:
        verdicts = facts.get("verdicts", ())
        if verdicts and not self._places:
            self._places = {name: place for place, name in enumerate(self.engine.family.ids)}
        return Outcome(
            np.array([self._places[each["id"]] for each in verdicts], np.intp),
            np.array([CODES[each["verdict"]] for each in verdicts], np.int8),
            np.array([each["decided_at"] for each in verdicts], np.intp),
            facts["observations"],
            facts.get("reason"),
        )

    def report(self, longest: float = math.inf) -> dict[str, Any]:
        """The part of the status that follows from the log, with its warnings marked."""
        design = self.design
        if not self.draft:
            report = reports.status(self.engine, longest, marked=True)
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
        report["max_observations"] = design.max_observations
        return report

    def frozen(self) -> Engine | None:
        """The evidence as it stands, safe to read from any thread. None without hypotheses."""
        if not self.draft:
            return self.engine.frozen()
        if not self.design.hypotheses:
            return None
        # A draft's procedure may not fit its hypotheses yet, and with no data any will do.
        lenient = {"procedure": GapIntersection(), "shares": None}
        return Engine(self.design.model_copy(update=lenient))

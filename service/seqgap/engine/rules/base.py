"""What every stopping rule provides, to the engine and to the planner alike."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from seqgap.engine.arrays import Bools, Codes, Floats, Ints, State
from seqgap.engine.data.sources import Arrival
from seqgap.engine.evidence import Evidence
from seqgap.engine.family import Sample
from seqgap.engine.look import ORDINARY, Look
from seqgap.engine.scan.safe_region import SafeRegion
from seqgap.engine.verdicts import Verdicts
from seqgap.errors import invalid

REASONS = (None, "gap", "intersection", "lower_gap", "upper_gap", "all_decided", "final_analysis")


class Decision(NamedTuple):
    """The new verdicts of one look, and an index into REASONS, which is 0 to continue.

    A rule that tells a rejection's side gives `directions`: 1 above the null and −1 below.
    `final_look` marks the verdicts that only the final look gives.
    """

    verdicts: Codes
    reason: Codes
    directions: Codes | None = None
    final_look: Bools | None = None


def all_decided(verdicts: Codes) -> Codes:
    """The reason of a rule that stops once every hypothesis has its verdict."""
    return np.asarray(verdicts.all(axis=-1) * REASONS.index("all_decided"), np.int8)


class Rule(ABC):
    """A stopping rule: it turns data into scores, and scores into verdicts.

    Scores are shaped (kinds, ..., hypotheses), and verdicts (..., hypotheses). The planner uses
    the middle axes for its simulated runs.
    """

    guarantee: dict[str, Any]
    takes_events = True
    tells_direction = False
    # The names of the leading scores that the history keeps.
    charted: tuple[str, ...] = ()

    @abstractmethod
    def scores(self, sample: Sample, ceiling: Floats | None = None) -> Floats:
        """A score that is certainly under its `ceiling` may be given too low, to save work."""

    @abstractmethod
    def decide(
        self, scores: Floats, verdicts: Codes, look: Look = ORDINARY, sample: Sample | None = None
    ) -> Decision:
        """One look, given the `verdicts` so far. A deadline needs every hypothesis's `sample`."""

    @abstractmethod
    def safe_region(self, scores: Floats, verdicts: Codes) -> SafeRegion:
        """Around `scores`, at which an ordinary look has just decided all that it can."""

    @abstractmethod
    def distances(self, scores: Floats, verdicts: Codes) -> Floats:
        """How far each hypothesis is from its nearest boundary."""

    @abstractmethod
    def thresholds(self) -> dict[str, float | None]:
        """a, b, c and d, for the status."""

    def current_scores(self, evidence: Evidence) -> Floats:
        return evidence.cached("scores", self.scores)

    def directions(self, scores: Floats) -> Codes:
        """The side of the null that each hypothesis's data favour, if the rule tells it."""
        return np.zeros(scores.shape[1:], np.int8)

    def verdicts_apart(self, scores: Floats) -> Codes | None:
        """What each column of scores gives by itself, if no verdict can affect another."""
        return None

    def details(self, evidence: Evidence, verdicts: Verdicts, chosen: Ints) -> list[dict[str, Any]]:
        """The fields that this rule adds to the result of each of the `chosen` hypotheses."""
        return [{} for _ in chosen]

    # The rest is for a rule that remembers its earlier analyses.

    def admit(self, arrival: Arrival, evidence: Evidence) -> None:
        """Refuse summaries or subjects that do not fit, before they change anything."""
        if arrival.final:
            raise invalid("/final", "only a group_sequential session has a final analysis")

    def analyse(self, arrival: Arrival, evidence: Evidence) -> None:  # noqa: B027
        """Take note of summaries or subjects that are now in the `evidence`."""

    def note_verdicts(self, hypotheses: Ints) -> None:  # noqa: B027
        """Take note of the verdicts that one look has recorded."""

    def state(self) -> State:
        return {}

    def restore(self, state: State) -> None:  # noqa: B027
        """On a new rule of the same design."""

    def frozen(self) -> "Rule":
        """A copy that later requests do not change."""
        return self

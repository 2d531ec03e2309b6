"""An experiment run in this process, with no server and no store."""

from collections.abc import Sequence
from typing import Any

from seqgap.design.experiment import ExperimentDesign
from seqgap.design.experiment_time import stamp
from seqgap.engine.data import summaries
from seqgap.engine.engine import Engine
from seqgap.errors import InvalidInput
from seqgap.experiments.notices import Notice
from seqgap.experiments.progress import Progress
from seqgap.experiments.result import result, shown
from seqgap.experiments.totals import Totals

# The warning that further steps wait for events. It means nothing once the test has stopped.
WAITING = "stopped_at_last_event"


class LocalExperiment:
    def __init__(self, design: ExperimentDesign) -> None:
        self.progress = Progress(design, chart=False)
        self.engine = Engine(design.session_design(), history=False)

    def take(self, totals: Totals) -> None:
        """Take the steps of `totals`, or as many as the test needs."""
        for rows, look in self.progress.steps(totals, self.engine):
            self.engine.step(summaries.from_rows(self.engine.family, rows, False), look)

    def result(self, warnings: Sequence[Notice] = ()) -> dict[str, Any]:
        whole = result(self.progress.design, self.progress, self.engine, None)
        return with_warnings(shown(whole), warnings)


def check_reaches(design: ExperimentDesign, to: int | None) -> None:
    if to is not None and to < design.schedule.start:
        start = stamp(design.schedule.start)
        raise InvalidInput("invalid_time", f"--to is before the experiment starts, at {start}.")


def with_warnings(found: dict[str, Any], warnings: Sequence[Notice]) -> dict[str, Any]:
    """A result with more warnings, about where its events came from."""
    if found["decision"] == "stop":
        warnings = [each for each in warnings if each.code != WAITING]
    more = [{"code": each.code, "message": each.message, "count": each.count} for each in warnings]
    return found | {"warnings": more + found["warnings"]}

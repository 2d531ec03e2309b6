"""An experiment run in this process, with no server and no store."""

from typing import Any

from seqgap.design.experiment import ExperimentDesign
from seqgap.engine.data import summaries
from seqgap.engine.engine import Engine
from seqgap.experiments.progress import Progress
from seqgap.experiments.result import result, shown
from seqgap.experiments.totals import Totals


class LocalExperiment:
    def __init__(self, design: ExperimentDesign) -> None:
        self.progress = Progress(design, chart=False)
        self.engine = Engine(design.session_design(), history=False)

    def take(self, totals: Totals) -> None:
        """Take the steps of `totals`, or as many as the test needs."""
        for rows, look in self.progress.steps(totals, self.engine):
            self.engine.step(summaries.from_rows(self.engine.family, rows), look)

    def result(self) -> dict[str, Any]:
        return shown(result(self.progress.design, self.progress, self.engine, None))

"""An experiment's steps, from the events in a warehouse."""

from typing import Any, NamedTuple

from seqgap import clock
from seqgap.design.experiment import ExperimentDesign
from seqgap.design.experiment_time import DAY, stamp
from seqgap.experiments.local import WAITING, LocalExperiment, check_reaches
from seqgap.experiments.notices import Notice
from seqgap.experiments.rollup.source import Steps
from seqgap.experiments.rollup.table import roll_up_table
from seqgap.experiments.totals import Totals
from seqgap.warehouse.connection import Rows, Warehouse
from seqgap.warehouse.tables import Tables


class Sync(NamedTuple):
    warehouse: Warehouse
    tables: Tables
    design: ExperimentDesign

    def alone(self, to: int | None) -> dict[str, Any]:
        """The result at the time `to`, from the first step on."""
        check_reaches(self.design, to)
        totals, warnings = self.totals(0, to)
        experiment = LocalExperiment(self.design)
        experiment.take(totals)
        return experiment.result(warnings)

    def totals(self, after: int, to: int | None) -> tuple[Totals, list[Notice]]:
        """The steps above `after`, up to the time `to`.

        By default they stop the design's `lateness` before the last event. Tables are loaded in
        batches, so the clock alone would enter units whose events are yet to come.
        """
        design, warnings = self.design, list(self.tables.warnings)
        schedule, now = design.schedule, clock.microseconds()
        if to is None:
            latest = self.tables.source(Steps(design, after, after)).latest(now)
            ((found,),) = self.warehouse.run(self.tables.dialect.render(latest))
            last = max(int(found or 0), schedule.horizon(after))
            to = last - design.lateness_us
            if to < schedule.deadline and now - last > 2 * DAY:
                message = (
                    f"The warehouse has no event after {stamp(last)}, so the steps wait there. "
                    "Check the job that loads it. If nothing is missing, give --to."
                )
                warnings.append(Notice(WAITING, message, 0))
        steps = Steps(design, after, max(schedule.step_at(to), after))
        return roll_up_table(self.tables.source(steps), self.warehouse.run), warnings


def queries(tables: Tables, steps: Steps) -> list[str]:
    """The SQL of these steps, laid out for reading."""
    found = []

    def note(query: str) -> Rows:
        found.append(query)
        return []

    roll_up_table(tables._replace(dialect=tables.dialect._replace(pretty=True)).source(steps), note)
    return found

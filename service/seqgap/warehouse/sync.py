"""An experiment's totals from a warehouse, step by step."""

from seqgap.design.experiment import ExperimentDesign
from seqgap.experiments.rollup.source import Steps
from seqgap.experiments.rollup.table import roll_up_table
from seqgap.experiments.totals import Totals
from seqgap.warehouse.connection import Rows, Warehouse
from seqgap.warehouse.tables import Tables


def roll_up(warehouse: Warehouse, tables: Tables, steps: Steps) -> Totals:
    return roll_up_table(tables.source(steps), warehouse.run)


def last_loaded_step(
    warehouse: Warehouse, tables: Tables, design: ExperimentDesign, after: int, now: int
) -> int:
    """The last step that the events have passed by the design's `lateness`.

    Tables are loaded in batches, so the clock alone would enter units whose events are yet to come.
    """
    source = tables.source(Steps(design, after, after))
    ((latest,),) = warehouse.run(tables.dialect.render(source.latest(now)))
    return max(design.schedule.step_at(int(latest or 0) - design.lateness_us), after)


def queries(tables: Tables, steps: Steps) -> list[str]:
    """The SQL that `roll_up` would run."""
    found = []

    def note(query: str) -> Rows:
        found.append(query)
        return []

    roll_up_table(tables._replace(dialect=tables.dialect._replace(pretty=True)).source(steps), note)
    return found

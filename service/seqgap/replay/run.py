"""A whole experiment from files: load them, roll them up, and take the steps."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from seqgap.design.experiment import ExperimentDesign, parse_experiment
from seqgap.design.experiment_time import DAY, length, stamp
from seqgap.errors import InvalidInput
from seqgap.experiments.local import WAITING, LocalExperiment, check_reaches
from seqgap.experiments.notices import Notice
from seqgap.experiments.rollup.dialects import select, sql
from seqgap.experiments.rollup.source import Steps
from seqgap.experiments.rollup.table import Table, TableEvents, roll_up_table
from seqgap.files.options import Progress, TableOptions
from seqgap.files.readers.source import Source
from seqgap.replay.loading import load
from seqgap.warehouse.columns import ColumnNames
from seqgap.warehouse.connection import Warehouse
from seqgap.warehouse.engines import connect

# Past this, DuckDB works on disk. Each thread needs a share of it.
_MEMORY, _MOST_THREADS = "560MB", 4


def replay(
    document: Mapping[str, Any],
    sources: Sequence[Source],
    to: int | None = None,
    names: ColumnNames | None = None,
    options: TableOptions | None = None,
    progress: Progress = lambda share: None,
) -> dict[str, Any]:
    """The result of the design in `document` at the time `to`, or else at the last event.

    A design with no `starts_at` starts with the stratum of its first exposure.
    """
    names, options = names or ColumnNames(), options or TableOptions()
    design = check_design(document)
    threads = min(os.cpu_count() or 1, _MOST_THREADS)
    with (
        TemporaryDirectory(prefix="seqgap-") as scratch,
        connect(f"duckdb://?memory_limit={_MEMORY}&threads={threads}") as database,
    ):
        table, warnings = load(database, sources, design, names, options, Path(scratch), progress)
        if document.get("starts_at") is None:
            first, width = _first_exposure(database, table, design), length(design.stratify_every)
            design = parse_experiment(document, first - first % width)
        check_reaches(design, to)
        last = _last_event(database, table)
        steps = Steps(design, 0, design.schedule.step_at(last if to is None else to))
        totals = roll_up_table(TableEvents(steps, database.dialect, table), database.run)
    experiment = LocalExperiment(design)
    experiment.take(totals)
    return experiment.result(warnings + _reach(experiment, last, to))


def check_design(document: Mapping[str, Any]) -> ExperimentDesign:
    """The design, with a start that suits any end in place of one that the files must give."""
    try:
        return parse_experiment(document, 0)
    except InvalidInput as error:
        if document.get("starts_at") is not None or document.get("ends_at") is None:
            raise
        if error.faults and error.faults[0].pointer in ("/stratify_every", "/look_every"):
            return parse_experiment({**document, "ends_at": None}, 0)
        raise


def _last_event(database: Warehouse, table: Table) -> int:
    return _time(database, table, "SELECT MAX($time) AS found FROM $rows AS source") or 0


def _first_exposure(database: Warehouse, table: Table, design: ExperimentDesign) -> int:
    assert table.variant is not None
    first = _time(
        database,
        table,
        "SELECT MIN($time) AS found FROM $rows AS source WHERE $variant <> '' AND $test = $key",
        variant=table.variant.text,
        test=table.experiment.text if table.experiment else design.key,
        key=design.key,
    )
    if first is None or first < 0:
        raise InvalidInput(
            "no_exposures",
            f"the design has no starts_at, and no row is an exposure to {design.key!r} that could "
            "give one. Check the design's key and the files' experiment and variant.",
        )
    return first


def _time(database: Warehouse, table: Table, template: str, **values: Any) -> int | None:
    found = select(template, time=table.time.value, rows=table.rows, **values).subquery("times")
    is_micros = table.time.kind == "micros"
    micros = sql("found" if is_micros else "EPOCH_US(CAST(found AS TIMESTAMPTZ))", "duckdb")
    ((time,),) = database.run(
        database.dialect.render(select("SELECT $x FROM $y", x=micros, y=found))
    )
    return None if time is None else int(time)


def _reach(experiment: LocalExperiment, last: int, to: int | None) -> list[Notice]:
    """Whether the files and the horizon end far apart."""
    progress = experiment.progress
    schedule, said = progress.design.schedule, f"The last event is at {stamp(max(last, 0))}"
    if last < schedule.start:
        message = f"{said}, before the design's starts_at. Check the design and the files' times."
        return [Notice("events_end_early", message, 0)]
    if progress.horizon > last + max(DAY, schedule.every):
        message = (
            f"{said}, long before the horizon, so later windows counted as empty. If the files "
            "are cut short, leave out --to."
        )
        return [Notice("events_end_early", message, 0)]
    if to is None and progress.design.ends_at:
        message = (
            f"{said}, so the replay stopped there. If the files hold all events up to the "
            f"deadline, give --to {stamp(schedule.deadline)}."
        )
        return [Notice(WAITING, message, 0)]
    return []

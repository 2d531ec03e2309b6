"""Files of events as one table in DuckDB."""

import glob
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet

from seqgap.design.experiment import ExperimentDesign
from seqgap.errors import InvalidInput, SeqgapError, some
from seqgap.experiments.notices import Notice
from seqgap.experiments.rollup.dialects import Expression, select, sql
from seqgap.experiments.rollup.table import Column, Table
from seqgap.files.options import Progress, TableOptions
from seqgap.files.readers.grid import Grid
from seqgap.files.readers.source import Source
from seqgap.files.unused import check_format
from seqgap.replay.event_file import EventFile, convert, schema
from seqgap.warehouse.columns import ROLES, ColumnNames, check_renamed, properties_of
from seqgap.warehouse.connection import Warehouse
from seqgap.warehouse.engines import parquet_files
from seqgap.warehouse.tables import inspect

# If this share of the ids recur with another unit, the column holds something else than event ids.
_CONFLICTS = 0.05


class Loaded(NamedTuple):
    table: Table
    warnings: list[Notice]


def load(
    database: Warehouse,
    sources: Sequence[Source],
    design: ExperimentDesign,
    names: ColumnNames,
    options: TableOptions,
    scratch: Path,
    progress: Progress,
) -> Loaded:
    loaded = _in_place(database, sources, design, names) if options == TableOptions() else None
    loaded = loaded or _converted(sources, design, names, options, scratch, progress)
    return _without_repeats(database, loaded)


def _in_place(
    database: Warehouse, sources: Sequence[Source], design: ExperimentDesign, names: ColumnNames
) -> Loaded | None:
    """Parquet files of one schema with the right types need no copy."""
    paths = [str(Path(each).resolve()) for each in sources if isinstance(each, str | Path)]
    if len(paths) < len(sources) or not all(Path(path).is_file() for path in paths):
        return None
    # Whatever is wrong, the other way either reads it or names the row.
    with suppress(pa.ArrowException, OSError, SeqgapError):
        first, *others = map(pyarrow.parquet.read_schema, paths)
        if all(first.equals(other) for other in others):
            rows = parquet_files([glob.escape(path) for path in paths])
            tables = inspect(database, design, names, rows)
            if not tables.warnings and not database.run(tables.dialect.render(_odd(tables.events))):
                return Loaded(tables.events, [])
    return None


def _odd(table: Table) -> Expression:
    """A query for one row that has no time, or is neither an event nor an exposure."""
    assert table.event is not None and table.variant is not None
    return sql(
        "SELECT 1 FROM $rows AS source WHERE $time IS NULL "
        "OR ($event IS NULL AND ($variant IS NULL OR $experiment IS NULL)) LIMIT 1",
        rows=table.rows,
        time=table.time.value,
        event=table.event.value,
        variant=table.variant.value,
        experiment=(table.experiment or table.variant).value,
    )


def _converted(
    sources: Sequence[Source],
    design: ExperimentDesign,
    names: ColumnNames,
    options: TableOptions,
    scratch: Path,
    progress: Progress,
) -> Loaded:
    files: list[tuple[str, EventFile]] = []
    targets = []

    def advance(share: float) -> None:
        progress((len(files) + share) / len(sources))

    for place, source in enumerate(sources):
        label = str(source) if isinstance(source, str | Path) else "the input"
        (folder := scratch / str(place)).mkdir()
        try:
            file = convert(source, design, names, options, folder / "events.parquet", advance)
        except InvalidInput as error:
            raise InvalidInput(error.code, f"{label}: {error.detail}") from error
        except OSError as error:
            raise InvalidInput("unreadable_file", f"{label}: {error.strerror or error}.") from error
        files.append((label, file))
        targets.append(glob.escape(str(folder / "events.parquet")))
    _check_used(options, [file.grid for _, file in files])
    pa.default_memory_pool().release_unused()
    check_renamed(names, [file.columns for _, file in files])
    for role in ("variant", "event"):
        if not any(role in file.columns.roles for _, file in files):
            raise files[0][1].columns.lacking(role)
    if not any(file.report.rows for _, file in files):
        raise InvalidInput("no_events", "there are no rows below the header.")
    warnings = [
        Notice(code, f"{label}: {message}", 1)
        for label, file in files
        for code, message in file.report.warnings.items()
    ]
    columns = {
        field.name: Column(field.name, "number" if field.type == pa.float64() else "text")
        for field in schema(design)
    }
    roles = {role: columns.pop(role) for role in ROLES} | {"time": Column("time", "micros")}
    if not any("id" in file.columns.roles for _, file in files):
        del roles["id"]
    properties = dict(zip(properties_of(design), columns.values(), strict=True))
    table = Table(parquet_files(targets), properties=properties, **roles)
    return Loaded(table, warnings + _absent_properties(files))


def _check_used(options: TableOptions, grids: Sequence[Grid]) -> None:
    """Refuse an option that belongs to the format of none of the files."""
    for name in ("sheet", "delimiter", "encoding"):
        alone = TableOptions(**{name: getattr(options, name)})
        for grid in grids[1:]:
            with suppress(InvalidInput):
                check_format(grid, alone)
                break
        else:
            check_format(grids[0], alone)


def _absent_properties(files: Sequence[tuple[str, EventFile]]) -> list[Notice]:
    """A property that no file has is a mistake. One that some files lack may be."""
    warnings = []
    for label, file in files:
        for name in sorted(file.needed - file.filled):
            if not any(name in other.present for _, other in files):
                raise InvalidInput(
                    "missing_column",
                    f"{label}: the design reads the property {name!r}, which no event has. The "
                    f"columns are {some(file.columns.header, 20)}.",
                )
            message = f"{label}: none of its events has the property {name!r}. Check its columns."
            warnings.append(Notice("property_missing", message, 1))
    return warnings


def _without_repeats(database: Warehouse, loaded: Loaded) -> Loaded:
    """As on a server, only the first row with an id counts.

    Repeats are found by their hashes first, which is far quicker than ranking every row.
    """
    table = loaded.table._replace(id=None)
    if loaded.table.id is None:
        return loaded
    values = {"rows": table.rows, "id": loaded.table.id.text, "unit": table.unit.text}

    def run(template: str) -> Sequence[Sequence[int]]:
        return database.run(database.dialect.render(sql(template, "duckdb", **values)))

    run(
        "CREATE TEMPORARY TABLE repeats AS SELECT file_index AS of_file, file_row_number AS of_row,"
        " $unit <> FIRST_VALUE($unit) OVER same AS conflicts FROM $rows AS source "
        "WHERE $id <> '' AND HASH($id) IN (SELECT HASH($id) FROM $rows AS source WHERE $id <> '' "
        "GROUP BY ALL HAVING COUNT(*) > 1) "
        "WINDOW same AS (PARTITION BY $id ORDER BY file_index, file_row_number) "
        "QUALIFY ROW_NUMBER() OVER same > 1"
    )
    ((repeats, conflicts),) = run("SELECT COUNT(*), COUNT(*) FILTER (conflicts) FROM repeats")
    if not repeats:
        return Loaded(table, loaded.warnings)
    warnings = []
    if conflicts:
        ((ids,),) = run("SELECT COUNT(*) FROM $rows AS source WHERE $id <> ''")
        said = f"{conflicts:,} of the {ids:,} rows with an id have that of another unit's event."
        mend = "If the column does not tell events apart, give --id-column ''."
        if conflicts > max(_CONFLICTS * ids, 10):
            raise InvalidInput("conflicting_ids", f"{said} {mend}")
        warnings.append(Notice("conflicting_ids", f"Left out: {said} {mend}", conflicts))
    kept = (
        "SELECT source.* FROM $rows AS source ANTI JOIN repeats "
        "ON of_file = source.file_index AND of_row = source.file_row_number"
    )
    rows = select(kept, "duckdb", rows=table.rows).subquery()
    return Loaded(table._replace(rows=rows), loaded.warnings + warnings)

"""A user's file of events, read and checked whole, and written again as typed Parquet."""

import ast
import json
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from seqgap.design.experiment import ExperimentDesign
from seqgap.errors import InvalidInput, some
from seqgap.files.cells.numbers import MISSING, settle_marks
from seqgap.files.options import Progress, Report, TableOptions, refusal, shown
from seqgap.files.readers.grid import Block, Cells, Grid, Ints, as_numpy, fold, typed_cells
from seqgap.files.readers.source import Source, open_grid
from seqgap.files.rows import Rows
from seqgap.replay.cells import Amounts, Ids, Instants, Names
from seqgap.replay.plain_json import HeaderGrew, NotPlain, PlainJsonLines
from seqgap.warehouse.columns import DOUBT, ROLES, ColumnNames, Columns, properties_of, usual_name

_GROUP_ROWS = 100_000


def schema(design: ExperimentDesign) -> pa.Schema:
    """The roles, then the design's properties in order. Text stays text if any use needs it."""
    fields = [(role, pa.int64() if role == "time" else pa.string()) for role in ROLES]
    for place, types in enumerate(properties_of(design).values()):
        fields.append((f"property_{place}", pa.float64() if types == {float} else pa.string()))
    return pa.schema(fields)


def convert(
    source: Source,
    design: ExperimentDesign,
    names: ColumnNames,
    options: TableOptions,
    target: Path,
    progress: Progress,
) -> "EventFile":
    """Write the source's events to `target`, whose folder takes any other copies."""
    properties = properties_of(design)
    columns = {usual_name(role, design) for role in ROLES} | {*names.given().values(), *properties}
    if isinstance(source, str | Path) and Path(source).is_file() and not options.encoding:
        with suppress(NotPlain, InvalidInput):
            nested = ["properties", *(f"properties.{name}" for name in properties)]
            plain = PlainJsonLines(Path(source), [*columns, *nested])
            while True:
                with suppress(HeaderGrew):
                    return EventFile(plain, design, names, options, Report()).write(
                        target, progress
                    )
    report, expected = Report(), {*columns, *design.variants, *design.event_names, design.key}
    grid = open_grid(source, expected, options, target.parent, report, None)
    return EventFile(grid, design, names, options, report).write(target, progress)


class EventFile:
    """Once it is written, `needed` has the properties that some row's event is read for,
    `present` those that the file has, and `filled` those that such a row has a value for."""

    def __init__(
        self,
        grid: Grid,
        design: ExperimentDesign,
        names: ColumnNames,
        options: TableOptions,
        report: Report,
    ) -> None:
        self.grid, self._design, self._options, self.report = grid, design, options, report
        self._schema, self._properties = schema(design), properties_of(design)
        self.columns = Columns(self.grid.header, names, design)
        roles, header = self.columns.roles, self.grid.header
        if not {"event", "variant"} & roles.keys():
            raise InvalidInput(
                "missing_column",
                f"it has neither a column 'event' nor 'variant' among {some(header, 20)}. Name "
                "them with --event-column and --variant-column.",
            )
        if "experiment" in roles and "variant" not in roles:
            self.report.warnings["no_variant_column"] = (
                "It has experiments but no variants, so no row is an exposure. If it has "
                "exposures, give --variant-column."
            )
        if doubt := self.columns.doubt():
            self.report.warnings[DOUBT] = doubt
        self.needed, self.filled = set[str](), set[str]()
        self.present = set(self.columns.properties)

        usual = self.grid.point_is_usual
        self._times = Instants(header[roles["time"]], options, usual)
        wanted = {"event": design.event_names, "experiment": [design.key]}
        wanted["variant"] = design.variants
        self._readers: dict[str, Ids | Names | Instants] = {"time": self._times}
        for role in roles.keys() & {"unit", "id"}:
            self._readers[role] = Ids(header[roles[role]], options)
        for role in roles.keys() & wanted.keys():
            self._readers[role] = Names(header[roles[role]], options, wanted[role])
        self._values = {name: self._value_reader(name) for name in self._properties}

    def write(self, target: Path, progress: Progress) -> Self:
        rows = Rows(self.grid, self._options, self.report, progress)
        numbers = [each.numbers for each in self._values.values() if isinstance(each, Amounts)]
        self._write(rows, target)
        if self._times.settle() | settle_marks(numbers):
            self._write(rows, target)
        if self._idle:
            self.report.warnings["rows_without_event"] = (
                f"Not used: rows that have neither an event nor both an experiment and a variant, "
                f"{self._idle:,} in all. The first is row {self._first_idle:,}."
            )
        for name, reader in self._values.items():
            if isinstance(reader, Names) and reader.similar:
                self.report.warnings["similar_values"] = (
                    f"The property {name!r} has {some(sorted(reader.similar))}, which the design's "
                    "`where` does not match. If that means the same, spell it as the design does."
                )
        return self

    def _write(self, rows: Rows, target: Path) -> None:
        columns, design = self.columns, self._design
        places = {*columns.roles.values(), *columns.properties.values()}
        if columns.document is not None and len(columns.properties) < len(self._properties):
            places.add(columns.document)
        names = {fold(name) for name in (design.key, *design.variants, *design.event_names)}
        few = ["event", "experiment", "variant"]
        self.report.rows = self._idle = self._first_idle = 0
        with pyarrow.parquet.ParquetWriter(
            target, self._schema, compression="none", use_dictionary=few, write_statistics=False
        ) as writer:
            group: list[pa.RecordBatch] = []
            for block in _read_ahead(rows.blocks(places, names)):
                self.report.rows += len(block.rows)
                group.append(self._batch(block))
                if sum(map(len, group)) >= _GROUP_ROWS:
                    writer.write_table(pa.Table.from_batches(group))
                    group.clear()
            writer.write_table(pa.Table.from_batches(group, self._schema))

    def _batch(self, block: Block) -> pa.RecordBatch:
        roles, size = self.columns.roles, len(block.rows)
        arrays = {field.name: pa.nulls(size, field.type) for field in self._schema}
        for role in ROLES:
            if role in roles:
                arrays[role] = self._readers[role].read(block.columns[roles[role]], block.rows)
        if "experiment" not in roles:
            arrays["experiment"] = pc.if_else(arrays["variant"].is_valid(), self._design.key, None)
        is_exposure = pc.and_(arrays["experiment"].is_valid(), arrays["variant"].is_valid())
        if (used := pc.or_(is_exposure, arrays["event"].is_valid())).false_count:
            self._idle += used.false_count
            self._first_idle = self._first_idle or int(block.rows[as_numpy(used).argmin()])
        for place, name in enumerate(self._properties):
            # Other events may use the same column for something else.
            used = pc.is_in(arrays["event"], pa.array(self._events_with(name)))
            if used.true_count:
                self.needed.add(name)
                if (values := self._property(name, block, as_numpy(used))) is not None:
                    if values.null_count < len(values):
                        self.filled.add(name)
                    column = f"property_{place}"
                    arrays[column] = pc.replace_with_mask(arrays[column], used, values)
        return pa.record_batch(list(arrays.values()), schema=self._schema)

    def _property(self, name: str, block: Block, used: Any) -> pa.Array | None:
        columns, rows = self.columns, block.rows[used]
        if name in columns.properties:
            cells = block.columns[columns.properties[name]].take(used)
        elif columns.document is not None:
            values = self._members(block.columns[columns.document].take(used), rows, name)
            if any(value is not None for value in values):
                self.present.add(name)
            cells = typed_cells(values)
        else:
            return None
        return self._values[name].read(cells, rows)

    def _members(self, cells: Cells, rows: Ints, name: str) -> list[Any]:
        """A property, from a column that holds each row's properties as JSON."""
        texts, which = cells.distinct()
        values = np.full(len(texts), None)
        for place, text in enumerate(texts):
            try:
                values[place] = _object(text).get(name)
            except (ValueError, TypeError, SyntaxError, MemoryError, RecursionError):
                if fold(text) not in MISSING:
                    detail = f'{shown(text)} is not a JSON object such as {{"revenue": 42.5}}.'
                    row = int(rows[(which == place).argmax()])
                    raise refusal(detail, row, "properties") from None
        return list(values[which])

    def _events_with(self, name: str) -> list[str]:
        amounts = [amount for metric in self._design.metrics for amount in metric.amounts]
        return [each.event for each in amounts if name == each.property or name in each.where]

    def _value_reader(self, name: str) -> Amounts | Names:
        types, place = self._properties[name], self.columns.properties.get(name)
        column = name if place is None else self.grid.header[place]
        if types == {float}:
            return Amounts(column, self._options, self.grid.point_is_usual or place is None)
        amounts = [amount for metric in self._design.metrics for amount in metric.amounts]
        wanted = [text for each in amounts if isinstance(text := each.where.get(name), str)]
        return Names(column, self._options, wanted, truths=types == {bool})


def _object(text: str) -> dict[str, Any]:
    """JSON, also with Python's NaN, or a dictionary as pandas writes one to CSV."""
    try:
        found = msgspec.json.decode(text)
    except msgspec.DecodeError:
        found = ast.literal_eval(text) if text.lstrip().startswith("{'") else json.loads(text)
    if not isinstance(found, dict):
        raise ValueError(text)
    return found


def _read_ahead(blocks: Iterator[Block]) -> Iterator[Block]:
    """The next block is parsed while this one is converted. Arrow releases the GIL for both."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, blocks, None)
        while (block := coming.result()) is not None:
            coming = pool.submit(next, blocks, None)
            yield block

"""A warehouse's events and exposures, checked against what the roll-up needs of them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from seqgap.design.experiment import ExperimentDesign
from seqgap.errors import InvalidInput, some
from seqgap.experiments.notices import Notice
from seqgap.experiments.rollup.dialects import Dialect, Expression
from seqgap.experiments.rollup.source import Steps
from seqgap.experiments.rollup.table import Column, Kind, Table, TableEvents
from seqgap.warehouse.columns import (
    DOUBT,
    ROLES,
    ColumnNames,
    Columns,
    check_renamed,
    properties_of,
    usual_name,
)
from seqgap.warehouse.connection import Field, Warehouse

# A fraction's text differs between engines, and a double cannot hold a long id.
_NAME: tuple[tuple[Kind, ...], str] = ("text", "integer", "other"), "text or an integer"
_TYPES: dict[str, tuple[tuple[Kind, ...], str]] = {
    "time": (("time", "nanos"), "a timestamp"),
    "partition": (("date", "text"), "a date, or text such as 2026-03-02"),
    "properties": (("nested", "text"), "JSON, a map or a struct"),
    "property": (("text", "integer", "number", "date", "other"), "text, a number or a boolean"),
}


class Tables(NamedTuple):
    """Exposures that have no table of their own are among the events."""

    dialect: Dialect
    events: Table
    exposures: Table | None = None
    warnings: Sequence[Notice] = ()

    def source(self, steps: Steps) -> TableEvents:
        return TableEvents(steps, self.dialect, self.events, self.exposures)


def inspect(
    warehouse: Warehouse,
    design: ExperimentDesign,
    names: ColumnNames,
    events: Expression,
    exposures: Expression | None = None,
) -> Tables:
    """Ask the warehouse for the columns, and refuse any that is missing or of a wrong type."""
    tables, found = [], []
    for rows in (events, exposures) if exposures else (events,):
        has_events, has_exposures = rows is events, rows is exposures or exposures is None
        fields = warehouse.fields(rows)
        try:
            columns = Columns([field.name for field in fields], names, design)
            for role in ["event"] * has_events + ["variant"] * has_exposures:
                if role not in columns.roles:
                    raise columns.lacking(role)
            roles = {role: _column(fields[at], role) for role, at in columns.roles.items()}
            table = Table(rows, **roles)  # type: ignore[arg-type]
            tables.append(_with_properties(table, fields, columns, design) if has_events else table)
        except InvalidInput as error:
            what = "events" if has_events else "exposures"
            raise InvalidInput(error.code, f"the {what}: {error.detail}") from None
        found.append(columns)
    check_renamed(names, found)
    doubt = found[-1].doubt()
    own = tables[1] if exposures else None
    return Tables(warehouse.dialect, tables[0], own, [Notice(DOUBT, doubt, 0)] if doubt else [])


def assume(
    dialect: Dialect,
    design: ExperimentDesign,
    names: ColumnNames,
    events: Expression,
    exposures: Expression | None = None,
) -> Tables:
    """The tables as they would be with a column for each field and property, of any type."""

    def column(name: str, kind: Kind = "other") -> Column:
        return Column(name, kind, is_quoted=not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name))

    usual = {role: usual_name(role, design) for role in ROLES if role != "id"}
    chosen = usual | {role: name for role, name in vars(names).items() if name is not None}
    roles = {role: column(name) for role, name in chosen.items() if name}
    for role in usual.keys() - roles.keys() - {"experiment"}:
        raise InvalidInput("missing_column", f"--{role}-column needs a column's name.")
    properties = {name: column(name) for name in properties_of(design)}
    table = Table(events, properties=properties, **roles)
    return Tables(dialect, table, table._replace(rows=exposures) if exposures else None)


def _with_properties(
    table: Table, fields: Sequence[Field], columns: Columns, design: ExperimentDesign
) -> Table:
    own = {name: _column(fields[at], "property") for name, at in columns.properties.items()}
    lacking = [name for name in properties_of(design) if name not in own]
    if not lacking:
        return table._replace(properties=own)
    if columns.document is None:
        raise InvalidInput(
            "missing_column",
            f"the design reads the property {lacking[0]!r}, and there is neither such a column "
            f"nor one named 'properties' among {some(columns.header, 20)}.",
        )
    return table._replace(properties=own, document=_column(fields[columns.document], "properties"))


def _column(field: Field, role: str) -> Column:
    kinds, needed = _TYPES.get(role, _NAME)
    if field.kind not in kinds:
        raise InvalidInput(
            "wrong_type",
            f"the column {field.name!r} has the type {field.type}, and the {role} must be "
            f"{needed}. Convert it in a view, or in --query.",
        )
    return Column(field.name, field.kind)

"""The roll-up in each engine, against its literal reading."""

import itertools
from collections import Counter

import pyarrow as pa
import pyarrow.compute as pc
import pytest

from seqgap.experiments.rollup.source import Steps
from seqgap.experiments.rollup.table import roll_up_table
from seqgap.warehouse.columns import ColumnNames
from seqgap.warehouse.connection import query_as_table
from seqgap.warehouse.engines import connect
from seqgap.warehouse.tables import inspect
from tests.rollup import literal
from tests.rollup.literal import DESIGN
from tests.rollup.warehouses import arrow

EVENTS, LAST = literal.awkward_events(), DESIGN.schedule.last
WANTED = literal.cells(DESIGN, EVENTS)


def roll_up(warehouse, table, exposures=None, query=None, ends=(0, LAST), **names):
    with connect(warehouse.url) as connection:
        rows = query_as_table(query) if query else connection.table(table)
        own = exposures and connection.table(exposures)
        tables = inspect(connection, DESIGN, ColumnNames(**names), rows, own)
        return [
            roll_up_table(tables.source(Steps(DESIGN, *pair)), connection.run)
            for pair in itertools.pairwise(ends)
        ]


@pytest.mark.parametrize(("properties", "zoned"), [("json", True), ("columns", False)])
def test_totals_are_those_of_the_literal_rules(warehouse, properties, zoned):
    (totals,) = roll_up(warehouse, warehouse.load(arrow(EVENTS, properties, zoned)))
    literal.assert_cells(totals.cells, WANTED)
    totals.check(DESIGN)
    counts = Counter()
    for tally in totals.tallies:
        counts[tally.kind] += tally.number
    assert counts["no_id"] == 1
    assert counts["exposed"] == sum(cell[0] for key, cell in WANTED.items() if key[2] == "any")
    assert min(counts[kind] for kind in ("unknown", "tied", "crossed", "not_number")) > 0


@pytest.mark.slow
def test_a_few_steps_at_a_time_give_the_same_totals(warehouse):
    table = warehouse.load(arrow(EVENTS))
    (whole,), parts = roll_up(warehouse, table), roll_up(warehouse, table, ends=(0, 3, 4, 9, LAST))
    literal.assert_cells([cell for part in parts for cell in part.cells], WANTED)
    assert [tally for part in parts for tally in part.tallies] == whole.tallies


def test_exposures_may_have_a_table_of_their_own_with_other_names_and_types(warehouse):
    whole = arrow(EVENTS)
    whole = whole.append_column("day", whole["time"].cast(pa.date32()))
    shown = whole.filter(pc.equal(whole["experiment"], DESIGN.key))
    users = {"User": shown["unit"].cast(pa.int64()), "order": shown["variant"]}
    exposures = warehouse.load(pa.table(users | {"time": shown["time"], "day": shown["day"]}))
    events = warehouse.load(whole.drop_columns(["experiment", "variant"]))
    query = f"SELECT * FROM {events} -- all of them ;"
    names = {"unit": "user", "variant": "order", "partition": "day"}
    (totals,) = roll_up(warehouse, None, exposures, query, **names)
    literal.assert_cells(totals.cells, WANTED)


def test_properties_may_be_the_engines_own_map_or_json(warehouse):
    nested = {
        "duckdb": "CAST(properties AS JSON)",
        "postgres": "CAST(properties AS jsonb)",
        "trino": "json_parse(properties)",
        "spark": "from_json(properties, 'map<string, string>')",
    }.get(warehouse.engine, "JSONExtract(ifNull(properties, '{}'), 'Map(String, String)')")
    columns = f"unit, time, event, experiment, variant, id, {nested} AS properties"
    query = f"SELECT {columns} FROM {warehouse.load(arrow(EVENTS))}"
    literal.assert_cells(roll_up(warehouse, None, query=query)[0].cells, WANTED)

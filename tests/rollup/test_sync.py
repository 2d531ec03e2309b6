"""`seqgap sync` alone: its flags, its errors and its SQL."""

import sys
from urllib.parse import urlsplit

import pyarrow as pa
import pyarrow.dataset
import pytest
import sqlglot
from sqlglot import exp

from seqgap.errors import Unavailable
from seqgap.experiments.rollup.source import Steps
from seqgap.experiments.rollup.table import roll_up_table
from seqgap.warehouse.columns import ColumnNames
from seqgap.warehouse.engines import connect
from seqgap.warehouse.tables import inspect
from tests.rollup import literal
from tests.rollup.commands import codes, design_file, error_of, invoke, result_of
from tests.rollup.servers import free_port
from tests.rollup.warehouses import arrow
from tests.support.experiment_cases import assert_agrees, cases

CASE = cases()[0]
EVENTS = arrow(CASE["events"], "columns")
DIALECTS = "duckdb", "postgres", "trino", "clickhouse", "spark", "bigquery", "snowflake"


@pytest.fixture
def design(tmp_path):
    return design_file(tmp_path, CASE["design"])


def test_a_missing_column_or_table_or_a_wrong_type_is_named(warehouse, design):
    def error(table, *flags):
        return error_of("sync", design, "--warehouse", warehouse.url, "--table", table, *flags)

    few = EVENTS[:20]
    assert "no column 'user_id'" in error(warehouse.load(few), "--unit-column", "user_id")
    assert "nowhere" in error("nowhere")
    assert "the property 'revenue'" in error(warehouse.load(few.drop_columns("revenue")))
    as_text = few.append_column("at", few["time"].cast(pa.string()))
    assert "must be a timestamp" in error(warehouse.load(as_text), "--time-column", "at")


def test_by_default_the_steps_wait_for_the_events(warehouse, design):
    early = [event for event in CASE["events"] if event["time"] < "2026-03-05T00:30"]
    table = warehouse.load(arrow(early))
    result = result_of("sync", design, "--table", table, env={"SEQGAP_WAREHOUSE": warehouse.url})
    # The last event is less than the hour of lateness past midnight.
    assert result["horizon"] == "2026-03-04T00:00:00Z"
    assert "stopped_at_last_event" in codes(result)


def test_partitions_outside_the_experiment_are_never_opened(design, tmp_path):
    folder, days = tmp_path / "lake", EVENTS["time"].cast(pa.date32())
    by_day = {"format": "parquet", "partitioning": ["day"], "partitioning_flavor": "hive"}
    pyarrow.dataset.write_dataset(EVENTS.append_column("day", days), folder, **by_day)
    flags = "--warehouse", f"duckdb:///{folder}", "--to", CASE["to"]
    assert_agrees(result_of("sync", design, *flags), CASE)
    # Its rows would count twice, were it read.
    (folder / "day=2030-01-01").mkdir()
    pyarrow.parquet.write_table(EVENTS.drop_columns("id"), folder / "day=2030-01-01" / "0.parquet")
    assert_agrees(result_of("sync", design, *flags, "--partition-column", "day"), CASE)


def test_the_rows_that_leave_do_not_grow_with_the_units(tmp_path):
    events, counts = literal.awkward_events(), []
    for copies in (1, 10):
        units = [e | {"unit": f"{e.get('unit')}/{n}"} for e in events for n in range(copies)]
        pyarrow.parquet.write_table(arrow(units), tmp_path / "events.parquet")
        with connect(f"duckdb:///{tmp_path}/events.parquet") as warehouse:
            tables = inspect(warehouse, literal.DESIGN, ColumnNames(), warehouse.table("events"))
            queries = []
            source = tables.source(Steps(literal.DESIGN, 0, literal.DESIGN.schedule.last))
            roll_up_table(source, lambda query, queries=queries: queries.append(query) or [])
            counts.append(sum(len(warehouse.run(query)) for query in queries))
    assert counts[0] == counts[1] > 0


@pytest.mark.parametrize("dialect", DIALECTS)
def test_printed_sql_filters_on_time_and_keeps_names_as_data(dialect, tmp_path):
    design = design_file(tmp_path, literal.DOCUMENT)
    done = invoke("sync", design, "--table", "shop.events", "--print-sql", dialect)
    totals, names = sqlglot.parse(done.stdout, read=dialect)
    texts = {each.this for each in totals.find_all(exp.Literal) if each.is_string}
    assert texts >= {literal.KEY, literal.ODD, literal.WEB, "pa'ge"}
    reads = [t for q in (totals, names) for t in q.find_all(exp.Table) if t.db == "shop"]
    assert len(reads) == 3
    for table in reads:
        bounds = table.parent_select.args["where"].find_all(exp.GTE, exp.LT)
        assert [each.this.name for each in bounds].count("time") == 2


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_query_of_the_user_goes_out_unchanged(dialect, design):
    query = """SELECT "a", `b`, 'c\\d' FROM own.syntax@1 -- $x"""
    assert invoke("sync", design, "--query", query, "--print-sql", dialect).stdout.count(query) == 3


def test_printed_sql_runs_as_it_stands(warehouse, design):
    table = warehouse.load(EVENTS)
    with connect(warehouse.url) as connection:
        dialect = connection.dialect.name
        printed = invoke("sync", design, "--table", table, "--print-sql", dialect).stdout
        totals, names = (connection.run(query) for query in printed.split(";\n")[:2])
    arms = CASE["result"]["results"][0]["arms"]
    # A row's columns are its arm, its stratum, a step for each of the three spans, and its units.
    assert sum(int(row[5]) for row in totals if int(row[0]) == 0) >= arms["control"]["count"] > 0
    assert {"order", "page"} <= {row[0] for row in names}


def test_the_connection_only_reads_and_its_loss_is_an_error(postgres):
    import psycopg

    with psycopg.connect(postgres, autocommit=True) as owner:
        owner.execute("CREATE SEQUENCE counter")
        with connect(postgres) as warehouse, pytest.raises(Unavailable, match="read-only"):
            warehouse.run("SELECT nextval('counter')")
        with connect(postgres) as warehouse:
            (own,) = warehouse.run("SELECT pg_backend_pid()")
            owner.execute("SELECT pg_terminate_backend(%s, 10000)", own)
            with pytest.raises(Unavailable, match=r"the query failed in PostgreSQL: .*connection"):
                warehouse.run("SELECT 1")


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://me:hunter%402@127.0.0.1:{}/shop",
        "postgresql://me@127.0.0.1:{}/shop?password=hunter2&sslmode=hunter2",
        "postgresql://me:hunter/2@127.0.0.1:{}/shop",
        "postgresql://me:hunter%zz@127.0.0.1:{}/shop",
        "mysql://me:hunter2@127.0.0.1:{}/shop",
        "trino://me:hunter2@127.0.0.1:{}/hive?max_attempts=1",
        "clickhouse://me:hunter2@127.0.0.1:{}/shop",
    ],
)
def test_a_failure_to_connect_shows_no_password(url, design):
    error = error_of("sync", design, "--warehouse", url.format(free_port()), "--table", "events")
    assert "hunter" not in error and error.startswith("Error: ")


@pytest.mark.parametrize(
    ("url", "module"),
    [
        ("postgres://127.0.0.1/shop", "psycopg"),
        ("trino://127.0.0.1", "trino"),
        ("clickhouse://127.0.0.1", "clickhouse_connect"),
        ("spark://local", "pyspark.sql"),
        ("chdb://", "chdb.session"),
    ],
)
def test_a_missing_driver_names_its_extra(url, module, design, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    error = error_of("sync", design, "--warehouse", url, "--table", "events")
    assert f"pip install '.[{urlsplit(url).scheme}]'" in error


def test_mistakes_on_the_command_line(design, tmp_path):
    assert "--warehouse" in error_of("sync", design, "--table", "events")
    flags = "--warehouse", "duckdb://"
    assert "--table NAME or --query" in error_of("sync", design, *flags)
    assert "either" in error_of("sync", design, *flags, "--table", "a", "--query", "FROM a")
    assert "does not exist" in error_of("sync", design, *flags, "--table", "a; SELECT 1")
    assert "no file" in error_of("sync", design, "--warehouse", f"duckdb:///{tmp_path}/typo.db")
    unstarted = design_file(tmp_path, CASE["design"] | {"starts_at": None})
    assert "give starts_at" in error_of("sync", unstarted, *flags, "--table", "a")

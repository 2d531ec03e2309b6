"""`seqgap sync`."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from seqgap import clock
from seqgap.cli.experiment_options import (
    about,
    column_names,
    column_options,
    design_argument,
    to_option,
)
from seqgap.cli.long_work import json_option

if TYPE_CHECKING:
    from seqgap.design.experiment import ExperimentDesign
    from seqgap.experiments.rollup.dialects import Expression
    from seqgap.warehouse.tables import Tables

_DIALECTS = ("duckdb", "postgres", "trino", "clickhouse", "spark", "bigquery", "snowflake")


@click.command("sync")
@design_argument
@click.option(
    "--warehouse",
    metavar="URL",
    envvar="SEQGAP_WAREHOUSE",
    show_envvar=True,
    help="duckdb:///events.db, postgresql://…, trino://…, clickhouse://…, spark://… or sc://….",
)
@click.option("--table", metavar="NAME", help="The table or view of events.")
@click.option("--query", metavar="SQL", help="A query that gives the events, in place of --table.")
@click.option("--exposures-table", metavar="NAME", help="If exposures are not among the events.")
@click.option("--exposures-query", metavar="SQL", help="In place of --exposures-table.")
@to_option("the last event, less the design's lateness")
@json_option
@click.option("--server", metavar="URL", help="Feed this server. Its key is in SEQGAP_KEY.")
@click.option(
    "--print-sql",
    type=click.Choice(_DIALECTS, case_sensitive=False),
    help="Show the queries in this dialect, and run none.",
)
@column_options
@click.option("--partition-column", metavar="NAME", help="A date that partitions the tables.")
def command(
    design: str,
    warehouse: str | None,
    to: int | None,
    as_json: bool,
    server: str | None,
    print_sql: str | None,
    **flags: Any,
) -> None:
    """Run an experiment on the events in a warehouse. Only totals leave it.

    DESIGN is JSON, YAML or TOML. The columns are those of `seqgap replay`. With --server, each run
    sends the steps since the last, and is safe to repeat, to kill, or to run twice at once.

    \b
    Examples:
      seqgap sync checkout.yaml --warehouse duckdb:///events.parquet
      seqgap sync checkout.yaml --warehouse trino://me@host/hive/web \\
          --table events --server https://seqgap.example.org
      seqgap sync checkout.yaml --table events --print-sql bigquery
    """
    from seqgap.cli.experiment_report import print_result
    from seqgap.cli.sync_server import feed
    from seqgap.design.experiment import parse_experiment
    from seqgap.files.documents import read_document
    from seqgap.warehouse.columns import ColumnNames
    from seqgap.warehouse.engines import connect
    from seqgap.warehouse.sync import Sync
    from seqgap.warehouse.tables import assume, inspect

    if print_sql and (server or as_json):
        raise click.UsageError("--print-sql runs nothing; leave out --server and --json.")
    document = read_document(design)
    if document.get("starts_at") is None:
        raise click.ClickException(f"{design}: give starts_at, so that every run means the same.")
    with about(design):
        parsed = parse_experiment(document, clock.microseconds())
    names = ColumnNames(**column_names(flags), partition=flags["partition_column"])
    if print_sql and not warehouse:
        from seqgap.experiments.rollup.dialects import DIALECTS
        from seqgap.warehouse.connection import table_named

        dialect = DIALECTS[print_sql]
        rows = _rows(flags, lambda name: table_named(name, dialect), "events")
        return _print_sql(assume(dialect, parsed, names, *rows), parsed, to)
    if not warehouse:
        raise click.UsageError("give --warehouse URL, or set SEQGAP_WAREHOUSE.")
    with connect(warehouse) as connection:
        if print_sql not in (None, connection.dialect.name):
            raise click.UsageError(f"the warehouse is not {print_sql}; leave out --warehouse.")
        rows = _rows(flags, connection.table, connection.only_table)
        tables = inspect(connection, parsed, names, *rows)
        if print_sql:
            return _print_sql(tables, parsed, to)
        sync = Sync(connection, tables, parsed)
        result = feed(server, sync, to) if server else sync.alone(to)
    print_result(result, as_json)


def _rows(
    flags: dict[str, Any], table: Callable[[str], "Expression"], default: str | None
) -> tuple["Expression", "Expression | None"]:
    """The events, and any exposures of their own."""
    from seqgap.warehouse.connection import query_as_table

    def chosen(prefix: str, default: str | None = None) -> "Expression | None":
        name, query = flags[f"{prefix}table"], flags[f"{prefix}query"]
        if name and query:
            flag = "--" + prefix.replace("_", "-")
            raise click.UsageError(f"give either {flag}table or {flag}query.")
        if query:
            return query_as_table(query)
        return table(name) if (name := name or default) else None

    if (events := chosen("", default)) is None:
        raise click.UsageError("say where the events are, with --table NAME or --query SQL.")
    return events, chosen("exposures_")


def _print_sql(tables: "Tables", design: "ExperimentDesign", to: int | None) -> None:
    from seqgap.experiments.rollup.source import Steps
    from seqgap.warehouse.sync import queries

    schedule = design.schedule
    if to is None:
        to = schedule.deadline if design.ends_at else clock.microseconds()
    totals, *names = queries(tables, Steps(design, 0, max(schedule.step_at(to), 1)))
    click.echo("-- Totals for each variant, stratum and step. Set the session's time zone to UTC.")
    click.echo(f"{totals};")
    for query in names:
        click.echo(f"\n-- The names that occur, for the warnings.\n{query};")

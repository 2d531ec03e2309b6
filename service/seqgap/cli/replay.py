"""`seqgap replay`."""

import sys
from pathlib import Path
from typing import Any

import click

from seqgap.cli.analyze_options import reading_options
from seqgap.cli.experiment_options import (
    about,
    column_names,
    column_options,
    design_argument,
    to_option,
)
from seqgap.cli.long_work import json_option, progress_bar


@click.command("replay")
@design_argument
@click.argument(
    "files",
    metavar="FILE...",
    nargs=-1,
    required=True,
    type=click.Path(exists=True, dir_okay=False, allow_dash=True),
)
@to_option("the last event")
@json_option
@column_options
@reading_options
def command(
    design: str, files: tuple[str, ...], to: int | None, as_json: bool, **flags: Any
) -> None:
    """Run an experiment over exported events, with no server.

    DESIGN is JSON, YAML or TOML. Each FILE is CSV, TSV, JSON Lines, xlsx or Parquet, gzipped or
    not, or - for standard input.

    A file has the columns unit and time, with event for events, and experiment and variant for
    exposures. Other columns are properties. With no column experiment, each row that has a variant
    is also an exposure. Times with no offset are UTC.

    \b
    Examples:
      seqgap replay checkout.yaml events.jsonl
      seqgap replay checkout.yaml exposures.csv orders.csv --unit-column user_id
    """
    from seqgap.cli.experiment_report import print_result
    from seqgap.files.documents import read_document
    from seqgap.files.options import TableOptions
    from seqgap.replay.run import check_design, replay
    from seqgap.warehouse.columns import ColumnNames

    if len({Path(file).resolve() for file in files}) < len(files):
        raise click.UsageError("a file is given twice, so its events would count twice.")
    if flags["skip_row"] and len(files) > 1:
        raise click.UsageError("--skip-row needs a single file; remove the row from its file.")
    document = read_document(design)
    with about(design):
        check_design(document)
    names = ColumnNames(**column_names(flags))
    sources = [sys.stdin.buffer if file == "-" else file for file in files]
    with progress_bar("Reading") as progress:
        result = replay(document, sources, to, names, TableOptions(**flags), progress)
    print_result(result, as_json)

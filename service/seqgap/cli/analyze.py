"""`seqgap analyze`."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from seqgap.cli.analyze_options import comparison, comparison_options, table_options
from seqgap.cli.long_work import json_option, plot_option, progress_bar
from seqgap.errors import InvalidInput
from seqgap.files.options import TableOptions
from seqgap.files.questions import flag

if TYPE_CHECKING:
    from seqgap.design import Design
    from seqgap.files.comparison import Comparison
    from seqgap.files.table import Table

Result = dict[str, Any]
_COMPARISON = ("control", "lift", "difference", "hazard_ratio", "procedure", "alpha", "beta")
# A session's verdicts are final, so a table with one of these warnings is sent only on request.
_CONSENT = {
    "sorted_by_outcome": "If this is the true order, give --allow-sorted.",
    "repeated_ids": "If each row is a unit of its own, give --allow-repeats.",
}


@click.command("analyze")
@click.argument("file", type=click.Path(exists=True, dir_okay=False, allow_dash=True))
@click.option("--design", metavar="FILE", help="The design, as JSON, YAML or TOML.")
@json_option
@plot_option("the evidence against the boundaries")
@click.option("--close", is_flag=True, help="If the data run out first, end the test there.")
@comparison_options
@click.option("--server", metavar="URL", help="Upload to this server. Its key is in SEQGAP_KEY.")
@click.option("--session", metavar="ID", help="The session to upload to. It has the design.")
@click.option(
    "--upload-name",
    default="",
    metavar="TEXT",
    help="Marks the rows as new. A session's second table without ids needs one.",
)
@click.option("--allow-sorted", is_flag=True, help="Upload rows that look sorted by outcome.")
@click.option("--allow-repeats", is_flag=True, help="Upload rows whose ids look repeated.")
@table_options
def command(
    file: str,
    design: str | None,
    as_json: bool,
    plot: Path | None,
    close: bool,
    server: str | None,
    session: str | None,
    upload_name: str,
    allow_sorted: bool,
    allow_repeats: bool,
    **flags: Any,
) -> None:
    """Run a table through a sequential test, or upload it to a session.

    FILE is CSV, TSV, JSON Lines, xlsx, Parquet or SAS transport, gzipped or not, or - for
    standard input.

    \b
    What does a row of it hold?
      one user              --arm, --control, --metric and --lift
      one of a user's rows  also --id-column and --per-unit
      an arm's totals       also --count-column, and --time if they are by day
      a time to an event    --arm, --control and --hazard-ratio
      a stream's value      --design, and the columns stream and value
      a value per stream    --design, and a column for each stream
      a stream's summary    --design, and look, stream, count, mean and variance

    \b
    Examples:
      seqgap analyze users.xlsx --arm group --control A --metric paid --lift 5%
      seqgap analyze adtte.xpt --arm TRTP --control Placebo --hazard-ratio 2
      seqgap analyze events.csv --design design.yaml
      seqgap analyze events.csv --server https://seqgap.example.org --session ID
    """
    from seqgap.cli.analyze_report import print_result

    wishes = {name: flags.pop(name) for name in _COMPARISON}
    compare = [flag(name) for name, value in wishes.items() if value not in (None, ())]
    options = TableOptions(**flags)
    if server is not None or session is not None:
        if not (server and session):
            raise click.UsageError("an upload needs both --server URL and --session ID.")
        if design or compare:
            extra = "--design" if design else compare[0]
            raise click.UsageError(f"the session has its own design; leave out {extra}.")
        allowed = {"sorted_by_outcome": allow_sorted, "repeated_ids": allow_repeats}
        result, history = _upload(
            file, options, server, session, upload_name, allowed, close, plot is not None
        )
    elif upload_name or allow_sorted or allow_repeats:
        raise click.UsageError(
            "--upload-name, --allow-sorted and --allow-repeats go with --server and --session."
        )
    elif design is None:
        result, history = _analyze(file, comparison(options, **wishes), options, close, plot)
    elif compare:
        raise click.UsageError(f"{compare[0]} builds a design; leave it out, or --design.")
    else:
        result, history = _analyze(file, _design(design), options, close, plot)

    # First, as printing ends the program if its reader, such as head, has gone.
    if plot is not None and history is not None:
        from seqgap.cli.analyze_plot import draw

        try:
            draw(history, result, plot)
        except OSError as error:
            raise click.ClickException(f"cannot write {plot}: {error.strerror}") from error
    if as_json:
        click.echo(json.dumps(result, indent=2))
    else:
        print_result(result, with_design=bool(compare))


def _design(path: str) -> "Design":
    from seqgap.design import parse_design
    from seqgap.engine.engine import Engine
    from seqgap.files.documents import read_document

    document = read_document(path)
    try:
        # An engine makes the last checks, which should not wait for a long table to be read.
        return Engine(parse_design(document)).design
    except InvalidInput as error:
        raise click.ClickException(f"{path}: {error}") from error


def _read(file: str, design: "Design | Comparison", options: TableOptions) -> "Table":
    from seqgap.files.table import Table

    try:
        with progress_bar("Reading") as progress:
            return Table(sys.stdin.buffer if file == "-" else file, design, options, progress)
    except InvalidInput as error:
        raise click.ClickException(f"{'the input' if file == '-' else file}: {error}") from error


def _with_table(result: Result, table: "Table") -> Result:
    found = table.report.as_dict()
    warnings = found.pop("warnings") + result["warnings"]
    return result | {"warnings": warnings, "table": found, "design": table.design.document()}


def _analyze(
    file: str, design: "Design | Comparison", options: TableOptions, close: bool, plot: Path | None
) -> tuple[Result, Result | None]:
    from seqgap.engine.engine import Engine
    from seqgap.engine.results import reports
    from seqgap.files.analysis import analyze

    with _read(file, design, options) as table, progress_bar("Analysing") as progress:
        engine = Engine(table.design, history=plot is not None)
        result = _with_table(analyze(table, engine, close, progress), table)
    return result, reports.history(engine) if plot else None


def _upload(
    file: str,
    options: TableOptions,
    server: str,
    session: str,
    name: str,
    allowed: dict[str, bool],
    close: bool,
    with_history: bool,
) -> tuple[Result, Result | None]:
    from seqgap.cli.analyze_remote import Remote
    from seqgap.cli.analyze_upload import upload
    from seqgap.design import parse_design

    with Remote(server, session) as remote:
        if with_history and remote.get("")["counts"] is None:
            raise click.UsageError("--plot needs a key with the scope 'results'.")
        with _read(file, parse_design(remote.get("/design")), options) as table:
            for code, consent in _CONSENT.items():
                if not allowed[code] and (why := table.report.warnings.get(code)):
                    raise click.ClickException(
                        f"{why} Nothing was sent, as a session's verdicts are final. {consent}"
                    )
            with progress_bar("Uploading") as progress:
                sent = upload(table, remote, name, progress)
        status = remote.post("/close", b"{}") if close else remote.get("")
        result = status | {"hypotheses": remote.hypotheses(status), "upload": sent}
        return _with_table(result, table), remote.get("/history") if with_history else None

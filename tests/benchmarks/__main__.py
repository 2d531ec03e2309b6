"""Measure speed side by side: medians of alternating repeats. Needs Linux, wrk and PostgreSQL."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import click

from tests.benchmarks import engine, experiments, ingest, rollup, scale
from tests.benchmarks.compare import HEADING, Run

ROWS = {
    each.__name__: each
    for each in (
        *(
            ingest.one_event,
            ingest.batches,
            ingest.postgres,
            engine.look,
            engine.events,
            engine.survival,
        ),
        *(ingest.writer, scale.wide, scale.long, ingest.poll),
        *(ingest.stepwise, ingest.per_stream, ingest.boundary, ingest.many_sessions),
        *(experiments.raw_events, experiments.steps),
        *(rollup.replay, rollup.sync),
        *(scale.stall, scale.crowded, scale.planning),
    )
}
# These print tables of their own.
MODULES = ("study", "tables", "findings")


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice([*ROWS, *MODULES]))
@click.option("--seconds", default=2, show_default=True, help="Of load, for each measurement.")
@click.option("--repeats", default=5, show_default=True)
def main(names, seconds, repeats):
    if not shutil.which("wrk"):
        raise click.ClickException("wrk is missing; on Debian: apt-get install wrk")
    names = names or (*ROWS, *MODULES)
    # Beside the checkout, as the system's temporary folder may be in memory, where a sync is free.
    with tempfile.TemporaryDirectory(prefix=".bench-", dir=Path(__file__).parents[2]) as folder:
        run = Run(seconds, repeats, Path(folder))
        print(HEADING)
        for name in names:
            if name in ROWS:
                ROWS[name](run)
            else:
                print(flush=True)
                subprocess.run([sys.executable, "-m", f"tests.benchmarks.{name}"], check=True)
    print(f"\nTargets missed in the first table: {run.missed}")


main()

"""Measure the error rates and the intervals' coverage: python -m tests.validation.

Prints the tables of docs/validation.md, and fails if a rate is above its level.
"""

import io
import multiprocessing
import sys
from contextlib import redirect_stdout
from functools import partial

import click

from seqgap.planning.workers import cores
from tests.validation import experiments, trials
from tests.validation.measure import report
from tests.validation.scenarios import MISUSES, SCENARIOS
from tests.validation.stepwise_scenarios import STEPWISE_SCENARIOS

# Each takes (runs, seed, only), prints the rows whose names hold `only`, and returns the failed.
SECTIONS = {
    **{
        title: partial(report, title, scenarios)
        for title, scenarios in (SCENARIOS | STEPWISE_SCENARIOS).items()
    },
    trials.TITLE: trials.report,
    experiments.TITLE: experiments.report,
    "Outside the guarantee": partial(report, "Outside the guarantee", MISUSES, promised=False),
}


def section(title, runs, seed, only):
    """What a section prints, and the names of its rows that fail."""
    with redirect_stdout(io.StringIO()) as printed:
        failed = SECTIONS[title](runs, seed, "" if only == title else only)
    return printed.getvalue(), failed


@click.command(help=__doc__)
@click.option("--runs", default=1000, type=click.IntRange(1), help="For each number of signals.")
@click.option("--seed", default=1, type=click.IntRange(0))
@click.option("--only", default="", help="A section's title, or text in the names of some rows.")
@click.option("--workers", default=cores(), type=click.IntRange(1), help="By default, all cores.")
def main(runs, seed, only, workers):
    titles, failed, empty = [only] if only in SECTIONS else list(SECTIONS), [], True
    # Forked workers have the scenarios already, which cannot be pickled.
    with multiprocessing.get_context("fork").Pool(min(workers, len(titles))) as pool:
        for printed, names in pool.imap(partial(section, runs=runs, seed=seed, only=only), titles):
            click.echo(printed, nl=False)
            failed, empty = failed + names, empty and not printed
    if empty:
        raise click.BadParameter("no section or row has this name", param_hint="--only")
    click.echo(f"{runs:,} runs each, seed {seed}.")
    if failed:
        sys.exit(f"Outside its level: {'; '.join(failed)}")


if __name__ == "__main__":
    main()

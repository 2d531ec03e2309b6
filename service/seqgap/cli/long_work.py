"""What the long-running commands share: some options, and the progress bar."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import click

workers_option = click.option(
    "--workers",
    type=click.IntRange(1, 256),
    metavar="N",
    help="The most processes to use; the results do not depend on it.  [default: all cores]",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


def plot_option(what: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    return click.option(
        "--plot",
        type=click.Path(dir_okay=False, writable=True, path_type=Path),
        callback=_check_plot,
        help=f"Also draw {what}, as PNG, SVG or PDF.",
    )


def _check_plot(context: click.Context, option: click.Parameter, path: Path | None) -> Path | None:
    """Before the work, which can take minutes."""
    if path is not None:
        if path.suffix.lower() not in (".png", ".svg", ".pdf"):
            raise click.BadParameter("give a file name that ends in .png, .svg or .pdf")
        if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
            raise click.BadParameter(f"cannot write in the folder {path.parent}")
    return path


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """On standard error, and only on a terminal, so that the output stays fit to parse."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(label, total=1.0)
        yield lambda share: bar.update(task, completed=share)

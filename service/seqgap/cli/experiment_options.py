"""What `seqgap replay` and `seqgap sync` share: the design, the time and the columns' names."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any

import click

from seqgap.errors import InvalidInput

_COLUMNS = {
    "unit": "The unit's id.",
    "time": "The event's time.",
    "event": "The event's name.",
    "variant": "An exposure's variant.",
    "experiment": "An exposure's experiment; '' if there is none.",
    "id": "The event's own id, by which repeats count once; '' if there is none.",
}

design_argument = click.argument("design", type=click.Path(exists=True, dir_okay=False))


def column_options(command: Callable[..., None]) -> Callable[..., None]:
    for role, text in reversed(_COLUMNS.items()):
        command = click.option(f"--{role}-column", role, metavar="NAME", help=text)(command)
    return command


def column_names(flags: dict[str, Any]) -> dict[str, str | None]:
    """Takes those of `column_options` out of `flags`."""
    return {role: flags.pop(role) for role in _COLUMNS}


def to_option(default: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    text = f"Take the steps up to this time, in UTC unless it has an offset.  [default: {default}]"
    return click.option("--to", metavar="TIME", callback=_microseconds, help=text)


def _microseconds(context: click.Context, option: click.Parameter, text: str | None) -> int | None:
    from seqgap.design.experiment_time import micros

    if text is None:
        return None
    try:
        time = datetime.fromisoformat(text.strip().upper())
    except ValueError:
        raise click.BadParameter("give a time such as 2026-03-16 or 2026-03-16T12:00:00Z") from None
    return micros(time.replace(tzinfo=time.tzinfo or UTC))


@contextmanager
def about(path: str) -> Iterator[None]:
    """Name the file in an error about its content."""
    try:
        yield
    except InvalidInput as error:
        raise click.ClickException(f"{path}: {error}") from error

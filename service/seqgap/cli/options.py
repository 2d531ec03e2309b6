"""Options that several commands share."""

from typing import Any

import click


class Positive(click.types.FloatParamType):
    """A number above 0 and at most `most`. Unlike `click.FloatRange`, it refuses NaN."""

    def __init__(self, most: float) -> None:
        self._most = most

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        number: float = super().convert(value, param, ctx)
        if not 0 < number <= self._most:
            self.fail(f"use a number above 0 and at most {self._most:,}", param, ctx)
        return number


database = click.option(
    "--database",
    metavar="PATH_OR_URL",
    default="seqgap.db",
    envvar="SEQGAP_DATABASE",
    show_default=True,
    show_envvar=True,
    help="An SQLite file, or postgresql://user:password@host/database.",
)

"""Options that several commands share."""

from typing import Any

import click


class Positive(click.types.FloatParamType):
    """A number from a millionth to `most`. Unlike `click.FloatRange`, it refuses NaN."""

    def __init__(self, most: float, or_zero: bool = False) -> None:
        self._most, self._or_zero = most, or_zero

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        number: float = super().convert(value, param, ctx)
        if not (1e-6 <= number <= self._most or (self._or_zero and number == 0)):
            self.fail(f"use a number from 0.000001 to {self._most:,}", param, ctx)
        return number


database = click.option(
    "--database",
    metavar="PATH_OR_URL",
    default="seqgap.db",
    envvar="SEQGAP_DATABASE",
    show_default=True,
    show_envvar=True,
    help="An SQLite file, postgresql://user:password@host/database, or libpq's keywords.",
)

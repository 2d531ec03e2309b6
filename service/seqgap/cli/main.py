"""The entry point. Each command is imported only when it runs, to keep start-up quick."""

import sys
from importlib import import_module
from typing import Any

import click

from seqgap.cli import terminal
from seqgap.errors import SeqgapError

COMMANDS = (
    "serve",
    "demo",
    "analyze",
    "replay",
    "sync",
    "plan",
    "study",
    "keys",
    "verify",
    "backup",
)


class _Commands(click.Group):
    def __call__(self, *args: Any, **options: Any) -> Any:
        """Run as a program. A test runner calls `main` instead, and keeps its own streams."""
        if not args:
            terminal.restart_in_utf8_if_ascii()
            terminal.prepare_output(sys.argv[1:])
        return super().__call__(*args, **options)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = import_module(f"seqgap.cli.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except SeqgapError as error:
            raise click.ClickException(error.detail) from error


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="seqgap")
def main() -> None:
    """Sequential multiple testing with both familywise error rates controlled."""

"""`seqgap keys`."""

from collections.abc import Sequence

import click

from seqgap import limits
from seqgap.access import keys
from seqgap.cli import options
from seqgap.storage.keys import every
from seqgap.storage.location import open_database


def _scopes(_: click.Context, __: click.Parameter, values: Sequence[str]) -> set[str] | None:
    if not values:
        return None
    if len(values) > 1:
        raise click.BadParameter(f"give it once, as in --scopes {','.join(values)}")
    scopes = set(values[0].replace(",", " ").split())
    if not scopes or scopes - set(keys.SCOPES):
        raise click.BadParameter(f"choose from {','.join(keys.SCOPES)}, with commas between")
    return scopes


def _name(_: click.Context, __: click.Parameter, value: str | None) -> str | None:
    if value is not None and not (0 < len(value) <= limits.NAME_LENGTH and value.isprintable()):
        raise click.BadParameter(f"use 1 to {limits.NAME_LENGTH} printable characters")
    return value


@click.group()
def command() -> None:
    """Create, list and revoke keys."""


@command.command()
@click.option("--scopes", multiple=True, callback=_scopes, help=f"Any of {','.join(keys.SCOPES)}.")
@click.option("--name", callback=_name, help="Who holds it, for the audit log.")
@click.option("--project", callback=_name, help="Confine it to this project.")
@click.option(
    "--rate",
    type=options.Positive(most=1_000_000, or_zero=True),
    help="The most requests a second, on each replica. 0, the default, is no limit.",
)
@click.option(
    "--replaces",
    metavar="KEY",
    help="Continue this key (its id, or in full) as the same caller, with its settings unless "
    "others are given. The old key works until it is revoked.",
)
@options.database
def create(
    scopes: set[str] | None,
    name: str | None,
    project: str | None,
    rate: float | None,
    replaces: str | None,
    database: str,
) -> None:
    """Print a new key. From then on the server needs a key for every request."""
    if scopes is None and replaces is None:
        raise click.UsageError("Missing option '--scopes'.")
    with open_database(database, create=replaces is None) as store:
        old = None if replaces is None else keys.find(store, replaces)
        if old is not None:
            if project not in (None, old.project):
                raise click.UsageError("a replacement keeps its project; leave out --project")
            scopes, name = scopes or set(old.scopes.split(",")), name or old.name
            project, rate = old.project, old.rate if rate is None else rate
        key_id, secret = keys.create(store, scopes or (), name, project, old, rate or None)
    click.echo(secret)
    click.echo(f"Created the key {key_id} in {store.where}. It cannot be shown again.", err=True)


@command.command("list")
@options.database
def list_keys(database: str) -> None:
    """Show each key's id and rights, never the key."""
    with open_database(database, create=False) as store:
        found = store.read(every)
    rows: list[tuple[str, ...]] = [
        ("id", "name", "scopes", "project", "created", "revoked", "rate", "continues")
    ]
    for key in found:
        dates = (key.created_at[:10], (key.revoked_at or "-")[:10])
        more = (f"{key.rate:g}/s" if key.rate else "-", key.lineage or "-")
        rows.append((key.id, key.name or "-", key.scopes, key.project or "-", *dates, *more))
    if not any(key.rate or key.lineage for key in found):
        rows = [row[:-2] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        click.echo("  ".join(map(str.ljust, row, widths)).rstrip())


@command.command()
@click.argument("key")
@options.database
def revoke(key: str, database: str) -> None:
    """End a key, given by its id or in full. Revoking the last one does not turn keys off."""
    with open_database(database, create=False) as store:
        click.echo(f"Revoked the key {keys.revoke(store, key)}.")

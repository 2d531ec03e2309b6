"""`seqgap verify`."""

import codecs
import gzip
import io
import zlib
from typing import Any

import click

from seqgap.errors import some
from seqgap.sessions.log.verify import verify


def _text(file: Any) -> io.TextIOWrapper:
    """Also as gzip leaves it, or as PowerShell's `>` writes it."""
    if file.peek(2).startswith(b"\x1f\x8b"):
        file = gzip.GzipFile(fileobj=file)
    wide = file.peek(2).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return io.TextIOWrapper(file, "utf-16" if wide else "utf-8-sig")


@click.command()
@click.argument("file", type=click.File("rb"))
@click.option("--head", metavar="HASH", help="A hash kept from an earlier check, to be found here.")
def command(file: Any, head: str | None) -> None:
    """Check a session's audit file offline, and replay its decision."""
    try:
        found = verify(_text(io.BufferedReader(file)), head and head.strip().lower())
    except UnicodeError:
        raise click.ClickException("the file is not UTF-8 text; download it again") from None
    except (OSError, EOFError, zlib.error) as error:
        raise click.ClickException(f"the file cannot be read: {error}") from None
    end = found.trailer
    name = f" {found.name!r}" if found.name else ""
    reason = f" ({end['reason']})" if end["reason"] else ""
    click.echo(f"Verified session {found.session}{name}.")
    click.echo(f"entries:  {end['entries']:,}, of which reads of results: {found.reads:,}")
    click.echo(f"status:   {end['status']}{reason} after {end['observations']:,} observations")
    for verdict in ("rejected", "accepted"):
        click.echo(f"{verdict}: {some(end[verdict], most=20) or 'none'}")
    click.echo(f"head:     {end['head']}")

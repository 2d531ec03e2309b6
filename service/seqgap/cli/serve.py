"""`seqgap serve`."""

import ipaddress
import logging
import re
from collections.abc import Callable, Sequence
from contextlib import closing
from typing import Any

import click

from seqgap.cli import options

_Command = Callable[..., None]

_log = logging.getLogger("seqgap.serve")


def _setting(flag: str, **how: Any) -> Callable[[_Command], _Command]:
    variable = "SEQGAP_" + flag.removeprefix("--").replace("-", "_").upper()
    return click.option(flag, envvar=variable, show_envvar=True, show_default=True, **how)


def _split(values: Sequence[str]) -> frozenset[str]:
    return frozenset(each.lower() for value in values for each in value.split(",") if each)


def _origins(_: click.Context, __: click.Parameter, values: Sequence[str]) -> frozenset[str]:
    # A browser leaves out the scheme's default port.
    written = (each.removesuffix("/") for each in _split(values))
    origins = frozenset(re.sub(r"^(http://.*):80$|^(https://.*):443$", r"\1\2", o) for o in written)
    for origin in origins:
        if not re.fullmatch(r"https?://[^/*]+", origin):
            raise click.BadParameter(f"{origin!r} is not an origin, such as https://example.org")
    return origins


def _hosts(_: click.Context, __: click.Parameter, values: Sequence[str]) -> frozenset[str]:
    hosts = frozenset(each.strip("[]") for each in _split(values))
    for host in hosts:
        if not re.fullmatch(r"[\w.-]+|[\da-f.]*(:[\da-f.]*){2,}", host):
            raise click.BadParameter(f"{host!r} would never match; give a name or address alone")
    return hosts


@click.command()
@_setting("--host", default="127.0.0.1", help="The address to listen on.")
@_setting("--port", default=8000, type=click.IntRange(0, 65535), help="0 takes a free port.")
@options.database
@_setting("--allow-no-keys", is_flag=True, help="Serve other machines although there is no key.")
@_setting(
    "--allowed-host",
    multiple=True,
    metavar="NAME",
    callback=_hosts,
    help="A name to answer to without keys.",
)
@_setting(
    "--cors-origin",
    multiple=True,
    metavar="ORIGIN",
    callback=_origins,
    help="A site whose pages may call the API.",
)
@_setting("--cache-mb", default=512, type=click.IntRange(0), help="Memory for cached sessions.")
@_setting(
    "--keep-events-days",
    default=90.0,
    metavar="DAYS",
    type=options.Positive(most=36_500),
    help="How long raw events are kept after they arrive.",
)
@_setting(
    "--webhook-allow",
    multiple=True,
    metavar="HOST",
    callback=_hosts,
    help="A private or loopback host that webhooks may be sent to.",
)
@_setting(
    "--log-level",
    default="info",
    type=click.Choice(["debug", "info", "warning", "error"], case_sensitive=False),
)
def command(
    host: str,
    port: int,
    database: str,
    allow_no_keys: bool,
    allowed_host: frozenset[str],
    cors_origin: frozenset[str],
    cache_mb: int,
    keep_events_days: float,
    webhook_allow: frozenset[str],
    log_level: str,
) -> None:
    """Serve the API and the dashboard."""
    from seqgap.api import server
    from seqgap.api.context import Context, Settings
    from seqgap.api.logs import Log
    from seqgap.storage import keys
    from seqgap.storage.location import open_database
    from seqgap.web import PAGES

    settings = Settings(allowed_host, cors_origin, cache_mb << 20, webhook_allow, keep_events_days)
    with server.listen(host, port) as listener, open_database(database) as store:
        keyed = store.read(keys.any_created)
        local = ipaddress.ip_address(listener.getsockname()[0]).is_loopback
        if not (keyed or allow_no_keys or local):
            raise click.ClickException(
                f"with no keys, anyone who reaches {host} could read and change every session. "
                "Create one with `seqgap keys create`, or pass --allow-no-keys."
            )
        with closing(Log(logging.getLevelNamesMapping()[log_level.upper()])) as log:
            # Not errors, or creating the first key would keep a server from restarting.
            if allow_no_keys and (keyed or local):
                _log.warning("--allow-no-keys has no effect with keys, or on loopback")
            if allowed_host and keyed:
                _log.warning("--allowed-host has no effect with keys")
            running = server.Server(Context(store, settings), log, PAGES)
            access = "keys required" if keyed else "no keys"
            click.echo(f"seqgap is serving {server.url_of(listener)} ({store.where}, {access})")
            running.run_on(listener)

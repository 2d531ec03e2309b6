"""Reading `--database`, and opening the store that it names. No message here quotes a password."""

import os
import re
from importlib.util import find_spec
from pathlib import Path

from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from seqgap.errors import InvalidInput
from seqgap.storage.database import Database, cannot_open
from seqgap.storage.sqlite import SQLite

_FORMS = "give the path of an SQLite file, or postgresql://user:password@host/database"
_POSTGRES_URL = re.compile(r"postgres(?:ql)?(?:\+\w+)?://(.*)", re.IGNORECASE | re.DOTALL)
# libpq's other form, such as "host=db user=seqgap".
_KEYWORDS = re.compile(r"\w+\s*=[^/\\]*(\s|$)|(host|passfile|ssl\w+)\s*=|\w+\s*=.*\s\w+\s*=")
# A mistyped connection string, which must not become the name of a file.
_NOT_A_PATH = re.compile(
    r"^(postgres(ql)?|jdbc):|^[^/\\:]{2,}:[^\\]*@|(password|pwd)\s*=", re.IGNORECASE
)


def locate(location: str, create: bool = True) -> Path | URL:
    """The path of an SQLite file, or the URL of a PostgreSQL database."""
    if address := _POSTGRES_URL.fullmatch(location.strip()):
        return _from_url(address[1])
    if _KEYWORDS.match(location.strip()):
        if os.path.exists(location):
            raise _refused("this is both a connection string and a file's name; rename the file")
        return _from_libpq(location)
    if "://" in location:
        url = _parsed(location)
        if (kind := url.get_backend_name()) != "sqlite":
            raise _refused(f"{kind} databases are not supported; {_FORMS}")
        location = url.database or ""
    if _NOT_A_PATH.search(location):
        raise _malformed()
    if location in ("", ":memory:"):
        raise _refused(f"a database in memory would lose data; {_FORMS}")
    path = Path(location).expanduser()
    if not (create or path.exists()):
        raise cannot_open(location, "there is no such file; name it with --database")
    return path


def _from_url(address: str) -> URL:
    """SQLAlchemy is the more lenient reader, but only libpq knows lists of hosts and sockets."""
    url = f"postgresql://{address}"
    hosts = re.split("[/?]", re.sub(r"^[^:/]*(:[^@]*)?@", "", address))[0]
    at_sign_in_query = re.match(r"[^@/]*/[^@]*\?[^@]*=[^@]*@", address)
    if re.match(r"[^:/]*:[^@]*@[^=]*@", address) and not at_sign_in_query:
        raise _refused("the database URL has two @ signs; write one in a password as %40")
    if at_sign_in_query or "," in hosts or "%" in hosts:
        return _from_libpq(url)
    return _parsed(url)


def _parsed(url: str) -> URL:
    try:
        return make_url(url)
    except (ArgumentError, ValueError):
        raise _malformed() from None


def _from_libpq(text: str) -> URL:
    _require_driver()
    import psycopg.conninfo

    try:
        given = {key: str(value) for key, value in psycopg.conninfo.conninfo_to_dict(text).items()}
    except (psycopg.Error, UnicodeError):
        # libpq's own message quotes the text.
        raise _malformed() from None
    # Parts of a password end up here if it is not quoted or escaped.
    if not re.fullmatch(r"[\d,]*", given.get("port", "")) or "@" in given.get("host", "")[1:]:
        raise _malformed()
    user, password, name = (given.pop(key, None) for key in ("user", "password", "dbname"))
    return URL.create("postgresql", user, password, database=name, query=given)


def _malformed() -> InvalidInput:
    return _refused(
        f"the database's address is malformed; {_FORMS} with its special characters "
        """percent-encoded, or libpq's "host=HOST dbname=NAME user=USER password='SECRET'\""""
    )


def _refused(why: str) -> InvalidInput:
    return InvalidInput("bad_database", why)


def _require_driver() -> None:
    if find_spec("psycopg") is None:
        raise _refused("PostgreSQL needs its driver; install the extra seqgap[postgres]")


def open_database(location: str, create: bool = True) -> Database:
    """The database, migrated to this release's schema."""
    place = locate(location, create)
    if isinstance(place, Path):
        return SQLite(place)
    _require_driver()
    from seqgap.storage.postgres import Postgres

    return Postgres(place)

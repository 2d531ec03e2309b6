"""The store for replicas: PostgreSQL, reached directly or through a pooler such as PgBouncer."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, Concatenate

import psycopg
from psycopg.pq import TransactionStatus
from sqlalchemy import URL, Connection, create_engine, event
from sqlalchemy.exc import ArgumentError, DBAPIError
from sqlalchemy.exc import TimeoutError as PoolExhausted

from seqgap.errors import InvalidInput
from seqgap.storage.database import (
    LOCK_SECONDS,
    Database,
    P,
    T,
    cannot_open,
    first_line,
    unavailable,
)
from seqgap.storage.schema import migrate
from seqgap.storage.sql import Sql, compiler_for

_MIGRATION_LOCK = int.from_bytes(b"seqgap")
# A peer that has vanished is noticed in seconds, not hours. The URL may override these.
_TIME_OUTS = {
    "application_name": "seqgap",
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "tcp_user_timeout": "20000",
}
_SETTINGS = f"""
    SELECT set_config('lock_timeout', '{LOCK_SECONDS}s', {{local}}),
        set_config('idle_in_transaction_session_timeout', '120s', {{local}}),
        CASE current_setting('synchronous_commit')
            WHEN 'off' THEN set_config('synchronous_commit', 'on', {{local}})
        END
"""
_BEGIN = "BEGIN ISOLATION LEVEL READ COMMITTED"
_BEGIN_POOLED = f"{_BEGIN}; {_SETTINGS.format(local=True)}"
_PASSING = (
    psycopg.OperationalError,
    psycopg.InterfaceError,
    psycopg.errors.ReadOnlySqlTransaction,
    psycopg.errors.IdleInTransactionSessionTimeout,
    PoolExhausted,
)
_USE_UTF8 = "use a database made with CREATE DATABASE name ENCODING 'UTF8' TEMPLATE template0"

_log = logging.getLogger("seqgap.storage")


class _Dropped(psycopg.OperationalError):
    """A connection that had been open is broken. A new one may well work."""


class Postgres(Database):
    concurrent_writers = 4

    def __init__(self, url: URL) -> None:
        self.where = _without_secrets(url)
        query = {**_TIME_OUTS, **url.query, "client_encoding": "UTF8"}
        try:
            self._engine = create_engine(
                url.set(drivername="postgresql+psycopg", query=query),
                isolation_level="AUTOCOMMIT",
                pool_size=12,
                max_overflow=0,
                pool_timeout=LOCK_SECONDS,
                pool_use_lifo=True,
                pool_reset_on_return=None,
                use_native_hstore=False,
            )
        except ArgumentError:
            raise cannot_open(self.where, "give one numeric port, or one for each host") from None
        event.listen(self._engine, "connect", _configure, insert=True)
        self._compiled = compiler_for(self._engine.dialect)
        try:
            with self._engine.connect() as connection:
                connection.exec_driver_sql(f"{_BEGIN}; SET LOCAL lock_timeout = 0")
                connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})")
                self._check_encoding(connection)
                migrate(connection, self.where)
                connection.exec_driver_sql("COMMIT")
        except BaseException as error:
            self.close()
            if isinstance(error, DBAPIError):
                raise cannot_open(self.where, first_line(error)) from None
            raise

    def _check_encoding(self, connection: Connection) -> None:
        """Only UTF8 holds names in every script. A database already in use is still opened."""
        encoding, in_use = connection.exec_driver_sql(
            "SELECT current_setting('server_encoding'), to_regclass('alembic_version') IS NOT NULL"
        ).one()
        if encoding == "UTF8":
            return
        why = f"its encoding, {encoding}, cannot hold names in every script; {_USE_UTF8}"
        if not in_use:
            raise cannot_open(self.where, why)
        _log.warning("the database %s: %s", self.where, why)

    @contextmanager
    def _connected(self) -> Iterator[Sql]:
        pooled = self._engine.raw_connection()
        connection: Any = pooled.driver_connection
        try:
            yield Sql(connection, self._compiled, lists_as_json=False)
        except psycopg.errors.UntranslatableCharacter:
            raise InvalidInput(
                "text_not_storable",
                f"this server's database cannot hold some of these characters; {_USE_UTF8}",
            ) from None
        except psycopg.Error as error:
            if not (connection.broken or isinstance(error, psycopg.errors.ReadOnlySqlTransaction)):
                raise
            # After a restart or a failover, the idle connections are of no use either.
            self._engine.dispose()
            pooled.invalidate()
            raise _Dropped(first_line(error)) from None
        finally:
            if pooled.is_valid and not _rolled_back(connection):
                pooled.invalidate()
            pooled.close()

    def read(self, query: Callable[Concatenate[Sql, P], T], /, *a: P.args, **k: P.kwargs) -> T:
        try:
            with suppress(_Dropped), self._connected() as sql:
                return query(sql, *a, **k)
            with self._connected() as sql:
                return query(sql, *a, **k)
        except _PASSING as error:
            raise unavailable(error) from None

    @contextmanager
    def writing(self) -> Iterator[Sql]:
        try:
            try:
                sql, transaction = self._begin()
            except _Dropped:
                sql, transaction = self._begin()
            with transaction:
                yield sql
                sql.cursor.execute("COMMIT", prepare=False)
                # COMMIT of a failed transaction raises nothing.
                if sql.cursor.statusmessage != "COMMIT":
                    raise psycopg.OperationalError("the transaction was rolled back")
        except _PASSING as error:
            raise unavailable(error) from None

    def _begin(self) -> tuple[Sql, ExitStack]:
        """An open transaction, and what gives its connection back."""
        with ExitStack() as stack:
            sql = stack.enter_context(self._connected())
            is_pooled = sql.cursor.connection.prepare_threshold is None
            sql.cursor.execute(_BEGIN_POOLED if is_pooled else _BEGIN, prepare=False)
            return sql, stack.pop_all()

    def close(self) -> None:
        self._engine.dispose()


def _configure(connection: psycopg.Connection[Any], _: object) -> None:
    """Set the connection up once, unless a pooler may give each transaction another backend.

    A pooler shows itself by announcing a process id of its own making. Behind one, nothing is
    prepared, and each transaction makes its own settings.
    """
    if connection.execute("SELECT pg_backend_pid()").fetchone() == (connection.info.backend_pid,):
        connection.execute(_SETTINGS.format(local=False))
    else:
        connection.prepare_threshold = None
    connection.commit()


def _rolled_back(connection: psycopg.Connection[Any]) -> bool:
    """Undo any open transaction. False if the connection is unfit for further use."""
    if connection.pgconn.transaction_status != TransactionStatus.IDLE:
        with suppress(psycopg.Error):
            connection.rollback()
    return connection.pgconn.transaction_status == TransactionStatus.IDLE


def _without_secrets(url: URL) -> str:
    hosts = url.normalized_query.get("host")
    shown = url.set(query={}).render_as_string(hide_password=True)
    return f"{shown} on {','.join(hosts)}" if hosts else shown

"""The default store: one file, with a write-ahead log that is synced at each commit."""

import os
import sqlite3
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Concatenate

from sqlalchemy import NullPool, create_engine
from sqlalchemy.exc import DBAPIError

from seqgap.errors import Unavailable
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

if sys.platform != "win32":
    import fcntl


class SQLite(Database):
    concurrent_writers = 1

    def __init__(self, path: Path) -> None:
        self.path, self.where = path.resolve(), str(path)
        self._turn = threading.Lock()
        self._readers: list[Sql] = []
        engine = create_engine(
            "sqlite://", creator=self._connect, poolclass=NullPool, paramstyle="named"
        )
        self._compiled = compiler_for(engine.dialect)
        try:
            if not self.path.exists():
                # Private, as anyone who can read the file is unblinded.
                self.path.touch(mode=0o600)
            self._lock_file = os.open(f"{self.path}-lock", os.O_RDONLY | os.O_CREAT, 0o644)
            with self._alone(), engine.connect() as connection:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
                migrate(connection, self.where)
                connection.commit()
                connection.exec_driver_sql("PRAGMA journal_mode=WAL")
            self._writer = self._open()
            # A batch of raw events touches index pages at random; the default holds only 2 MiB.
            self._writer.cursor.execute(f"PRAGMA cache_size=-{32 << 10}")
        except OSError as error:
            raise cannot_open(self.where, f"{error.strerror}; check its folder") from None
        except (sqlite3.Error, DBAPIError) as error:
            raise cannot_open(self.where, first_line(error)) from None

    def _connect(self) -> sqlite3.Connection:
        connection = sqlite3.connect(
            f"{self.path.as_uri()}?mode=rw",
            uri=True,
            timeout=LOCK_SECONDS,
            isolation_level=None,
            check_same_thread=False,
        )
        connection.execute("PRAGMA synchronous=FULL")
        connection.execute("PRAGMA fullfsync=ON")
        connection.execute(f"PRAGMA journal_size_limit={64 << 20}")
        return connection

    def _open(self) -> Sql:
        return Sql(self._connect(), self._compiled, lists_as_json=True)

    @contextmanager
    def _alone(self, seconds: float = threading.TIMEOUT_MAX) -> Iterator[None]:
        """Keep out every other writer, in any process. Raises Unavailable after `seconds`.

        SQLite before 3.51.3 is reported to corrupt a WAL if one connection writes while another
        checkpoints. Its own lock ends before a commit's checkpoint; this one ends after.
        """
        deadline = time.monotonic() + seconds
        if not self._turn.acquire(timeout=seconds):
            raise _locked()
        try:
            if sys.platform != "win32":
                _lock_file(self._lock_file, deadline)
            yield
        finally:
            if sys.platform != "win32":
                fcntl.flock(self._lock_file, fcntl.LOCK_UN)
            self._turn.release()

    def read(self, query: Callable[Concatenate[Sql, P], T], /, *a: P.args, **k: P.kwargs) -> T:
        try:
            try:
                sql = self._readers.pop()
            except IndexError:
                sql = self._open()
            try:
                return query(sql, *a, **k)
            finally:
                self._readers.append(sql)
        except sqlite3.OperationalError as error:
            raise unavailable(error) from None

    async def fetch(
        self, query: Callable[Concatenate[Sql, P], T], /, *a: P.args, **k: P.kwargs
    ) -> T:
        # A WAL reader never waits for the writer, and a look-up is quicker than a thread's wake-up.
        return self.read(query, *a, **k)

    @contextmanager
    def writing(self) -> Iterator[Sql]:
        with self._alone(LOCK_SECONDS):
            cursor = self._writer.cursor
            try:
                cursor.execute("BEGIN IMMEDIATE")
                yield self._writer
                cursor.execute("COMMIT")
            except sqlite3.OperationalError as error:
                raise unavailable(error) from None
            finally:
                if cursor.connection.in_transaction:
                    with suppress(sqlite3.Error):
                        cursor.execute("ROLLBACK")

    def close(self) -> None:
        with self._alone():
            for sql in (*self._readers, self._writer):
                sql.cursor.connection.close()
        os.close(self._lock_file)


def _lock_file(descriptor: int, deadline: float) -> None:
    # flock has no time limit of its own, so it is tried until the deadline.
    while True:
        with suppress(BlockingIOError):
            return fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if time.monotonic() > deadline:
            raise _locked()
        time.sleep(0.001)


def _locked() -> Unavailable:
    return unavailable(TimeoutError(f"another writer kept it locked for {LOCK_SECONDS} s"))


def back_up(source: Path, target: Path) -> None:
    """Copy one consistent state of `source`, while a server writes to it, to the file `target`."""
    with (
        closing(sqlite3.connect(f"{source.resolve().as_uri()}?mode=ro", uri=True)) as live,
        closing(sqlite3.connect(target)) as copy,
    ):
        live.backup(copy)
        copy.execute("PRAGMA journal_mode=DELETE")
        (found,) = copy.execute("PRAGMA integrity_check(1)").fetchone()
        if found != "ok":
            raise sqlite3.DatabaseError(f"the copy is damaged ({found})")
        copy.execute("SELECT count(*) FROM sessions, alembic_version")

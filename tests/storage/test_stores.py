"""One suite for both stores."""

import importlib
import pkgutil
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import NullPool, create_engine, text

from seqgap import storage
from seqgap.errors import Conflict, InvalidInput, Unavailable
from seqgap.storage import idempotency, keys, log, sessions, tables
from seqgap.storage.idempotency import Answer, Receipt
from seqgap.storage.location import open_database
from seqgap.storage.log import Entry
from seqgap.storage.sessions import Filter, Row


@pytest.fixture
def database(location):
    with open_database(location) as opened:
        yield opened


def row(name, **changes):
    return Row(name, "", name, "2026", "running", False, 1, 1, "h", b'{"b":1.0,"a":0}')._replace(
        **changes
    )


def add(database, *rows):
    with database.writing() as sql:
        for each in rows:
            assert sessions.add(sql, each, None, "f")


def test_the_migrations_give_the_declared_schema(database, location):
    for module in pkgutil.iter_modules(storage.__path__):
        importlib.import_module(f"seqgap.storage.{module.name}")
    url = location.replace("postgresql:", "postgresql+psycopg:")
    with create_engine(
        url if "://" in url else f"sqlite:///{url}", poolclass=NullPool
    ).connect() as c:
        assert compare_metadata(MigrationContext.configure(c), tables.metadata) == []


@pytest.mark.slow
def test_replicas_can_start_together(location, start_server):
    with ThreadPoolExecutor() as pool:
        servers = list(pool.map(lambda _: start_server(database=location), range(3)))
    assert [each.http.get("/v1/sessions").status_code for each in servers] == [200] * 3


def test_a_newer_database_is_refused_unchanged(database, location):
    with database.writing() as sql:
        sql.run(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(Conflict, match="newer release"):
        open_database(location)
    assert database.read(lambda sql: sql.run(text("SELECT * FROM alembic_version"))) == [("9999",)]


def test_commits_are_synced(database, location):
    queries = {"SHOW synchronous_commit": "on"}
    if "://" not in location:
        queries = {"PRAGMA synchronous": 2, "PRAGMA journal_mode": "wal"}
    with database.writing() as sql:
        assert {query: sql.run(text(query))[0][0] for query in queries} == queries


def test_a_transaction_is_whole_or_nothing_and_unseen_until_it_ends(database):
    with pytest.raises(RuntimeError), database.writing() as sql:
        sessions.add(sql, row("a"), None, "f")
        assert database.read(sessions.find, "a") is None
        raise RuntimeError
    assert database.read(sessions.find, "a") is None
    add(database, row("a"))
    assert database.read(sessions.find, "a") == row("a")


def test_a_locked_row_loses_no_update(database, location):
    add(database, row("a"), row("b"))
    barrier = threading.Barrier(4)

    def count(store, order):
        barrier.wait()
        left = dict.fromkeys(order, 15)
        while any(left.values()):
            read = [store.read(sessions.find, name) for name in order if left[name]]
            with store.writing() as sql:
                held = sessions.lock(sql, read)
                for each in (each for each in read if each.id in held):
                    more = {"version": each.version + 1, "revision": each.revision + 1}
                    sessions.save(sql, [each._replace(**more)])
                    left[each.id] -= 1

    with open_database(location) as other, ThreadPoolExecutor(4) as pool:
        list(pool.map(count, [database, other] * 2, ["ab", "ab", "ba", "ba"]))
    assert database.read(sessions.versions, ["a", "b", "c"]) == {"a": 61, "b": 61}


@pytest.mark.parametrize("holder", ["this process", "another process"])
def test_a_write_waits_only_so_long_for_sqlites_lock(tmp_path, monkeypatch, holder):
    monkeypatch.setattr("seqgap.storage.sqlite.LOCK_SECONDS", 0.05)
    path = str(tmp_path / "db")
    with open_database(path) as database, open_database(path) as other:
        held = (database if holder == "this process" else other).writing()
        with held, pytest.raises(Unavailable, match="busy"):
            add(database, row("a"))
        add(database, row("a"))


def test_a_creation_key_is_unique_in_its_project(database):
    with database.writing() as sql:
        rows = [row("a"), row("b"), row("c", project="x")]
        assert [sessions.add(sql, each, "k", each.id) for each in rows] == [True, False, True]
        assert sessions.created_with(sql, "", "k") == (row("a"), "a")


def test_listing(database):
    names = ["50%", "50x", "a_b", "A-b", "Zoë"]
    add(database, *(row(name) for name in names), row("late", created_at="2027", project="x"))

    def listed(search=None, project=None, before=None, most=10):
        found = database.read(sessions.newest, project, Filter(search=search), before, most)
        return [each.id for each in found]

    assert listed() == ["late", *sorted(names, reverse=True)]
    assert listed(before=("2026", "Zoë"), most=2) == ["A-b", "50x"]
    assert (listed("%"), listed("_"), listed("ZOË")) == (["50%"], ["a_b"], ["Zoë"])
    assert listed(project="x") == ["late"]


def test_the_log_keeps_bytes_and_pages_them_in_bounded_memory(database):
    sizes = [0, 256, 5 << 20, 5 << 20, 256]
    entries = [Entry("a", i, b"{}", bytes(range(256)) * (n // 256)) for i, n in enumerate(sizes, 1)]
    with database.writing() as sql:
        log.append(sql, [*entries, Entry("b", 1, b"{}", b"")])
    assert database.read(log.page, "a", 0, 5) == entries[:4]
    assert database.read(log.page, "a", 4, 5) == entries[4:]
    assert database.read(log.page, "a", 0, 2) == entries[:2]


def test_an_entry_cannot_be_written_twice(database):
    with pytest.raises(Exception, match=r"(?i)unique"), database.writing() as sql:
        log.append(sql, [Entry("a", 1, b"{}", b"")] * 2)
    assert database.read(log.page, "a", 0, 1) == []


def test_repeats_are_known_by_session_and_exact_text(database):
    odd = ['"', "\\", "{a,b}", "NULL", " a", "é", "𝛼", "007", "1e5", "'; --"]
    many = [str(each) for each in range(25_000)]
    answer = Answer("f", "caller", Receipt(3, 2, 1))
    with database.writing() as sql:
        idempotency.add_events(sql, "a", odd + many)
        idempotency.add_answers(sql, "a", dict.fromkeys(odd, answer))
    asked = [*odd, *many, "a", "É", "100000", "null"]
    assert database.read(idempotency.seen_events, "a", asked) == {*odd, *many}
    assert database.read(idempotency.answered, "a", asked) == dict.fromkeys(odd, answer)
    assert not database.read(idempotency.seen_events, "b", odd)
    assert not database.read(idempotency.answered, "b", odd)


def test_a_key_keeps_its_first_time_of_revocation(database):
    key = keys.KeyRow("k", None, "read", None, "2026", None)
    with database.writing() as sql:
        assert not keys.any_created(sql)
        keys.add(sql, key, "digest")
        assert [keys.revoke(sql, name, at) for name, at in ("k1", "k2", "x3")] == [
            True,
            True,
            False,
        ]
        assert keys.any_created(sql)
    assert database.read(keys.find, "digest") == key._replace(revoked_at="1")


@pytest.mark.parametrize("given", ["", ":memory:", "sqlite://", "mysql://h/d", "://"])
def test_a_location_that_cannot_keep_data_is_refused(given):
    with pytest.raises(InvalidInput, match="give the path of an SQLite file"):
        open_database(given)


def test_a_file_that_is_not_ours_is_refused_unchanged(tmp_path):
    notes, other = tmp_path / "notes.txt", tmp_path / "other.db"
    notes.write_text("not a database, but precious" * 100)
    sqlite3.connect(other).execute("CREATE TABLE entries (x)").connection.close()
    for path, why in ((notes, "not a database"), (other, "already exists")):
        before = path.read_bytes()
        with pytest.raises(Unavailable, match=why):
            open_database(str(path))
        assert path.read_bytes() == before
    for path in (tmp_path, tmp_path / "no" / "folder.db"):
        with pytest.raises(Unavailable, match="cannot open"):
            open_database(str(path))


def test_a_refused_connection_does_not_show_the_password(postgres):
    url = postgres.replace("postgres@", "nobody_at_all:hunter2@")
    with pytest.raises(Unavailable, match="nobody_at_all") as refused:
        open_database(url)
    assert "hunter2" not in refused.value.detail

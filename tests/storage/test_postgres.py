"""PostgreSQL as it is hosted: connection strings, encodings, poolers and dropped connections."""

import socket
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from sqlalchemy import make_url, text

from seqgap.errors import InvalidInput, SeqgapError, Unavailable
from seqgap.storage import keys
from seqgap.storage.location import locate, open_database
from tests.deploy.daemons import Cluster, PgBouncer, free_port
from tests.support import api, experiments
from tests.support.api import NEUTRAL, create, observe, ok
from tests.support.servers import until

psycopg = pytest.importorskip("psycopg")

SECRET = "hunter2"
KEY = keys.KeyRow("k", "中文", "read", None, "2026", None)


def value(database, query):
    return database.read(lambda sql: sql.run(text(query)))[0][0]


def test_libpqs_forms_reach_the_same_database(postgres):
    url, closed = make_url(postgres), free_port()
    port, options = url.port or 5432, url.query["options"]
    login = f"{url.username}:{url.password or SECRET}"
    query = postgres.partition("?")[2]
    with open_database(postgres) as database, database.writing() as sql:
        keys.add(sql, KEY, "digest")
    for form in (
        f"host={url.host} port={port} dbname={url.database} user={url.username} "
        f"password='{url.password or SECRET}' options='{options}'",
        f"postgresql://{login}@127.0.0.1:{closed},{url.host}:{port}/{url.database}?{query}",
        f"postgres://{login}@/{url.database}?host={url.host}&port={port}&{query}",
        f"postgresql+psycopg://{login}@{url.host}:{port}/{url.database}?{query}",
    ):
        with open_database(form) as database:
            assert database.read(keys.every) == [KEY] and SECRET not in database.where


@pytest.mark.parametrize(
    ("given", "password", "host"),
    [
        ("postgresql://u:a/b#c?d@h/db", "a/b#c?d", "h"),
        ("postgresql://u@server:a%40b@h/db", "a@b", "h"),
        ("postgresql://u:a,b%zz@h/db", "a,b%zz", "h"),
        ("postgresql://u:a%2Fb@%2Fvar%2Frun/db", "a/b", "/var/run"),
        ("postgresql://u:p@[::1]:1,h:2/db", "p", "::1,h"),
        ("postgresql://h:5432/db?password=a@b", "a@b", "h"),
        (" password = 'a b/c' host=h", "a b/c", "h"),
        ("host=/var/run", None, "/var/run"),
    ],
)
def test_passwords_and_hosts_are_read_exactly(given, password, host):
    url = locate(given)
    assert (url.password, url.host or url.query["host"]) == (password, host)


@pytest.mark.parametrize(
    "given",
    [
        "host=127.0.0.1 port={port} password=hunter2",
        "host=127.0.0.1 port={port} password=my hunter2",
        "host=127.0.0.1 port={port} password='hunter2",
        "host=127.0.0.1,127.0.0.1 port={port},{port},{port} password=hunter2",
        "Host=127.0.0.1;Port={port};Password=hunter2",
        "postgresql://u:my@hunter2@127.0.0.1:{port}/db",
        "postgresql://u:my@hunter2/x@127.0.0.1:{port}/db",
        "postgresql://u:hunter2/db",
        "postgresql://u:hunter2,127.0.0.1/db",
        "postgresql://127.0.0.1:{port}/db?password=hunter2&sslpassword=hunter2",
        "postgresql://127.0.0.1:{port}/db?password=my@hunter2",
        "postgresql:/u:hunter2@127.0.0.1:{port}/db",
        "jdbc:postgresql://127.0.0.1:{port}/db?password=hunter2",
        "user:hunter2@127.0.0.1:{port}",
        "mysql://u:hunter2@127.0.0.1:{port}/db",
    ],
)
def test_a_refusal_shows_no_password_and_makes_no_file(given, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SeqgapError) as refused:
        open_database(given.format(port=free_port()))
    assert SECRET not in refused.value.detail and not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["run=3/seqgap.db", "./a=b.db", "me@work.db", "my trial.db"])
def test_a_path_stays_a_path(name):
    assert str(locate(name)) == name.removeprefix("./")


@pytest.mark.parametrize("how", ["terminated", "cut"])
@pytest.mark.parametrize("use", ["read", "write"])
def test_a_dropped_idle_connection_is_replaced(postgres, how, use):
    with open_database(postgres) as database, psycopg.connect(postgres) as other:
        if how == "terminated":
            pid = value(database, "SELECT pg_backend_pid()")
            other.execute("SELECT pg_terminate_backend(%s, 60000)", [pid])
        else:
            descriptor = database.read(lambda sql: sql.cursor.connection.fileno())
            with socket.socket(fileno=socket.dup(descriptor)) as connection:
                connection.shutdown(socket.SHUT_RDWR)
        if use == "write":
            with database.writing() as sql:
                keys.add(sql, KEY, "digest")
        assert database.read(keys.any_created) == (use == "write")


def test_a_connection_dropped_within_a_transaction_is_not_passed_off_as_a_commit(postgres):
    with open_database(postgres) as database, psycopg.connect(postgres) as other:
        with pytest.raises(Unavailable), database.writing() as sql:
            keys.add(sql, KEY, "digest")
            pid = sql.cursor.connection.info.backend_pid
            other.execute("SELECT pg_terminate_backend(%s, 60000)", [pid])
        assert not database.read(keys.any_created)


@pytest.fixture(scope="module")
def cluster():
    with Cluster.running() as running:
        yield running


def new_database(cluster, encoding="UTF8"):
    name = f"d{uuid.uuid4().hex}"
    with psycopg.connect(cluster.address(), autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name} ENCODING '{encoding}' TEMPLATE template0")
    return name


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["SQL_ASCII", "LATIN1"])
def test_a_new_database_that_cannot_hold_every_name_is_refused(cluster, encoding):
    url = cluster.address(new_database(cluster, encoding))
    with pytest.raises(Unavailable, match=f"its encoding, {encoding},.*ENCODING 'UTF8'"):
        open_database(url)
    with psycopg.connect(url) as connection:
        assert connection.execute("SELECT to_regclass('sessions')").fetchone() == (None,)


@pytest.mark.slow
def test_a_latin1_database_in_use_opens_and_refuses_only_what_it_cannot_hold(cluster):
    url = cluster.address(new_database(cluster, "LATIN1"))
    with psycopg.connect(url) as connection:
        connection.execute("CREATE TABLE alembic_version (version_num varchar(32) PRIMARY KEY)")
    with open_database(url) as database:
        with pytest.raises(InvalidInput, match="cannot hold"), database.writing() as sql:
            keys.add(sql, KEY, "digest")
        with database.writing() as sql:
            keys.add(sql, KEY._replace(name="Zoë"), "digest")
        assert database.read(keys.find, "digest").name == "Zoë"


@contextmanager
def pooled(cluster, *settings):
    name = new_database(cluster)
    with psycopg.connect(cluster.address(), autocommit=True) as connection:
        for setting in settings:
            connection.execute(f"ALTER DATABASE {name} SET {setting}")
    with PgBouncer.running(cluster) as bouncer:
        yield bouncer.address(name)


@pytest.mark.slow
def test_behind_pgbouncer_each_transaction_has_our_settings_and_leaves_none(cluster):
    lax = ("synchronous_commit = off", "default_transaction_isolation = serializable")
    names = ("synchronous_commit", "lock_timeout", "transaction_isolation")
    with pooled(cluster, *lax) as url, open_database(url) as database:
        with database.writing() as sql:
            within = [sql.run(text(f"SHOW {name}"))[0][0] for name in names]
        assert within == ["on", "10s", "read committed"]
        assert [value(database, f"SHOW {name}") for name in names] == ["off", "0", "serializable"]


@pytest.mark.slow
def test_two_replicas_work_behind_pgbouncer_in_transaction_mode(cluster, start_server):
    with pooled(cluster) as url, ThreadPoolExecutor(8) as pool:
        servers = list(pool.map(lambda _: start_server(database=url), range(2)))
        first, second = (each.http for each in servers)
        paths = [create(first) for _ in range(4)]

        def post(n):
            observe((first, second)[n // 4 % 2], paths[n % 4], ("a", NEUTRAL, str(n)), key=str(n))

        list(pool.map(post, range(200)))
        assert [ok(second.get(path))["observations"] for path in paths] == [50] * 4

        held = {"If-None-Match": first.get(paths[0]).headers["etag"]}
        poll = pool.submit(first.get, paths[0], params={"wait": 50}, headers=held)
        until(lambda: "seqgap_long_polls 1" in first.get("/metrics").text)
        observe(second, paths[0], ("a", 9), ("b", -9))
        assert ok(poll.result())["rejected"] == ["a"] and api.audit(first, paths[0])

        experiment = experiments.with_traffic(first, control=10, new=30)
        results = list(pool.map(lambda h: experiments.advance(h, experiment, 11), (first, second)))
        assert [experiments.counts(each) for each in results] == [[500, 500]] * 2
        for each in servers:
            assert each.stop() == 0 and '"level":"error"' not in each.log()

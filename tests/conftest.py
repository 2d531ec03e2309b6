from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from seqgap.access import keys
from seqgap.storage.location import open_database
from tests.support import needs
from tests.support.servers import POSTGRES, Server, postgres_schema

# The shared servers may send webhooks to a test's own listener.
SHARED = ("--webhook-allow", "127.0.0.1")
# The shared keys, by name: scopes, name in the audit record, and project.
KEYS = {scope: ([scope], scope, None) for scope in keys.SCOPES} | {
    "blind": (["read", "write", "admin"], None, None),
    "all": (keys.SCOPES, None, None),
    "x": (keys.SCOPES, None, "x"),
    "y": (keys.SCOPES, None, "y"),
}


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """One server without keys, on SQLite, shared by all tests."""
    with Server(tmp_path_factory.mktemp("server") / "seqgap.db", *SHARED) as running:
        yield running


@pytest.fixture(scope="session")
def postgres_server():
    """One server without keys, on PostgreSQL, shared by all tests."""
    with empty_schema() as url, Server(url, *SHARED) as running:
        yield running


@pytest.fixture(params=["sqlite", "postgres"])
def each_server(request):
    """The shared server of each store in turn."""
    return request.getfixturevalue("server" if request.param == "sqlite" else "postgres_server")


@pytest.fixture(scope="session")
def keyed_server(tmp_path_factory):
    """A shared server with keys. `.keys` and `.by` hold a key and a client for each of KEYS."""
    path = tmp_path_factory.mktemp("keyed") / "seqgap.db"
    with open_database(str(path)) as database, ThreadPoolExecutor(len(KEYS)) as pool:
        made = list(pool.map(lambda each: keys.create(database, *each)[1], KEYS.values()))
    with Server(path, *SHARED, "--log-level", "debug") as running, ExitStack() as stack:
        running.keys = dict(zip(KEYS, made, strict=True))
        running.by = {
            name: stack.enter_context(running.client(key)) for name, key in running.keys.items()
        }
        yield running


@pytest.fixture
def http(server):
    return server.http


@pytest.fixture
def start_server(tmp_path):
    """Starts servers of the test's own: `start_server(*arguments, database=...)`."""
    with ExitStack() as stack:

        def start(*arguments, database=tmp_path / "seqgap.db", **options):
            return stack.enter_context(Server(database, *arguments, **options))

        yield start


@pytest.fixture
def postgres():
    """The URL of an empty PostgreSQL schema."""
    with empty_schema() as url:
        yield url


@contextmanager
def empty_schema():
    try:
        import psycopg
    except ImportError:
        needs.missing("psycopg is not installed")
    with ExitStack() as stack:
        try:
            url = stack.enter_context(postgres_schema())
        except psycopg.OperationalError:
            needs.missing(f"no PostgreSQL answers at {POSTGRES}; set SEQGAP_TEST_POSTGRES")
        yield url


@pytest.fixture(params=["sqlite", "postgres"])
def location(request, tmp_path):
    """An empty database of each kind."""
    if request.param == "postgres":
        return request.getfixturevalue("postgres")
    return str(tmp_path / "seqgap.db")


@pytest.fixture(scope="session")
def real_data():
    """The folder of public data sets, which the repository does not hold."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real data sets are absent")
    return folder

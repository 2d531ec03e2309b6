"""Real `seqgap serve` processes on loopback, and databases for them."""

import os
import re
import signal
import ssl
import subprocess
import sys
import tempfile
import time
import uuid
from contextlib import contextmanager
from pathlib import Path

import httpx

from seqgap.access import keys
from seqgap.storage.location import open_database

POSTGRES = os.environ.get("SEQGAP_TEST_POSTGRES", "postgresql://postgres@127.0.0.1/test")
# Shared, as each client would otherwise spend 20 ms loading certificates.
_TLS = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)


def clean_environment(**more):
    dropped = ("SEQGAP_", "PYTHONDONTWRITEBYTECODE")
    kept = {name: value for name, value in os.environ.items() if not name.startswith(dropped)}
    return kept | more


def until(condition, what="the condition", seconds=60):
    """Wait for `condition` to give something true, and return that."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(0.03)
    return found


class Server:
    """Starts at once. After `kill` or `stop`, `start` brings it back on the same port."""

    def __init__(self, database, *arguments, launcher=(), env=None):
        self.database, self.port = str(database), 0
        self._command = [*launcher, sys.executable, "-m", "seqgap", "serve", *arguments]
        self._env = clean_environment(**(env or {}))
        self._folder = tempfile.TemporaryDirectory()
        self._log = Path(self._folder.name, "log")
        self.start()
        self.http = self.client()

    def start(self):
        with self._log.open("ab") as log:
            self.process = subprocess.Popen(
                [*self._command, "--database", self.database, "--port", str(self.port)],
                stdout=subprocess.PIPE,
                stderr=log,
                env=self._env,
                text=True,
            )
        with self.process.stdout as output:
            announced = re.search(r"http://\S+:(\d+)", output.readline())
        assert announced, f"the server did not start:\n{self.log()}"
        self.port = int(announced[1])
        self.url = f"http://127.0.0.1:{self.port}"

    def client(self, key=None):
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        return httpx.Client(
            base_url=self.url, headers=headers, timeout=60, trust_env=False, verify=_TLS
        )

    def create_key(self, scopes="read,write,results,admin", name=None, project=None, **more):
        """Turns keys on for good, so never use it on a shared server that has none."""
        with open_database(self.database) as database:
            return keys.create(database, scopes.split(","), name, project, **more)[1]

    def log(self):
        return self._log.read_text()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        """As an orchestrator would. Gives the exit code."""
        self.process.send_signal(signal.SIGTERM)
        return self.process.wait(timeout=40)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.http.close()
        try:
            self.stop()
        finally:
            self.kill()
            self._folder.cleanup()


@contextmanager
def uncomplaining(server):
    """Fails if the server logs an error or a warning meanwhile, such as one of numpy's."""
    start = len(server.log())
    try:
        yield
    finally:
        last = server.http.get("/v1/sessions?limit=1").headers["x-request-id"]
        until(lambda: last in server.log())
        lines = server.log()[start:].splitlines()
        complaints = dict.fromkeys(line[-400:] for line in lines if '"level":"info"' not in line)
        assert not complaints, "\n".join(complaints)


@contextmanager
def postgres_schema(url=POSTGRES):
    """The URL of an empty schema, which is dropped afterwards."""
    import psycopg

    name = f"seqgap_{uuid.uuid4().hex}"
    with psycopg.connect(url, autocommit=True, connect_timeout=3) as connection:
        connection.execute(f"CREATE SCHEMA {name}")
        try:
            yield f"{url}{'&' if '?' in url else '?'}options=-csearch_path%3D{name}"
        finally:
            connection.execute(f"DROP SCHEMA {name} CASCADE")

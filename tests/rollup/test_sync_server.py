"""`seqgap sync --server`, as a scheduler runs it."""

import subprocess
import sys
import threading
import uuid
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pyarrow.parquet
import pytest

from seqgap.warehouse.engines import DuckDB
from tests.rollup.commands import codes, design_file, error_of, result_of
from tests.rollup.warehouses import arrow
from tests.support.api import JSON
from tests.support.experiment_cases import assert_agrees, cases
from tests.support.experiments import create, entries
from tests.support.servers import clean_environment

pytestmark = pytest.mark.slow
CASE = cases()[0]
DAYS = [f"2026-03-{day:02}" for day in range(3, 13)]


class Job:
    """The case under a key of its own, in a Parquet file that is loaded up to some day."""

    def __init__(self, folder, server, **changes):
        self.key, self._file, self.server = f"a/b.{uuid.uuid4().hex}", folder / "e.parquet", server
        self.document = CASE["design"] | {"key": self.key} | changes
        self.design = design_file(folder, self.document)
        self.load("2027")

    def load(self, day):
        old = CASE["design"]["key"]
        events = [
            event | {"experiment": self.key} if event.get("experiment") == old else event
            for event in CASE["events"]
            if event["time"] < day
        ]
        pyarrow.parquet.write_table(arrow(events), self._file)

    def command(self, to, server=None):
        flags = "--warehouse", f"duckdb:///{self._file}", "--server", server or self.server.url
        return ["sync", str(self.design), *flags, "--to", to]

    def start(self, to, server=None):
        command = [sys.executable, "-m", "seqgap", *self.command(to, server)]
        return subprocess.Popen(command, env=clean_environment(), stdout=subprocess.DEVNULL)

    def assert_ends_as_the_case(self, result):
        wanted = {name: value for name, value in CASE["result"].items() if name != "key"}
        assert_agrees(result, {"result": wanted})
        horizons = [each["horizon"] for each in entries(self.server.http, result, "step")]
        assert len(set(horizons)) == len(horizons) == result["step"]


@contextmanager
def holding_totals(server, forward):
    """A proxy that never answers a post of totals. Gives its URL, and an event for that moment."""
    held, done = threading.Event(), threading.Event()

    class Proxy(BaseHTTPRequestHandler):
        def relay(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            is_held = self.path.endswith("/totals")
            if forward or not is_held:
                reply = server.http.request(self.command, self.path, content=body, headers=JSON)
            if is_held:
                held.set()
                done.wait()
                return
            self.send_response(reply.status_code)
            self.end_headers()
            self.wfile.write(reply.content)

        do_GET = do_POST = relay

    with ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as proxy:
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{proxy.server_port}", held
        finally:
            done.set()
            proxy.shutdown()


def test_day_by_day_with_kills_and_twins_ends_as_one_sync_does(each_server, tmp_path):
    job = Job(tmp_path, each_server)
    for place, day in enumerate(DAYS):
        job.load(day)
        if place in (2, 3):  # Killed before the server has its totals, and after.
            with holding_totals(each_server, forward=place == 3) as (url, held):
                with job.start(day, url) as process:
                    reached = held.wait(120)
                    process.kill()
                assert reached
        elif place == 4:
            assert [twin.wait() for twin in [job.start(day), job.start(day)]] == [0, 0]
        else:
            result_of(*job.command(day))
    daily = result_of(*job.command(CASE["to"]))
    job.assert_ends_as_the_case(daily)
    whole = Job(tmp_path, each_server)
    once = result_of(*whole.command(CASE["to"]))
    whole.assert_ends_as_the_case(once)
    assert (codes(daily), daily["units"]) == (codes(once), once["units"])


def test_a_run_asks_only_for_the_steps_since_the_last(server, tmp_path, monkeypatch):
    job, queries, run = Job(tmp_path, server), [], DuckDB.run
    first = result_of(*job.command("2026-03-06"))
    monkeypatch.setattr(DuckDB, "run", lambda self, sql: queries.append(sql) or run(self, sql))
    assert result_of(*job.command("2026-03-06")) == first and not queries
    job.assert_ends_as_the_case(result_of(*job.command(CASE["to"])))
    # The case's lookback reaches three days before the start, which only the first run needs.
    assert queries and not any("2026-02-27" in query for query in queries)


def test_a_failed_query_advances_nothing(server, tmp_path):
    job = Job(tmp_path, server)
    first = result_of(*job.command("2026-03-04"))
    broken = "SELECT * REPLACE (CAST(CAST(event AS INTEGER) AS TEXT) AS event) FROM events"
    assert "the query failed in DuckDB" in error_of(*job.command(CASE["to"]), "--query", broken)
    assert len(entries(server.http, first, "step")) == first["step"] == 2


def test_another_design_under_the_same_key_is_refused(server, tmp_path):
    job = Job(tmp_path, server)
    result_of(*job.command("2026-03-04"))
    design_file(tmp_path, job.document | {"alpha": 0.1})
    assert "differs from this design in alpha" in error_of(*job.command(CASE["to"]))
    posted = Job(tmp_path, server)
    create(server.http, posted.document)
    assert "runs on posted events" in error_of(*posted.command(CASE["to"]))


def test_a_key_that_may_not_see_results_can_feed_them(keyed_server, tmp_path):
    job = Job(tmp_path, keyed_server)
    assert "SEQGAP_KEY" in error_of(*job.command(CASE["to"]))
    result = result_of(*job.command(CASE["to"]), env={"SEQGAP_KEY": keyed_server.keys["blind"]})
    assert (result["decision"], result["results"]) == ("stop", None)

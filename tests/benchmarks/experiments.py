"""Storing raw events, and an experiment's steps over them."""

import itertools
import json
import random
import subprocess
import sys
import tempfile
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx

from seqgap.storage.location import open_database
from tests.benchmarks.ingest import seqgap
from tests.support import experiments
from tests.support.api import JSON, ok
from tests.support.servers import Server, postgres_schema

BATCH, BATCHES, CONNECTIONS = 1_000, 40, 4
USERS_PER_HOUR, HISTORY_HOURS = 500, 48
# Effects so small that no benchmark gathers enough data to decide them.
METRICS = [
    {"id": "conversion", "event": "order", "lift": 0.001},
    {"id": "revenue", "event": "order", "kind": "sum", "property": "revenue", "lift": 0.001}
    | {"cap": 500, "lookback": "P14D"},
    {"id": "latency", "event": "page", "kind": "sum", "property": "ms", "direction": "down"}
    | {"per": {"event": "page", "kind": "count"}, "role": "guardrail", "margin": 0.001},
]


def hours_of_events():
    """Each hour's events. Users and events have random UUIDs, as analytics clients give them."""
    rng = random.Random(1)

    def new_id():
        return str(uuid.UUID(int=rng.getrandbits(128)))

    for hour in itertools.count():
        events = []
        for user in range(USERS_PER_HOUR):
            visit = [{"experiment": "checkout", "variant": rng.choice(["control", "new"])}]
            visit += [{"event": "page", "properties": {"ms": rng.randint(80, 900)}} for _ in "ab"]
            if rng.random() < 0.1:
                visit.append({"event": "order", "properties": {"revenue": rng.randint(5, 200)}})
            who = {"unit": new_id(), "time": experiments.at(hour + user / USERS_PER_HOUR)}
            events += [who | event | {"id": new_id()} for event in visit]
        yield events


@contextmanager
def baseline(run):
    with tempfile.TemporaryDirectory(dir=run.folder) as folder:
        command = [sys.executable, "-m", "tests.benchmarks.events_baseline", Path(folder, "db")]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            try:
                yield process.stdout.readline().strip()
            finally:
                process.kill()


@contextmanager
def on_postgres(_):
    with postgres_schema() as url, Server(url) as server:
        yield server


def posting(url):
    """A measure, in events a second. Every event is new, and every server gets the same ones."""
    events = itertools.chain.from_iterable(hours_of_events())

    def measure():
        batches = (list(itertools.islice(events, BATCH)) for _ in range(BATCHES))
        bodies = [json.dumps({"events": batch}) for batch in batches]
        with (
            httpx.Client(base_url=url, headers=JSON, timeout=60, trust_env=False) as http,
            ThreadPoolExecutor(CONNECTIONS) as pool,
        ):
            started = time.perf_counter()
            replies = list(pool.map(lambda body: http.post("/v1/events", content=body), bodies))
            seconds = time.perf_counter() - started
        assert all(ok(each)["stored"] == BATCH for each in replies)
        return BATCH * BATCHES / seconds

    return measure


def bytes_per_event(server, size):
    def measure(sql):
        sql.cursor.execute(f"SELECT ({size}) * 1.0 / count(*) FROM events")
        return f"{sql.cursor.fetchone()[0]:.0f} bytes stored for each event"

    with open_database(server.database) as database:
        return database.read(measure)


def raw_events(run):
    with seqgap(run) as ours, baseline(run) as theirs, on_postgres(run) as postgres:
        rate, base, other = run.alternate(*map(posting, (ours.url, theirs, postgres.url)))
        pages = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        name, note = "raw events in batches of 1,000", bytes_per_event(ours, pages)
        run.row(name, rate, base, "events/s", at_least=1, note=note)
        note = bytes_per_event(postgres, "SELECT pg_total_relation_size('events')")
        run.row("the same on PostgreSQL, beside SQLite", other, rate, "events/s", note=note)


class Running:
    """An experiment on a server of its own, with `hours` of events that it has not yet read."""

    def __init__(self, server, hours):
        self.server, self.hours, self._events = server, 0, hours_of_events()
        design = experiments.design(key="checkout", ends_at=None, metrics=METRICS)
        self._path = experiments.create(server.http, design)
        for _ in range(hours):
            self._post_an_hour()

    def _post_an_hour(self):
        ok(self.server.http.post("/v1/events", json={"events": next(self._events)}))
        self.hours += 1

    def catch_up(self):
        """The milliseconds that it takes."""
        started = time.perf_counter()
        path, to = f"{self._path}/advance", experiments.at(self.hours)
        result = ok(self.server.http.post(path, json={"to": to}, timeout=600))
        assert result["status"] == "running" and not result["warnings"], result
        assert sum(experiments.counts(result)) == (self.hours - 24) * USERS_PER_HOUR + 1
        return (time.perf_counter() - started) * 1000

    def step(self):
        self._post_an_hour()
        return self.catch_up()

    def longest_post_while_catching_up(self):
        """The milliseconds of the slowest post of one event, and of the catching up."""
        waits, body = [], {"events": [{"unit": "other", "event": "visit"}]}
        with ThreadPoolExecutor(1) as pool:
            advance = pool.submit(self.catch_up)
            while not advance.done():
                started = time.perf_counter()
                ok(self.server.http.post("/v1/events", json=body))
                waits.append((time.perf_counter() - started) * 1000)
                time.sleep(0.01)
        return max(waits), advance.result()


def steps(run):
    for store, start in (("SQLite", seqgap), ("PostgreSQL", on_postgres)):
        with ExitStack() as stack:
            young, old = (
                Running(stack.enter_context(start(run)), times * HISTORY_HOURS) for times in (1, 10)
            )
            young.catch_up()
            wait, catching_up = old.longest_post_while_catching_up()
            later, sooner = run.alternate(old.step, young.step)
        run.row(f"a step after 20 days, beside 2, on {store}", later, sooner, "ms", at_most=1.5)
        name = f"the slowest post while 20 days are rolled up, beside the roll-up, on {store}"
        run.row(name, wait, catching_up, "ms")

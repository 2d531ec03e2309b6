"""The server beside the baseline, over HTTP."""

import itertools
import json
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

from seqgap_client import Client
from tests.benchmarks import work
from tests.benchmarks.load import peak_mib, wrk
from tests.support import api
from tests.support.servers import Server, postgres_schema


@contextmanager
def seqgap(run):
    with (
        tempfile.TemporaryDirectory(dir=run.folder) as folder,
        Server(Path(folder, "db")) as server,
    ):
        yield server


@contextmanager
def baseline(run):
    with tempfile.TemporaryDirectory(dir=run.folder) as folder:
        command = [sys.executable, "-m", "tests.benchmarks.baseline", Path(folder, "db")]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            try:
                yield SimpleNamespace(process=process, url=process.stdout.readline().strip())
            finally:
                process.kill()


def posting(run, server, paths, bodies, connections):
    """A measure. A session that has stopped does less work, so all must still be running."""
    requests = [(f"{path}/observations", body) for body in bodies for path in paths]

    def measure():
        load = wrk(server, requests, connections, run.seconds)
        for path in paths if isinstance(server, Server) else ():
            status = api.ok(server.http.get(path))
            assert status["status"] == "running" and status["observations"], status
            assert status["counts"]["rejected"] == status["counts"]["accepted"] == 0, status
        return load

    return measure


def details(load, server):
    return (
        f"p50 {load.p50:.1f} ms, p99 {load.p99:.1f} ms, {load.cpu:,.0f} µs of CPU, "
        f"peak {peak_mib(server.process):.0f} MiB"
    )


def versus_baseline(run, name, design, bodies, connections, at_least=None, sessions=1, lead=None):
    with seqgap(run) as ours, baseline(run) as theirs:
        paths = [api.create(ours.http, design) for _ in range(sessions)]
        if lead:
            api.observe(ours.http, paths[0], *lead(api.ok(ours.http.get(paths[0]))["thresholds"]))
        measures = (posting(run, each, paths, bodies, connections) for each in (ours, theirs))
        load, base = run.alternate(*measures)
        note = f"{details(load, ours)}; baseline {details(base, theirs)}"
        run.row(name, load.rate, base.rate, "requests/s", at_least, note=note)


def one_event(run):
    design = work.design("normal")
    versus_baseline(run, "1 event, 32 connections", design, work.bodies(design, 1), 32, 2.2)
    design = work.design("normal", procedure={"type": "stepwise"})
    versus_baseline(run, "the same, stepwise", design, work.bodies(design, 1), 32)


def batches(run):
    for model, at_least in (("normal", 2.5), ("proportions", 1), ("means", 1)):
        design = work.design(model)
        versus_baseline(
            run, f"1,000 events, {model}", design, work.bodies(design, 1000), 4, at_least
        )


def stepwise(run):
    for model, at_least in (("normal", 2), ("proportions", 1.5), ("means", 1.5)):
        design = work.design(model, procedure={"type": "stepwise"})
        name = f"1,000 events, {model}, stepwise"
        versus_baseline(run, name, design, work.bodies(design, 1000), 4, at_least)


def per_stream(run):
    """Every hypothesis is checked at every event."""
    for model, shared in (
        ("normal", False),
        ("proportions", False),
        ("means", False),
        ("proportions", True),
    ):
        design = work.design(model, shared_control=shared, decisions="per_stream")
        name = f"1,000 events, {model}, per_stream" + ", one control" * shared
        versus_baseline(run, name, design, work.bodies(design, 1000), 4)


def boundary(run):
    """The evidence is at 98% of b, or the gap at 99.99% of c, and moves in steps of 0.1%."""
    names = [f"h{j}" for j in range(work.HYPOTHESES)]
    design = {"model": {"type": "llr"}, "hypotheses": [{"id": name} for name in names]}
    bodies = work.hovering(names, step=0.01)
    for name, options, lead in (
        (
            "all 200 near b",
            {"decisions": "per_stream"},
            lambda t: [(n, 0.98 * t["b"]) for n in names],
        ),
        (
            "the gap near c",
            {"procedure": {"type": "gap", "signals": 100}},
            lambda t: [(n, 0.9999 * t["c"]) for n in names[:100]],
        ),
    ):
        versus_baseline(run, f"1,000 events, {name}", design | options, bodies, 4, lead=lead)


def many_sessions(run):
    design = work.design("normal")
    for events, connections in ((1, 32), (1000, 4)):
        name = f"{events:,} a request, 100 sessions, {connections} connections"
        bodies = work.bodies(design, events)[:20]
        versus_baseline(run, name, design, bodies, connections, sessions=100)


def postgres(run):
    design = work.design("normal")
    bodies = work.bodies(design, 1000)
    with postgres_schema() as url, Server(url) as ours, seqgap(run) as sqlite:
        load, base = run.alternate(
            *(
                posting(run, each, [api.create(each.http, design)], bodies, 4)
                for each in (ours, sqlite)
            )
        )
        name = "1,000 events on PostgreSQL, beside SQLite"
        run.row(name, load.rate, base.rate, "requests/s", 0.5, note=details(load, ours))


def writer(run):
    design = work.design("normal")
    bodies = work.bodies(design, 1000)
    pairs = [(e["stream"], e["value"]) for body in bodies for e in json.loads(body)["events"]]
    names, values = map(list, zip(*pairs, strict=True))

    def one_by_one(writer):
        for name, value in pairs:
            writer.add(name, value)

    def writing(add):
        session = client.create_session(design)
        started = time.perf_counter()
        with session.writer() as writer:
            for _ in itertools.takewhile(
                lambda _: time.perf_counter() < started + run.seconds, itertools.count()
            ):
                add(writer)
        assert writer.status.status == "running"
        return writer.receipt.used / (time.perf_counter() - started)

    with seqgap(run) as server, Client(server.url) as client:
        load, singly, columns = run.alternate(
            posting(run, server, [api.create(server.http, design)], bodies, 4),
            lambda: writing(one_by_one),
            lambda: writing(lambda writer: writer.add_many(names, values)),
        )
    for how, rate in (("add", singly), ("add_many", columns)):
        run.row(f"the SDK's writer, `{how}`, beside wrk", rate, load.rate * 1000, "events/s", 0.5)


def poll(run):
    with seqgap(run) as ours, baseline(run) as theirs:
        path = api.create(ours.http, work.design("normal"))
        etag = ours.http.get(path).headers["etag"]
        assert ours.http.get(path, headers={"If-None-Match": etag}).status_code == 304
        load, base = run.alternate(
            lambda: wrk(ours, [(path, None)], 32, run.seconds, [f"If-None-Match: {etag}"]),
            lambda: wrk(theirs, [("/empty", None)], 32, run.seconds),
        )
        metrics = ours.http.get("/metrics").text
        assert 'route="/v1/sessions/{session_id}",status="200"} 1.0' in metrics
        name = "a 304 poll, beside an empty route"
        run.row(name, load.rate, base.rate, "requests/s", 0.5, note=details(load, ours))

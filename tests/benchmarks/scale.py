"""How the server's costs grow with hypotheses, with observations, and with a request's size."""

import itertools
import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from tests.benchmarks import work
from tests.benchmarks.ingest import posting, seqgap
from tests.benchmarks.load import peak_mib, wrk
from tests.deploy.daemons import until
from tests.support import api


def wide(run):
    for model, options in (("normal", {}), ("proportions", {"decisions": "per_stream"})):
        with seqgap(run) as server:
            bodies = work.bodies(work.design(model, 100), 1)
            paths = [
                api.create(server.http, work.design(model, n, **options)) for n in (100_000, 100)
            ]
            many, few = run.alternate(*(posting(run, server, [each], bodies, 1) for each in paths))
            kind = ", ".join((model, *options.values()))
            name = f"1 event into 100,000 hypotheses, beside 100: {kind}"
            note = f"p99 {many.p99:.1f} ms, peak {peak_mib(server.process):.0f} MiB"
            run.row(name, 1000 / many.rate, 1000 / few.rate, "ms", at_most=3, note=note)


class Costs(NamedTuple):
    reopening: float
    status: float
    ingest: float
    memory: float


def long(run):
    design = work.design("normal")
    bodies = work.bodies(design, 1000)

    def post(server, path, count):
        for body in itertools.islice(itertools.cycle(bodies), count):
            status = api.ok(
                server.http.post(f"{path}/observations", content=body, headers=api.JSON)
            )
        assert status["status"] == "running"

    def timed(server, path, count):
        started = time.perf_counter()
        post(server, path, count)
        return (time.perf_counter() - started) * 1000 / count

    def after(requests):
        with seqgap(run) as server:
            path, other = (api.create(server.http, design) for _ in range(2))
            post(server, path, requests - 100)
            memory = peak_mib(server.process)
            # Its cost depends on the entries since the last snapshot, so take it at several.
            reopening = []
            for _ in range(5):
                post(server, path, 20)
                server.kill()
                server.start()
                post(server, other, 1)
                reopening.append(timed(server, path, 1))
            status = 1000 / wrk(server, [(path, None)], 1, 1).rate
            return Costs(statistics.mean(reopening), status, timed(server, path, 300), memory)

    ten, one = run.alternate(lambda: after(10_000), lambda: after(1_000))
    for name, ours, theirs in zip(Costs._fields, ten, one, strict=True):
        unit = "MiB" if name == "memory" else "ms"
        run.row(f"{name} after 10 million, beside 1 million", ours, theirs, unit, at_most=1.3)


def stall(run):
    design = work.design("normal")
    names = work.streams(design)
    body = work.body(names * 5000, [0.5, -0.5] * 500_000)
    with seqgap(run) as server, server.client() as poller, ThreadPoolExecutor(1) as pool:
        path, other = (api.create(server.http, design) for _ in range(2))

        def longest_wait(url):
            started, waits = time.perf_counter(), []
            big = pool.submit(
                server.http.post, f"{path}/observations", content=body, headers=api.JSON
            )
            while not big.done():
                waits.append(poller.get(url).raise_for_status().elapsed.total_seconds())
            assert api.ok(big.result())["receipt"]["used"] == 1_000_000
            return Waits(max(waits) * 1000, (time.perf_counter() - started) * 1000)

        found = run.alternate(lambda: longest_wait(other), lambda: longest_wait("/healthz"))
        for name, (longest, whole) in zip(("poll", "health check"), found, strict=True):
            work_name = f"the longest {name} during a million-value request, beside that request"
            run.row(
                work_name, longest, whole, "ms", note=f"peak {peak_mib(server.process):.0f} MiB"
            )


def crowded(run):
    """Each value of a shared control moves every hypothesis that reads it."""
    body = {"by_stream": {"control": [1, 0] * 5000}}
    with seqgap(run) as server, server.client() as neighbour, ThreadPoolExecutor(1) as pool:
        other = api.create(neighbour)

        def post(size):
            design = work.design("proportions", size, shared_control=True, decisions="per_stream")
            path = api.create(server.http, design)
            api.observe(server.http, path, *((name, 0) for name in work.streams(design)))
            big, waits = pool.submit(server.http.post, f"{path}/observations", json=body), []
            while not (waits and big.done()):
                started = time.perf_counter()
                api.observe(neighbour, other, ("a", api.NEUTRAL))
                waits.append(time.perf_counter() - started)
                time.sleep(0.02)
            assert api.ok(big.result())["status"] == "running"
            return Waits(max(waits) * 1000, big.result().elapsed.total_seconds() * 1000)

        many, few = run.alternate(lambda: post(1000), lambda: post(10))
        name = "10,000 values of a control that 1,000 share, beside 10"
        run.row(name, many.whole, few.whole, "ms")
        name = "the longest small write to another session meanwhile, beside that request"
        run.row(name, many.longest, many.whole, "ms", at_most=0.2)


def planning(run):
    design = work.design("normal")
    plan = {"design": api.NORMAL, "replications": 1_000_000}
    with seqgap(run) as server:
        http = server.http
        ingest = posting(run, server, [api.create(http, design)], work.bodies(design, 1000), 4)

        def beside_a_plan():
            path = f"/v1/plans/{api.ok(http.post('/v1/plans', json=plan), 202)['id']}"
            until(lambda: api.ok(http.get(path))["progress"], "the plan to start")
            load = ingest()
            assert api.ok(http.get(path))["status"] == "running"
            until(lambda: api.ok(http.get(path))["status"] == "done", "the plan to end", 600)
            return load

        busy, idle = run.alternate(beside_a_plan, ingest)
        note = f"p99 {busy.p99:.1f} ms, beside {idle.p99:.1f} ms"
        run.row("1,000 events while a plan runs", busy.rate, idle.rate, "requests/s", note=note)


class Waits(NamedTuple):
    longest: float
    whole: float

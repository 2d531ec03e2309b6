"""Two replicas behind nginx, on a PostgreSQL cluster of their own, while all three fail."""

import random
import time
from contextlib import ExitStack

import httpx

from seqgap.access import keys
from seqgap.storage.location import open_database
from tests.chaos.reckoning import reckon
from tests.chaos.traffic import Traffic, is_try_again
from tests.deploy.daemons import Cluster, Nginx
from tests.support.api import events, ok, problem
from tests.support.servers import Server, until

_BOTH_EVERY = 4
_DOWN_SECONDS = 1.0


def run(rounds, restarts, seed, posts=25, say=lambda _: None):
    """A round kills a replica, and every fourth both. `posts` sets the traffic between failures."""
    rng = random.Random(seed)
    with ExitStack() as stack:
        cluster = stack.enter_context(Cluster.running())
        with open_database(cluster.address()) as database:
            _, key = keys.create(database, keys.SCOPES)
        replicas = [stack.enter_context(Server(cluster.url, env=cluster.env)) for _ in range(2)]
        nginx = stack.enter_context(Nginx.running(*(each.port for each in replicas)))
        clients = [stack.enter_context(each.client(key)) for each in replicas]
        front = httpx.Client(base_url=nginx.url, headers=clients[0].headers, trust_env=False)
        stack.enter_context(front)

        plan = [replicas if n % _BOTH_EVERY == 0 else [replicas[n % 2]] for n in range(rounds)]
        plan += [(Cluster.CRASH, Cluster.CLEAN)[n % 2] for n in range(restarts)]
        rng.shuffle(plan)
        kills, recoveries = 0, []
        with Traffic(nginx.url, key, seed, seconds=120 + 30 * len(plan)) as traffic:
            for step in plan:
                traffic.flow(posts)
                time.sleep(rng.random() / 10)
                if isinstance(step, list):
                    _kill(step, replicas, traffic, posts)
                    kills += len(step)
                    say(f"killed {len(step)} of the replicas")
                else:
                    path = f"/v1/sessions/{traffic.endless}"
                    recoveries.append(_restart(cluster, step, [*clients, front], path))
                    say(f"restarted PostgreSQL after {step.name}")
            traffic.flow(posts)
        figures = reckon(traffic, clients, cluster.address())
        for each in replicas:
            assert "traceback" not in each.log(), each.log()[-3000:]
    slowest = round(max(recoveries, default=0), 2)
    failures = {"replicas killed": kills, "PostgreSQL restarts": restarts}
    return failures | figures | {"longest recovery after a restart, in seconds": slowest}


def _kill(victims, replicas, traffic, posts):
    for each in victims:
        each.kill()
    if victims != replicas:
        traffic.flow(posts)
    for each in victims:
        each.start()
    # nginx passes over a replica for some seconds, and the next kill must find it at work.
    for each in victims:
        start = len(each.log())
        until(lambda e=each, at=start: "/observations" in e.log()[at:], "posts to come back")


def _restart(cluster, how, clients, path):
    """Gives the seconds from PostgreSQL's being ready until every client is served again."""
    cluster.stop(how)
    try:
        end = time.monotonic() + _DOWN_SECONDS
        while time.monotonic() < end:
            for http in clients:
                _check_refusals(http, path)
    finally:
        cluster.start()
    ready = time.monotonic()
    for http in clients:
        until(lambda http=http: http.get(path).status_code == 200, "the replicas to recover")
    return time.monotonic() - ready


def _check_refusals(http, path):
    # The ledger lacks this value, so the reckoning would find it if it were stored.
    posted = http.post(f"{path}/observations", json=events(("a", 1)))
    for reply in (posted, http.get(path), http.get("/readyz")):
        problem(reply, 503, "storage_unavailable")
        assert is_try_again(reply)
    ok(http.get("/healthz"))

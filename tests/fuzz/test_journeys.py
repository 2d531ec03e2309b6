"""Whatever odd data a test has taken, it can still be read, shown, closed and verified."""

import json
import random
import traceback
from functools import partial

import pytest

from seqgap.errors import InvalidInput
from seqgap.planning.planner import Planner
from seqgap.planning.work import WORK_LIMIT
from seqgap.sessions.log.verify import verify
from tests.fuzz import journeys, odd_values
from tests.support import api
from tests.support.events import in_new_project
from tests.support.servers import uncomplaining

pytestmark = pytest.mark.slow


def post(http, url, body):
    """The reply if it was taken, and None if it was refused."""
    reply = http.post(url, content=json.dumps(body), headers=api.JSON)
    if reply.is_success:
        return reply
    assert reply.status_code in (400, 409, 422), reply.text
    api.problem(reply, reply.status_code)


def read(http, *urls):
    for url in urls:
        reply = http.get(url)
        assert reply.status_code == 200, url


def read_session(http, path):
    page = path.removeprefix("/v1")
    read(http, path, f"{path}/design", f"{path}/hypotheses", f"{path}/history")
    read(http, page)
    if http.get(path).json()["status"] != "draft":
        read(http, f"/ui{page}/hypotheses.csv")


def run_session(server, design, *bodies):
    """Whether every request was taken."""
    http = server.http
    if not (created := post(http, "/v1/sessions", design)):
        return False
    path = created.headers["location"]
    taken = [post(http, f"{path}/{journeys.route_of(body)}", body) for body in bodies]
    read_session(http, path)
    post(http, f"{path}/close", {})
    verify(api.audit(http, path))
    return all(each or api.ok(http.get(path))["reason"] != "closed" for each in taken)


def run_experiment(server, design, *bodies):
    with in_new_project(server) as http:
        if not (created := post(http, "/v1/experiments", design)):
            return False
        path = created.headers["location"].partition("?")[0]
        urls = ["/v1/events" if "events" in b else f"{path}/{journeys.route_of(b)}" for b in bodies]
        taken = [post(http, url, body) for url, body in zip(urls, bodies, strict=True)]
        page = path.removeprefix("/v1")
        read(http, path, f"{path}/design", f"{path}/history", "/v1/events", "/v1/events/names")
        read(http, page, f"/ui{page}/results.csv", "/setup")
        post(http, f"{path}/close", {})
    session = f"/v1/sessions/{created.json()['session']}"
    verify(api.audit(server.http, session))
    return all(taken)


def run_plan(request):
    """In this process, and with little room for work: an odd design can take minutes."""
    try:
        Planner(request | {"replications": 100}, WORK_LIMIT / 200).run().model_dump_json()
    except InvalidInput:
        return False
    return True


def fuzz(run, starts, examples):
    assert [name for name, journey in starts.items() if not run(*journey)] == []
    rng, failures, taken = random.Random(odd_values.SEED), [], 0
    for _ in range(examples):
        name = rng.choice(list(starts))
        journey, changes = odd_values.changed(starts[name], rng)
        try:
            taken += run(*journey)
        except Exception:
            failures.append(f"{name}: {changes}\n{traceback.format_exc(-2)[-700:]}")
    if failures:
        pytest.fail("\n".join(failures), pytrace=False)
    assert taken > examples / 10, "too few got past the checks to test what lies behind them"


def test_sessions_take_or_refuse_odd_values(server):
    with uncomplaining(server):
        fuzz(partial(run_session, server), journeys.SESSIONS, 10 * odd_values.EXAMPLES)


def test_experiments_take_or_refuse_odd_values(each_server):
    with uncomplaining(each_server):
        fuzz(partial(run_experiment, each_server), journeys.EXPERIMENTS, 2 * odd_values.EXAMPLES)


def test_plans_take_or_refuse_odd_values():
    fuzz(run_plan, journeys.PLANS, 2 * odd_values.EXAMPLES)

"""Plans over HTTP."""

import time

import pytest

from tests.support.api import ok, problem
from tests.support.plans import NORMAL, design_of, planned

QUICK = {"design": design_of(3), "truth": {"signals": ["h1"]}, "replications": 200}
SLOW = {"design": design_of(10, {**NORMAL, "alternative": 0.2}), "replications": 30_000}


def post(http, plan, key=None):
    return http.post("/v1/plans", json=plan, headers={"Idempotency-Key": key} if key else {})


def until(http, plan, *statuses):
    while (plan := ok(http.get(f"/v1/plans/{plan['id']}")))["status"] not in statuses:
        assert plan["status"] in ("queued", "running"), plan["error"]
        time.sleep(0.02)
    return plan


def test_theory_comes_at_once_and_the_simulation_later(http):
    reply = post(http, QUICK)
    first = ok(reply, 202)
    expected = planned(**QUICK).model_dump()
    assert reply.headers["location"] == f"/v1/plans/{first['id']}"
    assert first["status"] == "queued" and first["simulation"] is None
    assert first["theory"] == expected["theory"]
    done = until(http, first, "done")
    assert done == first | expected | {"status": "done", "progress": 1}


def test_the_theory_alone_needs_no_job(http):
    assert ok(post(http, QUICK | {"replications": 0}), 202)["status"] == "done"


def test_an_idempotency_key_gives_the_same_plan(http):
    plan = QUICK | {"replications": 0}
    first = ok(post(http, plan, "a plan"), 202)
    assert ok(post(http, dict(reversed(plan.items())), "a plan"), 202) == first
    problem(post(http, plan | {"seed": 1}, "a plan"), 422, "idempotency_key_reused")


@pytest.mark.parametrize(
    ("plan", "code", "at"),
    [
        ([], "invalid_input", ""),
        (design_of(2), "invalid_input", "/design"),
        ({"design": {"hypotheses": 3}}, "invalid_input", "/design/hypotheses"),
        (QUICK | {"truth": {"signals": ["x"]}}, "invalid_input", "/truth/signals/0"),
        (SLOW | {"replications": 1_000_000}, "plan_too_large", "/replications"),
        ({"design": design_of(10_001), "replications": 0}, "plan_too_large", "/design/hypotheses"),
    ],
)
def test_refusals(http, plan, code, at):
    assert problem(post(http, plan), 422, code)["errors"][0]["pointer"] == at


@pytest.mark.parametrize("name", ["0" * 32, "%00"])
def test_an_unknown_plan(http, name):
    problem(http.get(f"/v1/plans/{name}"), 404, "plan_not_found")


@pytest.mark.slow
def test_projects_scopes_and_the_bound_on_unfinished_plans(start_server):
    server = start_server()
    with (
        server.client(server.create_key("read,write", project="ours")) as ours,
        server.client(server.create_key("read,write", project="theirs")) as theirs,
        server.client(server.create_key("read", project="ours")) as reader,
    ):
        first = ok(post(ours, SLOW, "same"), 202)
        problem(theirs.get(f"/v1/plans/{first['id']}"), 404)
        problem(post(reader, QUICK), 403)
        until(reader, first, "running")
        for _ in range(7):
            ok(post(ours, SLOW), 202)
        refused = post(ours, SLOW)
        assert problem(refused, 429, "too_many_plans") and refused.headers["retry-after"]
        assert ok(post(ours, SLOW, "same"), 202)["id"] == first["id"]
        assert ok(post(theirs, SLOW, "same"), 202)["id"] != first["id"]


@pytest.mark.slow
def test_a_plan_survives_a_restart(start_server):
    server = start_server()
    plan = until(server.http, ok(post(server.http, QUICK), 202), "running", "done")
    assert server.stop() == 0
    server.start()
    assert until(server.http, plan, "done")["simulation"] == (
        planned(**QUICK).simulation.model_dump()
    )

"""Experiments over HTTP, on a manual clock."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from seqgap.experiments.service import MOST_STEPS
from seqgap.sessions.log.verify import verify
from tests.support import experiments
from tests.support.api import ok, problem
from tests.support.events import in_new_project, post, stored
from tests.support.experiment_cases import assert_agrees, cases
from tests.support.experiments import (
    CONVERSION,
    advance,
    at,
    counts,
    create,
    design,
    entries,
    traffic,
    warnings,
    with_traffic,
)


def listed(http, **query):
    page = ok(http.get("/v1/experiments", params=http.params.merge(query)))
    return [each["key"] for each in page["items"]], page["next"]


@pytest.mark.parametrize(
    "number", [0, *(pytest.param(each, marks=pytest.mark.slow) for each in range(1, 10))]
)
def test_worked_cases(both, number):
    case = cases()[number]
    post(both, *case["events"])
    path = create(both, case["design"])
    result = ok(both.post(f"{path}/advance", json={"to": case["to"]}))
    assert_agrees(result, case)
    assert ok(both.get(path)) == result
    verify(experiments.record(both, result))


def test_a_new_experiment_and_its_design(both):
    document = design(name="Checkout")
    result = ok(both.post("/v1/experiments", json=document), 201)
    assert (result["status"], result["horizon"], result["deadline"]) == ("running", at(0), at(11))
    assert result["recommendations"] == {"new": "continue"} and counts(result) == [0, 0]
    filled = ok(both.get(f"/v1/experiments/{document['key']}/design"))
    assert (filled["alpha"], filled["look_every"], filled["name"]) == (0.05, "PT1H", "Checkout")
    create(both, filled, key="a copy")
    problem(both.post("/v1/experiments", json=document), 409, "experiment_exists")
    problem(both.get("/v1/experiments/other"), 404, "experiment_not_found")
    problem(both.get("/v1/experiments/%00"), 404, "experiment_not_found")


def test_a_repeated_creation_gives_the_first_experiment(both):
    """With no `starts_at`, each repeat would start at another time."""
    document, key = design(starts_at=None, ends_at=None), {"Idempotency-Key": "once"}
    with ThreadPoolExecutor(4) as pool:
        replies = pool.map(
            lambda _: both.post("/v1/experiments", json=document, headers=key), "abcd"
        )
    assert len({ok(each, 201)["session"] for each in replies}) == 1
    for other in (document | {"alpha": 0.01}, design()):
        problem(
            both.post("/v1/experiments", json=other, headers=key), 422, "idempotency_key_reused"
        )
    assert len(ok(both.get("/v1/sessions", params={"search": document["key"]}))["items"]) <= 1
    assert listed(both) == ([document["key"]], None)


@pytest.mark.parametrize("key", ["A/B test", "a/close", "design", "漢 ?#%2F&+'", "a..b"])
def test_any_key_has_an_address(own, key):
    path = with_traffic(own, design(key=key), hours=[0])
    assert counts(advance(own, path, 2)) == [50, 50]
    assert ok(own.get(path))["key"] == ok(own.get(f"{path}/design"))["key"] == key


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        *(({"key": key}, "/key") for key in ("..", "a/", "/a", "a//b", "a/./b", "a/design")),
        ({"metrics": [CONVERSION | {"lift": 5}]}, "/metrics/0/lift"),
        ({"ends_at": at(-1)}, "/ends_at"),
        ({"stratify_every": "PT1S"}, "/stratify_every"),
        ({"variants": ["control", *map(str, range(20))]}, "/variants"),
        ({"alpah": 0.1}, "/alpah"),
    ],
    ids=str,
)
def test_a_design_that_cannot_work_is_refused(own, changes, field):
    refusal = problem(own.post("/v1/experiments", json=design(**changes)), 422)
    assert refusal["errors"][0]["pointer"] == field
    assert listed(own) == ([], None)


def test_units_enter_when_their_windows_end(both):
    path = with_traffic(both, hours=range(4), control=10, new=12)
    assert counts(advance(both, path, 1.99)) == [0, 0]
    result = advance(both, path, 3)
    assert (result["horizon"], result["step"], counts(result)) == (at(3), 3, [100, 100])
    assert result["results"][0]["estimate"] == pytest.approx(1.2)
    assert advance(both, path, 2) == advance(both, path, 3) == result
    series = ok(both.get(f"{path}/history"))["series"][0]
    assert series["times"] == [at(2), at(3)] and series["estimate"] == pytest.approx([1.2, 1.2])
    ended = advance(both, path, 10**6)
    assert (ended["horizon"], ended["reason"], counts(ended)) == (at(11), "deadline", [200, 200])


def test_late_events_are_counted_and_not_used(both):
    document = design()
    key, path = document["key"], with_traffic(both, document, hours=[0])
    before = advance(both, path, 2)
    unit = {"unit": f"{key}-new-0-49"}
    order, earlier = unit | {"event": "order"}, unit | {"experiment": key, "variant": "control"}
    post(both, order | {"time": at(0.6)}, earlier | {"time": at(0.1)})
    after = advance(both, path, 3)
    assert after["results"] == before["results"] and warnings(after)["late_events"] == 2
    # A unit whose exposure is late has not entered yet, and so still counts.
    post(both, *traffic(f"{key}", hours=[1]))
    assert counts(advance(both, path, 4)) == [100, 100]


def test_simultaneous_advances_take_each_step_once(both):
    path = with_traffic(both, users=5, control=1, new=1)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda hours: advance(both, path, hours), [3, 7, 7, 5]))
    assert all(each["step"] >= least for each, least in zip(results, [3, 7, 7, 5], strict=True))
    result = ok(both.get(path))
    assert [each["horizon"] for each in entries(both, result, "step")] == [*map(at, range(1, 8))]
    assert counts(result) == [30, 30]


def test_what_an_advance_refuses(own):
    path = create(own, look_every="PT1S")
    refusal = problem(own.post(f"{path}/advance", json={"to": at(10)}), 422, "too_many_steps")
    assert at(MOST_STEPS / 3600) in refusal["detail"]
    problem(own.post(f"{path}/advance", json={"to": "2026-03-02T01:00:00"}), 422)
    key = {"Idempotency-Key": "first"}
    for _ in range(2):
        assert ok(own.post(f"{path}/advance", json={"to": at(1 / 1200)}, headers=key))["step"] == 3
    problem(own.post(f"{path}/advance", json={"to": at(1)}, headers=key), 422)
    assert ok(own.get(path))["step"] == 3
    live = create(own, clock="live", starts_at=None, ends_at=None)
    problem(own.post(f"{live}/advance", json={"to": at(1)}), 409, "live_clock")


def test_a_long_poll_wakes_at_a_step(both):
    path = create(both)
    held = {"If-None-Match": both.get(path).headers["etag"]}
    assert both.get(path, headers=held, params=both.params.set("wait", 0.05)).status_code == 304
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(both.get, path, headers=held, params=both.params.set("wait", 50))
        advance(both, path, 1)
        assert ok(waiting.result(timeout=30))["horizon"] == at(1)


def test_its_session_is_moved_only_through_it(own):
    session = f"/v1/sessions/{ok(own.get(create(own)))['session']}"
    problem(own.post(f"{session}/close"), 409, "owned_by_experiment")
    assert ok(own.get(session))["status"] == "running"


def test_closing_archiving_and_deleting(both):
    document = design()
    key, path = document["key"], with_traffic(both, document, hours=[0], users=20)
    advance(both, path, 2)
    late = {"unit": f"{key}-new-0-0", "experiment": key, "variant": "control", "time": at(0.1)}
    post(both, late)
    advance(both, path, 3)
    problem(both.post(f"{path}/archive"), 409, "experiment_running")
    closed = ok(both.post(f"{path}/close"))
    assert (closed["reason"], closed["recommendations"]) == ("closed", {"new": "inconclusive"})
    assert advance(both, path, 9) == ok(both.post(f"{path}/close")) == closed
    problem(both.delete(path), 409, "not_archived")
    assert ok(both.post(f"{path}/archive"))["archived"]
    assert (listed(both)[0], listed(both, archived=True)[0]) == ([], [key])
    gone = ok(both.delete(path))
    assert (gone["key"], gone["id"], len(gone["head"])) == (key, closed["session"], 64)
    assert ok(both.delete(path)) == gone
    problem(both.get(path), 404, "experiment_deleted")
    problem(both.get(f"/v1/sessions/{gone['id']}"), 404, "session_deleted")
    # The events stay, and the exposure that was late for the first experiment is not for the next.
    assert len(stored(both)) == 61
    assert counts(advance(both, create(both, document), 2)) == [19, 21]


def test_the_list_has_pages_and_filters(both):
    paths = [create(both, key=key, name=key.upper() + " Größe") for key in ("a", "b_", "c")]
    ok(both.post(f"{paths[0]}/close"))
    first, cursor = listed(both, limit=2)
    assert (first, listed(both, cursor=cursor)) == (["c", "b_"], (["a"], None))
    assert listed(both, status="running")[0] == listed(both, search="GRÖSSE", limit=2)[0] == first
    assert listed(both, search="_")[0] == ["b_"]
    problem(both.get("/v1/experiments", params={"cursor": "9" * 40}), 422)


def test_projects_share_neither_keys_nor_events(server, own):
    document = design()
    path = with_traffic(own, document, hours=[0])
    assert ok(server.http.get(path))["project"] == own.params["project"]
    with in_new_project(server) as other:
        assert warnings(advance(other, create(other, document), 2))["no_exposures"] == 0
    assert counts(advance(own, path, 2)) == [50, 50]
    problem(server.http.get(path), 409, "several_projects")


def test_erasing_a_unit_keeps_it_out_of_later_steps_only(both):
    document = design()
    path = with_traffic(both, document, hours=range(2))
    assert counts(advance(both, path, 2)) == [50, 50]
    for hour in range(2):
        unit = f"{document['key']}-new-{hour}-0"
        assert ok(both.post("/v1/events/erase", json={"unit": unit})) == {"erased": 2}
    result = advance(both, path, 3)
    assert counts(result) == [99, 100]
    assert f"{document['key']}-" not in "".join(experiments.record(both, result))


def test_results_are_blinded_or_their_reading_is_audited(keyed_server):
    blind, reader = keyed_server.by["blind"], keyed_server.by["results"]
    path = with_traffic(blind, hours=range(2), control=20, new=0)
    result = advance(blind, path, 3)
    for seen in (result, ok(blind.get(path)), *ok(blind.get("/v1/experiments"))["items"]):
        assert [seen[name] for name in ("reason", "recommendations", "results")] == [None] * 3
        assert "metric_collapsed" not in warnings(seen)
    assert "metric_collapsed" in warnings(ok(reader.get(path)))
    ok(reader.get(f"{path}/history"))
    reads = [(each["key"]["name"], each["what"]) for each in entries(reader, result, "read")]
    assert reads == [("results", what) for what in ("experiment", "lift_history", "audit")]

"""From a session's verdicts and stop to a receiver, through a real server."""

import json

import pytest
from standardwebhooks import Webhook

from tests.support.api import audit, create, observe, ok, problem
from tests.support.servers import until

STOP = ("a", 9), ("b", -9)


def reads(http, path):
    entries = [json.loads(line) for line in audit(http, path)]
    return [each for each in entries if each.get("what", "").startswith("webhook")]


def test_each_verdict_and_the_stop_arrive_signed_and_in_order(each_server, subscribe, receiver):
    http = each_server.http
    verifier = Webhook(subscribe(http, results=True)["secret"])
    path = create(http, decisions="per_stream")
    observe(http, path, ("a", 9), key="first")
    observe(http, path, ("a", 9), key="first")
    observe(http, path, ("b", -9))
    messages = [verifier.verify(each.body, each.headers) for each in receiver.wait(3)]
    first, second, stop = (each["data"] for each in messages)
    assert [each["type"] for each in messages] == ["session.verdict"] * 2 + ["session.stopped"]
    assert first["verdicts"] == [{"id": "a", "verdict": "rejected", "decided_at": 1}]
    assert (first["decision"], second["verdicts"][0]["id"]) == ("continue", "b")
    assert stop == ok(http.get(path)) | {"project": None}
    assert len({each.headers["webhook-id"] for each in receiver.received}) == 3


def test_nothing_is_sent_for_a_refusal_or_for_data_after_the_stop(http, subscribe, receiver):
    subscribe(http, events=["session.stopped"])
    path, last = create(http), create(http)
    problem(http.post(f"{path}/observations", json={"by_stream": {"a": [9], "c": [-9]}}), 422)
    for _ in range(2):
        observe(http, path, *STOP)
    for session in (path, last):
        ok(http.post(f"{session}/close"))
    stopped = [f"/v1/sessions/{each.json['data']['id']}" for each in receiver.wait(2)]
    assert stopped == [path, last]


def test_a_webhook_is_blinded_unless_it_asks_and_is_then_audited(
    keyed_server, subscribe, receivers
):
    http, (blinded, unblinded) = keyed_server.by["all"], (receivers(), receivers())
    subscribe(http, url=blinded.url)
    reader = subscribe(keyed_server.by["x"], url=unblinded.url, results=True)
    path = create(keyed_server.by["x"], decisions="per_stream")
    for event in STOP:
        observe(keyed_server.by["blind"], path, event)
    assert unblinded.wait(3)[-1].json["data"]["rejected"] == ["a"]
    (only,) = blinded.wait(1)
    assert only.json["type"] == "session.stopped"
    assert only.json["data"] == ok(keyed_server.by["blind"].get(path)) | {"project": "x"}

    events = "session.verdict", "session.verdict", "session.stopped"
    logged = reads(http, path)
    assert [each["what"] for each in logged] == [f"webhook {reader['id']} {e}" for e in events]
    assert {each["key"]["id"] for each in logged} == {keyed_server.keys["x"].split("_")[1]}


def test_a_webhook_hears_only_of_its_project(keyed_server, subscribe, receiver):
    subscribe(keyed_server.by["x"], events=["session.stopped"])
    for project in "yx":
        observe(keyed_server.by[project], create(keyed_server.by[project], name=project), *STOP)
    assert receiver.wait(1)[0].json["data"]["name"] == "x"


def test_a_slow_receiver_holds_up_no_request_and_no_other_receiver(
    each_server, subscribe, receivers
):
    http, slow, quick = each_server.http, receivers(), receivers()
    slow.open.clear()
    for each in (slow, quick):
        subscribe(http, url=each.url, events=["session.stopped"])
    for _ in range(3):
        observe(http, create(http), *STOP)
    quick.wait(3)
    assert len(slow.wait(1)) == 1
    slow.open.set()
    slow.wait(3)


def test_a_long_list_of_verdicts_is_null_and_never_cut_short(http, subscribe, receiver):
    subscribe(http, results=True, events=["session.verdict"])
    ids = [f"h{i}" for i in range(1001)]
    observe(http, create(http, hypotheses=[{"id": i} for i in ids]), *((i, 99) for i in ids))
    data = receiver.wait(1)[0].json["data"]
    assert (data["verdicts"], data["rejected"], data["counts"]["rejected"]) == (None, None, 1001)


@pytest.mark.slow
def test_a_kill_between_the_stop_and_the_delivery_loses_nothing(start_server, location, receiver):
    """The receiver takes the first attempt, and the server dies before it hears the answer."""
    server = start_server("--webhook-allow", "127.0.0.1", database=location)
    body = {"url": receiver.url, "events": ["session.stopped"]}
    webhook = ok(server.http.post("/v1/webhooks", json=body), 201)
    receiver.open.clear()
    observe(server.http, create(server.http, name="in flight"), *STOP)
    receiver.wait(1)
    observe(server.http, create(server.http, name="never tried"), *STOP)
    server.kill()
    receiver.open.set()
    server.start()
    lost, again, waiting = receiver.wait(3)
    assert (lost.headers["webhook-id"], lost.body) == (again.headers["webhook-id"], again.body)
    verified = [Webhook(webhook["secret"]).verify(e.body, e.headers) for e in (again, waiting)]
    assert [each["data"]["name"] for each in verified] == ["in flight", "never tried"]


@pytest.mark.slow
def test_two_replicas_send_each_delivery_once(start_server, postgres, receiver):
    replicas = [start_server("--webhook-allow", "127.0.0.1", database=postgres) for _ in range(2)]
    body = {"url": receiver.url, "events": ["session.stopped"]}
    path = replicas[0].http.post("/v1/webhooks", json=body).headers["location"]
    for i in range(20):
        http = replicas[i % 2].http
        observe(http, create(http, name=str(i)), *STOP)
    until(lambda: len(ok(http.get(f"{path}/attempts"))["items"]) == 20)
    assert sorted(int(each.json["data"]["name"]) for each in receiver.received) == list(range(20))

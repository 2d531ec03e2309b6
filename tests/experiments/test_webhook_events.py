"""What webhooks hear of an experiment."""

import pytest

from tests.support.api import ok
from tests.support.experiments import advance, design, entries, with_traffic
from tests.support.receiver import Receiver
from tests.support.servers import until

EVENTS = ["experiment.recommendation", "experiment.warning"]


def heard(receiver, key):
    messages = [each.json for each in receiver.received]
    return [
        each["data"].get("recommendations") or each["data"]["warning"]["code"]
        for each in messages
        if each["data"]["key"] == key
    ]


def subscribe(http, receiver, **more):
    body = {"url": receiver.url, "events": EVENTS, **more}
    return ok(http.post("/v1/webhooks", json=body), 201)["id"]


def test_news_goes_out_once_and_blinded_unless_asked(keyed_server):
    http, document = keyed_server.by["x"], design(shares={"control": 9, "new": 1})
    with Receiver() as blind, Receiver() as sighted:
        hooks = [subscribe(http, blind), subscribe(http, sighted, results=True)]
        path = with_traffic(http, document, control=25, new=0)
        advance(http, path, 3)
        advance(http, path, 4)
        result = ok(http.post(f"{path}/close"))
        until(lambda: {"new": "roll_back"} in heard(sighted, document["key"]))
        until(lambda: heard(blind, document["key"]))
        for hook in hooks:
            http.delete(f"/v1/webhooks/{hook}")
    assert heard(blind, document["key"]) == ["sample_ratio_mismatch"]
    news = heard(sighted, document["key"])
    assert news[0] == "sample_ratio_mismatch" and news[-1] == {"new": "roll_back"}
    assert set(news[1:-1]) == {"metric_collapsed"}
    reads = [each["what"] for each in entries(http, result, "read")]
    assert sum(each.startswith(f"webhook {hooks[1]}") for each in reads) == len(news)


@pytest.mark.slow
def test_a_kill_after_the_step_loses_no_recommendation(start_server, location):
    server, document = start_server("--webhook-allow", "127.0.0.1", database=location), design()
    with Receiver() as receiver:
        subscribe(server.http, receiver, results=True)
        receiver.script.append(500)
        advance(server.http, with_traffic(server.http, document, control=10, new=30), 5)
        server.kill()
        receiver.script.clear()
        before = len(receiver.received)
        server.start()
        receiver.wait(before + 1)
    assert heard(receiver, document["key"])[-1] == {"new": "ship"}
    assert len({each.headers["webhook-id"] for each in receiver.received}) == 1

"""Experiments, against a real server."""

import uuid
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import httpx
import pytest

import seqgap_client as sdk
from tests.support.experiment_cases import assert_agrees, cases
from tests.support.experiments import CONVERSION, START, at, design, traffic
from tests.support.servers import until


@pytest.fixture
def client(connect, server):
    return connect(server.url)


@pytest.mark.slow
def test_a_worked_case(keyed_server):
    case = min(cases(), key=lambda case: len(case["events"]))
    key = keyed_server.create_key(project=uuid.uuid4().hex)
    with sdk.Client(keyed_server.url, key=key) as client:
        client.send_events(case["events"])
        result = client.create_experiment(case["design"]).advance(case["to"])
    assert_agrees(result.model_dump(mode="json"), case)


def test_an_experiment_from_creation_to_deletion(client):
    key = f"A/B ü?#% {uuid.uuid4().hex}"
    times = {"starts_at": START, "look_every": timedelta(hours=2)}
    experiment = client.create_experiment(design(), key=key, **times)
    assert client.experiment(key).result().recommendations == {"new": "continue"}
    client.send_events(traffic(key, control=10, new=30))

    result = experiment.advance(START + timedelta(hours=5))
    assert (result.horizon, result.recommendations) == (START + timedelta(hours=4), {"new": "ship"})
    arms = result.results[0].arms
    assert (arms.treatment.count, arms.treatment.mean, arms.control.mean) == (150, 0.6, 0.2)
    assert experiment.history().series[0].estimate[-1] == pytest.approx(3)
    assert client.session(result.session).status().experiment == key
    assert client.create_experiment(experiment.design(), key=uuid.uuid4().hex).result().step == 0

    with pytest.raises(sdk.ConflictError):
        experiment.delete()
    assert experiment.close().reason == "closed" and experiment.archive().archived
    assert [each.key for each in client.experiments(archived=True, search=key)] == [key]
    assert (experiment.delete().key, list(client.experiments(search=key))) == (key, [])
    with pytest.raises(sdk.NotFoundError):
        experiment.result()


def test_wait_ends_at_a_recommendation_or_at_the_end(client):
    experiment = client.create_experiment(design())
    client.send_events(traffic(experiment.key, control=30, new=10))
    with pytest.raises(sdk.WaitTimeoutError, match="still running") as caught:
        experiment.wait(0.1)
    assert caught.value.status.step == 0
    with ThreadPoolExecutor() as pool:
        first = pool.submit(experiment.wait, 60)
        last = pool.submit(experiment.wait, 60, until=lambda result: False)
        experiment.advance(at(4))
        assert first.result().recommendations == {"new": "roll_back"}
        assert first.result().decision == "continue" and not last.done()
        experiment.advance(at(11))
        assert last.result().reason == "deadline"


def test_an_advance_is_given_time_and_a_slow_server_is_named(connect, fake):
    fake.script = [httpx.ReadTimeout("timed out")]
    client = connect(transport=httpx.MockTransport(fake), timeout=5, retries=0)
    with pytest.raises(sdk.TransportError, match="may still be at work"):
        client.experiment("checkout").advance(START)
    limits = fake.requests[0].extensions["timeout"]
    assert (limits["connect"], limits["read"]) == (5, 605)


def test_a_blinded_key_waits_for_the_end(connect, keyed_server):
    client = connect(keyed_server.url, key=keyed_server.keys["blind"])
    experiment = client.create_experiment(design())
    client.send_events(traffic(experiment.key, control=30, new=10))
    assert experiment.advance(at(4)).recommendations is None
    with pytest.raises(sdk.WaitTimeoutError):
        experiment.wait(0.1)
    experiment.close()
    assert experiment.wait(0).results is None


@pytest.mark.slow
def test_tracked_events_reach_a_recommendation_on_the_live_clock(connect, keyed_server):
    analyst = connect(keyed_server.url, key=keyed_server.keys["all"])
    shop = connect(keyed_server.url, key=keyed_server.keys["ingest"])
    key, second = uuid.uuid4().hex, timedelta(seconds=1)
    began = datetime.now(UTC)
    for user in range(400):
        shop.expose(f"{key}{user}", key, "new" if user % 2 else "control")
        if user % 10 in (0, 1, 3, 5):
            shop.track(f"{key}{user}", "order")
    until(lambda: shop.tracking.sent == 560, "the buffer to be sent")
    experiment = analyst.create_experiment(
        key=key,
        variants=["control", "new"],
        starts_at=began,
        look_every=second,
        lateness=second,
        min_duration=timedelta(0),
        metrics=[CONVERSION | {"window": second}],
    )
    assert experiment.wait(60).recommendations == {"new": "ship"}

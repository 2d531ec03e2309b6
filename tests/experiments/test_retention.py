"""Old raw events are dropped, but not those that a running experiment needs."""

import pytest

from seqgap import clock
from seqgap.experiments import retention
from seqgap.storage.location import open_database
from tests.support.api import ok
from tests.support.events import post, stored
from tests.support.experiments import CONVERSION, at, create, design
from tests.support.servers import until


def sweep(server, http, before):
    with open_database(server.database) as database:
        list(retention.sweep(database, http.params["project"], before))


def test_only_what_a_running_experiment_needs_outlives_its_time(both, each_server):
    metric = CONVERSION | {"lookback": "PT5H"}
    path = create(both, design(key="running", metrics=[metric]))
    create(both, design(key="synced", source="warehouse", metrics=[CONVERSION | {"event": "page"}]))
    events = {
        "exposure": {"experiment": "running", "variant": "new", "time": at(1)},
        "lookback": {"event": "order", "time": at(-5)},
        "too early": {"event": "order", "time": at(-5.1)},
        "unread": {"event": "page", "time": at(1)},
        "elsewhere": {"experiment": "synced", "variant": "new", "time": at(1)},
    }
    post(both, *(event | {"unit": unit} for unit, event in events.items()), key="old")
    before = clock.microseconds()
    post(both, {"unit": "recent", "event": "visit", "time": at(-999)})
    sweep(each_server, both, before)
    assert [each["unit"] for each in stored(both)] == ["exposure", "lookback", "recent"]
    ok(both.post(f"{path}/close"))
    sweep(each_server, both, before)
    assert [each["unit"] for each in stored(both)] == ["recent"]
    assert [each["name"] for each in ok(both.get("/v1/events/names"))["events"]] == ["visit"]
    assert post(both, {"unit": "other", "event": "visit"}, key="old")["stored"] == 1


def test_a_sweep_goes_on_past_slices_that_it_keeps(both, each_server):
    create(both)
    post(
        both, *[{"unit": "kept", "event": "order"}] * 2_500, *[{"unit": 1, "event": "page"}] * 2_500
    )
    sweep(each_server, both, clock.microseconds())
    erased = [ok(both.post("/v1/events/erase", json={"unit": each})) for each in (1, "kept")]
    assert erased == [{"erased": 0}, {"erased": 2_500}]


@pytest.mark.slow
def test_the_server_sweeps_by_itself(start_server):
    http = start_server("--keep-events-days", "0.00001").http
    create(http)
    post(http, {"unit": "kept", "event": "order"}, {"unit": "dropped", "event": "page"})
    until(lambda: [each["unit"] for each in stored(http)] == ["kept"])

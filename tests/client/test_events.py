"""Raw events sent at once, as a job or a back-fill does."""

import uuid
from datetime import UTC, datetime

import httpx
import pandas as pd
import pyarrow as pa
import pytest

import seqgap_client as sdk
from seqgap_client import _raw_events
from tests.client.fake import problem

NOON = datetime(2026, 3, 2, 12, tzinfo=UTC)
TABLE = {
    "unit": [17, 17],
    "time": [NOON, NOON],
    "experiment": ["checkout", None],
    "variant": ["control", None],
    "event": [None, "order"],
    "revenue": [None, 42.5],
}


@pytest.fixture
def client(fake):
    with sdk.Client(transport=httpx.MockTransport(fake), retries=0) as client:
        yield client


@pytest.mark.parametrize("table", [pd.DataFrame, pa.table])
def test_a_tables_other_columns_are_properties(client, fake, table):
    client.send_events(table(TABLE))
    common = {"unit": "17", "time": "2026-03-02T12:00:00+00:00"}
    assert fake.events == [
        common | {"experiment": "checkout", "variant": "control"},
        common | {"event": "order", "properties": {"revenue": 42.5}},
    ]


def test_ids_that_an_empty_cell_turned_into_floats_are_the_same_ids(client, fake):
    client.send_events(pd.DataFrame({"unit": [17, None], "anonymous": "x", "event": "order"}))
    assert [each.get("unit") for each in fake.events] == ["17", None]


@pytest.mark.parametrize(
    ("events", "says"),
    [
        ({"unit": "u", "event": "order"}, "a list of dicts"),
        ([{"unit": "u", "event": "order", "revenue": 1}], r"events\[0\] has the field 'revenue'"),
        (pd.DataFrame(TABLE | {"time": [NOON, None]}), r"events\[1\].time is empty"),
        (pd.DataFrame(TABLE | {"time": [datetime(2026, 3, 2)] * 2}), "with a time zone"),
        (pd.DataFrame(TABLE | {"time": [1772452800] * 2}), "with a time zone"),
        (pd.DataFrame(TABLE | {"unit": ["u", None]}), r"events\[1\].unit is missing"),
        (pd.DataFrame(TABLE | {"unit": [1.5, 2.0]}), r"events\[0\].unit must be text or an"),
        (pd.DataFrame(TABLE | {"unit": [1.0, 2.0**53]}), r"events\[1\].unit must be text or an"),
    ],
    ids=range(8),
)
def test_a_bad_row_is_named_and_nothing_is_sent(client, fake, events, says):
    with pytest.raises(sdk.DataError, match=says):
        client.send_events(events)
    assert fake.requests == []


def test_many_go_in_parts_and_a_repeat_skips_those_stored(client, fake, monkeypatch):
    monkeypatch.setattr(_raw_events, "MOST_EVENTS", 4)
    events = [{"unit": str(i), "event": "order"} for i in range(8)]
    fake.script = [None, problem(500)]
    with pytest.raises(sdk.IncompleteError, match="4 values were recorded") as caught:
        client.send_events(events)
    assert client.send_events(events, idempotency_key=caught.value.idempotency_key).received == 8
    assert fake.events == events


def test_events_are_stored_listed_and_erased(connect, server):
    client, name = connect(server.url), uuid.uuid4().hex
    events = [{"unit": name, "event": name, "id": f"{name} {i}"} for i in (1, 2, 2)]
    assert client.send_events(events) == sdk.EventReceipt(received=3, stored=2, duplicates=1)
    assert [each.count for each in client.event_names().events if each.name == name] == [2]
    assert (client.erase(name), client.erase(name)) == (2, 0)
    with pytest.raises(sdk.DataError, match="give the unit"):
        client.erase()

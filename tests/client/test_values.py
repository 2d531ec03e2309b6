"""What the caller's data become on the wire."""

import enum
import json
import re
import uuid
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import duckdb
import httpx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from seqgap_client import Client, DataError


class Arm(enum.StrEnum):
    CONTROL = "a"


@pytest.fixture
def connect():
    """Conversion does no I/O, so the blocking client stands for both."""
    return Client


@pytest.mark.parametrize(
    "values",
    [
        [1, 0, 1],
        (1.0, Decimal(0), np.int8(1)),
        np.array([1, 0, 1], np.float32),
        np.array([True, False, True]),
        np.ma.array([1, 0, 1]),
        pd.Series([1, 0, 1], index=[9, 3, 5], dtype="Int64"),
        pd.Series([1, 0, 1], dtype="category"),
        pa.chunked_array([[1], [0, 1]]),
    ],
    ids=lambda values: type(values).__name__,
)
def test_a_column_of_any_kind(faked, fake, values):
    faked.observe(by_stream={"a": values})
    with faked.writer() as writer:
        writer.add_many("a", values)
    assert fake.bodies == [
        {"by_stream": {"a": [1, 0, 1]}},
        {"events": [{"stream": "a", "value": value} for value in (1, 0, 1)]},
    ]


@pytest.mark.parametrize(
    "events",
    [
        [("a", 1.5, "7"), ["2", 0, "8"]],
        zip([Arm.CONTROL, np.int64(2)], np.array([1.5, 0]), np.array([7, 8]), strict=True),
        [{"stream": "a", "value": 1.5, "id": 7}, {"id": "8", "value": 0, "stream": "2"}],
        pd.DataFrame({"id": [7, 8], "stream": ["a", "2"], "value": [1.5, 0]}, index=[5, 5]),
        pa.table({"id": [7, 8], "stream": ["a", "2"], "value": [1.5, 0]}),
        pa.record_batch({"id": [7, 8], "stream": ["a", "2"], "value": [1.5, 0]}),
    ],
    ids=["tuples", "scalars", "dicts", "frame", "Arrow table", "Arrow batch"],
)
def test_events_in_any_form(faked, fake, events):
    faked.observe(events)
    expected = [{"stream": "a", "value": 1.5, "id": "7"}, {"stream": "2", "value": 0, "id": "8"}]
    assert fake.bodies == [{"events": expected}]


def test_awkward_names_and_numbers_arrive_exactly(faked, fake):
    rng = np.random.default_rng(0)
    texts = ['a,"b"', "100%b %s %", "}],{", "back\\slash", "試験 🧪", "\u00a0", "x" * 200]
    values = [
        5e-324,
        -1e50,
        1e50,
        2**63,
        True,
        *rng.normal(size=200) * 10.0 ** rng.normal(0, 9, 200),
    ]
    events = [{"stream": texts[i % 7], "value": value} for i, value in enumerate(values)]
    for i, event in enumerate(events[::3]):
        event["id"] = texts[i % 7]
    faked.observe(events)
    with faked.writer() as writer:
        for event in events:
            writer.add(**event)
    assert fake.bodies == [{"events": events}] * 2
    assert fake.values[4] is True


def test_no_events_and_a_uuid(faked, fake):
    faked.observe([])
    faked.observe([("a", 1, uuid.UUID(int=0))])
    event = {"stream": "a", "value": 1, "id": "00000000-0000-0000-0000-000000000000"}
    assert fake.bodies == [{"events": []}, {"events": [event]}]


@pytest.mark.parametrize(
    ("values", "says"),
    [
        ([1, float("nan"), 2], "[1] is missing"),
        ([1, None], "[1] is missing"),
        (pd.Series([1, None], dtype="Int64"), "[1] is missing"),
        (np.ma.array([1, 2], mask=[0, 1]), "[1] is missing"),
        ([1, float("-inf")], "[1] must be finite"),
        ([1.0, 10**400], "[1] must be finite"),
        ([2e50], "[0] must be finite and at most 1e+50"),
        ([1, "2"], "[1] must be a number"),
        ([1j], "[0] must be a number"),
        (np.zeros((2, 2)), " must have one dimension"),
        (np.array([1], "timedelta64[ns]"), " holds dates or durations"),
        ({1, 2}, " must be a list"),
        ("12", " must be a list"),
        (1.5, " must be a list"),
    ],
)
def test_a_bad_value_is_located_and_nothing_is_sent(faked, fake, values, says):
    with pytest.raises(DataError, match=re.escape(f"by_stream['a']{says}")):
        faked.observe(by_stream={"a": values})
    with faked.writer() as writer, pytest.raises(DataError, match=re.escape(f"values{says}")):
        writer.add_many("a", values)
    assert fake.requests == []


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        ({}, "either events or by_stream"),
        ({"events": [], "by_stream": {}}, "either events or by_stream"),
        ({"events": {"a": [1]}}, "use by_stream="),
        ({"events": pd.DataFrame({"a": [1]})}, "use by_stream="),
        ({"events": ("a", 1)}, "events[0] must be (stream, value)"),
        ({"events": [{"stream": "a", "value": 1, "ID": 2}]}, "events[0] must be"),
        ({"events": [("a", 1), ("", 1)]}, "events[1].stream must be 1 to 200"),
        ({"events": [("a\x00", 1)]}, "no control characters"),
        ({"events": [("\ud800", 1)]}, "no control characters"),
        ({"events": [(1, 1), (True, 1)]}, "events[1].stream must be text"),
        ({"events": [(["a"], 1)]}, "events[0].stream must be text"),
        ({"events": [("a", 1, 2.0)]}, "events[0].id must be text"),
        ({"by_stream": [1]}, "must map each stream"),
        ({"by_stream": {1: [1], "1": [2]}}, "given twice"),
    ],
)
def test_a_bad_shape_is_explained(faked, fake, arguments, says):
    with pytest.raises(DataError, match=re.escape(says)):
        faked.observe(**arguments)
    assert fake.requests == []


def test_summaries_from_a_table_with_empty_cells(faked, fake):
    table = {"stream": ["a", "b"], "count": [5.0, 6.0], "mean": [1, 2], "variance": [None, 1e80]}
    faked.summarize(pd.DataFrame(table), restate=True)
    first = {"stream": "a", "count": 5, "mean": 1}
    second = {"stream": "b", "count": 6, "mean": 2, "variance": 1e80}
    assert fake.bodies == [{"summaries": [first, second], "restate": True}]
    assert b'"count":5,' in fake.requests[0].content


def test_a_design_takes_numpy_values_and_a_frame_of_hypotheses(fake):
    client = Client(transport=httpx.MockTransport(fake))
    client.create_session(
        {"name": "old", "model": {"type": "normal", "alternative": np.array([-1.0, 1.0])}},
        name="new",
        max_observations=np.int64(9),
        hypotheses=pd.DataFrame({"id": ["a"], "weight": [2.5]}),
    )
    assert json.loads(fake.requests[0].content) == {
        "name": "new",
        "model": {"type": "normal", "alternative": [-1, 1]},
        "max_observations": 9,
        "hypotheses": [{"id": "a", "weight": 2.5}],
    }
    with pytest.raises(DataError, match=re.escape("design.hypotheses[0].weight is missing")):
        client.create_session(hypotheses=[{"id": "a", "weight": np.nan}])


TABLES = pytest.mark.parametrize("table", [pd.DataFrame, pa.table])


@TABLES
def test_a_table_goes_wherever_rows_do(faked, fake, table):
    faked.observe(by_stream=table({"a": [1, 0], "b": [2, 3]}))
    faked.register(table({"id": ["a"], "weight": [2]}))
    faked.summarize(table({"stream": ["a"], "count": [2], "mean": [0.5]}))
    assert fake.bodies == [
        {"by_stream": {"a": [1, 0], "b": [2, 3]}},
        {"hypotheses": [{"id": "a", "weight": 2}]},
        {"summaries": [{"stream": "a", "count": 2, "mean": 0.5}]},
    ]


def test_a_query_that_has_not_run_is_refused(faked):
    with duckdb.connect() as connection, pytest.raises(DataError, match="collect it"):
        faked.observe(connection.sql("select 'a' as stream, 1 as value"))


@TABLES
def test_events_carry_what_their_models_need_in_every_form(faked, fake, table):
    expected = [
        {"stream": "a", "value": 1, "stratum": "2026-03-02", "covariate": 0},
        {"stream": "b", "value": 2, "denominator": 4},
    ]
    day = date(2026, 3, 2)
    strata, covariates, denominators = [day, None], [0, None], [None, 4]
    more = {"stratum": strata, "covariate": covariates, "denominator": denominators}
    faked.observe(expected)
    faked.observe(table({"stream": ["a", "b"], "value": [1, 2]} | more))
    with faked.writer() as writer:
        writer.add("a", 1, stratum=day, covariate=0)
        writer.add("b", 2, denominator=4)
        writer.add_many(
            ["a", "b"], [1, 2], strata=strata, covariates=covariates, denominators=denominators
        )
    assert fake.events == expected * 4


def test_a_day_names_one_stratum_however_it_is_held(faked, fake):
    day = date(2026, 3, 2)
    for strata in ([day], ["2026-03-02"], pd.to_datetime([day]), np.array([day], "datetime64[D]")):
        faked.observe(pd.DataFrame({"stream": "a", "value": [1], "stratum": strata}))
    faked.observe([{"stream": "a", "value": 1, "stratum": np.datetime64(day)}])
    assert [each["stratum"] for each in fake.events] == ["2026-03-02"] * 5


@TABLES
def test_a_summarys_covariate_is_a_dict_or_three_columns(faked, fake, table):
    plain = {"stream": "a", "count": 9, "mean": 3.2, "variance": 140, "stratum": "3"}
    covariate = {"mean": 3.0, "variance": 120, "covariance": 71}
    spread = plain | {f"covariate_{name}": value for name, value in covariate.items()}
    faked.summarize([plain | {"covariate": covariate}], final=True)
    faked.summarize(table({name: [v] for name, v in (spread | {"stratum": 3}).items()}), final=True)
    assert fake.bodies == [{"summaries": [plain | {"covariate": covariate}], "final": True}] * 2


@TABLES
def test_a_data_cut(faked, fake, table):
    faked.subjects(table({"stream": ["a", "b"], "time": [4, 0], "event": [1, 0], "id": [7, 8]}))
    first, second = fake.bodies[0].pop("subjects")
    assert first == {"stream": "a", "time": 4, "event": True, "id": "7"}
    assert second["event"] is False and fake.bodies == [{}]


@pytest.mark.parametrize(
    ("change", "says"),
    [
        ({"event": 2}, r"subjects\[0\].event must be True or 1"),
        ({"event": None}, r"subjects\[0\].event must be True or 1"),
        ({"event": "no"}, r"subjects\[0\].event must be"),
        ({"time": timedelta(days=4)}, r"subjects\[0\].time must be a number"),
        ({"CNSR": 0}, "has the field 'CNSR'"),
    ],
)
def test_a_subject_that_could_be_misread_is_refused(faked, change, says):
    with pytest.raises(DataError, match=says):
        faked.subjects([{"stream": "a", "time": 4, "event": True} | change])


def test_a_design_takes_datetimes_and_timedeltas(connect, fake):
    client = connect(transport=httpx.MockTransport(fake))
    spans = [timedelta(days=1), timedelta(0), timedelta(seconds=100)]
    client.create_session(at=datetime(2026, 3, 2, tzinfo=UTC), spans=spans)
    assert fake.bodies == [
        {"at": "2026-03-02T00:00:00+00:00", "spans": ["PT86400S", "PT0S", "PT100S"]}
    ]

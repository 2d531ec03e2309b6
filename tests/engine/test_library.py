"""seqgap.SequentialTest, the engine's public face."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from seqgap import Conflict, InvalidInput, SequentialTest
from tests.engine.driver import increments, single
from tests.support.designs import worked_cases


@pytest.mark.slow
def test_worked_cases():
    for name, design, bodies, case in worked_cases("core", "extended", "summaries", "models"):
        test = SequentialTest(design)
        for body in bodies:
            if "events" in body:
                table = pd.DataFrame(body["events"])
                test.observe(
                    table["stream"],
                    table["value"].astype(float),
                    strata=table.get("stratum"),
                    covariates=table.get("covariate"),
                    denominators=table.get("denominator"),
                )
            elif "subjects" in body:
                test.subjects(pd.DataFrame(body["subjects"]))
            elif "by_stream" in body:
                test.observe_rounds(body["by_stream"])
            elif body:
                test.summarize(body["summaries"], body.get("restate", False))
            else:
                test.close()
        status, expected = test.status(), dict(case["status"])
        assert status["thresholds"] == pytest.approx(expected.pop("thresholds")), name
        assert {key: status[key] for key in expected} == expected, name
        assert test.stopped == (status["decision"] == "stop")
        llr = [item["llr"] for item in test.hypotheses()]
        assert llr == pytest.approx(case["llr"], abs=1e-6), name


@pytest.mark.parametrize(
    "streams",
    [
        ["h1", "h0", "h1"],
        np.array(["h1", "h0", "h1"]),
        pd.Series(["h1", "h0", "h1"], index=[7, 8, 9], dtype="category"),
        [1, 0, 1],
        np.array([1, 0, 1], np.uint8),
    ],
)
def test_streams_as_names_or_positions(streams):
    test = SequentialTest(increments(2))
    assert test.streams == ["h0", "h1"]
    assert test.observe(streams, [9, -9, 1]) == 2
    assert test.status()["rejected"] == ["h1"]


def test_figures_as_a_database_or_numpy_gives_them():
    test = SequentialTest(increments(1))
    assert test.summarize([{"stream": "h0", "count": np.int64(4), "mean": Decimal("0.25")}]) == 1
    assert test.hypotheses()[0]["llr"] == 1
    with pytest.raises(Conflict):
        test.observe(["h0"], [1])


def test_no_data_is_no_error():
    test = SequentialTest(increments(1))
    assert [test.observe([], []), test.observe_rounds({}), test.summarize([])] == [0, 0, 0]


@pytest.mark.parametrize(
    ("method", "arguments", "pointer"),
    [
        ("observe", ("h0", [1, 2]), "/events"),
        ("observe", (["h0"], [1, 2]), "/events"),
        ("observe", (["h0", "h9"], [1, 2]), "/events/1/stream"),
        ("observe", ([0, 2], [1, 2]), "/events"),
        ("observe", ([0, -1], [1, 2]), "/events"),
        ("observe", ([0, 1], [1, None]), "/events"),
        ("observe", ([0, 1], ["1", "2"]), "/events"),
        ("observe", ([0, 1], [[1], [2, 3]]), "/events"),
        ("observe", ([0, 1], np.ma.array([1, 2], mask=[False, True])), "/events"),
        ("observe", ([0, 1], [1, np.nan]), "/events/1/value"),
        ("observe_rounds", ({"h0": [1], "h9": [1]},), "/by_stream/h9"),
        ("observe_rounds", ({"h0": 1},), "/by_stream/h0"),
        ("summarize", ([{"count": 1, "mean": 1}],), "/summaries/0"),
        ("summarize", ({"stream": "h0", "count": 1, "mean": 1},), "/summaries/0"),
        ("summarize", ([{"stream": "h0", "count": 1, "mean": "1"}],), "/summaries/0/mean"),
        ("summarize", ([{"stream": "h0", "count": True, "mean": 1}],), "/summaries/0/count"),
        ("summarize", ([{"stream": "h0", "count": 1, "maen": 1}],), "/summaries/0/maen"),
    ],
)
def test_bad_data_are_refused_and_nothing_is_recorded(method, arguments, pointer):
    test = SequentialTest(increments(2))
    with pytest.raises(InvalidInput) as caught:
        getattr(test, method)(*arguments)
    assert caught.value.faults[0].pointer == pointer
    assert test.status()["observations"] == 0


ADJUSTED = {"type": "means", "alternative": 1.1, "stratified": True, "covariate": True}
CELL = {"stream": "t", "stratum": 1, "count": 2, "mean": 1, "variance": 1}
SUBJECT = {"stream": "t", "time": 3, "event": True}


def test_a_cut_as_rows_equals_the_cut_as_columns():
    rows = [SUBJECT | {"stream": "tc"[i % 2], "time": i, "id": i} for i in range(9)]
    tests = [SequentialTest(single({"type": "survival", "alternative": 2})) for _ in range(2)]
    assert [tests[0].subjects(rows), tests[1].subjects(pd.DataFrame(rows))] == [9, 9]
    assert tests[0].hypotheses() == tests[1].hypotheses()
    assert [tests[0].subjects(rows[::-1]), tests[0].subjects([])] == [0, 0]


@pytest.mark.parametrize(
    ("act", "pointer"),
    [
        (lambda t: t.observe(["t"], [1], strata="a", covariates=[1]), "/events"),
        (lambda t: t.observe(["t"], [1], strata=[1.0], covariates=[1]), "/events/0/stratum"),
        (lambda t: t.observe(["t"], [1], strata=[1], covariates=[1, 2]), "/events"),
        (lambda t: t.observe(["t"], [1], strata=[1], covariates=[np.nan]), "/events/0/covariate"),
        (lambda t: t.observe(["t"], [1], covariates=[1]), "/events/0/stratum"),
        (lambda t: t.summarize([CELL | {"covariate": 3}]), "/summaries/0/covariate"),
        (lambda t: t.summarize([CELL | {"covariate": {"sd": 1}}]), "/summaries/0/covariate/sd"),
        (lambda t: t.summarize([CELL | {"stratum": True}]), "/summaries/0/stratum"),
        (lambda t: t.subjects([SUBJECT]), "/subjects/0/stream"),
        (lambda t: t.subjects([SUBJECT | {"censored": 1}]), "/subjects"),
        (lambda t: t.subjects([SUBJECT | {"event": "no"}]), "/subjects"),
        (lambda t: t.subjects([SUBJECT | {"event": 2}]), "/subjects/0/event"),
        (lambda t: t.subjects([{"stream": "t", "time": 3}]), "/subjects"),
        (lambda t: t.subjects([("t", 3, True)]), "/subjects"),
    ],
)
def test_bad_adjustments_and_subjects_are_refused(act, pointer):
    test = SequentialTest(single(ADJUSTED))
    with pytest.raises(InvalidInput) as caught:
        act(test)
    assert caught.value.faults[0].pointer == pointer
    assert test.status()["observations"] == 0

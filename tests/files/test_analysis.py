"""A table's analysis against the literal reference, fed one row at a time."""

import numpy as np
import pytest

from seqgap.design import parse_design
from seqgap.engine.data.summaries import FIGURES
from seqgap.engine.engine import Engine
from seqgap.files import events as event_tables
from seqgap.files import spool
from seqgap.files.analysis import analyze
from tests.files.reading import as_csv, open_table
from tests.support.designs import random_case, worked_cases
from tests.support.reference import Reference


def run(design, rows, close):
    with open_table(as_csv(rows), parse_design(design)) as opened:
        return analyze(opened, Engine(opened.design), close, lambda share: None)


@pytest.mark.parametrize("seed", range(60))
def test_each_verdict_comes_at_the_row_where_the_reference_gives_it(monkeypatch, seed):
    monkeypatch.setattr(event_tables, "_FIRST_PART", 5)
    monkeypatch.setattr(spool, "IN_MEMORY", 100)
    rng = np.random.default_rng(seed)
    design, bodies = random_case(rng, summaries=False)
    events = [(each["stream"], each["value"]) for b in bodies for each in b.get("events", ())]
    events += [(n, x) for b in bodies for n, xs in b.get("by_stream", {}).items() for x in xs]
    close, reference, rows, stop = seed % 2 == 0, Reference(design), {}, None
    posts = [{"events": [{"stream": name, "value": value}]} for name, value in events]
    for row, body in [*enumerate(posts, 2), *[(len(posts) + 1, {})] * close]:
        reference.post(body)
        for name in reference.having("rejected") + reference.having("accepted"):
            rows.setdefault(name, row)
        stop = stop or (row if body and reference.reason else None)

    result = run(design, [("stream", "value"), *events], close)
    expected = reference.status()
    del expected["thresholds"]
    assert {key: result[key] for key in expected} == expected
    assert {item["id"]: item["row"] for item in result["hypotheses"] if item["row"]} == rows
    assert result["stop"] == (
        stop
        and {
            "row": stop,
            "time": None,
            "rows_used": stop - 1,
            "observations_not_needed": len(events) - reference.observations,
        }
    )


@pytest.mark.parametrize(
    "case", [pytest.param(case, id=name) for name, *_, case in worked_cases() if "summ" in name]
)
def test_worked_summaries(case):
    rows = [
        [f"look {number}", each["stream"], *map(each.get, FIGURES)]
        for number, body in enumerate(case["posts"])
        for each in body["summaries"]
    ]
    result = run(case["design"], [["look", "stream", *FIGURES], *rows], case["close"])
    for key in ("decision", "reason", "rejected", "accepted", "observations"):
        assert result[key] == case["status"][key]
    assert [item["llr"] for item in result["hypotheses"]] == pytest.approx(case["llr"], abs=1e-6)
    if stop := result["stop"]:
        counts = {row[1]: row[2] for row in rows[: stop["row"] - 1]}
        assert sum(counts.values()) == result["observations"]
        assert stop["time"] == rows[stop["row"] - 2][0]

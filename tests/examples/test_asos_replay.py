import re

import pandas as pd
import pytest

from tests.support.reference import Reference

HEADER = (
    "experiment_id,variant_id,metric_id,time_since_start,"
    "count_c,count_t,mean_c,mean_t,variance_c,variance_t\n"
)
# On day 8 variant 1 is 10% up and variant 2 is level, both beyond doubt. By day 20 the lift has
# gone and variant 2 is 5% up, so both verdicts are contradicted. Experiment 007 never settles.
MADE_UP = """\
1e3,1,2,1,0,0,0,0,0,0
1e3,2,2,1,0,0,0,0,0,0
1e3,1,2,2,1e6,1e6,10,20,4,4
1e3,2,2,2,1e6,1e6,10,20,4,4
1e3,1,2,7,2e6,2e6,10,10,4,
1e3,2,2,7,2e6,2e6,10,20,4,4
1e3,1,2,8,3e6,3e6,10,11,4,4
1e3,2,2,8,3e6,3e6,10,10,4,4
1e3,1,2,20,9e6,9e6,10,10,4,4
1e3,2,2,20,9e6,9e6,10,10.5,4,4
007,1,1,8,100,100,0.5,0.5,0.25,0.25
007,1,1,9,100,90,0.5,0.5,0.25,0.25
007,1,1,10,100,200,0.6,0.5,0.24,0.25
"""


def table(printed):
    """Each experiment's rejected, accepted, undecided, days and days saved."""
    lines = [line.split() for line in printed.split("\n\n")[0].splitlines()[1:]]
    return {name: [float(cell) for cell in cells] for name, *cells in lines}


def test_flaws_and_contradictions_are_counted(example, tmp_path):
    (path := tmp_path / "made-up.csv").write_text(HEADER + MADE_UP)
    printed = example("asos_replay.py", path)
    assert table(printed) == {"1e3": [1, 1, 0, 20, 12], "007": [0, 0, 1, 10, 0]}
    assert {
        "Days saved: 12.0 of 30.0 (40%)",
        "Early rejections that the final data contradict: 1 of 1",
        "Early acceptances that the final data contradict: 1 of 1",
        "Rows skipped: 6 of 13",
        "a count of zero: 2",
        "no variance: 1",
        "a flaw in another variant: 1",
        "a count that falls: 1",
        "new figures for the same count: 1",
    } <= {line.strip() for line in printed.splitlines()}


def by_the_reference(rows):
    """One experiment's line of the table, with no server and none of the script's code."""
    rows = rows.assign(t=rows.variant_id + "/" + rows.metric_id, c=rows.metric_id)
    hypotheses = [
        {
            "id": t,
            "control": c,
            "model": {"type": "proportions" if c == "1" else "means", "alternative": [0.98, 1.02]},
        }
        for t, c in rows[["t", "c"]].drop_duplicates().values
    ]
    session = Reference({"decisions": "per_stream", "hypotheses": hypotheses})
    last_day = rows.time_since_start.max()
    for day, today in rows[rows.time_since_start >= 7].dropna().groupby("time_since_start"):
        summaries = {
            row[arm]: {"stream": row[arm]}
            | {name: row[f"{name}_{arm}"] for name in ("count", "mean", "variance")}
            for row in today.to_dict("records")
            for arm in "tc"
        }
        session.post({"summaries": list(summaries.values())})
        saved = round(last_day - day, 1)
        if session.reason:
            break
    counts = [len(session.having(verdict)) for verdict in ("rejected", "accepted", "undecided")]
    return [*counts, round(last_day, 1), saved]


@pytest.mark.slow
def test_the_real_experiments(real_data, example, documented):
    path = real_data / "asos_experiments.csv"
    printed = example("asos_replay.py", path)
    assert printed.split("\n\n")[1] in documented
    skipped = dict(re.findall(r"^  (.+): (\d+)$", printed, re.MULTILINE))
    flaws = ("no variance", "a count of zero", "a count that falls")
    assert [skipped[flaw] for flaw in flaws] == ["540", "8", "4"]

    data = pd.read_csv(path, dtype=dict.fromkeys(("experiment_id", "variant_id", "metric_id"), str))
    results, compared = table(printed), 0
    assert len(results) == 35
    for name, rows in data.groupby("experiment_id"):
        # The reference has no rule for a count that stalls or falls.
        steps = rows.groupby(["variant_id", "metric_id"])[["count_c", "count_t"]].diff()
        if not (steps <= 0).any(axis=None):
            assert results[name] == by_the_reference(rows), name
            compared += 1
    assert compared >= 20

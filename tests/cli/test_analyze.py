"""`seqgap analyze` with no server."""

import csv
import gzip
import json
from pathlib import Path

import numpy as np
import pytest

from tests.files.reading import analyze, as_csv
from tests.support import reference

COMPARE = ("users.csv", "--arm", "group", "--control", "old", "--metric", "paid")
# With two hypotheses, b = log(80) = 4.38 and a = log(20) = 3.00.
DESIGN = "model: {type: llr}\ndecisions: per_stream\nhypotheses: [{id: '[red]$a$'}, {id: 結}]\n"
EVENTS = (
    "Title\n\nday,[red]$a$,結\n2025-01-01,3,\n2025-01-02,2,-1\n2025-01-03,0,-3\n2025-01-04,1,1\n"
)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("design.yaml").write_text(DESIGN, encoding="utf-8")
    Path("events.csv").write_text(EVENTS, encoding="utf-8")
    rng = np.random.default_rng(0)
    arms = rng.choice(["old", "new", "NA"], 900)
    columns = (
        arms,
        rng.random(900) < 0.3 + 0.4 * (arms == "new"),
        *rng.normal([9, 0], 1, (900, 2)).T,
    )
    rows = [("group", "paid", "spend", "profit"), *zip(*columns, strict=True)]
    Path("users.csv").write_text(as_csv(rows))


def test_the_report_says_what_was_decided_where_and_what_was_spare():
    lines = analyze("events.csv", "--design", "design.yaml", "--time", "day").splitlines()
    assert lines[:3] == [
        "Read 7 values from 4 rows (wide layout).",
        "Missing, and left out: 1 in '結'.",
        "Each cell is one value of its column's stream.",
    ]
    cells = [line.split() for line in lines]
    assert ["[red]$a$", "4", "1.500"] in cells and ["結", "3", "-1.000"] in cells
    stop = lines.index("Stopped at row 6 (2025-01-03): every hypothesis has its verdict.")
    assert (
        lines[stop + 1] == "It used 5 observations, from 3 rows. The other 2 (29%) were not needed."
    )
    verdicts = [each[:3] for each in cells[stop + 5 : stop + 7]]
    assert verdicts == [["[red]$a$", "rejected", "5"], ["結", "accepted", "6"]]


def test_standard_input_may_be_gzipped():
    result = analyze("-", "--design", "design.yaml", "--json", input=gzip.compress(EVENTS.encode()))
    assert (result["status"], result["rejected"]) == ("stopped", ["[red]$a$"])
    assert [item["decided_at"] for item in result["hypotheses"]] == [2, 5]
    assert result["table"]["missing"] == {"結": 1}


def test_a_table_that_ends_first_leaves_the_test_running_unless_closed():
    arguments = "events.csv", "--design", "design.yaml", "--skip-row", 6
    assert "the test needs more data" in analyze(*arguments)
    assert "Ended inconclusive: the test was closed" in analyze(*arguments, "--close")


def test_sorted_rows_get_a_warning_and_no_guarantee():
    Path("sorted.csv").write_text("[red]$a$,結\n" + "1,0\n" * 40 + "0,1\n" * 40, encoding="utf-8")
    printed = analyze("sorted.csv", "--design", "design.yaml")
    assert "a sequential test on them is meaningless" in printed and "Guarantee" not in printed


@pytest.mark.parametrize(
    ("procedure", "labels"),
    [
        ("{}", ["b = 4.38", "−a = −3.00", "[red]$a$: rejected"]),
        ("{type: stepwise}", ["evidence of no effect", "[red]$a$: rejected"]),
        ("{type: gap, signals: 1}", ["c = 3.00", "ranks 1 and 2"]),
    ],
)
def test_the_plot_has_the_boundaries(procedure, labels):
    Path("design.yaml").write_text(f"{DESIGN}procedure: {procedure}", encoding="utf-8")
    analyze("events.csv", "--design", "design.yaml", "--plot", "plot.svg")
    drawn = Path("plot.svg").read_text(encoding="utf-8")
    assert [label for label in labels if label not in drawn] == []


def test_a_design_is_built_with_a_model_for_each_metric_and_can_be_saved():
    arguments = *COMPARE, "--metric", "spend", "--metric", "profit", "--alpha", 0.01
    arguments += "--lift", "40%", "--lift", "Spend=0.05", "--difference", "profit=0.5"
    result = analyze(*arguments, "--json")
    design = result["design"]
    assert design["decisions"] == "per_stream"
    assert (design["procedure"]["dependence"], design["procedure"]["alpha"]) == ("arbitrary", 0.01)
    assert [
        (each["id"], each["control"], *map(each["model"].get, ("type", "scale", "alternative")))
        for each in design["hypotheses"]
    ] == [
        (f"{arm}/{metric}", f"old/{metric}", *model)
        for metric, *model in [
            ("paid", "proportions", "ratio", [0.6, 1.4]),
            ("spend", "means", "ratio", [0.95, 1.05]),
            ("profit", "means", "difference", [-0.5, 0.5]),
        ]
        for arm in ("NA", "new")
    ]
    assert result["rejected"] == ["new/paid"]
    Path("saved.yaml").write_text(analyze(*arguments).split("\n\n")[-1])
    assert analyze("users.csv", "--arm", "group", "--design", "saved.yaml", "--json") == result


def test_slips_in_the_arm_column_are_reported():
    with Path("users.csv").open("a") as file:
        file.write("NEW ,1,1,1\nnwe,1,1,1\n")
    result = analyze(*COMPARE, "--lift", "5%", "--missing", "NA", "--json")
    assert [each["id"] for each in result["hypotheses"]] == ["new/paid"]
    assert [each["code"] for each in result["warnings"]] == ["arms_merged", "arm_left_out"]


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        (["users.csv"], 2, "give --design FILE, or build"),
        (COMPARE, 2, "Missing: --lift"),
        ([*COMPARE, "--lift", "5"], 2, "such as 5% or 0.05"),
        ([*COMPARE, "--lift", "5%", "--lift", "6%"], 2, "two sizes"),
        ([*COMPARE, "--lift", "spend=5%"], 2, "add --metric"),
        ([*COMPARE, "--lift", "paid=5%", "--metric", "spend"], 2, "'spend' has no size"),
        ([*COMPARE, "--lift", "5%", "--design", "design.yaml"], 2, "builds a design"),
        ([*COMPARE, "--lift", "5%", "--metric", "profit"], 1, "--difference 'profit=SIZE'"),
        ([*COMPARE, "--difference", "2"], 1, "must be below 1"),
        ([*COMPARE, "--lift", "5%", "--control", "A"], 1, "one of 'NA', 'new', 'old'"),
        ([*COMPARE, "--lift", "5%", "--arm", "spend"], 1, "over 200 different values"),
        ([*COMPARE, "--lift", "5%", "--metric", "spent"], 1, "did you mean 'spend'?"),
        (["users.csv", "--design", "design.yaml"], 1, "users.csv: no column"),
        (["users.csv", "--design", "absent.json"], 1, "absent.json: No such file"),
        (["events.csv", "--design", "design.yaml", "--encoding", "dos"], 2, "such as utf-8"),
        (["events.csv", "--design", "design.yaml", "--plot", "plot.doc"], 2, ".png"),
        (["events.csv", "--session", "x"], 2, "both --server URL and --session ID"),
        (["events.csv", "--session", "x", "--server", "nowhere"], 2, "--server takes an address"),
    ],
)
def test_a_wrong_command_is_told_how_to_mend_it(arguments, code, cause):
    assert cause in analyze(*arguments, code=code)


def test_the_stroke_trial_with_its_design(real_data):
    design = real_data / "stroke_trial.design.json"
    result = analyze(
        real_data / "stroke_trial.csv", "--design", design, "--arm", "aspirin", "--json"
    )
    assert (result["reason"], result["observations"]) == ("intersection", 24_512)
    assert (result["rejected"], result["accepted"]) == (["ischaemic_stroke", "bleed"], ["death"])
    assert (result["stop"]["rows_used"], result["stop"]["row"]) == (8_171, 8_172)
    assert result["warnings"] == []


def test_the_stroke_trial_with_no_design(real_data):
    result = analyze(
        *(real_data / "stroke_trial.csv", "--arm", "aspirin", "--control", "N", "--lift", "25%"),
        *("--metric", "death", "--metric", "ischaemic_stroke", "--metric", "bleed", "--json"),
    )
    assert (result["rejected"], result["accepted"]) == (
        ["Y/ischaemic_stroke", "Y/bleed"],
        ["Y/death"],
    )


@pytest.mark.slow
def test_asos_summaries_agree_with_the_reference_and_need_restate_where_a_count_stalls(real_data):
    experiments = {}
    with (real_data / "asos_experiments.csv").open() as file:
        for row in csv.DictReader(file):
            for arm in "ct":
                stream = f"{row['variant_id']}{arm}/{row['metric_id']}"
                figures = [row[f"{name}_{arm}"] for name in ("count", "mean", "variance")]
                experiments.setdefault(row["experiment_id"], []).append(
                    [row["time_since_start"], stream, *figures]
                )
    falling = 0
    for rows in experiments.values():
        treated = sorted({row[1] for row in rows if "t/" in row[1]})
        design = {
            "decisions": "per_stream",
            "model": {"type": "means", "alternative": [0.98, 1.02]},
            "hypotheses": [{"id": name, "control": name.replace("t", "c")} for name in treated],
        }
        Path("asos.json").write_text(json.dumps(design))
        Path("asos.csv").write_text(
            as_csv([["look", "stream", "count", "mean", "variance"], *rows])
        )
        looks, latest, falls = {}, {}, False
        for look, stream, *figures in sorted(rows, key=lambda row: float(row[0])):
            count, mean, variance = (float(each or "nan") for each in figures)
            if count == 0 or not np.isnan(variance):
                summary = {"stream": stream, "count": count, "mean": mean, "variance": variance}
                looks.setdefault(look, []).append(summary)
                last = latest.get(stream, summary)
                falls |= count <= last["count"] and count + last["count"] > 0 and summary != last
                latest[stream] = summary
        if falls:
            falling += 1
            assert "counts must grow" in analyze("asos.csv", "--design", "asos.json", code=1)
        result = analyze("asos.csv", "--design", "asos.json", "--json", *["--restate"] * falls)
        expected = reference.run(design, [{"summaries": each} for each in looks.values()])
        assert [each["verdict"] for each in result["hypotheses"]] == expected.verdicts
        assert [each["decided_at"] for each in result["hypotheses"]] == expected.decided_at
    assert 0 < falling < len(experiments)


def test_a_bound_is_never_rounded_onto_the_null():
    Path("design.yaml").write_text(
        "hypotheses: [{id: a, model: {type: normal, null: 1000, alternative: 1001}}]"
    )
    arguments, rows = ("-", "--design", "design.yaml"), "a\n" + "1001\n" * 9
    exact = analyze(*arguments, "--json", input=rows)["hypotheses"][0]["interval"]["lower"]
    line = next(x for x in analyze(*arguments, input=rows).splitlines() if "  rejected" in x)
    assert 1000 < exact < 1000.5 and 1000 < float(line.split()[-3]) < 1000.5

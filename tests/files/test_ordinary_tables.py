"""Simulated tables in the shapes that people export, each of which invites a wrong answer."""

import csv
import gzip
import shlex
from pathlib import Path

import pytest

from tests.files.reading import analyze, sizes, warned

A = "--arm variant --control control"
DAILY_TOTALS = f"daily_totals.csv {A} --metric conversions --lift 10%"
DAILY_RATES = (
    "daily_rates.csv --design daily_rates.yaml --stream-column variant --look-column date "
    "--count-column visitors --mean-column rate"
)
STAGES = "stage_totals.csv --design stage_totals.yaml"
CODED = "coded12.csv.gz --arm arm --control placebo --metric died"
BLANKS = f"leftjoin_blanks.csv.gz {A} --lift 20% --metric"
LOG = f"event_log.csv.gz {A} --metric converted --difference 0.03 --id-column user --time timestamp"
UNEVEN = f"uneven_split.csv.gz {A} --metric paid --lift 20% --id-column user"
OUTLIER = f"outlier.csv.gz {A} --metric clicks --lift 10%"


@pytest.fixture(autouse=True)
def in_fixtures(monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[1] / "fixtures" / "tables")


def run(command):
    return analyze(*shlex.split(command), "--json")


def rows_of(name):
    with gzip.open(name, "rt") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("command", "named"),
    [
        (DAILY_TOTALS, ["--count-column visitors"]),
        (DAILY_RATES, ["successes", "--totals per-period"]),
        (STAGES, ["--totals per-period"]),
        (f"{CODED} --lift 25%", ["--success 2", "--as-numbers died"]),
        (f"{BLANKS} paid", ["--blank zero", "--blank missing"]),
        (f"{BLANKS} revenue", ["--blank zero", "--blank missing"]),
        (LOG, ["seqgap replay", *(f"--per-unit {r}" for r in ("any", "sum", "first", "last"))]),
    ],
)
def test_a_table_that_would_be_misread_is_refused_with_the_way_out(command, named):
    message = analyze(*shlex.split(command), code=1)
    assert [each for each in named if each not in message] == []
    assert "--restate" not in message


@pytest.mark.parametrize(
    ("command", "treatment", "control"),
    [
        (f"{DAILY_TOTALS} --count-column visitors --time date", (5917, 50301), (7581, 75414)),
        (f"{DAILY_TOTALS} --count-column visitors", (5917, 50301), (7581, 75414)),
        (f"{DAILY_RATES} --totals per-period", (2346, 20247), (2010, 20247)),
        (
            f"daily_rates.csv {A} --metric rate --count-column visitors --lift 10%",
            (2346, 20247),
            (2010, 20247),
        ),
        (f"{CODED} --lift 25% --success 2", (151, 1528), (304, 1472)),
        (f"{CODED} --lift=-20% --success 2 --procedure stepwise", (151, 1528), (304, 1472)),
        (f"{BLANKS} paid --blank zero", (555, 2971), (309, 3029)),
        (f"{LOG} --per-unit any", (404, 2071), (201, 1929)),
    ],
)
def test_read_rightly_it_gives_the_effect(command, treatment, control):
    result = run(command)
    found = [(each["successes"], each["count"]) for each in result["table"]["arms"]]
    assert found == [treatment, control]
    (item,) = result["hypotheses"]
    assert item["verdict"] == "rejected"
    rises = treatment[0] / treatment[1] > control[0] / control[1]
    assert (item["estimate"] > result["design"]["hypotheses"][0]["model"]["null"]) == rises


def test_stages_are_pooled():
    drug, placebo = sizes(run(f"{STAGES} --totals per-period")).values()
    assert drug == (37, pytest.approx((22 * 118 + 15 * 116) / 37))
    assert placebo == (21, pytest.approx((14 * 133 + 7 * 131) / 21))


def test_a_closed_test_says_that_it_was_waiting_for_burn_in():
    printed = analyze(*shlex.split(STAGES), "--totals", "per-period", "--close")
    assert "burn_in" in printed and "keep posting" not in printed


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--success 2 --lift 25%", "is lower than the control."),
        (
            "--success 2 --lift=-25% --procedure stepwise",
            "is lower than the control, which is better.",
        ),
        ("--success 1 --lift=-10%", "is higher than the control, which is worse."),
    ],
)
def test_the_report_says_which_way_an_effect_goes(flags, said):
    assert f"drug/died {said}" in analyze(*shlex.split(f"{CODED} {flags}"))


def test_codes_can_be_kept_as_numbers():
    found = sizes(run(f"{CODED} --lift 25% --as-numbers died"))
    assert found["drug/died"] == (1528, pytest.approx(1 + 151 / 1528))


def test_blanks_can_be_left_out():
    result = run(f"{BLANKS} revenue --blank missing")
    assert [count for count, _ in sizes(result).values()] == [555, 309]
    assert result["table"]["missing"] == {"revenue": 6000 - 555 - 309}


def test_repeated_users_get_a_warning_and_no_guarantee():
    command = f"repeated_users.csv.gz {A} --metric paid --lift 10%"
    message = warned(run(command))["repeated_ids"]
    assert "'user_id' looks like an id, and has 600 values in 12,816 rows" in message
    assert "--id-column user_id" in message and "--per-unit" in message
    assert "Guarantee" not in analyze(*shlex.split(command))
    result = run(f"{command} --id-column user_id --per-unit mean")
    assert result["table"]["values"] == 600 and result["rejected"] == []


def test_a_user_stays_in_the_first_arm_seen():
    firsts = {}
    for row in rows_of("both_arms.csv.gz"):
        firsts.setdefault(row["user"], row)
    result = run(f"both_arms.csv.gz {A} --metric paid --lift 30% --id-column user")
    for arm in ("test", "control"):
        paid = [int(row["paid"]) for row in firsts.values() if row["variant"] == arm]
        assert sizes(result)[f"{arm}/paid"] == (len(paid), pytest.approx(sum(paid) / len(paid)))
    assert "1,186 of 3,000" in warned(result)["ids_in_both_arms"]


def test_an_uneven_split_is_shown_and_checked_against_the_plan():
    opening = analyze(*shlex.split(UNEVEN)).partition("Stopped")[0]
    assert all(each in opening for each in ("10,014", "7,741", "10.4%", "13.3%", "--split"))
    for split in ("control=56,test=44", "56/44", "0.56:0.44", "test=44% --split control=56%"):
        assert warned(run(f"{UNEVEN} --split {split}")) == {}
    assert list(warned(run(f"{UNEVEN} --split 50/50"))) == ["split_mismatch"]


@pytest.mark.parametrize("flags", ["", "--ignore-unknown", "--treatment test"])
def test_a_stray_arm_is_left_out(flags):
    result = run(f"stray_arm.csv.gz {A} --metric paid --lift 20% {flags}")
    assert (result["status"], result["rejected"]) == ("stopped", ["test/paid"])
    assert result["table"]["values"] == 3998
    assert ("'undefined' (2)" in warned(result).get("arm_left_out", "")) != ("test" in flags)


def test_an_outlier_is_named_and_can_be_capped():
    row = 2 + [each["clicks"] for each in rows_of("outlier.csv.gz")].index("20000")
    message = warned(run(OUTLIER))["outliers"]
    assert f"row {row} has 20,000" in message and "--cap" in message
    result = run(f"{OUTLIER} --cap 50")
    assert [round(mean, 3) for _, mean in sizes(result).values()] == [3.571, 3.011]
    assert (result["rejected"], result["warnings"]) == (["test/clicks"], [])


def test_hazard_ratios_tested_against_zero_get_a_warning_and_no_guarantee():
    command = "hazard_ratio.csv --design hazard_ratio.yaml"
    assert "log scale" in warned(run(command))["estimate_may_be_ratio"]
    assert "Guarantee" not in analyze(*shlex.split(command))


@pytest.mark.parametrize("name", ["spaces.txt", "quoted_lines.csv"])
def test_spaces_and_quoted_lines_are_read(name):
    found = sizes(run(f"{name} {A} --metric paid --lift 10%"))
    assert found == {"test/paid": (1, 1), "control/paid": (1, 0)}


def test_an_alternative_meant_as_a_lift_gets_a_warning(tmp_path):
    (design := tmp_path / "design.yaml").write_text(
        "model: {type: proportions, alternative: 0.05}\nhypotheses: [{id: test, control: control}]"
    )
    result = run(f"spaces.txt --design {design} --arm variant --metric paid")
    assert "a fall of 95%" in warned(result)["alternative_implausible"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--per-unit any", "--per-unit needs --id-column"),
        ("--mean-column paid", "--mean-column has no effect"),
        ("--look-column user", "--look-column has no effect"),
        ("--variance-column user", "--variance-column has no effect"),
        ("--stream-column variant", "--stream-column has no effect"),
        ("--value-column user", "no stream reads 'user'"),
        ("--restate", "--restate has no effect"),
        ("--final", "--final has no effect"),
        ("--event-value 1", "--event-value has no effect"),
        ("--metric-holds sum", "--metric-holds has no effect"),
        ("--date-order dmy", "--date-order has no effect"),
        ("--sheet Data", "--sheet has no effect"),
        ("--skip-row 9", "--skip-row 9 has no effect"),
        ("--cap 5", "--cap has no effect"),
        ("--layout long", "needs a design file"),
        ("--blank spend=zero", "--blank names 'spend'"),
        ("--treatment tset", "--treatment takes one of 'test'"),
        ("--split test=1", "no share for 'control'"),
        ("--split 1/2/3", "one share for each"),
        ("--split half", "--split takes ARM=SHARE"),
        *(
            (f"--{flag} absent", "no column 'absent'")
            for flag in ("time", "id-column", "count-column", "stratum-column", "covariate-column")
        ),
    ],
)
def test_an_option_with_no_effect_is_an_error(flags, cause):
    command = f"spaces.txt {A} --metric paid --lift 10% {flags}"
    assert cause in analyze(*shlex.split(command), code=1)

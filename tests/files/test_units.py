"""One value for each unit, and the adjusted models' columns, against plain Python."""

import json
from collections import defaultdict

import numpy as np
import pytest

from seqgap import SequentialTest
from seqgap.files import repeated_ids, spool
from seqgap.files.readers import delimited
from tests.files.reading import analyze, as_csv, compared, sizes, warned

RULES = {
    "any": lambda values: float(any(values)),
    "sum": sum,
    "mean": lambda values: sum(values) / len(values),
    "first": lambda values: values[0],
    "last": lambda values: values[-1],
}


@pytest.mark.parametrize("blank", ["zero", "missing"])
@pytest.mark.parametrize("rule", RULES)
def test_a_units_rows_are_combined_from_its_first_arm_on(monkeypatch, rule, blank):
    monkeypatch.setattr(delimited, "_BLOCK_BYTES", 900)
    monkeypatch.setattr(spool, "IN_MEMORY", 64)
    rng = np.random.default_rng(1)
    rows = [
        [f"u{rng.integers(90)}", time, rng.choice(["a", "b", ""]), rng.choice(["", 0, 0, 3, 7.5])]
        for time in rng.permutation(300)
    ]
    arms, values = {}, defaultdict(list)
    for user, _, arm, value in sorted(rows, key=lambda row: row[1]):
        if arm:
            arms.setdefault(user, arm)
        if user in arms and value:
            values[user].append(float(value))
    flags = "--id-column", "user", "--time", "t", "--per-unit", rule, "--blank", blank
    result = compared([["user", "t", "arm", "x"], *rows], "x", *flags)
    for arm in "ab":
        users = [user for user in arms if arms[user] == arm and (values[user] or blank == "zero")]
        expected = [RULES[rule](values[user] or [0]) for user in users]
        assert sizes(result)[f"{arm}/x"] == (len(users), pytest.approx(np.mean(expected)))


def test_each_metric_has_its_own_rule():
    rows = "user,arm,event,spend\n1,a,view,\n1,a,buy,5\n1,a,buy,6\n2,b,view,\n3,b,buy,4\n"
    flags = "--metric", "spend", "--id-column", "user", "--success", "event=buy", "--blank", "zero"
    result = compared(rows, "event", *flags, "--per-unit", "sum", "--per-unit", "event=any")
    expected = {"a/event": (1, 1), "b/event": (2, 0.5), "a/spend": (1, 11), "b/spend": (2, 2)}
    assert sizes(result) == expected


def test_copies_of_a_row_count_once():
    result = compared("user,arm,x\n1,a,1\n2,b,0\n1,a,1\n", "x", "--id-column", "user")
    assert result["table"]["values"] == 2 and ": 1." in warned(result)["duplicate_ids"]


def visits(name, users=40, each=3):
    rng = np.random.default_rng(0)
    rows = ([f"P-{n % users}", "ab"[n % 2], rng.integers(2)] for n in range(users * each))
    return [[name, "arm", "x"], *rows]


@pytest.mark.parametrize(
    "name",
    ["user_id", "CustomerID", "record_id", "USUBJID", "Patient No.", "userId", "email", "id"],
)
def test_ids_are_known_by_the_names_that_people_give_them(name):
    assert "40 values in 120 rows" in warned(compared(visits(name)))["repeated_ids"]
    assert "repeated_ids" not in warned(compared(visits(name, each=1)))


@pytest.mark.parametrize("name", ["site_id", "country", "paid", "experiment_id"])
def test_other_columns_may_repeat(name):
    assert "repeated_ids" not in warned(compared(visits(name)))


def test_repeated_users_are_noticed_behind_an_id_for_each_order():
    rows = [[n or "order", *row] for n, row in enumerate(visits("user_id"))]
    assert "repeated_ids" in warned(compared(rows, "x", "--id-column", "order"))


def test_in_a_long_table_repeats_are_estimated_from_a_sample_of_ids(monkeypatch):
    monkeypatch.setattr(repeated_ids, "_MOST_KEPT", 500)
    assert "about 2,000 values" in warned(compared(visits("user_id", 2000)))["repeated_ids"]


@pytest.mark.parametrize(
    ("stray", "tested"), [(("typo", 3), ["b/x"]), (("canary", 60), ["b/x", "canary/x"])]
)
def test_a_small_arm_that_may_be_real_stays(stray, tested):
    arms = ["a", "b"] * 4000 + [stray[0]] * stray[1]
    result = compared([["arm", "x"], *([arm, n % 3 % 2] for n, arm in enumerate(arms))])
    assert [each["id"] for each in result["hypotheses"]] == tested


def test_arms_that_differ_only_in_punctuation_get_a_warning():
    assert "similar_arms" in warned(compared("arm,x\na,1\nb,0\na.,1\n"))


def test_a_code_is_matched_however_it_is_written():
    rows = "arm,x\na,2.0\na,1\nb,2.00E+00\nb,1.0\nb,02\nb,1\n"
    assert sizes(compared(rows, "x", "--success", "2")) == {"a/x": (2, 0.5), "b/x": (4, 0.5)}


def test_visits_with_neither_id_nor_arm_get_a_warning():
    rows = "patient,arm,x\n" + "".join(f"{n},{'ab'[n % 2]},{n % 7}\n,,3\n,,4\n" for n in range(20))
    assert "40 of 60 rows" in warned(compared(rows))["rows_without_arm"]


def test_a_date_can_stand_for_yes():
    rows = "arm,x\na,2025-03-02 10:00\na,\nb,NULL\nb,2025-03-04\nb,\nb,\n"
    assert "--success '*'" in compared(rows, code=1)
    result = compared(rows, "x", "--success", "*", "--blank", "zero")
    assert sizes(result) == {"a/x": (2, 0.5), "b/x": (4, 0.25)}


def adjusted_rows():
    rng = np.random.default_rng(2)
    before, site = rng.gamma(4, 2, 600), rng.integers(3, size=600)
    columns = rng.choice(["a", "b"], 600), before + site + rng.random(600), before, site
    return [["arm", "x", "before", "site"], *zip(*(each.tolist() for each in columns), strict=True)]


@pytest.mark.parametrize(
    ("flags", "option", "argument"),
    [
        (["--covariate-column", "before"], {"covariate": True}, {"covariates": 2}),
        (["--denominator-column", "x=before"], {"denominator": True}, {"denominators": 2}),
        (["--cap", "12"], {"cap": 12}, {}),
        (
            ["--stratum-column", "site", "--covariate-column", "before"],
            {"stratified": True, "covariate": True},
            {"strata": 3, "covariates": 2},
        ),
    ],
)
def test_the_adjusted_models_get_their_columns(tmp_path, flags, option, argument):
    rows = adjusted_rows()
    result = compared(rows, "x", *flags, size=("--lift", "0.1%"))
    design = result["design"]
    assert option.items() <= design["hypotheses"][0]["model"].items()
    columns = list(zip(*rows[1:], strict=True))
    test = SequentialTest(design)
    extra = {name: list(columns[place]) for name, place in argument.items()}
    test.observe([f"{arm}/x" for arm in columns[0]], list(columns[1]), **extra)
    expected = test.hypotheses()[0]
    assert result["observations"] == 600
    for key in ("llr", "estimate"):
        assert result["hypotheses"][0][key] == pytest.approx(expected[key])

    # A design that counts its looks takes the same rows as one summary.
    (path := tmp_path / "design.json").write_text(json.dumps(design | {"max_looks": 1}))
    flags = [] if "cap" in option else flags
    once = analyze("-", "--design", path, "--arm", "arm", *flags, "--json", input=as_csv(rows))
    assert once["reason"] == "max_looks"
    assert once["hypotheses"][0]["llr"] == pytest.approx(expected["llr"])


def test_a_blank_covariate_is_zero_and_a_blank_denominator_is_missing():
    rows = "arm,x,y\na,1.5,\na,2.5,1\nb,3.5,1\n"
    assert sizes(compared(rows, "x", "--covariate-column", "y"))["a/x"] == (2, 2)
    result = compared(rows, "x", "--denominator-column", "y")
    assert sizes(result)["a/x"] == (1, 2.5) and result["table"]["missing"] == {"y": 1}


@pytest.mark.parametrize(
    ("model", "flags", "cause"),
    [
        ({}, ["--covariate-column", "before"], 'no model that reads it has "covariate": true'),
        ({}, ["--stratum-column", "site"], 'no model that reads it has "stratified": true'),
        ({"covariate": True}, [], "--covariate-column"),
        ({"stratified": True}, [], "--stratum-column"),
        ({"covariate": True}, ["--covariate-column", "x"], "cannot be its own covariate"),
    ],
)
def test_the_design_and_the_columns_must_agree(tmp_path, model, flags, cause):
    model = {"type": "means", "alternative": 1.1, **model}
    (path := tmp_path / "design.json").write_text(
        json.dumps({"model": model, "hypotheses": [{"id": "b/x", "control": "a/x"}]})
    )
    rows = as_csv(adjusted_rows())
    assert cause in analyze("-", "--design", path, "--arm", "arm", *flags, input=rows, code=1)

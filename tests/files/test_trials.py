"""Tables of times to an event: ADaM in several formats, and others by their flags."""

import io
import json

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from scipy.optimize import minimize_scalar

from seqgap.files.options import TableOptions
from seqgap.files.preview import preview
from tests.files.reading import analyze, warned

ARMS = {"Placebo": 1, "Low Dose": 1.5, "High Dose é": 3}
ADAM = "--arm", "TRTP", "--control", "Placebo", "--hazard-ratio", 2


def adtte():
    rng, rows = np.random.default_rng(0), []
    for endpoint in ("OS", "PFS"):
        for n in range(240):
            arm = list(ARMS)[n % 3]
            time, limit = rng.exponential(200 / ARMS[arm]), rng.uniform(50, 300)
            censored = rng.integers(1, 3) * (time > limit)
            rows.append([f"01-{n}", arm, n % 4, endpoint, round(min(time, limit)), censored])
    return pd.DataFrame(rows, columns=["USUBJID", "TRTP", "SITEID", "PARAMCD", "AVAL", "CNSR"])


def hazard_ratio(frame, arm, endpoint, strata):
    """By a search over Cox's partial likelihood with Efron's ties, written out."""
    own = frame[(endpoint == frame.PARAMCD) & frame.TRTP.isin([arm, "Placebo"])]
    terms = []
    for _, part in own.groupby("SITEID") if strata else [(None, own)]:
        time, event, treated = part.AVAL.values, part.CNSR.values == 0, part.TRTP.values == arm
        for moment in set(time[event]):
            risk, now = time >= moment, event & (time == moment)
            for share in np.arange(now.sum()) / now.sum():
                left = [
                    (risk & side).sum() - share * (now & side).sum() for side in (treated, ~treated)
                ]
                terms.append([(now & treated).sum() / now.sum(), *left])
    events, first, second = np.array(terms).T
    best = minimize_scalar(lambda b: (np.log(np.exp(b) * first + second) - events * b).sum())
    return np.exp(best.x)


def as_xpt(frame, tmp_path, version=5):
    pyreadstat.write_xport(frame, path := tmp_path / "adtte.xpt", file_format_version=version)
    return path.read_bytes()


@pytest.mark.parametrize("strata", [False, True])
def test_each_arms_hazard_ratio_from_a_transport_file(tmp_path, strata):
    frame = adtte()
    flags = ["--stratum-column", "SITEID"] * strata
    result = analyze("-", *ADAM, *flags, "--json", input=as_xpt(frame, tmp_path))
    assert len(result["hypotheses"]) == 4 and "High Dose é/OS" in result["rejected"]
    for item in result["hypotheses"]:
        expected = hazard_ratio(frame, *item["id"].split("/"), strata)
        assert item["estimate"] == pytest.approx(expected, rel=1e-5)
    assert result["observations"] == (frame.CNSR == 0).sum()
    assert result["table"]["unit"] == "USUBJID"


def test_every_format_gives_the_same(tmp_path):
    frame = adtte()
    expected = analyze("-", *ADAM, "--json", input=frame.to_csv())["table"]["arms"]
    for content in (
        as_xpt(frame, tmp_path, version=8),
        as_xpt(frame, tmp_path).replace("é".encode(), b"\xe9 "),
        frame.to_parquet(),
        frame.rename(columns=str.lower).to_json(orient="records", lines=True),
        frame.assign(CNSR=frame.CNSR.replace(0, 16.0**-65)).to_csv(),
    ):
        assert analyze("-", *ADAM, "--json", input=content)["table"]["arms"] == expected


def test_the_report_says_which_value_is_an_event():
    printed = analyze("-", *ADAM, "--metric", "os", input=adtte().to_csv())
    assert "In 'CNSR', '0' is an event, and '1', '2' censored." in printed
    assert (
        "hazard ratio" in printed and "240 of other endpoints" in printed and "PFS" not in printed
    )


OTHER = "id,arm,days,status\n1,a,5,2\n2,a,6,1\n3,b,7,2\n4,b,8,2\n5,b,,1\n"
FLAGS = "--arm arm --control a --hazard-ratio 0.5 --follow-up-column days --event-column status"


def test_flags_name_the_columns_of_another_table():
    assert "--event-value 1 ('1' is an event), or --event-value 2" in analyze(
        "-", *FLAGS.split(), input=OTHER, code=1
    )
    table = analyze("-", *FLAGS.split(), "--event-value", 2, "--json", input=OTHER)["table"]
    assert [(each["count"], each["events"]) for each in table["arms"]] == [(2, 2), (2, 1)]
    assert table["missing"] == {"days": 1}


def test_the_preview_knows_a_trial(tmp_path):
    seen = preview(io.BytesIO(as_xpt(adtte(), tmp_path)), TableOptions(), None)
    assert (seen.kind, seen.options.arm, seen.control) == ("survival", "TRTP", "Placebo")
    seen = preview(io.BytesIO(OTHER.encode()), TableOptions(), None)
    assert (seen.options.follow_up_column, seen.options.event_column) == ("days", "status")


def trial_design(tmp_path):
    hypotheses = [
        {"id": name, "stream": f"low dose/{name}", "control": f"placebo/{name}", "planned": 400}
        for name in ("os", "pfs")
    ]
    design = {"procedure": {"type": "group_sequential"}, "hypotheses": hypotheses}
    (path := tmp_path / "design.json").write_text(
        json.dumps(design | {"model": {"type": "survival", "alternative": 1.5}})
    )
    return "--design", path, "--arm", "TRTP", "--ignore-unknown"


def test_a_cut_is_one_analysis_of_a_group_sequential_design(tmp_path):
    arguments, content = ("-", *trial_design(tmp_path)), adtte().to_csv()
    printed = analyze(*arguments, "--plot", tmp_path / "plot.svg", input=content)
    assert "boundary" in printed and "give --final" in printed
    assert "information fraction" in (tmp_path / "plot.svg").read_text(encoding="utf-8")
    result = analyze(*arguments, "--final", "--json", input=content)
    assert result["decision"] == "stop" and "ended_short_of_plan" in warned(result)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (
            lambda f: f.assign(AVAL=f.AVAL.mask(f.index == 3, -2)),
            "row 5, column 'AVAL': -2 is a neg",
        ),
        (lambda f: pd.concat([f, f[:1]]), "the subject '01-0' is also in row 2"),
        (lambda f: f[(f.TRTP != "Placebo") | (f.PARAMCD == "OS")], "none for 'placebo/pfs'"),
        (lambda f: f.assign(AVALU=["DAYS", "WEEKS"] * 240), "times in 'days', 'weeks'"),
        (lambda f: f.assign(CNSR="Y"), "'Y' is not a number"),
        (lambda f: f.drop(columns="CNSR"), "--follow-up-column"),
    ],
)
def test_a_bad_cut_is_refused(tmp_path, change, cause):
    content = change(adtte()).to_csv(index=False)
    assert cause in analyze("-", *trial_design(tmp_path), input=content, code=1)


def test_other_slips_are_caught(tmp_path):
    content = as_xpt(adtte(), tmp_path)
    as_means = *ADAM[:4], "--metric", "AVAL", "--lift", "20%"
    assert "--hazard-ratio" in analyze("-", *as_means, input=content, code=1)
    assert "0 is an event" in analyze("-", *ADAM, "--event-value", 1, input=content, code=1)
    assert "cut short" in analyze("-", *ADAM, input=content[:-7], code=1)
    assert "cannot read" in analyze("-", *ADAM, input=content[:400], code=1)
    flagged = adtte().assign(ITTFL=["Y"] * 479 + ["N"]).to_csv()
    assert "outside_population" in warned(analyze("-", *ADAM, "--json", input=flagged))

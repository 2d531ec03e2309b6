"""Totals for each day or stage, against the units that they sum up."""

import io
import json

import numpy as np
import pytest
from scipy import stats

from seqgap.design import parse_design
from seqgap.files.options import TableOptions
from seqgap.files.preview import preview
from seqgap.files.questions import LABELS
from tests.files.reading import analyze, as_csv, compared, open_table, sizes, warned

RNG = np.random.default_rng(0)
DAYS = [f"2025-03-{day:02}" for day in range(1, 9)]
SPEND = {(day, arm): RNG.gamma(2, 5, RNG.integers(200, 400)) for day in DAYS for arm in "ab"}
PAID = {cell: (values > 15).astype(float) for cell, values in SPEND.items()}
COUNT = "--count-column", "n"


def so_far(units, day, arm):
    return np.concatenate([units[each, arm] for each in DAYS if each <= day])


def table(units, header, figures, cumulative=False):
    cells = {cell: so_far(units, *cell) if cumulative else units[cell] for cell in units}
    return [["day", "arm", "n", *header], *([*c, len(x), *figures(x)] for c, x in cells.items())]


def whole(units, metric):
    values = {arm: so_far(units, DAYS[-1], arm) for arm in "ba"}
    return {f"{arm}/{metric}": (len(x), pytest.approx(x.mean())) for arm, x in values.items()}


@pytest.mark.parametrize("cumulative", [False, True])
@pytest.mark.parametrize(
    ("name", "figure"),
    [
        ("conversions", lambda x: int(x.sum())),
        ("rate", lambda x: round(x.mean(), 4)),
        ("rate", lambda x: f"{x.mean():.2%}"),
        ("Conversion Rate", lambda x: round(100 * x.mean(), 2)),
        ("paid %", lambda x: round(100 * x.mean(), 2)),
    ],
)
def test_successes_and_rates(name, figure, cumulative):
    rows = table(PAID, [name], lambda x: [figure(x)], cumulative)
    if cumulative:
        assert "--totals cumulative" in compared(rows, name, *COUNT, code=1)
    result = compared(rows, name, *COUNT, *["--totals", "cumulative"] * cumulative)
    assert sizes(result) == whole(PAID, name)
    assert result["design"]["hypotheses"][0]["model"]["type"] == "proportions"


@pytest.mark.parametrize(
    ("header", "figures", "flags"),
    [
        (["mean", "variance"], lambda x: [x.mean(), x.var(ddof=1)], []),
        (["spend", "s"], lambda x: [x.mean(), x.std(ddof=1)], ["--sd-column", "s"]),
        (
            ["total", "v"],
            lambda x: [x.sum(), x.var(ddof=1)],
            ["--variance-column", "v", "--metric-holds", "sum"],
        ),
    ],
)
def test_means_give_the_evidence_of_the_units_behind_them(header, figures, flags):
    size = "--lift", "1%"
    result = compared(table(SPEND, header, figures), header[0], *COUNT, *flags, size=size)
    units = [["arm", "x"], *([arm, x] for (_, arm), values in SPEND.items() for x in values)]
    expected = compared(units, size=size)["hypotheses"][0]
    assert sizes(result) == whole(SPEND, header[0]) and expected["verdict"] == "undecided"
    assert result["hypotheses"][0]["llr"] == pytest.approx(expected["llr"])


def test_pooled_summaries_have_the_moments_of_all_the_units():
    def figures(x):
        c = np.sqrt(x)
        covariate = [c.mean(), c.var(ddof=1), np.cov(x, c)[0, 1]]
        return [x.mean(), x.var(ddof=1), stats.skew(x), *covariate]

    names = [f"covariate_{name}" for name in ("mean", "variance", "covariance")]
    rows = table(SPEND, ["mean", "variance", "skewness", *names], figures)
    rows[0][:3] = "look", "stream", "count"
    model = {"type": "means", "scale": "difference", "alternative": 1, "covariate": True}
    design = parse_design({"model": model, "hypotheses": [{"id": "a", "control": "b"}]})
    with open_table(as_csv(rows), design, totals="per-period") as opened:
        for day, (look, _, _) in zip(DAYS, opened.parts(), strict=True):
            for place, arm in enumerate("ab"):
                x, found = so_far(SPEND, day, arm), [*look.figures[:4], *look.covariate]
                assert [each[place] for each in found] == pytest.approx([len(x), *figures(x)])


@pytest.mark.parametrize(
    "flags",
    [
        ["--arm", "arm", "--metric", "won"],
        ["--arm", "arm", "--value-column", "won"],
        ["--stream-column", "arm", "--metric", "won"],
        ["--stream-column", "arm", "--value-column", "won", "--look-column", "day"],
    ],
)
def test_with_a_design(tmp_path, flags):
    model = {"type": "proportions", "alternative": 1.01}
    (design := tmp_path / "design.json").write_text(
        json.dumps({"model": model, "hypotheses": [{"id": "b", "control": "a"}]})
    )
    rows = as_csv(table(PAID, ["won"], lambda x: [int(x.sum())]))
    result = analyze("-", "--design", design, *COUNT, *flags, "--json", input=rows)
    assert list(sizes(result).values()) == list(whole(PAID, "won").values())


def test_the_order_of_the_rows_does_not_matter():
    header, *rows = table(PAID, ["x"], lambda x: [int(x.sum())])
    first, second = (compared([header, *each], "x", *COUNT) for each in (rows, rows[::-1]))
    assert first["hypotheses"][0]["llr"] == pytest.approx(second["hypotheses"][0]["llr"])
    assert first["observations"] == second["observations"]


def test_running_totals_with_a_correction_are_not_added_up():
    rows = table(PAID, ["x"], lambda x: [int(x.sum())], cumulative=True)
    rows[-1][2:] = rows[-3][2] - 1, rows[-3][3]
    assert "--totals" in compared(rows, "x", *COUNT, code=1)
    assert "--restate" in compared(rows, "x", *COUNT, "--totals", "cumulative", code=1)


def test_running_totals_with_the_newest_first_are_not_added_up():
    header, *rows = table(PAID, ["x"], lambda x: [int(x.sum())], cumulative=True)
    rows = [header[1:], *(row[1:] for row in rows[::-1])]
    assert "--totals" in compared(rows, "x", *COUNT, code=1)


def test_segments_are_added_up_without_their_subtotals():
    rows = "day,arm,device,n,x\n" + "".join(
        f"{day},{arm},phone,100,{x}\n{day},{arm},desk,50,{30 - x}\n{day},{arm},All,150,30\n"
        for (day, arm), x in zip(list(PAID)[:4], (10, 11, 12, 13), strict=True)
    )
    result = compared(rows, "x", *COUNT, "--totals", "per-period")
    assert sizes(result)["b/x"] == (300, pytest.approx(0.2))
    assert set(warned(result)) == {"totals_left_out", "rows_added_up"}


def test_strata_undo_a_ramp_on_a_drifting_baseline():
    rows = "day,arm,n,x\n1,a,9000,450\n1,b,1000,50\n2,a,5000,1000\n2,b,5000,1000\n"
    flags = *COUNT, "--totals", "per-period", "--lift", "x=1%"
    assert compared(rows, "x", *flags, size=())["hypotheses"][0]["estimate"] > 1.5
    result = compared(rows, "x", *flags, "--stratum-column", "day", size=())
    assert result["hypotheses"][0]["estimate"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("values", "flags", "mean"),
    [
        (("0", "1"), [], 0.25),
        (("lived", "died"), ["--success", "died"], 0.25),
        (("3", "5"), ["--metric-holds", "value", "--as-numbers", "x"], 3.5),
    ],
)
def test_a_count_for_each_value(values, flags, mean):
    rows = [
        ["arm", "x", "n"],
        *([a, x, n] for a in "ab" for x, n in zip(values, (30, 10), strict=True)),
    ]
    assert sizes(compared(rows, "x", *COUNT, *flags))["b/x"] == (40, mean)


@pytest.mark.parametrize(
    ("rows", "flags", "cause"),
    [
        ("x,n\na,120,100\nb,90,100", [], "--variance-column"),
        ("revenue,n\na,0.43,100\nb,0.51,100", [], "--variance-column"),
        ("revenue,n\na,43,100\nb,51,100", [], "--metric-holds successes"),
        ("x,n\na,4.3,1000\nb,5.1,1000", [], "--metric-holds percent"),
        ("rate,n\na,12,100\nb,11,100", [], "--metric-holds percent"),
        ("total,n,variance\na,500,100,2\nb,510,100,2", [], "--metric-holds sum"),
        ("x,n\na,1,30\na,2,10\nb,1,20\nb,2,20", [], "--metric-holds value"),
        ("x,n\na,1,30\na,2,10\nb,1,20\nb,2,20", ["--metric-holds", "value"], "--success 2"),
        ("x,n\na,5,100\nb,,100\nb,4,90", [], "--blank zero"),
        ("x,n\na,5,100\nb,4,-90", [], "row 3: a count must be a whole number"),
        ("x,n\na,5,100\nb,140,100", ["--metric-holds", "successes"], "row 3, column 'x': 140 of"),
        ("x,n\na,5,100\nb,4,100", ["--cap", "3"], "--cap has no effect"),
        ("x,n\na,5,100\n2025-03-01,5,100\nb,4,90\n2025-03-02,4,90", [], "has dates"),
    ],
)
def test_what_the_totals_do_not_settle_is_asked(rows, flags, cause):
    assert cause in compared(f"arm,{rows}\n", rows.split(",")[0], *COUNT, *flags, code=1)


def test_small_percentages_are_not_taken_for_shares():
    rare = {cell: (values > 36).astype(float) for cell, values in SPEND.items()}
    rows = table(rare, ["rate"], lambda x: [round(min(x.sum(), 2) / len(x) * 100, 2)])
    assert "--metric-holds percent" in compared(rows, "rate", *COUNT, code=1)


@pytest.mark.parametrize(
    ("rows", "code"),
    [
        ("rate,n\na,0.10,90001\nb,0.11,90002", "rates_rounded"),
        ("x,sessions\na,50,1000\nb,60,1000", "count_not_of_users"),
    ],
)
def test_doubtful_totals_get_a_warning(rows, code):
    metric, count = rows.partition("\n")[0].split(",")
    assert code in warned(compared(f"arm,{rows}\n", metric, "--count-column", count))


def test_a_slip_in_the_counts_is_named_and_misleads_no_guess():
    rows = table(PAID, ["x"], lambda x: [int(x.sum())])
    rows[3][2] = "about 300"
    options = preview(io.BytesIO(as_csv(rows).encode()), TableOptions(), None).options
    assert (options.count_column, options.metric) == ("n", ("x",))
    assert "--count-column n" in compared(rows, code=1)
    assert "row 4, column 'n': 'about 300'" in compared(rows, "x", *COUNT, code=1)


def test_days_can_be_the_units():
    rows = table(SPEND, ["x"], lambda x: [x.mean()])
    assert sizes(compared(rows, "x", "--layout", "arms"))["b/x"][0] == len(DAYS)
    assert "rows_may_be_totals" in warned(compared([[*row[:2], row[3]] for row in rows]))


def test_every_option_has_a_label_for_the_form():
    assert set(vars(TableOptions())) <= set(LABELS)

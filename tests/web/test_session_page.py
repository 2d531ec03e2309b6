"""What a session's page says, and that its figures are the API's."""

import csv
import math
import re

import pytest

from tests.support.api import NEUTRAL, NORMAL, create, hypotheses, observe, ok
from tests.web.reading import listed, page_of, part, shown, text

LLR = {"type": "llr"}
FIVE = [{"id": name} for name in "abcde"]


@pytest.mark.parametrize(
    ("changes", "values", "close", "sentence"),
    [
        ({"hypotheses": []}, [], False, "Not started: this draft has no hypotheses yet."),
        ({"hypotheses": []}, [], True, "Ended undecided: the test reached no verdict."),
        ({}, [9], False, "Continue: there is not yet enough evidence to stop."),
        ({}, [9], True, "Ended with 1 undecided: an effect was found for a (higher)."),
        ({}, [-9, -9], False, "Stop: the effect looked for was ruled out for a and b."),
        (
            {"decisions": "per_stream"},
            [-9],
            False,
            "Continue: 1 hypothesis needs more data; so far the effect looked for was ruled out "
            "for a.",
        ),
        (
            {"hypotheses": FIVE, "model": LLR},
            [-9] * 5,
            False,
            "Stop: the effect looked for was ruled out for all 5 hypotheses.",
        ),
        (
            {"hypotheses": FIVE, "model": LLR},
            [9, 9, 9, 9, -9],
            False,
            "Stop: an effect was found for 4 of 5 hypotheses, and the effect looked for was ruled "
            "out for e.",
        ),
        (
            {"hypotheses": FIVE, "model": LLR},
            [9, -9, -9, -9, -9],
            False,
            "Stop: an effect was found for a, and the effect looked for was ruled out for 4 "
            "others.",
        ),
    ],
)
def test_the_decision_is_one_sentence(http, changes, values, close, sentence):
    path = create(http, **changes)
    if values:
        observe(http, path, *zip("abcde", values, strict=False))
    if close:
        ok(http.post(f"{path}/close"))
    assert text(part(http.get(page_of(path)), "h2", "decision")) == sentence


@pytest.mark.parametrize(
    ("procedure", "words"),
    [
        ({"alpha": 0.01, "beta": 0.1}, "finding is at most 1%, and the chance of wrongly ruling "),
        ({"alpha": 0.01, "beta": 0.1}, "one looked for is at most 10%. The bounds are exact"),
        ({"type": "gap", "signals": 2}, "assumes that exactly 2 of the 5 effects are real"),
        ({"max_signals": 3}, "assumes that 0 to 3 of the 5 effects are real"),
        ({"min_signals": 2, "error_rate": "fdr"}, "at most 5% of the effects found are false"),
    ],
)
def test_the_guarantee_names_its_levels_and_assumptions(http, procedure, words):
    assert words in shown(http.get(page_of(create(http, hypotheses=FIVE, procedure=procedure))))


def test_a_restatement_withdraws_the_guarantee(http):
    path = create(http)
    for count in (4, 2):
        summary = {"stream": "a", "count": count, "mean": NEUTRAL}
        ok(http.post(f"{path}/summaries", json={"summaries": [summary], "restate": True}))
    page = shown(http.get(page_of(path)))
    assert "No guarantee." in page and "at most 5%" not in page
    assert "Warning. The summary of 'a' was restated" in page


def heights(markup, kind):
    """The last height of each line of this kind, in percent from the top."""
    found = re.findall(rf'<polyline class="{kind}[^"]*" points="[^"]*,([-\d.]+)"', markup)
    return [float(each) for each in found]


@pytest.mark.parametrize(
    ("procedure", "reject", "accept"),
    [
        ({}, math.log(80), -math.log(20)),
        # With x = (2, −0.5) and c = ln 20, each must get c away from the other.
        ({"type": "gap", "signals": 1}, -0.5 + math.log(20), 2 - math.log(20)),
    ],
)
def test_lines_and_boundaries_are_drawn_to_one_scale(http, procedure, reject, accept):
    path = create(http, procedure=procedure)
    observe(http, path, ("a", 2.5), ("b", 0))
    chart = part(http.get(page_of(path)), "section", "evidence")
    top, bottom = heights(chart, "boundary")
    drawn = [
        reject + (y - top) / (bottom - top) * (accept - reject) for y in heights(chart, "series")
    ]
    assert top < bottom and drawn == pytest.approx([2, -0.5], abs=0.01)


def test_the_gap_is_shown_against_its_threshold(http):
    path = create(http, procedure={"type": "gap", "signals": 1})
    observe(http, path, ("a", 2.5), ("b", 0))
    assert "places 1 and 2 is 2.50, against a threshold of 3.00" in shown(http.get(page_of(path)))


@pytest.mark.parametrize(
    ("query", "names"),
    [
        ("", "abcd"),
        ("sort=evidence", "bacd"),
        ("sort=estimate", "badc"),
        ("sort=estimate&reverse=1", "dabc"),
        ("sort=verdict", "bacd"),
        ("sort=name&reverse=1", "dcba"),
        ("sort=observations", "abdc"),
        ("sort=decided", "dbac"),
        ("sort=weight", "cbad"),
        ("verdict=undecided", "ac"),
        ("find=D&page=7", "d"),
        ("find=none", ""),
    ],
)
def test_the_table_sorts_and_filters(http, query, names):
    weighted = [{"id": name, "weight": 1.5 if name == "c" else 1} for name in "abcd"]
    path = create(http, hypotheses=weighted, decisions="per_stream")
    observe(http, path, ("a", 1), ("a", 1), ("b", 9), ("d", -9))
    assert listed(http.get(f"{page_of(path)}?{query}")) == list(names)


def test_ten_thousand_hypotheses_make_a_small_page_of_those_nearest_a_boundary(http):
    size = 10_000
    path = create(http, hypotheses=[{"id": f"h{j}"} for j in range(size)])
    # The evidence runs evenly from −5 to 5, well inside the boundaries.
    values = {f"h{j}": [NEUTRAL + (j - size / 2) / 1000] for j in range(size)}
    ok(http.post(f"{path}/observations", json={"by_stream": values}))
    reply = http.get(page_of(path), params={"chart": "h5000", "page": 2})
    charted = re.findall(r"<title>h(\d+)</title></polyline>", reply.text)
    assert sorted(map(int, charted)) == [0, 1, 2, 3, 5000, 9996, 9997, 9998, 9999]
    assert listed(reply) == [f"h{j}" for j in range(9974, 9949, -1)]
    assert len(reply.content) < 100_000
    assert http.get(f"/ui{page_of(path)}/hypotheses.csv").text.count("\n") == size + 1


@pytest.mark.parametrize(
    ("model", "values"),
    [
        (NORMAL["model"], [1e50, -1e50]),
        ({"type": "normal", "alternative": 1e50, "sd": 1e-50}, [1e50, 0]),
        ({"type": "normal", "alternative": 5e-324}, [0, 1]),
        ({"type": "normal", "null": 1e9, "alternative": 1e9 + 1e-6}, [1e9, 1e9]),
        ({"type": "llr"}, [0, 0]),
        ({"type": "exponential", "null": 1, "alternative": [0.5, 2]}, [0, 1e-300]),
        ({"type": "bernoulli", "null": 1e-300, "alternative": 0.5}, [0, 1]),
        ({"type": "proportions", "alternative": 2}, [1, 0]),
        ({"type": "means", "scale": "difference", "alternative": -1}, [1, 2]),
    ],
)
@pytest.mark.parametrize("procedure", [{}, {"type": "gap", "signals": 1}, {"type": "stepwise"}])
def test_extreme_figures_still_make_a_page(http, model, values, procedure):
    control = {"control": "c"} if model["type"] in ("proportions", "means") else {}
    pair = [{"id": name, **control} for name in "ab"]
    path = create(http, model=model, hypotheses=pair, procedure=procedure)
    observe(http, path, *zip("ab", values, strict=True))
    reply = http.get(page_of(path))
    assert listed(reply) == ["a", "b"] and not re.search(r"\b(nan|inf|None)\b", reply.text)


def test_the_csv_has_the_figures_of_the_api(http):
    path = create(http, decisions="per_stream")
    observe(http, path, ("a", 9), ("b", 0.125))
    reply = http.get(f"/ui{page_of(path)}/hypotheses.csv")
    rows = list(csv.DictReader(reply.content.decode("utf-8-sig").splitlines()))
    for row, item in zip(rows, hypotheses(http, path), strict=True):
        item |= item.pop("interval")
        arm = item.pop("arms")["treatment"]
        item |= {f"treatment_{name}": value for name, value in arm.items()}
        assert {name: row[name] for name in item} == {
            name: "" if value is None else str(value) for name, value in item.items()
        }
    assert [each["needs_data"] for each in rows] == ["False", "True"]


def test_the_stroke_trial_reads_as_its_committee_would_want(http, real_data):
    design = (real_data / "stroke_trial.design.json").read_bytes()
    reply = http.post("/v1/sessions", content=design, headers={"Content-Type": "application/json"})
    page, table = page_of(reply.headers["location"]), (real_data / "stroke_trial.csv").read_bytes()
    upload = {"content": table, "params": {"session": page[-32:], "arm": "aspirin"}}
    assert "from 19,435 rows" in shown(http.post("/ui/upload/preview", **upload))
    assert "The test has now stopped" in shown(http.post("/ui/upload", **upload))
    reply = http.get(page)
    assert "Observations24,512" in shown(reply)
    assert text(part(reply, "h2", "decision")) == (
        "Stop: an effect was found for ischaemic_stroke (lower) and bleed (higher), and a change "
        "of −25% was ruled out for death."
    )


def test_a_large_gap_test_charts_those_on_either_side_of_the_gap(http):
    names = [f"h{j}" for j in range(30)]
    design = {"procedure": {"type": "gap", "signals": 10}}
    path = create(http, hypotheses=[{"id": each} for each in names], **design)
    observe(http, path, *((name, -j / 2) for j, name in enumerate(names)))
    charted = re.findall(r"<title>(h\d+)</title></polyline>", http.get(page_of(path)).text)
    assert charted == names[6:14]


def test_evidence_that_has_moved_is_shown_beside_that_at_the_verdict(http):
    path = create(http, decisions="per_stream")
    observe(http, path, ("a", 9), ("a", -19.5))
    assert "−11.508.50 at verdict" in text(part(http.get(page_of(path)), "section", "evidence"))


@pytest.mark.parametrize(
    ("model", "rate", "headline", "word"),
    [
        (
            {"null": 0.8, "alternative": 1},
            0.27,
            "Stop: t (−10.0%, against a margin of −20%) is within the margin.",
            "Within the margin",
        ),
        (
            {"null": 1.05, "alternative": 1},
            0.393,
            "Harm: the margin was not met for t (+31.0%, against a margin of +5%).",
            "Margin not met",
        ),
        ({"alternative": 1.1}, 0.24, "Harm: t (−20.0%) is worse.", "Worse"),
        ({"alternative": 0.9}, 0.24, "Stop: an effect was found for t (lower).", "Effect found"),
        ({"alternative": 1.1}, 0.3, "Stop: a change of +10% was ruled out for t.", "Ruled out"),
    ],
)
def test_harm_and_margins_are_called_by_their_names(http, model, rate, headline, word):
    model = {"type": "proportions", **model}
    path = create(http, model=model, hypotheses=[{"id": "t", "control": "c"}])
    rates = {"t": rate, "c": 0.3}
    rows = [{"stream": name, "count": 30_000, "mean": rate} for name, rate in rates.items()]
    ok(http.post(f"{path}/summaries", json={"summaries": rows}))
    page = http.get(page_of(path))
    assert text(part(page, "h2", "decision")) == headline
    assert word in text(part(page, "section", "hypotheses"))


def test_after_a_stop_the_caption_says_which_data_the_figures_are_from(http):
    path = create(http, decisions="per_stream")
    observe(http, path, ("a", 9))
    assert "follow the data until the whole test stops" in shown(http.get(page_of(path)))
    observe(http, path, ("b", 9), ("b", 1), ("a", 1))
    assert "from the 2 observations up to the stop" in shown(http.get(page_of(path)))


def test_stepwise_shows_both_kinds_of_evidence_and_the_bar_stepping_down(http):
    path = create(http, model=LLR, hypotheses=FIVE, procedure={"type": "stepwise"})
    observe(http, path, ("a", 1), ("b", 9), ("c", -1))
    evidence = part(http.get(page_of(path)), "section", "evidence")
    # With one of five rejected, the bar for an effect is log(4 / α), and the other is log(5 / β).
    assert f"a 1.00 of {math.log(80):.2f} −1.00 of {math.log(25):.2f}" in text(evidence)
    effect, no_effect = (
        [float(point.split(",")[1]) for point in points.split()]
        for points in re.findall(r'<polyline class="boundary" points="([^"]*)"', evidence)
    )
    assert len(set(effect)) == 2 and effect == sorted(effect) and len(set(no_effect)) == 1


@pytest.mark.parametrize(
    ("rate", "errors", "headline", "why"),
    [
        (0.36, 0.1, "Ship new", "sale is up 20.0%, and error is within its margin."),
        (0.36, 0.131, "Roll back new", "error is up 31.0%, so its guardrail of +10% failed."),
        (0.24, 0.1, "Roll back new", "sale is down 20.0%, which is worse."),
    ],
)
def test_a_design_that_names_the_better_side_gets_a_recommendation(
    http, rate, errors, headline, why
):
    goal = {"model": {"type": "proportions", "alternative": [0.9, 1.1]}, "better": "higher"}
    guardrail = {"model": {"type": "proportions", "null": 1.1, "alternative": 1}}
    given = {"sale": goal, "error": guardrail}
    tested = [{"id": f"new/{name}", "control": f"old/{name}", **x} for name, x in given.items()]
    path = create(http, hypotheses=tested, procedure={"type": "stepwise"})
    rates = {"new/sale": rate, "old/sale": 0.3, "new/error": errors, "old/error": 0.1}
    rows = [{"stream": name, "count": 50_000, "mean": rate} for name, rate in rates.items()]
    ok(http.post(f"{path}/summaries", json={"summaries": rows}))
    page = http.get(page_of(path))
    assert (text(part(page, "h2", "decision")), text(part(page, "div", "why"))) == (headline, why)
    assert "Control 30.00%50,000 values" in text(part(page, "section", "hypotheses"))


def test_an_adjusted_change_is_shown_beside_the_plain_figures(http):
    model = {"type": "means", "alternative": 1.1, "covariate": True}
    path = create(http, model=model, hypotheses=[{"id": "t", "control": "c"}], min_observations=72)
    # The arms differ by 2, and so did their covariates, which explain nearly all of the values.
    events = [
        {"stream": arm, "value": 10 + k % 9 + shift + k % 2 / 10, "covariate": k % 9 + shift}
        for k in range(36)
        for arm, shift in (("t", 2), ("c", 0))
    ]
    ok(http.post(f"{path}/observations", json={"events": events}))
    results = text(
        part(http.get(page_of(path), params={"sort": "estimate"}), "section", "hypotheses")
    )
    assert re.search(r"14\.0536 values Treatment 16\.0536 values 0\.0%", results)
    assert "allows for strata or a covariate" in results

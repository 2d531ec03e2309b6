"""The form for a new session, and its estimate of the duration."""

import json
import re
import time

import pytest

from tests.support.api import NORMAL, ok
from tests.web.reading import shown

FORM = {
    "measure": "rate_ratio",
    "effect": "7",
    "direction": "up",
    "control": "old",
    "id": ["a", " ", "b"],
    "weight": ["2", "1", ""],
    "alpha": "2.5",
    "beta": "10",
}


def design_from(http, **changes):
    reply = http.post("/new", data=FORM | changes)
    assert reply.status_code == 303, reply.text
    return ok(http.get(f"/v1/{reply.headers['location'].removeprefix('./')}/design"))


@pytest.mark.parametrize(
    ("changes", "model"),
    [
        ({}, {"type": "proportions", "scale": "ratio", "null": 1, "alternative": 1.07}),
        ({"measure": "mean_ratio", "direction": "either"}, {"alternative": [0.93, 1.07]}),
        ({"measure": "rate_difference", "direction": "down"}, {"null": 0, "alternative": -0.07}),
        ({"measure": "mean_difference"}, {"type": "means", "null": 0, "alternative": 7}),
        ({"measure": "bernoulli", "null": "10"}, {"null": 0.1, "alternative": 0.17}),
        ({"measure": "normal", "null": "1", "sd": "3"}, {"alternative": 8, "sd": 3}),
        ({"measure": "llr", "effect": ""}, {"type": "llr"}),
    ],
)
def test_the_form_gives_the_model_in_the_units_of_the_api(http, changes, model):
    assert model.items() <= design_from(http, **changes)["model"].items()


def test_the_form_leads_with_the_stepwise_procedure(http):
    assert 'value="unknown" checked' in http.get("/new").text
    design = design_from(http, prior="unknown", max_looks="5", better="lower")
    assert (design["procedure"]["type"], design["max_looks"]) == ("stepwise", 5)
    assert [each["better"] for each in design["hypotheses"]] == ["lower", "lower"]


def test_a_margin_moves_the_null(http):
    model = design_from(http, direction="not_higher")["model"]
    assert (model["null"], model["alternative"]) == (1.07, 1)


def test_the_form_gives_the_procedure_and_each_hypothesis(http):
    own = {"own_effect": ["", "", "25"], "own_direction": ["", "", "down"], "own_control": ["x"]}
    design = design_from(http, prior="range", max_signals="1", max_observations="1e4", **own)
    assert {"alpha": 0.025, "beta": 0.1, "max_signals": 1}.items() <= design["procedure"].items()
    assert design["max_observations"] == 10_000
    assert [
        (each["id"], each["weight"], each["control"], each["model"]["alternative"])
        for each in design["hypotheses"]
    ] == [("a", 2, "x", 1.07), ("b", 1, "old", 0.75)]
    assert design_from(http, design=json.dumps(NORMAL))["model"]["type"] == "normal"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"effect": "NaN"}, "Effect to look for: give a number"),
        ({"effect": "100", "direction": "either"}, "Effect to look for: a decrease must be below"),
        ({"alpha": "100"}, "Risk of a false finding: give a percentage"),
        ({"weight": ["1", "1", "0"]}, "Hypothesis 2, weight: use a number at least"),
        ({"id": ["old"]}, "Hypothesis 1, control group: the control is the hypothesis's own"),
        ({"id": [""]}, "Hypotheses: name at least one"),
        ({"prior": "exact", "signals": "2"}, "Exactly: must be below the number of hypotheses"),
        ({"prior": "exact", "signals": "1.5"}, "Exactly: give a whole number"),
        ({"name": "a\x00"}, "Name: use text"),
        ({"design": "{"}, "The pasted design is not valid JSON"),
        ({"design": '{"nam": "x"}'}, "/nam: unknown field; did you mean 'name'?"),
    ],
)
def test_a_refusal_names_the_field(http, changes, words):
    assert words in shown(http.post("/new", data=FORM | changes), 422)


@pytest.mark.slow
def test_the_duration_is_the_planners(http):
    form = FORM | {"effect": "50", "prior": "exact", "signals": "1"}
    assert "Control’s rate: fill this in" in shown(http.post("/ui/duration", data=form), 422)
    page = shown(http.post("/ui/duration", data=form | {"baseline_rate": "10"}))
    truth = {"baselines": {"old": 0.1}}
    asked = {"design": design_from(http, **form), "truth": truth, "replications": 500}
    plan = ok(http.post("/v1/plans", json=asked), 202)
    while plan["status"] in ("queued", "running"):
        time.sleep(0.05)
        plan = ok(http.get(f"/v1/plans/{plan['id']}"))
    (figure,) = re.findall(r"About ([\d,]+) observations", page)
    mean = plan["simulation"]["design"]["observations"]["mean"]["value"]
    assert int(figure.replace(",", "")) == float(f"{mean:.2g}")


def test_an_unknown_law_has_no_duration(http):
    assert "cannot be simulated" in shown(http.post("/ui/duration", data=FORM | {"measure": "llr"}))

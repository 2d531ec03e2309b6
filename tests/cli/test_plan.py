import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from seqgap.cli.main import main
from seqgap.design.experiment import parse_experiment
from tests.support.plans import design_of

PLANS = Path(__file__).parents[2] / "docs" / "plans"
CHECKOUT, DEADLINE, TRIAL = (PLANS / f"{name}.yaml" for name in ("checkout", "deadline", "trial"))
EXPERIMENT = PLANS / "experiment.yaml"
METRICS = "--baseline", "conversion=0.1", "--baseline", "errors=0.5,1.2"


def run(*arguments):
    return CliRunner().invoke(main, ["plan", *map(str, arguments), "--workers", "1"])


def report(*arguments):
    result = run(*arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


@pytest.mark.slow
def test_verdicts_for_each_stream_take_at_most_half_the_fixed_size():
    simulation = report(PLANS / "ten-streams.yaml")["simulation"]
    joint, fixed, each = (
        simulation[name]["observations"]["mean"]
        for name in ("design", "fixed_size", "other_decisions")
    )
    # A separate simulation found 6,083 and 2,566; its error is taken to be like this one's.
    assert abs(joint["value"] - 6083) < 4 * 2**0.5 * joint["std_error"]
    assert abs(each["value"] - 2566) < 4 * 2**0.5 * each["std_error"]
    assert fixed["value"] == 5270 and each["value"] <= fixed["value"] / 2


@pytest.mark.slow
def test_the_stepwise_figures_of_the_manual():
    # Separate simulations found 2,050 observations, and 75% power from 0.70 of the fixed size.
    size = report(PLANS / "ten-streams-stepwise.yaml")["simulation"]["design"]["observations"]
    assert abs(size["mean"]["value"] - 2050) < 4 * 2**0.5 * size["mean"]["std_error"]
    own = report(DEADLINE)["simulation"]["design"]
    assert abs(own["power"]["value"] - 0.75) < 4 * own["power"]["std_error"] + 0.005
    size = own["observations"]["mean"]
    assert abs(size["value"] - 0.70 * 3140) < 4 * size["std_error"] + 0.005 * 3140


def test_the_answer_comes_first_and_the_theory_on_request():
    options = "--baseline", 0.1, "--observations-per-day", 2e4, "--days", 7, "--replications", 100
    text = run(CHECKOUT, *options).stdout
    order = ["80% power", "by the deadline of 139,998 observations (7.0 days)", "fixed size"]
    assert sorted(order, key=text.index) == order and "Lower bound" not in text


@pytest.mark.slow
def test_an_experiment_needs_the_days_of_its_session(tmp_path):
    goal = {"id": "orders", "event": "order", "lift": 0.1}
    design = {"key": "k", "variants": ["control", "new"], "metrics": [goal]}
    (path := tmp_path / "experiment.json").write_text(json.dumps(design))
    plan = report(path, "--baseline", 0.1, "--units-per-day", 1000, "--power", 0.6)
    assert plan["days"] == plan["days_needed"] and plan["as_hoped"]["deadline"] == plan["days"] + 1
    path.write_text(json.dumps(parse_experiment(design, 0).session_design().document()))
    size = report(path, "--baseline", 0.1, "--units-per-day", 1000, "--power", 0.6)["size"]
    # The two have standard errors of about 4% and 2.5%, and the days are rounded up.
    assert plan["days"] == pytest.approx(size["days"], rel=0.2)


def test_an_experiments_report_keeps_its_minimum_duration():
    text = run(EXPERIMENT, *METRICS, "--units-per-day", 1e8, "--days", 9).stdout
    assert text.startswith("Allow 7 days") and "nothing changes, with exposures for 9 days" in text


def test_a_trials_tables():
    text = run(TRIAL, "--power", 0.9, "--baseline", 0.7).stdout
    assert text.count("518 events among 801 patients") == 2 and "2.0141" in text
    text = run(PLANS / "three-endpoints.yaml", "--replications", 100).stdout
    assert "rejects QoL" in text and "rejects a null" not in text


def test_options_give_the_truth():
    options = "--baseline", 0.1, "--signal", "new-copy", "--effect", "new-copy=1.2"
    theory = report(CHECKOUT, *options, "--replications", 0)["theory"]
    assert theory["signals"] == ["new-copy"]
    assert [each["effect"] for each in theory["hypotheses"]] == pytest.approx([1, 1.2])
    named = report(CHECKOUT, "--baseline", "current=0.1", *options[2:], "--replications", 0)
    assert named["theory"] == theory


def test_options_win_over_the_file():
    options = "--signal", "h4", "--replications", 0
    result = report(PLANS / "three-of-ten.yaml", *options)
    assert result["theory"]["signals"] == ["h4"]
    assert [each["code"] for each in result["warnings"]] == ["count_prior_false"]


def test_the_report_in_words(tmp_path):
    design = design_of(2, {"type": "normal", "alternative": 1}, sampling="lockstep")
    design["hypotheses"][0]["id"] = "[/bold]"
    (path := tmp_path / "design.json").write_text(json.dumps(design))
    options = "--calibrate", "--replications", 300, "--observations-per-day", 5
    text = run(path, *options, "--theory").stdout
    for words in ("[/bold]", "Lower bound", "days: mean", "equal weights", "fixed size"):
        assert words in text
    assert json.dumps(report(path, *options)["calibration"]["thresholds"]) in text


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([CHECKOUT], "--baseline"),
        ([CHECKOUT, "--baseline", "10%"], "[STREAM=]MEAN[,SD]"),
        ([CHECKOUT, "--baseline", "0.1", "--effect", "1.1"], "ID=VALUE"),
        ([CHECKOUT, "--baseline", "0.1", "--signal", "oneclick"], "'one-click'"),
        ([PLANS / "ten-streams.yaml", "--baseline", "0.1"], "no control"),
        ([PLANS / "absent.yaml"], "No such file"),
        ([CHECKOUT, "--baseline", "0.1", "--baseline", "0.2"], "has two"),
        ([CHECKOUT, "--baseline", "0.1", "--baseline", "current=0.2"], "no effect"),
        ([DEADLINE, "--effect", "effect=1", "--effect", "effect=2"], "two values"),
        ([DEADLINE, "--replications", 0, "--seed", 1], "--seed has no effect"),
        ([DEADLINE, "--replications", 0, "--rounds-per-look", 5], "--rounds-per-look has no"),
        ([DEADLINE, "--replications", 0, "--observations-per-day", 5], "-per-day has no effect"),
        ([DEADLINE, "--theory", "--json"], "remove --theory"),
        ([DEADLINE, "--days", 3], "--observations-per-day:"),
        ([DEADLINE, "--analyses", 3], "--analyses:"),
        ([DEADLINE, "--correlation", 0.5], "--correlation:"),
        ([DEADLINE, "--power", 80], "--power:"),
        ([EXPERIMENT, *METRICS], "give --units-per-day"),
        ([EXPERIMENT, *METRICS, "--units-per-day", 9, "--seed", 1], "--seed has no effect"),
        ([EXPERIMENT, *METRICS, "--units-per-day", 9, "--power", 80], "--power:"),
        ([EXPERIMENT, *METRICS[:2], "--units-per-day", 9], "--baseline errors:"),
        ([EXPERIMENT, "--baseline", 0.1, "--units-per-day", 9], "name each baseline"),
        ([TRIAL, "--theory"], "remove --theory"),
        ([TRIAL, "--calibrate"], "remove calibrate"),
        ([TRIAL, "--analyses", "half"], "fractions"),
    ],
)
def test_errors_name_the_mend(arguments, words):
    result = run(*arguments)
    assert result.exit_code != 0 and words in result.stderr and not result.stdout


def test_options_can_say_no_signals_and_an_estimates_sd(tmp_path):
    design = {"model": {"type": "estimate", "alternative": 1}, "hypotheses": [{"id": "e"}]}
    (file := tmp_path / "design.json").write_text(json.dumps(design))
    theory = report(file, "--baseline", "e=,2", "--no-signals", "--replications", 0)["theory"]
    assert theory["signals"] == [] and theory["eta_0"] == pytest.approx(1 / (2 * 2**2))
    assert run(file, "--no-signals", "--signal", "e").exit_code == 2

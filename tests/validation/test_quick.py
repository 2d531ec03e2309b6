"""The validation with few runs. It catches gross faults; the full command measures the rates."""

from functools import partial

import pytest
from click.testing import CliRunner

from tests.validation import __main__ as command
from tests.validation import trials
from tests.validation.measure import measure, report
from tests.validation.scenarios import MISUSES, SCENARIOS
from tests.validation.stepwise_scenarios import STEPWISE_SCENARIOS

EVERY = [scenario for group in (SCENARIOS | STEPWISE_SCENARIOS).values() for scenario in group]


@pytest.mark.parametrize("scenario", EVERY, ids=lambda scenario: scenario.name)
@pytest.mark.slow
def test_rates_are_within_their_levels(scenario):
    result = measure(scenario, runs=20, seed=0)
    assert result.holds, result


@pytest.mark.parametrize(("scenario", "runs"), list(zip(MISUSES, (400, 20, 20), strict=True)))
def test_a_broken_assumption_is_caught(scenario, runs):
    result = measure(scenario, runs, seed=0)
    assert not (result.type_1.holds and result.type_2.holds), result


@pytest.mark.slow
def test_the_trials_hold(capsys):
    assert trials.report(runs=50, seed=0, only="") == []
    assert capsys.readouterr().out.count("| trial, ") == 7


def test_the_command_fails_only_when_a_promise_is_broken(monkeypatch):
    arguments = ["--runs", "20", "--only", "when there are 3"]
    result = CliRunner().invoke(command.main, arguments)
    assert (result.exit_code, "**1.000 (0.05)**" in result.output) == (0, True)
    monkeypatch.setattr(command, "SECTIONS", {"Promised": partial(report, "Promised", MISUSES)})
    assert CliRunner().invoke(command.main, arguments).exit_code == 1

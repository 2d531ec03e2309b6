"""Recommendations and warnings."""

import numpy as np
import pytest

from seqgap.design.experiment import parse_experiment
from seqgap.experiments.local import LocalExperiment
from seqgap.experiments.notices import notices
from seqgap.experiments.progress import Progress
from seqgap.experiments.result import recommend, result, shown
from seqgap.experiments.totals import Cell, Sighting, Tally, Totals
from tests.rollup.commands import codes, design_file, json_lines, result_of
from tests.support.experiments import CONVERSION, START, at, design, traffic

FIRST_STRATUM = int(START.timestamp()) // 3600


@pytest.mark.parametrize(
    ("goals", "guardrails", "running", "ended"),
    [
        ("better", "failed", "roll_back", "roll_back"),
        ("better worse", "passed", "roll_back", "roll_back"),
        ("better undecided no_change", "passed", "ship", "ship"),
        ("", "passed passed", "ship", "ship"),
        ("better", "passed undecided", "continue", "inconclusive"),
        ("no_change no_change", "undecided", "no_gain", "no_gain"),
        ("no_change undecided", "passed", "continue", "inconclusive"),
        ("", "undecided", "continue", "inconclusive"),
    ],
)
def test_a_variant_takes_the_first_recommendation_that_holds(goals, guardrails, running, ended):
    results = [{"role": "goal", "outcome": each} for each in goals.split()]
    results += [{"role": "guardrail", "outcome": each} for each in guardrails.split()]
    assert (recommend(results, False), recommend(results, True)) == (running, ended)


def replay(folder, events, **changes):
    document = design(key="shop", metrics=[CONVERSION]) | changes
    files = design_file(folder, document), json_lines(folder / "events.jsonl", events)
    return result_of("replay", *files, "--to", at(11))


def test_a_young_metric_shows_harm_at_once_and_a_gain_only_when_it_is_grown(tmp_path):
    gain = replay(tmp_path, traffic("shop", users=200, control=20, new=100), min_duration="PT6H")
    harm = replay(tmp_path, traffic("shop", users=200, control=100, new=20), min_duration="PT6H")
    # The first exposure is at 0:30, and the window lasts an hour.
    assert (gain["recommendations"], gain["horizon"]) == ({"new": "ship"}, at(8))
    assert harm["recommendations"] == {"new": "roll_back"} and harm["horizon"] < at(5)


def test_misspelt_names_are_reported_with_the_nearest_ones(tmp_path):
    events = traffic("shop", hours=[0, 9], users=2, control=1, new=1)
    found = replay(tmp_path, events, key="shops", metrics=[CONVERSION | {"event": "Orders"}])
    assert codes(found) == {"no_exposures": 0, "event_never_seen": 0}
    assert "'shop'" in found["warnings"][0]["message"]
    assert "'order'" in found["warnings"][1]["message"]


def test_units_and_events_that_are_left_out_are_counted(tmp_path):
    def exposure(unit, hours, variant):
        return {"unit": unit, "time": at(hours), "experiment": "shop", "variant": variant}

    events = traffic("shop", hours=[0, 9], users=10, control=5, new=5)
    events += [exposure("stray", 1, "New"), exposure("crosser", 1, "new")]
    events += [exposure("crosser", 3, "control"), exposure("tied", 1, "new")]
    events += [exposure("tied", 1, "control"), {"time": at(2), "event": "order"}]
    found = replay(tmp_path, events)
    assert codes(found) == {"unknown_variants": 1, "several_variants": 2, "missing_unit_id": 1}
    assert found["units"] == {"control": 20, "new": 21}


def after_one_step(control, new, **changes):
    """Each arm is its units, those above zero, and their covariate's mean, with variance 1."""
    metric = CONVERSION | {"lookback": "P1D"}
    experiment = LocalExperiment(parse_experiment(design(metrics=[metric], **changes), 0))
    cells, tallies = [], []
    for variant, (units, above, before) in {"control": control, "new": new}.items():
        figures = above / units, above - above**2 / units, before, units - 1.0, 0.0
        cells.append(Cell(2, variant, "conversion", FIRST_STRATUM, units, above, *figures))
        tallies.append(Tally(1, "exposed", variant, units))
    seen = [Sighting(1, "event", "order")]
    experiment.take(Totals(after=0, to=2, cells=cells, tallies=tallies, sightings=seen))
    return experiment


@pytest.mark.parametrize(
    ("new", "warned"),
    [
        ((1000, 100, 5.0), {}),
        ((1060, 11, 5.1), {}),
        ((1300, 130, 5.0), {"sample_ratio_mismatch": 2300}),
        ((1000, 100, 5.3), {"pre_exposure_difference": 2000}),
        ((1000, 9, 5.0), {"metric_collapsed": 9}),
    ],
)
def test_arms_that_differ_by_more_than_chance_are_reported(new, warned):
    experiment = after_one_step((1000, 100, 5.0), new, shares={"control": 1, "new": 1})
    assert codes(experiment.result()) == warned


@pytest.mark.parametrize(("above", "code"), [(100, "metric_collapsed"), (0, "metric_always_zero")])
def test_a_blinded_key_gets_no_warning_that_depends_on_an_outcome(above, code):
    experiment = after_one_step((1000, above, 5.0), (1000, 0, 5.0))
    whole = result(experiment.progress.design, experiment.progress, experiment.engine, None)
    blinded = shown(whole, blinded=True)
    assert list(codes(shown(whole))) == [code] and not blinded["warnings"]
    assert blinded["reason"] is blinded["recommendations"] is blinded["results"] is None


def test_a_sound_experiment_with_a_skewed_covariate_is_not_warned():
    """At the level 0.001 for each, two or more warned runs in 40 have a chance below 0.4%."""
    document = design(metrics=[CONVERSION | {"lookback": "P1D"}], shares={"control": 1, "new": 4})
    rng, parsed, warned = np.random.default_rng(1), parse_experiment(document, 0), 0
    for _ in range(40):
        progress, found = Progress(parsed), set()
        progress.names["event"].add("order")
        for progress.step in range(1, 11):
            before, treated = rng.lognormal(0, 2, 500), rng.random(500) < 0.8
            for variant, x in (("control", before[~treated]), ("new", before[treated])):
                place = 1, variant, "conversion", FIRST_STRATUM + progress.step - 1
                progress.cells.add(
                    [Cell(*place, len(x), len(x), 1, 0, x.mean(), len(x) * x.var(), 0)]
                )
                progress.counts["exposed", variant] += len(x)
            found |= {notice.code for notice in notices(progress)}
        warned += bool(found)
    assert warned <= 1

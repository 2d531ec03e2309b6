"""The group-sequential rule against rpact's boundaries and the literal reference."""

import math

import numpy as np
import pytest
from scipy.special import ndtr

from seqgap.engine.results import reports
from seqgap.errors import SeqgapError
from tests.engine.driver import EFFORT, codes, first, post, rounds, run, start, totals
from tests.support.designs import pick
from tests.support.reference.trial import Trial

ESTIMATE = {"type": "estimate", "alternative": 0.25}


def trial(*hypotheses, model=ESTIMATE, **procedure):
    listed = [{"id": "t", "planned": 520, "model": model} | each for each in hypotheses or [{}]]
    return {
        "procedure": {"type": "group_sequential", **procedure},
        "hypotheses": listed,
    }


def row(stream, count, z):
    error = 2 / math.sqrt(count)
    return {"stream": stream, "count": count, "estimate": z * error, "standard_error": error}


def analysis(count, final=False, **z):
    return {"summaries": [row(name, count, each) for name, each in z.items()], "final": final}


# From rpact 4.4.0, at a one-sided level of 0.025.
@pytest.mark.parametrize(
    ("spending", "planned", "counts", "expected"),
    [
        ("obrien_fleming", 300, [100, 200, 300], [3.7103, 2.5114, 1.9930]),
        ("obrien_fleming", 5, [1, 2, 3, 4, 5], [4.8769, 3.3570, 2.6803, 2.2898, 2.0310]),
        ("pocock", 400, [100, 200, 300, 400], [2.3683, 2.3675, 2.3582, 2.3500]),
        ("obrien_fleming", 520, [150, 290, 410, 560], [4.0126, 2.7850, 2.2990, 2.0440]),
        ("obrien_fleming", 520, [200, 330, 480], [3.4304, 2.5901, 1.9814]),
    ],
)
def test_boundaries_are_those_of_rpact(spending, planned, counts, expected):
    design = trial({"planned": planned}, spending=spending)
    bodies = [analysis(n, n == counts[-1] < planned, t=0.1) for n in counts]
    engine, literal = run(design, *bodies), Trial(design)
    found = [each["boundary"] for each in first(engine)["analyses"]]
    assert found == pytest.approx(expected, abs=1.5e-4)
    assert (engine.reason, codes(engine)) == ("final_analysis", [])
    for body in bodies:
        literal.post(body)
    assert literal.boundary("t") == pytest.approx(expected[-1], abs=1.5e-4)


def random_trial(rng):
    names = [f"h{j}" for j in range(rng.integers(1, 5))]
    graph, hypotheses = len(names) > 1 and rng.random() < 0.7, []
    for name in names:
        alternative = pick(rng, (0.25, -0.25, [-0.25, 0.25]))
        each = {"id": name, "planned": 400, "model": ESTIMATE | {"alternative": alternative}}
        each["weight"] = int(rng.integers(int(not graph or name == "h0"), 4))
        if graph:
            others = [other for other in rng.permutation(names).tolist() if other != name]
            shares = pick(rng, ([1], [0.5, 0.5], [0.25], [0.25, 0.5]))
            each["passes_to"] = dict(zip(others, shares, strict=False))
        hypotheses.append(each)
    counts, sums, bodies = dict.fromkeys(names, 0), dict.fromkeys(names, 0.0), []
    drifts = {h["id"]: np.min(h["model"]["alternative"]) * rng.uniform(0, 1) for h in hypotheses}
    for _ in range(6):
        chosen = [name for name in names if rng.random() < 0.75] or names
        for name in chosen:
            more = int(rng.integers(40, 160))
            counts[name] += more
            sums[name] += rng.normal(drifts[name] * more, math.sqrt(more))
        rows = [row(name, counts[name], sums[name] / math.sqrt(counts[name])) for name in chosen]
        bodies.append({"summaries": rows, "final": bool(rng.random() < 0.1)})
    return trial(*hypotheses, spending=pick(rng, ("obrien_fleming", "pocock"))), bodies


def test_random_trials_agree_with_the_reference_and_survive_a_restart_and_a_replay():
    reasons, inherited = set(), 0
    for i in range(30 * EFFORT):
        design, bodies = random_trial(np.random.default_rng([31, i]))
        engine, replayed, literal = start(design), start(design), Trial(design)
        for body in bodies:
            state, engine = engine.state(), start(design)
            engine.restore(state)
            post(replayed, body, post(engine, body).outcome)
            literal.post(body)
            status = reports.status(engine)
            assert (set(status["rejected"]), status["reason"]) == (literal.rejected, literal.reason)
            for each in reports.hypotheses(engine):
                inherited += bool(each["level_from"])
                if each["verdict"] == "undecided":
                    assert each["level"] == pytest.approx(literal.levels[each["id"]])
                    boundary = each["boundary"] or math.inf
                    assert boundary == pytest.approx(literal.boundary(each["id"]), abs=2e-4)
        assert reports.hypotheses(replayed) == reports.hypotheses(engine)
        reasons.add(engine.reason)
    assert reasons >= {"all_decided", "final_analysis"} and inherited > 20


def test_an_endpoint_is_rejected_after_its_final_analysis_once_alpha_reaches_it():
    design = trial({"id": "os", "passes_to": {"qol": 1}}, {"id": "qol", "weight": 0})
    engine = run(design, analysis(520, qol=2.1), analysis(260, os=1))
    waiting = reports.hypotheses(engine)[1]
    assert (waiting["level"], waiting["boundary"], engine.reason) == (0, None, None)
    post(engine, analysis(520, os=3))
    done = reports.hypotheses(engine)[1]
    assert (engine.reason, done["level_from"]) == ("all_decided", {"os": 0.025})
    assert done["boundary"] == pytest.approx(1.959964, abs=1e-4)
    assert done["p_value"] == pytest.approx(ndtr(-2.1))


def test_the_interval_is_the_estimate_within_the_boundary_and_stays_at_a_rejection():
    engine = run(trial({}, {"id": "u"}), analysis(400, t=4))
    before = first(engine)
    margin = 0.1 * before["boundary"]
    assert list(before["interval"].values()) == pytest.approx([0.4 - margin, 0.4 + margin])
    post(engine, analysis(450, t=0))
    after = first(engine)
    assert (after["z"], after["interval"], after["estimate"]) == (4, before["interval"], 0)
    assert [each["estimate"] for each in after["analyses"]] == pytest.approx([0.4])


def test_an_endpoint_that_no_alpha_can_reach_is_pointed_out():
    chain = {"passes_to": {"b": 1}}, {"id": "b", "weight": 0, "passes_to": {"c": 1}}
    assert codes(start(trial(*chain, {"id": "c", "weight": 0}))) == []
    loose = trial(*chain, {"id": "c"}, {"id": "d", "weight": 0, "passes_to": {"t": 1}})
    assert codes(start(loose)) == ["endpoint_unreachable"]


def test_conditional_power_has_its_closed_form():
    now = first(run(trial(), analysis(260, t=1.2)))
    last = first(run(trial(), analysis(260, t=1.2), analysis(520, t=0)))["boundary"]
    # The second half adds a z of its own, with the mean `drift`.
    for name, drift in {"trend": 1.2, "alternative": 0.25 * math.sqrt(260) / 2}.items():
        expected = ndtr(1.2 + drift - last * math.sqrt(2))
        assert now["conditional_power"][name] == pytest.approx(expected, abs=1e-4)
    assert first(run(trial(), analysis(260, t=1.2), {}))["conditional_power"] is None


def test_z_of_two_rates_is_the_signed_root_of_the_likelihood_ratio():
    design = trial({"control": "c"}, model={"type": "proportions", "alternative": 0.7})
    observed, expected = np.array([30, 170, 50, 150]), np.array([40, 160, 40, 160])
    z = math.sqrt(2 * observed @ np.log(observed / expected))
    assert first(run(design, totals(t=(200, 0.15), c=(200, 0.25))))["z"] == pytest.approx(z)


def test_final_with_no_new_data_makes_the_last_analysis_final_and_warns_if_short():
    engine = run(trial(), analysis(300, t=2.1))
    assert engine.reason is None
    post(engine, analysis(300, final=True, t=2.1))
    assert (engine.reason, codes(engine)) == ("all_decided", ["ended_short_of_plan"])


def test_a_summary_whose_information_has_not_risen_is_no_analysis():
    engine = run(trial(), analysis(300, t=1), {"summaries": [row("t", 200, 9) | {"count": 400}]})
    assert (len(first(engine)["analyses"]), engine.reason) == (1, None)


@pytest.mark.parametrize(
    ("body", "code"),
    [(analysis(26, t=0), "too_many_analyses"), (rounds(u=[1.0]), "events_not_taken")],
)
def test_what_a_trial_refuses_changes_nothing(body, code):
    design = trial({}, {"id": "u", "model": {"type": "normal", "alternative": 1}})
    engine = run(design, *(analysis(n, t=0) for n in range(1, 26)))
    before = reports.hypotheses(engine)
    with pytest.raises(SeqgapError) as caught:
        post(engine, body)
    assert (caught.value.code, reports.hypotheses(engine)) == (code, before)

"""What must not change a result, over random designs of every model, mode and option."""

import copy

import numpy as np
import pytest

from seqgap.design import parse_design
from seqgap.engine.results import reports
from seqgap.errors import SeqgapError
from tests.engine.driver import EFFORT, events, increments, post, rounds, run, start
from tests.support.extended_designs import any_case
from tests.support.reference import Reference


def cases(seed, count=80, **options):
    for index in range(count * EFFORT):
        rng = np.random.default_rng([seed, index])
        design, bodies = any_case(rng, **options)
        if design.get("sampling") != "lockstep" and len(design["hypotheses"]) > 1 and index % 2:
            design["shares"] = dict.fromkeys(two_arm_streams(design), 1) or None
        yield rng, design, bodies


def two_arm_streams(design):
    return [name for names in Reference(design).reads if len(names) == 2 for name in names]


def result(engine):
    verdicts = engine.verdicts
    columns = engine.family.ids, verdicts.verdict.tolist(), verdicts.decided_at.tolist()
    return engine.reason, engine.observations, engine.rounds, sorted(zip(*columns, strict=True))


def saved(engine):
    return {name: array.copy() for name, array in engine.state().items()}


def pieces(rng, body):
    """The same request in parts. Rounds are cut whole, and summaries cannot be cut."""
    if "events" in body:
        size = len(body["events"])
    elif "by_stream" in body:
        size = max(map(len, body["by_stream"].values()))
    else:
        return [body]
    cuts = [0, *sorted(rng.integers(size + 1, size=rng.choice([1, 4, 25]))), size]
    parts = map(slice, cuts, cuts[1:])
    if "events" in body:
        return [{"events": body["events"][part]} for part in parts]
    return [{"by_stream": {s: v[part] for s, v in body["by_stream"].items()}} for part in parts]


def test_splitting_requests_changes_nothing_to_the_last_bit():
    for rng, design, bodies in cases(11):
        whole = run(design, *bodies)
        split = run(design, *(piece for body in bodies for piece in pieces(rng, body)))
        assert result(split) == result(whole)
        assert split.evidence.llr.tolist() == whole.evidence.llr.tolist()
        assert reports.history(split) == reports.history(whole)


def test_one_event_at_a_time_equals_one_request():
    for _, design, bodies in cases(12, 25, summaries=False, length=30):
        every = [event for body in bodies for event in body.get("events", [])]
        whole = run(design, {"events": every})
        single = run(design, *({"events": [event]} for event in every))
        assert result(single) == result(whole)
        assert reports.hypotheses(single) == reports.hypotheses(whole)


def test_in_lockstep_the_order_between_streams_does_not_matter():
    for _, design, bodies in cases(13, 40, summaries=False):
        design |= {"sampling": "lockstep", "shares": None}
        every = [event for body in bodies for event in body.get("events", [])]
        by_name = sorted(every, key=lambda event: event["stream"])
        assert result(run(design, {"events": by_name})) == result(run(design, {"events": every}))


@pytest.mark.parametrize("factor", [1e-40, 1e6])
def test_the_scale_of_the_weights_does_not_matter(factor):
    for _, design, bodies in cases(14, 20):
        scaled = copy.deepcopy(design)
        for hypothesis in scaled["hypotheses"]:
            hypothesis["weight"] = hypothesis.get("weight", 1) * factor
        plain, other = run(design, *bodies), run(scaled, *bodies)
        assert result(other) == result(plain)
        assert other.rule.thresholds() == pytest.approx(plain.rule.thresholds())


@pytest.mark.slow
def test_the_order_of_the_hypotheses_does_not_matter():
    for rng, design, bodies in cases(15):
        order = rng.permutation(len(design["hypotheses"]))
        shuffled = design | {"hypotheses": [design["hypotheses"][j] for j in order]}
        plain, other = run(design, *bodies), run(shuffled, *bodies)
        assert result(other) == result(plain)
        assert other.rule.thresholds() == plain.rule.thresholds()
        assert other.evidence.llr.tolist() == plain.evidence.llr[order].tolist()


@pytest.mark.slow
def test_a_restart_between_any_two_requests_changes_nothing():
    for _, design, bodies in cases(16):
        steady, restarted = start(design), start(design)
        for body in bodies:
            state, restarted = saved(restarted), start(parse_design(design).document())
            restarted.restore(state)
            np.testing.assert_equal(post(restarted, body), post(steady, body))
            np.testing.assert_equal(restarted.state(), steady.state())
            assert reports.status(restarted) == reports.status(steady)
        assert reports.history(restarted) == reports.history(steady)


def test_replay_rebuilds_the_state_and_can_go_live_at_any_request():
    for rng, design, bodies in cases(17):
        live, replayed = start(design), start(design)
        logged = rng.integers(1, len(bodies) + 2)
        for index, body in enumerate(bodies):
            step = post(live, body)
            again = post(replayed, body, step.outcome if index < logged else None)
            np.testing.assert_equal(again, step)
            np.testing.assert_equal(replayed.state(), live.state())


@pytest.mark.slow
def test_replay_keeps_verdicts_that_the_rule_would_no_longer_give():
    for _, design, bodies in cases(18, 40):
        stricter = design | {"procedure": design.get("procedure", {}) | {"alpha": 1e-9}}
        live, replayed = start(design), start(stricter)
        for body in bodies:
            post(replayed, body, post(live, body).outcome)
        assert result(replayed) == result(live)


@pytest.mark.slow
def test_a_verdict_never_changes_and_nothing_moves_after_the_stop():
    for _, design, bodies in cases(19):
        engine = start(design)
        for body in bodies:
            before, stopped = saved(engine), engine.reason is not None
            step, decided = post(engine, body), before["verdict"] != 0
            for name in ("verdict", "decided_at"):
                assert engine.state()[name][decided].tolist() == before[name][decided].tolist()
            if stopped:
                assert step.used == 0
                np.testing.assert_equal(engine.state(), before)


def test_a_frozen_copy_stays_as_it_was():
    for _, design, bodies in cases(20, 20):
        engine = run(design, bodies[0])
        frozen, then = engine.frozen(), reports.history(engine)
        for body in bodies[1:]:
            post(engine, body)
        assert reports.history(frozen) == then


def test_a_refused_request_leaves_no_trace():
    def row(stream, count):
        return {"stream": stream, "count": count, "mean": 0.01}

    engine = run(increments(3), rounds(h0=[0.1]), {"summaries": [row("h1", 5)]})
    before = saved(engine)
    for body in (
        events(["h0", "h1"], [1, 1]),
        events(["h0", "h2"], [1, np.nan]),
        events(["h0", "nobody"], [1, 1]),
        {"summaries": [row("h2", 9), row("h0", 9)]},
        {"summaries": [row("h2", 9), row("h1", 4)]},
    ):
        with pytest.raises(SeqgapError):
            post(engine, body)
        np.testing.assert_equal(engine.state(), before)

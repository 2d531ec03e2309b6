"""The engine against the literal reference."""

import numpy as np
import pytest

from seqgap.engine import monitor
from seqgap.engine.results import reports
from seqgap.engine.scan import scanner
from tests.engine.driver import EFFORT, events, increments, post, run, single, start, totals
from tests.support import reference
from tests.support.designs import ONE_ARM, pick, random_case, random_procedure
from tests.support.extended_designs import adjusted_case, any_case, stepwise_case, survival_case


def compare(design, bodies, history=True):
    """Require agreement after every request, and give the reason for the stop."""
    engine, literal = start(design, history), reference.start(design)
    for body in bodies:
        step = post(engine, body)
        assert step.used + step.unchanged == literal.post(body)
        status, expected = reports.status(engine), literal.status()
        assert status["thresholds"] == pytest.approx(expected.pop("thresholds"), abs=1e-11)
        assert {key: status[key] for key in expected} == expected
        np.testing.assert_allclose(engine.evidence.llr, literal.llr, rtol=1e-9, atol=1e-7)
        assert engine.verdicts.decided_at.tolist() == [at or 0 for at in literal.decided_at]
        if design.get("procedure", {}).get("type") == "stepwise":
            for j, row in enumerate(engine.rule.details(*arguments(engine))):
                assert row["evidence"] == pytest.approx(literal.evidence(j), rel=1e-8, abs=1e-7)
                assert row["direction"] == literal.directions[j]
                assert row["final_look"] == literal.by_final_look[j]
    return "final_look" if engine.verdicts.final_look.any() else literal.reason


def arguments(engine):
    return engine.evidence, engine.verdicts, engine.family.everyone


def test_random_stepwise_designs():
    reasons = {compare(*stepwise_case(np.random.default_rng([21, i]))) for i in range(100 * EFFORT)}
    assert reasons >= {None, "all_decided", "max_observations", "closed", "final_look"}


@pytest.mark.slow
def test_random_adjusted_designs():
    reasons = {compare(*adjusted_case(np.random.default_rng([22, i]))) for i in range(25 * EFFORT)}
    assert reasons >= {None, "all_decided"}


def test_random_survival_designs():
    reasons = {compare(*survival_case(np.random.default_rng([23, i]))) for i in range(40 * EFFORT)}
    assert reasons >= {None, "all_decided", "max_looks"}


def test_random_designs():
    reasons = {compare(*random_case(np.random.default_rng([1, i]))) for i in range(100 * EFFORT)}
    assert reasons >= {None, "all_decided", "max_observations", "closed", "gap", "intersection"}


def test_windows_of_a_few_events(monkeypatch):
    monkeypatch.setattr(monitor, "_NARROWEST", 2)
    monkeypatch.setattr(monitor, "_WIDEST", 11)
    monkeypatch.setattr(scanner, "_MOST_PAIRS", 7)
    for i in range(40 * EFFORT):
        compare(*any_case(np.random.default_rng([2, i]), summaries=False))


@pytest.mark.slow
def test_streams_that_are_skipped_hide_no_crossing(monkeypatch):
    real, skipped = scanner.Scanner._may_leave, []

    def noting(self, batch):
        at_risk = real(self, batch)
        skipped.append((self._watched & ~at_risk).any())
        return at_risk

    monkeypatch.setattr(scanner.Scanner, "_may_leave", noting)
    monkeypatch.setattr(scanner, "_MANY_EVENTS", 1)
    monkeypatch.setattr(monitor, "_WIDEST", 14)
    for i in range(400 * EFFORT):
        rng = np.random.default_rng([9, i])
        case = any_case(rng, size=int(rng.integers(1, 4)), kinds=ONE_ARM, summaries=False)
        # The history's early looks would keep every window too short.
        compare(*case, history=False)
    assert sum(skipped) > 20


@pytest.mark.slow
def test_many_hypotheses():
    for i in range(4 * EFFORT):
        rng = np.random.default_rng([3, i])
        compare(*random_case(rng, size=int(rng.integers(65, 110)), length=60))
    for i in range(EFFORT):
        compare(*stepwise_case(np.random.default_rng([24, i]), size=66, length=15))


@pytest.mark.slow
def test_long_streams():
    for i in range(3 * EFFORT):
        rng = np.random.default_rng([4, i])
        design, bodies = random_case(rng, size=4, length=6000, kinds=ONE_ARM, summaries=False)
        design["procedure"]["alpha"] = 1e-200
        if "beta" in design["procedure"]:
            design["procedure"]["beta"] = 1e-200
        compare(design, bodies)


def increments_design(rng, size):
    procedure, _ = random_procedure(rng, size)
    options = {"decisions": pick(rng, ("joint", "per_stream"))}
    options["sampling"] = pick(rng, ("as_arrived", "as_arrived", "lockstep"))
    return increments(size, procedure=procedure, **options)


def test_one_busy_stream_among_many_quiet_ones():
    for i in range(3 * EFFORT):
        rng = np.random.default_rng([5, i])
        design = increments_design(rng, 70) | {"sampling": "as_arrived"}
        streams = (rng.zipf(1.4, 5000) - 1) % 70
        drift = rng.choice([-1, 1], 70) * np.linspace(0.005, 2, 70)
        values = rng.normal(drift[streams], 0.2).tolist()
        names = [f"h{j}" for j in streams]
        compare(design, [events(names[:4000], values[:4000]), events(names[4000:], values[4000:])])


@pytest.mark.parametrize("huge", [0, 2.0**30, 2.0**48])
def test_whole_increments_that_tie_and_land_on_the_thresholds(huge):
    reasons = set()
    for i in range(80 * EFFORT):
        rng = np.random.default_rng([6, i])
        size = int(rng.integers(2, 7))
        design = increments_design(rng, size)
        if design["sampling"] == "lockstep":
            existing = reference.Reference(design).thresholds
            whole = {name: int(rng.integers(1, 6)) for name in existing if existing[name]}
            design["procedure"]["thresholds"], design["decisions"] = whole, "joint"
        values = rng.integers(-1, 2, 150) + huge * rng.choice([-1, 0, 1], 150, p=[0.03, 0.94, 0.03])
        names = [f"h{j}" for j in rng.integers(size, size=150)]
        bodies = [events(names[:70], values[:70]), events(names[70:], values[70:])]
        reasons.add(compare(design, bodies))
    assert reasons >= {"gap", "intersection", "lower_gap", "upper_gap", "all_decided"}


def test_increments_so_large_that_thresholds_round_away():
    for i in range(60 * EFFORT):
        rng = np.random.default_rng([7, i])
        design = increments_design(rng, 4)
        values = rng.integers(-1, 2, 40) * 2.0**160
        compare(design, [events([f"h{j}" for j in rng.integers(4, size=40)], values)])


@pytest.mark.parametrize("scale", ["ratio", "difference"])
def test_proportions_equal_numerical_maximisation_at_any_rate_and_size(scale):
    rng = np.random.default_rng(8)
    for _ in range(400 * EFFORT):
        rate = 10 ** rng.uniform(-7, -0.3)
        effect = pick(rng, (rate, rate, 1.1)) * rng.uniform(0.02, 0.9) * rng.choice([-1, 1])
        alternative = effect if scale == "difference" else np.exp(np.clip(effect / rate, -5, 5))
        design = single({"type": "proportions", "scale": scale, "alternative": alternative})
        rate = pick(rng, (rate, rate, 1 - rate))
        rates = rate, pick(rng, (rate, rate, 1 - rate, rng.random()))
        sizes = (10 ** rng.uniform(0, 9, 2)).astype(int).tolist()
        t, c = ((n, rng.binomial(n, p) / n) for n, p in zip(sizes, rates, strict=True))
        body = totals(t=t, c=c)
        expected = reference.run(design, [body]).llr
        assert run(design, body).evidence.llr == pytest.approx(expected, rel=1e-7, abs=1e-4), body


def test_ratio_of_means_keeps_its_digits_when_the_spread_is_tiny():
    # As the spread vanishes this is the normal model: (1 - 1/2) / (2 / 1000).
    design = single({"type": "means", "alternative": 1 + 1e-9})
    engine = run(design, totals(t=(1000, 1e9 + 1, 1), c=(1000, 1e9, 1)))
    assert engine.evidence.llr == pytest.approx([250], rel=1e-5)

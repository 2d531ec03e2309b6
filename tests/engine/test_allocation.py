"""The warnings on the traffic split: what they catch, and how seldom they cry wolf."""

import numpy as np
import pytest

from seqgap.engine.data.batches import Batch
from seqgap.errors import InvalidInput
from tests.engine.driver import EFFORT, codes, increments, post, rounds, run, single, start, totals

LIFT = {"type": "proportions", "alternative": 1.1}
ENDLESS = single(LIFT, min_observations=10**12)
T, C = 0, 1


def send(engine, streams):
    engine.observe(Batch(np.asarray(streams, np.intp), np.zeros(len(streams))))


def users(rng, count, share):
    return np.where(rng.random(count) < share, T, C)


def two_variants(**options):
    hypotheses = [{"id": name, "control": "c"} for name in "ab"]
    return {"model": LIFT, "decisions": "per_stream", "hypotheses": hypotheses, **options}


@pytest.mark.parametrize(
    ("shares", "t", "c", "fires"),
    [
        ((1, 1), 5000, 5100, False),
        ((1, 1), 5000, 5600, True),
        ((1, 1), 500_000, 510_000, True),
        ((1, 1), 0, 20, True),
        ((1, 1), 20, 0, True),
        ((1, 1), 0, 5, False),
        ((20, 80), 1000, 4000, False),
        ((20, 80), 1000, 1000, True),
    ],
)
def test_split_mismatch(shares, t, c, fires):
    design = ENDLESS | {"shares": dict(zip("tc", shares, strict=True))}
    assert ("split_mismatch" in codes(run(design, totals(t=(t, 0), c=(c, 0))))) == fires


def test_streams_with_no_control_are_compared_with_each_other():
    design = increments(3, shares={"h0": 1, "h1": 1, "h2": 2})
    assert codes(run(design, totals(h0=(500, 0), h1=(500, 0), h2=(1000, 0)))) == []
    assert codes(run(design, totals(h0=(500, 0), h1=(500, 0)))) == ["split_mismatch"]


@pytest.mark.parametrize("shares", [{"t": 1}, {"t": 1, "c": 1, "nobody": 1}])
def test_shares_that_cannot_be_checked_are_refused(shares):
    with pytest.raises(InvalidInput, match="/shares/"):
        start(ENDLESS | {"shares": shares})


@pytest.mark.parametrize("share", [0.5, 0.1])
def test_the_exact_chance_of_a_false_mismatch_is_under_one_in_a_thousand(share):
    plan = start(ENDLESS | {"shares": {"t": share, "c": 1 - share}}).traffic.plan
    alive = np.ones(1)
    for n in range(1, 2001):
        alive = np.convolve(alive, [1 - share, share])
        treated = np.arange(n + 1.0)
        alive[plan.departed(np.array([treated, n - treated]))[0]] = 0
    assert 1e-5 < 1 - alive.sum() < 1e-3


def test_a_stop_inside_a_request_of_unequal_arms_is_no_fault_of_the_split():
    design = single(LIFT, shares={"t": 1, "c": 4})
    even = rounds(t=[1, 0] * 250, c=[1, 0] * 1000)
    engine = run(design, even, rounds(t=[1] * 5000, c=[0] * 20_000))
    assert engine.reason is not None and codes(engine) == []


def test_a_mismatch_outlives_the_verdict_that_it_taints():
    design = two_variants(shares=dict.fromkeys("abc", 1))
    engine = run(design, totals(a=(3000, 0.2), b=(5000, 0.105), c=(5000, 0.1)))
    post(engine, totals(a=(3060, 0.2), b=(5100, 0.105), c=(5100, 0.1)))
    assert (engine.verdicts.rejected, codes(engine)) == (1, ["split_mismatch"])


def test_an_arm_may_be_turned_down_after_its_verdict():
    engine = start(two_variants(shares=dict.fromkeys("abc", 1)))
    for a, others in ((3000, 3000), (3100, 6000), (3100, 9000)):
        post(engine, totals(a=(a, 0.2), b=(others, 0.105), c=(others, 0.1)))
    assert (engine.verdicts.decided, codes(engine)) == (1, [])


def mingled(rng, day):
    return [day]


def trickled(rng, day):
    return np.array_split(day, 25)


def in_turn(rng, day):
    return [day[day == T], day[day == C]]


def in_any_turn(rng, day):
    return in_turn(rng, day)[:: rng.choice([1, -1])]


def in_turn_and_in_parts(rng, day):
    return [part for arm in in_turn(rng, day) for part in np.array_split(arm, 5)]


def sorted_then_cut(rng, day):
    return np.array_split(np.sort(day), 13)


def sorted_by_arm(rng, day):
    return [np.sort(day)]


POSTING = [mingled, trickled, in_turn, in_any_turn, in_turn_and_in_parts, sorted_by_arm]


def changed(rng, posting, shares):
    engine = start(ENDLESS)
    for share in shares:
        for request in posting(rng, users(rng, rng.integers(1000, 3000), share)):
            send(engine, request)
    return "split_changed" in codes(engine)


@pytest.mark.parametrize("posting", [*POSTING, sorted_then_cut])
def test_a_steady_split_raises_no_alarm_however_it_is_posted(posting):
    rng = np.random.default_rng(31)
    assert not any(changed(rng, posting, [share] * 30) for share in (0.5, 0.2, 0.03) * EFFORT)


@pytest.mark.parametrize("posting", POSTING)
@pytest.mark.parametrize(("before", "after"), [(0.1, 0.5), (0.5, 0.1)])
def test_a_ramp_is_noticed_however_it_is_posted(posting, before, after):
    assert changed(np.random.default_rng(32), posting, [before] * 4 + [after] * 6)


def test_a_small_arm_that_comes_now_first_and_now_last_is_no_ramp():
    engine = start(ENDLESS)
    for arm in [C, T] * 7 + [T, C] * 3:
        send(engine, np.full(100 if arm == T else 20_000, arm))
    assert codes(engine) == []


def test_a_gradual_ramp_is_noticed():
    assert changed(np.random.default_rng(33), mingled, np.linspace(0.4, 0.6, 20))


@pytest.mark.parametrize(
    ("shares", "order", "fires"),
    [
        ([0.1] * 5 + [0.5] * 15, np.array, True),
        ([0.5] * 15 + [0.1] * 5, np.array, True),
        ([0.2] * 20, np.array, False),
        ([0.2] * 20, np.sort, False),
        ([0.5] * 45, np.sort, False),
        ([0.5] * 3, np.sort, False),
    ],
)
def test_a_ramp_inside_one_request(shares, order, fires):
    rng, engine = np.random.default_rng(34), start(ENDLESS)
    send(engine, np.concatenate([order(users(rng, 5000, share)) for share in shares]))
    assert codes(engine) == ["split_changed"] * fires


@pytest.mark.parametrize(
    ("second", "fires"), [((6000, 14_000), True), ((2000, 18_000), False), ((900, 5000), False)]
)
def test_a_ramp_in_summaries_but_not_a_restatement(second, fires):
    engine = run(ENDLESS, totals(t=(1000, 0), c=(9000, 0)))
    post(engine, totals(t=(second[0], 0), c=(second[1], 0)) | {"restate": True})
    assert ("split_changed" in codes(engine)) == fires


def test_chance_alone_seldom_looks_like_a_change():
    # Many sessions at once: each pair gets the level that it would have alone.
    rng, pairs = np.random.default_rng(35), 500
    hypotheses = [{"id": f"t{j}", "control": f"c{j}"} for j in range(pairs)]
    split = start({"model": LIFT, "hypotheses": hypotheses}).traffic.split
    split._level = start(ENDLESS).traffic.split._level
    counts = np.zeros((pairs, 2))
    for size in np.geomspace(10, 10**5, 300).astype(int):
        counts += rng.multinomial(size, [0.2, 0.8], pairs)
        split.between_requests(int(counts.sum()), counts.ravel(), np.ones(pairs, bool))
    assert not split.changed.any()

"""The stepwise procedure, the adjusted models and trials, against a real server."""

import math

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import seqgap_client as sdk
from tests.support.api import NORMAL

STEPWISE = {"type": "stepwise"}
TWO_ARMS = [{"id": "new", "control": "old"}]


@pytest.fixture
def client(connect, server):
    return connect(server.url)


def test_a_stepwise_bar_steps_down_with_each_verdict(client):
    session = client.create_session(NORMAL, procedure=STEPWISE)
    session.observe([("a", 9), ("b", 1.5)])
    a, b = session.hypotheses()
    assert (a.verdict, a.direction, a.bars, a.final_look) == ("rejected", "above", None, False)
    assert b.evidence.effect == pytest.approx(1 + math.log(0.9))
    assert (b.bars.effect, b.bars.no_effect) == pytest.approx((math.log(20), math.log(10)))
    assert (b.arms.treatment.count, b.arms.treatment.mean, b.arms.control) == (1, 1.5, None)
    (series,) = session.history("b").series
    assert series.effect[-1] == pytest.approx(b.evidence.effect)
    assert series.bars.effect[0] == pytest.approx(math.log(40))
    assert series.bars.effect[-1] == pytest.approx(math.log(20))


def test_the_last_look_ends_a_session(client):
    session = client.create_session(NORMAL, procedure=STEPWISE, max_looks=2)
    for count in (1, 2):
        status = session.summarize([{"stream": s, "count": count, "mean": 0.5} for s in "ab"])
        assert status.looks == count
    assert status.reason == "max_looks"


@pytest.mark.parametrize("extra", ["covariate", "denominator"])
def test_an_adjusted_model_gets_the_same_evidence_however_it_is_fed(client, extra):
    rng, size = np.random.default_rng(0), 120
    table = pd.DataFrame({"stream": ["old", "new"] * (size // 2), extra: rng.gamma(4, 1, size)})
    table["stratum"] = np.repeat(pd.date_range("2026-03-02", periods=3), size // 3)
    table["value"] = table[extra] + rng.gamma(4, 1, size)
    totals = pd.DataFrame(
        {
            "stream": stream,
            "stratum": stratum,
            "count": len(cell),
            "mean": cell.value.mean(),
            "variance": cell.value.var(),
            f"{extra}_mean": cell[extra].mean(),
            f"{extra}_variance": cell[extra].var(),
            f"{extra}_covariance": cell[extra].cov(cell.value),
        }
        for (stream, stratum), cell in table.groupby(["stream", "stratum"])
    )

    def one_by_one(session):
        with session.writer() as writer:
            for row in table.to_dict("records"):
                writer.add(**row)

    def as_columns(session):
        with session.writer() as writer:
            more = {"strata": table.stratum, f"{extra}s": table[extra]}
            writer.add_many(table.stream, table.value, **more)

    feeds = [
        lambda session: session.observe(table),
        lambda session: session.observe(pa.table(table)),
        lambda session: session.observe(table.to_dict("records")),
        one_by_one,
        as_columns,
        lambda session: session.summarize(totals),
    ]
    model = {"type": "means", "alternative": 1.01, "burn_in": 10, "stratified": True, extra: True}
    found = []
    for feed in feeds:
        feed(session := client.create_session(model=model, hypotheses=TWO_ARMS))
        found += session.hypotheses()
    assert found[0].llr != 0
    assert [each.llr for each in found] == pytest.approx([found[0].llr] * len(feeds))
    new, arm = table[table.stream == "new"], found[0].arms.treatment
    assert (arm.count, arm.mean) == (len(new), pytest.approx(new.value.mean()))
    if extra == "denominator":
        assert arm.denominator_mean == pytest.approx(new.denominator.mean())
    else:
        assert 0.2 < found[0].adjustment.variance_removed < 0.8


def cut(events):
    """The arms take turns, so they hardly differ. Subject i is followed for i + 1 days."""
    ids = np.arange(600)
    streams = np.where(ids % 2, "new", "old")
    return pd.DataFrame({"stream": streams, "id": ids, "time": ids + 1, "event": ids < events})


@pytest.fixture
def trial(client):
    return client.create_session(
        procedure={"type": "group_sequential"},
        model={"type": "survival", "alternative": 0.75},
        hypotheses=[TWO_ARMS[0] | {"planned": 520}],
    )


def test_a_trial_that_ends_short_has_rpacts_boundaries(trial):
    status = trial.subjects(cut(200))
    (first,) = trial.hypotheses()
    assert [(each.observations, each.planned) for each in status.progress] == [(200, 520)]
    assert first.conditional_power.trend < 0.01 < first.conditional_power.alternative
    arm = first.arms.treatment
    assert (arm.subjects, arm.events, arm.median) == (300, 100, None)
    assert arm.curve.survival[-1] == pytest.approx(2 / 3)

    trial.subjects(pa.table(cut(330)))
    status = trial.subjects(cut(480).to_dict("records"), final=True)
    (last,) = trial.hypotheses()
    assert (status.reason, last.level, last.analyses[-1].final) == ("final_analysis", 0.025, True)
    boundaries = [each.boundary for each in last.analyses]
    assert boundaries == pytest.approx([3.4304, 2.5901, 1.9814], abs=2e-4)


def test_a_cut_that_loses_events_must_be_restated(trial):
    trial.subjects(cut(200))
    with pytest.raises(sdk.ConflictError, match="restate"):
        trial.subjects(cut(190))
    assert trial.subjects(cut(190), restate=True).observations == 190

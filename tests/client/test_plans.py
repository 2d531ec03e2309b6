import httpx
import pytest

from seqgap_client import InvalidRequestError, PlanError
from tests.support.plans import design_of, gap, planned

DESIGN = design_of(3, {"type": "normal", "alternative": 1}, procedure=gap(1), sampling="lockstep")


def test_a_calibrated_plan_starts_a_session(connect, server):
    client, shares = connect(server.url), []
    request = {"truth": {"signals": ["h2"]}, "replications": 400, "calibrate": True}
    with pytest.raises(PlanError, match="still queued") as early:
        client.plan(DESIGN, **request, timeout=0)
    key = early.value.idempotency_key
    plan = client.plan(DESIGN, **request, idempotency_key=key, on_progress=shares.append)
    assert plan.id == early.value.plan.id and plan.theory == early.value.plan.theory
    assert shares[-1] == 1
    expected = planned(DESIGN, **request).model_dump()
    assert plan.model_dump(include=set(expected)) == expected
    procedure = gap(1, thresholds=plan.calibration.thresholds)
    status = client.create_session(DESIGN, procedure=procedure).status()
    assert status.thresholds.c == plan.calibration.thresholds["c"]


def test_a_stepwise_plan_gives_the_size_for_a_power(connect, server):
    design = design_of(1, {"type": "normal", "alternative": 0.5}, procedure={"type": "stepwise"})
    plan = connect(server.url).plan(design, power=0.7, replications=400)
    fixed_size = ((1.645 + 0.524) / 0.5) ** 2
    assert plan.size.reached and fixed_size < plan.size.observations.value < 2 * fixed_size


def test_a_trials_plan_has_rpacts_size(connect, server):
    design = {
        "procedure": {"type": "group_sequential"},
        "model": {"type": "survival", "alternative": 0.75},
        "hypotheses": [{"id": "drug", "control": "placebo"}],
    }
    (endpoint,) = connect(server.url).plan(design, power=0.9, analyses=4).trial.endpoints
    assert (endpoint.needed, endpoint.planned) == (pytest.approx(517.1, abs=0.1), 518)


def test_a_refusal_names_the_field(connect, server):
    with pytest.raises(InvalidRequestError, match="did you mean 'replications'"):
        connect(server.url).plan(DESIGN, replicatons=500)


def test_a_failed_plan_raises(connect, fake):
    state = {"id": "p", "progress": 0, "created_at": "2026-01-01T00:00:00Z"}
    state |= planned(DESIGN, replications=0).model_dump()
    fake.script = [httpx.Response(202, json=state | {"status": "failed", "error": "as scripted"})]
    with pytest.raises(PlanError, match="failed: as scripted"):
        connect(transport=httpx.MockTransport(fake)).plan(DESIGN)

"""The reference and the random designs are themselves checked, since so much rests on them."""

import json

import numpy as np
import pytest

from tests.support import reference
from tests.support.designs import EVENT_MODELS, random_case, route, worked_cases

CASES = worked_cases("core", "extended", "summaries", "stepwise", "models")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "bodies", "case"), [pytest.param(*rest, id=name) for name, *rest in CASES]
)
def test_reference_gives_the_worked_results(design, bodies, case):
    session = reference.run(design, bodies)
    status, expected = session.status(), dict(case["status"])
    assert status["thresholds"] == pytest.approx(expected.pop("thresholds"))
    assert {key: status[key] for key in expected} == expected
    assert session.llr == pytest.approx(case["llr"], abs=1e-6)
    for j, evidence in enumerate(case.get("evidence", [])):
        assert session.evidence(j) == pytest.approx(evidence, abs=1e-6)
        assert session.directions[j] == case["direction"][j]


def test_random_cases_are_plain_json_and_cover_every_model_and_route():
    rng = np.random.default_rng(1)
    models, routes = set(), set()
    for _ in range(60):
        design, bodies = json.loads(json.dumps(random_case(rng), allow_nan=False))
        models |= {model["type"] for model in reference.Reference(design).models}
        routes |= set(map(route, bodies))
    assert models == {*EVENT_MODELS, "estimate"}
    assert routes == {"observations", "summaries", "close"}

"""The engine on the worked cases."""

import pytest

from seqgap.engine.results import reports
from tests.engine.driver import run
from tests.support.designs import worked_cases

CASES = worked_cases("core", "extended", "summaries", "stepwise", "models")


@pytest.mark.parametrize(
    ("design", "bodies", "case"), [pytest.param(*rest, id=name) for name, *rest in CASES]
)
def test_the_engine_gives_the_worked_results(design, bodies, case):
    engine = run(design, *bodies)
    status, expected = reports.status(engine), dict(case["status"])
    thresholds = expected.pop("thresholds", {})
    assert {key: status["thresholds"][key] for key in thresholds} == pytest.approx(thresholds)
    assert {key: status[key] for key in expected} == expected
    rows = reports.hypotheses(engine)
    assert [row["llr"] for row in rows] == pytest.approx(case["llr"], abs=1e-6)
    if "evidence" in case:
        for row, evidence in zip(rows, case["evidence"], strict=True):
            assert row["evidence"] == pytest.approx(evidence, abs=1e-6)
        assert [row["direction"] for row in rows] == case["direction"]

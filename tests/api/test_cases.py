"""The worked examples, whose results come from a separate implementation, over HTTP."""

import pytest

from seqgap.sessions.log.verify import verify
from tests.support import api


def cases(*names):
    found = {f"{name}-{at}": case for name in names for at, case in enumerate(api.cases(name), 1)}
    return pytest.mark.parametrize("case", found.values(), ids=found)


@cases("core", "extended", "summaries")
@pytest.mark.slow
def test_worked_case_of_the_papers_procedures(http, case):
    check(http, case)


@cases("stepwise", "models")
@pytest.mark.slow
def test_worked_case_of_stepwise_or_a_richer_model(http, case):
    check(http, case)


@pytest.mark.slow
@cases("stepwise", "models")
def test_worked_case_on_postgres(postgres_server, case):
    check(postgres_server.http, case)


def check(http, case):
    path = api.create(http, case["design"])
    for body in case["posts"]:
        status = api.post(http, path, body)
    if case.get("close"):
        status = api.ok(http.post(f"{path}/close"))

    for field, expected in case["status"].items():
        close = pytest.approx(expected, abs=1e-6) if field == "thresholds" else expected
        assert status[field] == close, field
    results = api.hypotheses(http, path)
    assert [each["llr"] for each in results] == pytest.approx(case["llr"], abs=1e-6)
    if "evidence" in case:
        expected = [pytest.approx(each, abs=1e-6) for each in case["evidence"]]
        assert [each["evidence"] for each in results] == expected
        assert [each["direction"] for each in results] == case["direction"]
    status.pop("receipt", None)
    assert api.ok(http.get(path)) == status
    assert verify(api.audit(http, path)).trailer["rejected"] == case["status"]["rejected"]

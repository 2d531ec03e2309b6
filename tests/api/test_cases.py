"""The worked examples, whose results come from a separate implementation, over HTTP."""

import pytest

from seqgap.sessions.log.verify import verify
from tests.support import api

CASES = {
    f"{name}-{number}": case
    for name in ("core", "extended", "summaries")
    for number, case in enumerate(api.cases(name), 1)
}


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_worked_case(http, case):
    path = api.create(http, case["design"])
    for body in case["posts"]:
        route = "summaries" if "summaries" in body else "observations"
        status = api.ok(http.post(f"{path}/{route}", json=body))
    if case.get("close"):
        status = api.ok(http.post(f"{path}/close"))

    for field, expected in case["status"].items():
        close = pytest.approx(expected, abs=1e-6) if field == "thresholds" else expected
        assert status[field] == close, field
    llr = [each["llr"] for each in api.hypotheses(http, path)]
    assert llr == pytest.approx(case["llr"], abs=1e-6)
    status.pop("receipt", None)
    assert api.ok(http.get(path)) == status
    assert verify(api.audit(http, path)).trailer["rejected"] == case["status"]["rejected"]

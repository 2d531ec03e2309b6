"""Who may call the routes of experiments."""

from tests.support import experiments
from tests.support.api import ok

E = "/v1/experiments/{key:key}"
NEEDS = {
    "POST /v1/experiments": "write",
    "GET /v1/experiments": "read",
    f"GET {E}": "read",
    f"GET {E}/design": "read",
    f"GET {E}/history": "results",
    f"POST {E}/advance": "write",
    f"POST {E}/totals": "write",
    f"POST {E}/close": "admin",
    f"POST {E}/archive": "admin",
    f"DELETE {E}": "admin",
}
BODIES = {
    "POST /v1/experiments": experiments.design(),
    f"POST {E}/advance": {"to": experiments.at(5)},
    f"POST {E}/totals": {"after": 0, "to": 0},
}


def experiment(http):
    return experiments.create(http).rpartition("/")[2]


def opposite_experiments(http, ended):
    # The first has an arm that has collapsed, and so a warning. The second has none.
    seen = []
    for new in (0, 30):
        path = experiments.with_traffic(http, hours=range(3), users=40, control=10, new=new)
        result = experiments.advance(http, path, 4)
        seen.append(ok(http.post(f"{path}/close")) if ended else result)
    assert [each["recommendations"]["new"] for each in seen] == ["roll_back", "ship"]
    assert ["metric_collapsed" in experiments.warnings(each) for each in seen] == [True, False]
    return [each["key"] for each in seen]


MAKE = {"key": experiment}
OPPOSITES = {"key": opposite_experiments}

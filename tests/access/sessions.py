"""Who may call the routes of sessions."""

from tests.support import api
from tests.support.api import NORMAL, create, ok

S = "/v1/sessions/{session_id}"
NEEDS = {
    "POST /v1/sessions": "write",
    "GET /v1/sessions": "read",
    f"GET {S}": "read",
    f"GET {S}/design": "read",
    f"POST {S}/hypotheses": "write",
    f"POST {S}/observations": "write",
    f"POST {S}/summaries": "write",
    f"POST {S}/subjects": "write",
    f"POST {S}/close": "admin",
    f"POST {S}/archive": "admin",
    f"DELETE {S}": "admin",
    f"GET {S}/hypotheses": "results",
    f"GET {S}/history": "results",
    f"GET {S}/audit": "results",
}
BODIES = {
    "POST /v1/sessions": NORMAL,
    f"POST {S}/hypotheses": {"hypotheses": [{"id": "late"}]},
    f"POST {S}/observations": api.events(("c", api.NEUTRAL)),
    f"POST {S}/summaries": {"summaries": [{"stream": "d", "count": 1, "mean": 0.5}]},
    f"POST {S}/subjects": {"subjects": []},
}


def session(http):
    return create(http).rpartition("/")[2]


def twin(http, a, b, stop):
    """The path of a session that differs from its twin only in its effects and verdicts."""
    hypotheses = [{"id": name} for name in "abcd"]
    procedure = {"type": "gap_intersection", "max_signals": 3}
    path = create(http, hypotheses=hypotheses, decisions="per_stream", procedure=procedure)
    api.observe(http, path, *(("a", value) for value in a), *(("b", value) for value in b))
    if stop:
        ok(http.post(f"{path}/close"))
    return path


def opposite_sessions(http, ended):
    # The first has two rejections, one since reversed, and so a warning. The second has none.
    data = (([33.25, -77.75], [41.5], ended), ([0.25, 0.75], [-8.5], ended))
    seen = [ok(http.get(twin(http, *each))) for each in data]
    assert [each["rejected"] for each in seen] == [["a", "b"], []]
    assert [len(each["warnings"]) for each in seen] == [1, 0]
    return [each["id"] for each in seen]


MAKE = {"session_id": session}
OPPOSITES = {"session_id": opposite_sessions}

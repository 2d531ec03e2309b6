"""Survival data and group-sequential trials over HTTP, and what their sponsors may see."""

import json

import pytest

from seqgap.sessions.log.verify import verify
from tests.support import api
from tests.support.api import JSON, create, ok, post, problem
from tests.support.scripts import SCRIPTS, TRIAL, arm, cut, endpoint, estimates

ESTIMATE = {"type": "estimate", "alternative": 0.2}


def trial(*hypotheses):
    return {"procedure": {"type": "group_sequential"}, "hypotheses": list(hypotheses)}


def events_in(body):
    return sum(each["event"] for each in body["subjects"])


def test_the_boundaries_are_rpacts_and_a_final_analysis_spends_what_is_left(each_server):
    http = each_server.http
    path = create(http, trial({"id": "a", "model": ESTIMATE, "planned": 520}))
    for count in (200, 330, 480):
        status = post(http, path, estimates(count, a=2 / count**0.5))
    assert (status["status"], status["warnings"]) == ("running", [])
    ended = post(http, path, estimates(480, a=2 / 480**0.5) | {"final": True})
    assert ended["receipt"] == {"received": 1, "used": 0, "duplicates": 1}
    assert (ended["rejected"], ended["version"]) == (["a"], status["version"] + 1)
    (result,) = api.hypotheses(http, path)
    boundaries = [each["boundary"] for each in result["analyses"]]
    assert boundaries == pytest.approx([3.4304, 2.5901, 1.9814], abs=1e-4)
    assert verify(api.audit(http, path)).trailer["reason"] == "all_decided"


def test_a_cut_replaces_the_last_and_its_events_are_the_observations(each_server):
    http, path = each_server.http, create(each_server.http, {"hypotheses": [endpoint("os")]})
    for until in (0.2, 0.4):
        status = post(http, path, body := cut("os", 0.9, until))
        assert status["observations"] == events_in(body)
        assert status["receipt"] == {"received": 120, "used": 120, "duplicates": 0}
    again = post(http, path, body)
    assert (again["receipt"]["duplicates"], again["version"]) == (120, status["version"])
    control = api.hypotheses(http, path)[0]["arms"]["control"]
    assert (control["subjects"], control["events"]) == (60, 20)
    assert control["curve"]["survival"][-1] == pytest.approx(40 / 60)


def test_a_repeated_cut_counts_once_and_its_flags_are_part_of_it(http):
    path, body = create(http, TRIAL), cut("os", 0.9, 0.4)
    key = {"Idempotency-Key": "cut-1"}
    first = post(http, path, body, headers=key)
    post(http, path, cut("os", 0.9, 0.6))
    assert post(http, path, body, headers=key)["receipt"] == first["receipt"]
    for flag in ("final", "restate"):
        other = http.post(f"{path}/subjects", json=body | {flag: True}, headers=key)
        problem(other, 422, "idempotency_key_reused")


def changed(place, **fields):
    body = cut("os", 0.9, 0.6)
    body["subjects"][place] |= fields
    return body


REFUSED = {
    "a negative time": (changed(3, time=-1), 422, "/subjects/3/time", "negative time"),
    "a repeated subject": (changed(61, id="p0"), 422, "/subjects/61/id", "'p0' twice"),
    "a missing arm": ({"subjects": arm("drug/os", 1, 1)}, 422, "/subjects", "'placebo/os' is miss"),
    "lost events": (cut("os", 0.9, 0.2), 409, None, "fewer events than in its last data cut"),
    "an event coded 2": (changed(5, event=2), 422, "/subjects/5/event", "false for a censored"),
    "an event as text": (changed(5, event="0"), 422, "/subjects/5/event", "false for a censored"),
    "no event": (changed(5, event=None), 422, "/subjects/5/event", "false for a censored"),
    "a time of NaN": (changed(5, time=float("nan")), 422, "/subjects/5/time", "finite"),
    "a huge time": (changed(5, time=1e60), 422, "/subjects/5/time", "finite"),
    "an empty id": (changed(5, id=""), 422, "/subjects/5/id", "1 to 200 characters"),
    "a huge id": (changed(5, id=10**300), 422, "/subjects/5/id", "1 to 200 characters"),
    "an idle stratum": (changed(5, stratum=1), 422, "/subjects/5/stratum", "remove the stratum"),
    "no stratum": (cut("pfs", 1, 1), 422, "/subjects/0/stratum", "needs a stratum"),
    "an unknown field": (changed(5, cnsr=0), 422, "/subjects/5/cnsr", "unknown field"),
    "an unknown stream": (changed(5, stream="x"), 422, "/subjects/5/stream", "no hypothesis reads"),
    "another model": (changed(5, stream="qol"), 422, "/subjects/5/stream", "no survival model"),
    "a flag as text": (changed(0) | {"final": "yes"}, 422, "/final", "true or false"),
    "a final cut of nobody": ({"subjects": [], "final": True}, 422, "/final", "names none"),
    "a summary": (estimates(9, **{"drug/os": 1}), 422, "/summaries/0/stream", "takes subjects"),
    "events": (api.events(("drug/os", 1)), 422, "/events/0/value", "takes subjects"),
}


def test_a_bad_cut_is_refused_with_its_cause_and_changes_nothing(each_server):
    http, path = each_server.http, create(each_server.http, TRIAL)
    post(http, path, cut("os", 0.9, 0.4))
    before = ok(http.get(path)), api.hypotheses(http, path)
    for name, (body, status, at, cause) in REFUSED.items():
        reply = http.post(f"{path}/{api.route(body)}", content=json.dumps(body), headers=JSON)
        refused = problem(reply, status)
        assert cause in refused["detail"], name
        assert at is None or refused["errors"][0]["pointer"] == at, name
    problem(http.post(f"{path}/subjects", json={"restate": True}), 422, "invalid_input")
    twice = json.dumps(changed(0) | {"final": False})[:-1] + ', "final": true}'
    problem(http.post(f"{path}/subjects", content=twice, headers=JSON), 400, "malformed_json")
    assert (ok(http.get(path)), api.hypotheses(http, path)) == before
    kinds = [json.loads(line)["kind"] for line in api.audit(http, path)]
    assert [each for each in kinds if each != "read"] == ["design", "subjects", "end"]


def test_a_session_without_survival_takes_no_subjects(http):
    path = create(http)
    assert post(http, path, {"subjects": []})["receipt"]["received"] == 0
    refused = problem(http.post(f"{path}/subjects", json={"subjects": arm("a", 1, 1)}), 422)
    assert "no survival model" in refused["detail"] and ok(http.get(path))["version"] == 1


def test_a_twenty_sixth_analysis_is_refused(http):
    path = create(http, trial({"id": "a", "model": ESTIMATE, "planned": 1000}))
    for count in range(1, 26):
        post(http, path, estimates(count, a=0))
    problem(http.post(f"{path}/summaries", json=estimates(26, a=0)), 409, "too_many_analyses")


def test_only_a_trial_has_a_final_analysis_even_after_the_stop(http):
    path = create(http, model=ESTIMATE)
    for _ in range(2):
        reply = http.post(f"{path}/summaries", json=estimates(9, a=0) | {"final": True})
        assert problem(reply, 422)["errors"][0]["pointer"] == "/final"
        ok(http.post(f"{path}/close"))


@pytest.mark.parametrize("body", [cut("os", 1, 0.4), estimates(40, qol=0)], ids=api.route)
def test_a_final_analysis_needs_the_admin_scope(keyed_server, body):
    by, body = keyed_server.by, body | {"final": True}
    path = create(by["all"], TRIAL)
    refused = problem(by["write"].post(f"{path}/{api.route(body)}", json=body), 403)
    assert "'admin'" in refused["detail"] and ok(by["all"].get(path))["version"] == 1
    status = post(by["blind"], path, body)
    assert [each["code"] for each in status["warnings"]] == ["ended_short_of_plan"]


def mirrored(body):
    """The same data with the arms swapped, so that the pooled counts are as before."""
    swap = {"drug": "placebo", "placebo": "drug"}
    rows = [(each, each["stream"].partition("/")) for each in body.get("subjects", ())]
    swapped = [each | {"stream": f"{swap[side]}/{rest}"} for each, (side, _, rest) in rows]
    return body | {"subjects": swapped} if swapped else body


def test_a_sponsor_sees_the_same_whatever_the_verdicts(keyed_server):
    sponsor, committee = keyed_server.by["blind"], keyed_server.by["all"]
    bodies = [
        cut("os", 0.2, 1.5),
        cut("pfs", 0.2, 1.5, sites=2),
        cut("os", 0.2, 2.5),
        cut("os", 0.2, 9),
        cut("pfs", 0.2, 9, sites=2),
        estimates(80, qol=1),
    ]
    seen, verdicts = [], []
    for name, turn in (("works", dict), ("harms", mirrored)):
        path = create(committee, TRIAL, name=f"sponsor {name}")
        views = []
        for body in bodies:
            reply = sponsor.post(f"{path}/{api.route(body)}", json=turn(body))
            views += [
                ok(reply),
                ok(polled := sponsor.get(path)) | {"etag": polled.headers["etag"]},
            ]
        for status in ("running", "stopped", "inconclusive"):
            query = {"status": status, "search": f"sponsor {name}"}
            views += ok(sponsor.get("/v1/sessions", params=query))["items"] or [{}]
        seen.append([each | {"id": None, "name": None, "created_at": None} for each in views])
        verdicts.append((ok(committee.get(path))["status"], ok(committee.get(path))["rejected"]))
    assert verdicts == [("stopped", ["os", "pfs", "qol"]), ("inconclusive", [])]
    assert seen[0] == seen[1]
    assert seen[0][0]["progress"][0] == {
        "hypotheses": ["os"],
        "observations": events_in(bodies[0]),
        "planned": 100,
        "analyses": 1,
        "final": False,
    }


def test_arms_that_share_a_control_are_pooled_in_the_progress(http):
    model = {"type": "survival", "alternative": 0.5}
    doses = [
        {"id": n, "control": "placebo", "model": model, "planned": 80} for n in ("low", "high")
    ]
    path = create(http, trial(*doses))
    body = {"subjects": arm("low", 0.9, 0.5) + arm("high", 0.8, 0.5) + arm("placebo", 1, 0.5)}
    (pooled,) = post(http, path, body)["progress"]
    assert (pooled["hypotheses"], pooled["planned"]) == (["low", "high"], 120)
    assert pooled["observations"] == events_in(body)


def test_a_draft_trial_can_be_read_before_its_graph_is_whole(http):
    path = create(http, trial())
    for each in reversed(TRIAL["hypotheses"][::2]):
        ok(http.post(f"{path}/hypotheses", json={"hypotheses": [each]}))
        ok(http.get(f"{path}/history"))
    assert [each["level"] for each in api.hypotheses(http, path)] == [0, 0.025]
    refused = problem(http.post(f"{path}/subjects", json=cut("os", 1, 1)), 422)
    assert "there is no hypothesis 'pfs'" in refused["detail"]
    ok(http.post(f"{path}/hypotheses", json={"hypotheses": [TRIAL["hypotheses"][1]]}))
    for body in SCRIPTS["trial"][1]:
        status = post(http, path, body)
    assert (status["reason"], status["rejected"]) == ("final_analysis", ["os"])

"""The stepwise procedure, `max_looks` and the adjusted models over HTTP, beyond the cases."""

import json

import pytest

from seqgap.sessions.log.verify import verify
from tests.support import api
from tests.support.api import JSON, create, ok, post, problem
from tests.support.scripts import (
    ADJUSTED,
    ADJUSTED_EVENTS,
    ADJUSTED_SUMMARIES,
    MOMENTS,
    ONE_ARM,
    SCRIPTS,
    STEPWISE,
    cell,
    estimates,
    event,
)


def test_a_look_is_a_request_that_records_something_new(http):
    path, first = create(http, STEPWISE), estimates(5, clear=0)
    assert [post(http, path, body)["looks"] for body in (first, first, {"summaries": []})] == [
        1
    ] * 3
    last = post(http, path, estimates(6, clear=0))
    assert (last["looks"], last["max_looks"], last["reason"]) == (2, 2, "max_looks")
    path = create(http, max_looks=3)
    problem(http.post(f"{path}/observations", json=api.events(("a", 1))), 409, "events_not_taken")


def test_the_record_has_each_verdicts_direction_and_whether_the_final_look_gave_it(http):
    design, bodies = SCRIPTS["stepwise"]
    path = create(http, design)
    for body in bodies:
        post(http, path, body)
    # λ is 3.6 for the second, under its bar of 4.5, and −4.5 for the third, past its bar of 3.4.
    expected = [
        ("rejected", "below", False),
        ("rejected", "above", True),
        ("accepted", None, False),
    ]
    recorded = [v for line in api.audit(http, path) for v in json.loads(line).get("verdicts", ())]
    for found in (recorded, api.hypotheses(http, path)):
        assert [(v["verdict"], v["direction"], v["final_look"]) for v in found] == expected


def test_a_blinded_key_sees_no_stepwise_verdict_nor_a_bar_that_one_has_lowered(keyed_server):
    blind, everything = keyed_server.by["blind"], keyed_server.by["all"]
    seen, verdicts = [], []
    for effect in (-1, 0.15):
        path = create(everything, STEPWISE, max_looks=5)
        bodies = [estimates(count, clear=effect, late=0.15) for count in (50, 50, 60)]
        seen.append([post(blind, path, body) | {"id": 0, "created_at": 0} for body in bodies])
        verdicts.append(ok(everything.get(path))["rejected"])
    assert verdicts == [["clear"], []]
    assert seen[0] == seen[1]


def test_a_skipped_event_takes_its_stratum_and_covariate_with_it(each_server):
    http, path = each_server.http, create(each_server.http, ADJUSTED)
    assert post(http, path, {"events": ADJUSTED_EVENTS})["receipt"]["duplicates"] == 1
    assert json.loads(api.audit(http, path)[1])["data"] == {
        "streams": ["spend", "spend", "old spend", "visits", "old basket"],
        "values": [30, 4, 3, 2, 8],
        "ids": ["u1", None, None, None, "u2"],
        "strata": ["mån", "2", "mån", None, None],
        "covariates": [None, None, None, -1.5, None],
        "denominators": [None, None, None, None, 2],
    }
    spend, _, basket = api.hypotheses(http, path)
    assert spend["arms"]["treatment"] == {"count": 2, "mean": (20 + 4) / 2}
    assert spend["adjustment"]["left_out"] == 1
    assert basket["arms"]["control"] == {"count": 1, "mean": 8, "denominator_mean": 2}


def test_the_record_shows_summaries_as_they_were_posted(http):
    path = create(http, ADJUSTED)
    post(http, path, {"summaries": ADJUSTED_SUMMARIES})
    as_text = [
        row | {"stratum": "2"} if row.get("stratum") == 2 else row for row in ADJUSTED_SUMMARIES
    ]
    assert json.loads(api.audit(http, path)[1])["data"] == as_text


def test_a_later_hypothesis_raises_the_format_of_the_log(http):
    path = create(http)
    ok(http.post(f"{path}/hypotheses", json={"hypotheses": [ONE_ARM]}))
    post(http, path, {"events": [event("new", 1, stratum="a"), event("a", 9)]})
    lines = api.audit(http, path)
    assert [json.loads(line).get("format") for line in lines[:3]] == [1, 2, None]
    assert verify(lines).trailer["observations"] == 2


def events(stream, **fields):
    return {"events": [event("spend", 1, stratum="a"), event(stream, 1, **fields)]}


def summaries(stream, **fields):
    return {"summaries": [cell("spend", 5, 1, stratum="a"), cell(stream, 5, 1, **fields)]}


BAD_STRATA = (None, "", "a\n", "x" * 201, 1.5, True, [1], 10**400)
REFUSED = [
    *((events("spend", stratum=each), "/events/1/stratum") for each in BAD_STRATA),
    *((summaries("spend", stratum=each), "/summaries/1/stratum") for each in BAD_STRATA),
    *(
        (events("visits", covariate=each), "/events/1/covariate")
        for each in (None, "1", True, 1e51, float("nan"))
    ),
    (events("visits", covariate=1, stratum="a"), "/events/1/stratum"),
    (events("visits", covariate=1, denominator=1), "/events/1/denominator"),
    (events("basket", denominator=-1), "/events/1/denominator"),
    ({"by_stream": {"visits": [1]}}, "/by_stream/visits/0"),
    (summaries("spend", stratum="a"), "/summaries/1/stream"),
    (summaries("visits"), "/summaries/1/covariate"),
    (summaries("visits", covariate=2), "/summaries/1/covariate"),
    (summaries("visits", covariate={"mean": 2}), "/summaries/1/covariate"),
    (summaries("visits", covariate=MOMENTS | {"covariance": 9}), "/summaries/1/covariate"),
    (summaries("visits", covariate=MOMENTS | {"sd": 1}), "/summaries/1/covariate/sd"),
    (summaries("basket", covariate=MOMENTS), "/summaries/1/covariate"),
]


def test_a_field_that_does_not_fit_the_model_is_refused_at_its_place(http):
    path = create(http, ADJUSTED)
    for body, at in REFUSED:
        reply = http.post(f"{path}/{api.route(body)}", content=json.dumps(body), headers=JSON)
        assert problem(reply, 422)["errors"][0]["pointer"] == at, body
    assert ok(http.get(path))["version"] == 1


@pytest.mark.parametrize("field", ["stratum", "covariate", "denominator"])
def test_a_plain_session_refuses_them_all(http, field):
    reply = http.post(
        f"{create(http)}/observations", json={"events": [event("a", 1, **{field: 1})]}
    )
    assert f"remove the {field}" in problem(reply, 422)["detail"]


def test_too_many_strata_change_nothing(http):
    path = create(http, {"hypotheses": [ONE_ARM]})
    rows = [event("new", 0, stratum=each) for each in range(20_001)]
    problem(http.post(f"{path}/observations", json={"events": rows}), 422, "too_many_strata")
    assert post(http, path, {"events": rows[1:]})["observations"] == 20_000

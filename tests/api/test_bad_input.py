"""Bad input gets a problem document that names its field, and records nothing."""

import json

import pytest

from tests.support import api
from tests.support.api import JSON, NORMAL, create, ok, problem

MIXED = {
    "hypotheses": [
        {"id": "n", "model": NORMAL["model"]},
        {"id": "bit", "model": {"type": "bernoulli", "null": 0.1, "alternative": 0.2}},
        {"id": "count", "model": {"type": "poisson", "null": 1, "alternative": 2}},
        {"id": "sales", "control": "base", "model": {"type": "means", "alternative": 1.1}},
        {"id": "hazard", "model": {"type": "estimate", "alternative": -0.3}},
    ]
}
GOOD = '{"stream": "n", "value": 1, "id": "first"}'


def second(event):
    return f'{{"events": [{GOOD}, {event}]}}'


def value(stream, text):
    return second(f'{{"stream": "{stream}", "value": {text}}}')


def summary(**fields):
    return json.dumps({"summaries": [{"stream": "n", "count": 1, "mean": 0}, fields]})


BAD_VALUES = ("NaN", "Infinity", "-Infinity", "1e999", "1e51", "9" * 400, '"1"', "null", "[1]")
OBSERVATIONS = [
    *((value("n", text), "/events/1/value") for text in (*BAD_VALUES, "true")),
    *((f'{{"by_stream": {{"n": [1, {text}]}}}}', "/by_stream/n/1") for text in BAD_VALUES),
    ('{"by_stream": {"bit": [true], "n": [1, false]}}', "/by_stream/n/1"),
    (value("bit", "2"), "/events/1/value"),
    (value("bit", "0.5"), "/events/1/value"),
    (value("count", "-1"), "/events/1/value"),
    (value("count", "1.5"), "/events/1/value"),
    (value("sales", "-5"), "/events/1/value"),
    (value("hazard", "1"), "/events/1/value"),
    (value("nobody", "1"), "/events/1/stream"),
    (value("n\\u0000", "1"), "/events/1/stream"),
    (second('{"stream": 1, "value": 1}'), "/events/1/stream"),
    (second('{"stream": "n"}'), "/events/1/value"),
    (second('{"stream": "n", "value": 1, "valeu": 1}'), "/events/1/valeu"),
    (second('{"stream": "n", "value": 1, " - at `$[7]`": 1}'), "/events/1/ - at `$[7]`"),
    *(
        (second(f'{{"stream": "n", "value": 1, "id": {text}}}'), "/events/1/id")
        for text in ('""', "7", '"a\\u0000"', '"a\\n"', f'"{"x" * 201}"')
    ),
    (second("1"), "/events/1"),
    ('{"events": {}}', "/events"),
    ('{"events": null}', "/events"),
    ('{"event": []}', "/event"),
    ('{"by_stream": []}', "/by_stream"),
    ('{"by_stream": {"n": 1}}', "/by_stream/n"),
    ('{"by_stream": {"no/body": [1]}}', "/by_stream/no~1body"),
    ('{"by_stream": {"n": [1], "n": [2]}}', "/by_stream"),
    (f'{{"events": [{GOOD}], "events": [{GOOD}]}}', ""),
    ('{"events": [], "by_stream": {}}', ""),
    ("{}", ""),
    ("[]", ""),
]
SUMMARIES = [
    (summary(stream="bit", count=10, mean=1.2), "/summaries/1/mean"),
    (summary(stream="sales", count=10, mean=1, variance=-1), "/summaries/1/variance"),
    (summary(stream="sales", count=10, mean=1), "/summaries/1/variance"),
    (summary(stream="sales", count=10, mean=-5, variance=1), "/summaries/1/mean"),
    (
        summary(stream="hazard", count=9, estimate=0, standard_error=0),
        "/summaries/1/standard_error",
    ),
    (summary(stream="bit", count=10, mean=float("nan")), "/summaries/1/mean"),
    (summary(stream="bit", count=10, mean="0.5"), "/summaries/1/mean"),
    (summary(stream="bit", mean=0.5), "/summaries/1/count"),
    *(
        (summary(stream="bit", count=count, mean=0.5), "/summaries/1/count")
        for count in (-1, 1.5, True, 10**400)
    ),
    (summary(stream="n", count=2, mean=0), "/summaries/1/stream"),
    (summary(stream="nobody", count=2, mean=0), "/summaries/1/stream"),
    ('{"summaries": [], "restate": "yes"}', "/restate"),
]
DESIGNS = [
    ({"hypotheses": [{"id": "a"}, {"id": "a"}]}, "/hypotheses/1/id"),
    *(
        ({"hypotheses": [{"id": "a", "weight": weight}]}, "/hypotheses/0/weight")
        for weight in (0, -1, 1e51, float("inf"), "2", True)
    ),
    *(({"name": name}, "/name") for name in ("", "x" * 201, "a\0", "\ud800", 7)),
    ({"procedure": {"type": "gap", "signals": 2}}, "/procedure/signals"),
    ({"procedure": {"type": "gap", "signals": 1, "alpah": 0.01}}, "/procedure/alpah"),
    ({"procedure": {"alpha": float("nan")}}, "/procedure/alpha"),
    ({"model": {"type": "normal", "null": 1, "alternative": 1}}, "/model/alternative"),
    ({"model": {"type": "normal", "null": 0, "alternative": 1, "sd": 0}}, "/model/sd"),
    ({"model": {"type": "gaussian"}}, "/model/type"),
    ({"\ud800": 1}, None),
]
MALFORMED = {
    "empty": b"",
    "cut short": b'{"events": [',
    "trailing text": b'{"events": []} x',
    "UTF-16": '{"events": []}'.encode("utf-16"),
    "Latin-1": '{"events": [{"stream": "é", "value": 1}]}'.encode("latin-1"),
    "lone surrogate": b'{"events": [{"stream": "\\ud800", "value": 1}]}',
    "deep lists": b'{"events": ' + b"[" * 200_000 + b"]" * 200_000 + b"}",
    "deep objects": b'{"by_stream":' * 200_000 + b"1" + b"}" * 200_000,
}


@pytest.fixture(scope="module")
def untouched(server):
    path = create(server.http, MIXED)
    yield path
    # The design, this read and the end line.
    assert len(api.audit(server.http, path)) == 3
    assert api.observe(server.http, path, ("n", 1, "first"))["receipt"]["used"] == 1


@pytest.mark.parametrize(
    ("route", "body", "at"),
    [("observations", *each) for each in OBSERVATIONS] + [("summaries", *e) for e in SUMMARIES],
    ids=lambda text: text[-60:],
)
def test_bad_data(http, untouched, route, body, at):
    refused = problem(http.post(f"{untouched}/{route}", content=body, headers=JSON), 422)
    assert refused["errors"][0]["pointer"] == at
    assert len(refused["detail"]) < 1000


@pytest.mark.parametrize(("changes", "at"), DESIGNS, ids=lambda each: ascii(each)[-60:])
def test_bad_design(http, changes, at):
    newest = ok(http.get("/v1/sessions", params={"limit": 1}))
    body = json.dumps(NORMAL | changes)
    refused = problem(http.post("/v1/sessions", content=body, headers=JSON), 422)
    assert at is None or refused["errors"][0]["pointer"] == at
    assert ok(http.get("/v1/sessions", params={"limit": 1})) == newest


def test_messages_name_the_mend(http, untouched):
    misspelt = http.post("/v1/sessions", json=NORMAL | {"procedure": {"alpah": 0.01}})
    assert "did you mean 'alpha'" in problem(misspelt, 422)["detail"]
    body = summary(stream="sales", count=10, mean=-5, variance=1)
    negative = http.post(f"{untouched}/summaries", content=body, headers=JSON)
    assert '"scale": "difference"' in problem(negative, 422)["detail"]


@pytest.mark.parametrize("route", ["observations", "summaries", "hypotheses", None])
@pytest.mark.parametrize("body", MALFORMED.values(), ids=MALFORMED)
def test_malformed_json(http, untouched, route, body):
    url = f"{untouched}/{route}" if route else "/v1/sessions"
    refused = http.post(url, content=body, headers=JSON)
    assert refused.status_code in (400, 422)
    problem(refused, refused.status_code)


def test_a_repeated_field_in_a_design_is_refused(http):
    body = '{"procedure": {"alpha": 0.01, "alpha": 0.5}}'
    assert "twice" in problem(http.post("/v1/sessions", content=body, headers=JSON), 400)["detail"]


def test_a_byte_order_mark_and_a_charset_are_accepted(http):
    headers = {"Content-Type": "Application/JSON; charset=utf-8"}
    created = http.post(
        "/v1/sessions", content=json.dumps(NORMAL).encode("utf-8-sig"), headers=headers
    )
    body = '\r\n{"by_stream": {"a": [1]}}\r\n'.encode("utf-8-sig")
    posted = http.post(f"{created.headers['location']}/observations", content=body, headers=headers)
    assert ok(posted)["observations"] == 1


@pytest.mark.parametrize(
    ("url", "at"),
    [
        ("/v1/sessions?limit=0", "/query/limit"),
        ("/v1/sessions?limit=1001", "/query/limit"),
        ("/v1/sessions?status=done", "/query/status"),
        ("/v1/sessions?cursor=x", "/query/cursor"),
        ("/v1/sessions?search=%00", "/query/search"),
        ("{}?wait=nan", "/query/wait"),
        ("{}?wait=-1", "/query/wait"),
        ("{}?wait=301", "/query/wait"),
        ("{}/hypotheses?cursor=-1", "/query/cursor"),
        ("{}/hypotheses?verdict=maybe", "/query/verdict"),
        ("{}/history?hypothesis=nobody", "/query/hypothesis"),
    ],
)
def test_bad_query(http, url, at):
    assert problem(http.get(url.format(create(http))), 422)["errors"][0]["pointer"] == at


def test_wrong_place_method_or_header(http, untouched):
    for name in ("0" * 32, "%00", "x" * 3000):
        problem(http.get(f"/v1/sessions/{name}"), 404, "session_not_found")
        problem(http.post(f"/v1/sessions/{name}/observations", json={"events": []}), 404)
    problem(http.get("/v2/sessions"), 404, "route_not_found")
    refused = http.delete("/v1/sessions")
    assert problem(refused, 405) and refused.headers["allow"] == "GET, HEAD, POST"
    url, body = f"{untouched}/observations", {"events": []}
    problem(http.post(url, json=body, headers={"Idempotency-Key": "k" * 256}), 422)
    problem(http.post(url, json=body, headers={"Content-Encoding": "br"}), 415)


@pytest.mark.parametrize(
    "procedure", [{"thresholds": {"c": 3}}, {"type": "gap", "signals": 1, "thresholds": {"a": 3}}]
)
def test_a_draft_that_could_never_start_is_refused(http, procedure):
    reply = http.post("/v1/sessions", json={"sampling": "lockstep", "procedure": procedure})
    assert problem(reply, 422)["errors"][0]["pointer"].startswith("/procedure/thresholds/")


def test_an_estimate_from_no_data_is_refused(http):
    path = create(http, model={"type": "estimate", "alternative": 1})
    body = {"summaries": [{"stream": "a", "count": 0, "estimate": 5, "standard_error": 0.1}]}
    refused = problem(http.post(f"{path}/summaries", json=body), 422)
    assert refused["errors"][0]["pointer"] == "/summaries/0/count"

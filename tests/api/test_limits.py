"""Each limit is met in full, and refused past it, by a server whose memory is capped."""

import json
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.support import api, needs
from tests.support.api import JSON, NORMAL, create, ok, problem
from tests.support.events import in_new_project
from tests.support.routes import TAKING_JSON, new_path
from tests.support.servers import Server

pytestmark = pytest.mark.slow

BODY = 32 << 20
CAP = 1 << 30
# The cap is on address space, which idle thread pools and their arenas would only pad.
LEAN = {"OPENBLAS_NUM_THREADS": "1", "MALLOC_ARENA_MAX": "2"}


@pytest.fixture(scope="module")
def capped(tmp_path_factory):
    launcher = [needs.program("prlimit"), f"--data={CAP}"]
    with Server(tmp_path_factory.mktemp("capped") / "db", launcher=launcher, env=LEAN) as server:
        yield server
        assert "MemoryError" not in server.log()


def filled(head, item, tail):
    """As many of `item` as fit in a body."""
    return head + item * ((BODY - len(head) - len(tail)) // len(item)) + tail


def named(head, template, tail):
    count = (BODY - 100) // len(template % 0)
    return head + b"".join(template % each for each in range(count)) + tail


def test_a_body_is_taken_up_to_the_limit(capped):
    url, body = f"{create(capped.http)}/observations", b'{"by_stream": {"a": [1]}}'.ljust(BODY)
    assert ok(capped.http.post(url, content=body, headers=JSON))["observations"] == 1
    for route in (url, "/v1/sessions"):
        for content in (body + b" ", iter([body, b" "])):
            problem(capped.http.post(route, content=content, headers=JSON), 413, "body_too_large")


def test_a_declared_size_is_refused_before_the_body_is_sent(capped):
    with socket.create_connection(("127.0.0.1", capped.port), timeout=30) as connection:
        connection.sendall(
            b"POST /v1/sessions HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
            b"Content-Length: 99999999999\r\n\r\n"
        )
        assert connection.recv(12) == b"HTTP/1.1 413"


@pytest.mark.parametrize(
    ("head", "item", "tail"),
    [
        (b'{"events":[', b'{"stream":"a","value":0.5}', b"]}"),
        (b'{"by_stream":{"a":[', b"0.5", b"]}}"),
    ],
    ids=["events", "by_stream"],
)
def test_a_million_values_and_no_more(capped, head, item, tail):
    url = f"{create(capped.http)}/observations"

    def post(count):
        return capped.http.post(url, content=head + b",".join([item] * count) + tail, headers=JSON)

    problem(post(1_000_001), 422, "too_many_values")
    assert ok(post(1_000_000))["observations"] == 1_000_000


def test_a_hundred_thousand_hypotheses_and_no_more(capped):
    http, hypotheses = capped.http, [{"id": f"h{j}"} for j in range(100_001)]
    refused = problem(http.post("/v1/sessions", json=NORMAL | {"hypotheses": hypotheses}), 422)
    assert refused["errors"][0]["pointer"] == "/hypotheses"
    path = create(http, hypotheses=hypotheses[:-1])
    problem(http.post(f"{path}/hypotheses", json={"hypotheses": hypotheses[-1:]}), 422)
    assert api.observe(http, path, ("h99999", 1))["counts"]["undecided"] == 100_000


def test_names_and_numbers_at_their_limits(capped):
    name = "𝛼" * 200
    model = {"type": "normal", "null": -1e50, "alternative": 1e50, "sd": 1e-50}
    hypotheses = [{"id": name, "weight": 1e-50}, {"id": "b", "weight": 1e50}]
    path = create(capped.http, name=name, model=model, hypotheses=hypotheses)
    assert api.observe(capped.http, path, (name, 1e50, name), ("b", -1e50))["rejected"] == [name]
    for each in api.hypotheses(capped.http, path):
        json.dumps(each, allow_nan=False)
        assert None not in (each["llr"], each["weighted_llr"])


# Small in bytes for each object that a parser would make of them.
FLOODS = {
    "values": ("observations", lambda: filled(b'{"by_stream":{"a":[', b"0,", b"0]}}")),
    "events": ("observations", lambda: filled(b'{"events":[', b"{},", b"{}]}")),
    "streams": ("observations", lambda: named(b'{"by_stream":{', b'"%07d":[],', b'"":[]}}')),
    "NaNs": ("observations", lambda: filled(b'{"by_stream":{"a":[', b"NaN,", b"0]}}")),
    "one name": (
        "observations",
        lambda: filled(b'{"events":[{"value":1,"stream":"', b"},{", b'"}]}'),
    ),
    "summaries": ("summaries", lambda: filled(b'{"summaries":[', b"{},", b"{}]}")),
    "digits": ("summaries", lambda: filled(b'{"summaries":[{"count":', b"9", b"}]}")),
    "hypotheses": ("hypotheses", lambda: b'{"hypotheses":[' + b"{}," * 1_200_000 + b"{}]}"),
    "fields": ("hypotheses", lambda: named(b"{", b'"%09d":0,', b'"":0}')),
    "nesting": ("hypotheses", lambda: b"[" * BODY),
}


@pytest.mark.parametrize(("route", "body"), FLOODS.values(), ids=FLOODS)
def test_a_flood_is_refused_briefly(capped, route, body):
    path = create(capped.http)
    refused = capped.http.post(f"{path}/{route}", content=body(), headers=JSON)
    assert refused.status_code in (400, 422) and len(refused.content) < 10_000
    assert ok(capped.http.get(path))["version"] == 1


def test_every_route_refuses_a_flood_of_fields_briefly(capped):
    body = FLOODS["fields"][1]()
    for name in TAKING_JSON:
        refused = capped.http.post(new_path(capped.http, name), content=body, headers=JSON)
        assert refused.status_code == 422 and len(refused.content) < 10_000, name


def test_refused_bodies_do_not_stay_in_memory(capped):
    url = f"{create(capped.http)}/observations"
    body = json.dumps(api.events(*[("a", 1)] * 20_000, ("unknown", 1))).encode().ljust(BODY)
    for _ in range(CAP // BODY):
        problem(capped.http.post(url, content=body, headers=JSON), 422)


def work_done(server):
    """Its processor time, which unlike the clock does not depend on what else is running."""
    return sum(map(int, Path(f"/proc/{server.process.pid}/stat").read_text().split()[13:15]))


def beside_polls(server, post):
    """What `post` gives. Meanwhile no poll may wait for a quarter of the server's work on it."""
    other, start, waits = create(server.http), work_done(server), []
    with ThreadPoolExecutor() as pool:
        posting = pool.submit(post)
        while not posting.done():
            before = work_done(server)
            ok(server.http.get(other))
            waits.append(work_done(server) - before)
            time.sleep(0.01)
    answer = posting.result()
    assert max(waits) < (work_done(server) - start) / 4
    return answer


def test_polls_go_on_beside_the_largest_design_and_its_summaries(each_server):
    server, names = each_server, [f"{j:060}" for j in range(100_000)]
    model = {"type": "means", "alternative": [0.9, 1.1]}
    hypotheses = [{"id": name, "control": f"c{name}", "model": model} for name in names]
    figures = {"count": 1000, "mean": 1.5, "variance": 2.5}
    summaries = [{"stream": arm + name, **figures} for name in names for arm in ("", "c")]
    design, totals = json.dumps({"hypotheses": hypotheses}), json.dumps({"summaries": summaries})

    def post():
        with server.client() as http:
            path = http.post("/v1/sessions", content=design, headers=JSON).headers["location"]
            return ok(http.post(f"{path}/summaries", content=totals, headers=JSON))

    assert beside_polls(server, post)["receipt"]["received"] == 200_000


def test_polls_go_on_beside_the_most_raw_events(server):
    order = {"event": "order", "time": "2026-03-02T09:14:07Z", "properties": {"note": "x" * 100}}
    body = json.dumps({"events": [{"unit": j, "id": j, **order} for j in range(100_000)]})

    def post():
        with in_new_project(server) as http:
            return ok(http.post("/v1/events", content=body, headers=JSON))

    assert beside_polls(server, post)["stored"] == 100_000

"""Metrics, logs, shutting down and overload."""

import json
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support import api
from tests.support.api import JSON, create, observe, ok, problem
from tests.support.servers import until


def metrics(http):
    families = text_string_to_metric_families(http.get("/metrics").text)
    return {(s.name, *s.labels.values()): s.value for each in families for s in each.samples}


def begin_post(server, path, length):
    connection = socket.create_connection(("127.0.0.1", server.port), timeout=30)
    head = f"POST {path} HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
    connection.sendall(f"{head}Content-Length: {length}\r\n\r\n".encode())
    return connection


def test_metrics_logs_and_a_cache_that_keeps_its_bound(start_server):
    server = start_server("--cache-mb", "1")
    http = server.http
    paths = [create(http) for _ in range(40)]
    for path in paths + paths:
        observe(http, path, ("a", 1), ("b", 1))
    assert {each["llr"] for path in paths for each in api.hypotheses(http, path)} == {1.0}
    found = metrics(http)
    assert found[("seqgap_values_received_total",)] == 160
    assert found["seqgap_request_seconds_count", "POST", "/v1/sessions", "201"] == 40
    assert 0 < found[("seqgap_cached_sessions",)] < 40 and found[("seqgap_cache_bytes",)] <= 1 << 20

    traced = http.get(paths[0], headers={"X-Request-ID": "trace-1"})
    made = http.get("/nothing", headers={"X-Request-ID": "not an id"}).headers["x-request-id"]
    assert traced.headers["x-request-id"] == "trace-1" and made != "not an id"
    server.stop()
    lines = {each.get("request_id"): each for each in map(json.loads, server.log().splitlines())}
    assert (lines["trace-1"]["path"], lines["trace-1"]["status"]) == (paths[0], 200)
    assert lines[made]["status"] == 404


def test_no_metric_depends_on_a_result(start_server, location):
    http, moves = start_server(database=location).http, {}
    metrics(http)
    timings = ("_bucket", "_sum", "_created")
    procedure = {"type": "gap_intersection", "min_signals": 1, "max_signals": 3}
    for values in ([9, 9, -9, -9], [1, -50, -50, -50], [50, 50, 50, 1], [1, 1, 1, 1]):
        before = metrics(http)
        path = create(http, procedure=procedure, hypotheses=[{"id": name} for name in "abcd"])
        body = {"by_stream": {name: [value] for name, value in zip("abcd", values, strict=True)}}
        status = ok(http.post(f"{path}/observations", json=body))
        moves[status["reason"]] = {
            key: value - before.get(key, 0)
            for key, value in metrics(http).items()
            if key[0].startswith("seqgap_") and not key[0].endswith(timings)
        }
    assert moves.keys() == {"intersection", "lower_gap", "upper_gap", None}
    assert moves[None][("seqgap_cache_bytes",)] > 0
    assert moves == dict.fromkeys(moves, moves[None])


@pytest.mark.slow
def test_shutdown_releases_long_polls_and_finishes_requests(start_server):
    server = start_server()
    http, body = server.http, b'{"by_stream": {"a": [1]}}'
    path = create(http)
    held = {"If-None-Match": http.get(path).headers["etag"]}
    with (
        ThreadPoolExecutor() as pool,
        begin_post(server, f"{path}/observations", len(body)) as slow,
    ):
        poll = pool.submit(http.get, path, params={"wait": 200}, headers=held)
        until(lambda: metrics(http)[("seqgap_long_polls",)] == 1)
        stopped = pool.submit(server.stop)
        assert poll.result().status_code == 304
        slow.sendall(body)
        assert slow.recv(12) == b"HTTP/1.1 200"
        assert stopped.result() == 0
    server.start()
    assert ok(http.get(path))["observations"] == 1


@pytest.mark.slow
def test_too_much_data_at_once_is_a_429_that_passes(start_server):
    server = start_server()
    http, size = server.http, 32 << 20
    url, body = f"{create(http)}/observations", b'{"events": []}'.ljust(1 << 20)

    def post():
        return http.post(url, content=body, headers=JSON)

    with ExitStack() as stack:
        for _ in range(8):
            stack.enter_context(begin_post(server, url, size)).sendall(b" " * (size - 1))
        until(lambda: metrics(http)[("seqgap_body_bytes",)] == 8 * (size - 1))
        assert problem(refused := post(), 429, "overloaded") and refused.headers["retry-after"]
        ok(http.post(url, json={"events": []}))
    until(lambda: metrics(http)[("seqgap_body_bytes",)] == 0)
    ok(post())
    assert '"level":"error"' not in server.log()

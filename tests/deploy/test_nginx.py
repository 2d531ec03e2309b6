"""deploy/nginx.conf on a real nginx: before real replicas, and before ones that misbehave."""

import json
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import pytest

from seqgap import limits
from tests.deploy.daemons import NGINX_CONF, Nginx, free_port
from tests.support.api import JSON, NEUTRAL, NORMAL, create, events, observe, ok, problem
from tests.support.servers import until


@contextmanager
def proxy(*ports):
    with (
        Nginx.running(*ports) as nginx,
        httpx.Client(base_url=nginx.url, timeout=60, trust_env=False) as http,
    ):
        yield nginx, http


@pytest.fixture(scope="module")
def front(server):
    with proxy(server.port, server.port) as (_, http):
        yield http


class Recorder(BaseHTTPRequestHandler):
    """Reads a request whole. At /dies it then hangs up, as a replica killed after its commit."""

    protocol_version = "HTTP/1.1"

    def answer(self):
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.seen.append((self.command, self.path, self.headers))
        if self.path == "/dies":
            self.close_connection = True
        else:
            self.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\n{}")

    do_GET = do_POST = answer


@pytest.fixture
def fakes():
    """`start(port)` gives a fake replica's port. `seen` has the requests that reached any."""
    seen = []
    with ExitStack() as stack:

        def start(port=0):
            fake = stack.enter_context(ThreadingHTTPServer(("127.0.0.1", port), Recorder))
            fake.seen = seen
            threading.Thread(target=fake.serve_forever, args=[0.01], daemon=True).start()
            stack.callback(fake.shutdown)
            return fake.server_port

        yield start, seen


def test_a_long_poll_is_held_until_a_change_or_its_time(front):
    path = create(front)
    held = {"If-None-Match": front.get(path).headers["etag"]}
    with ThreadPoolExecutor() as pool:
        poll = pool.submit(front.get, path, params={"wait": 50}, headers=held)
        assert front.get(path, params={"wait": 0.5}, headers=held).status_code == 304
        assert not poll.done()
        observe(front, path, ("a", NEUTRAL))
        assert ok(poll.result())["observations"] == 1


def test_nginx_outwaits_the_longest_poll():
    seconds = re.search(r"proxy_read_timeout (\d+)s;", NGINX_CONF.read_text())[1]
    assert int(seconds) > limits.WAIT_SECONDS


@pytest.mark.parametrize("chunked", [False, True])
def test_the_largest_body_passes_and_one_byte_more_is_a_problem(front, chunked):
    path = create(front)

    def post(size):
        body = json.dumps(events(("a", NEUTRAL))).encode().ljust(size)
        content = iter([body]) if chunked else body
        return front.post(f"{path}/observations", content=content, headers=JSON)

    assert ok(post(limits.BODY_BYTES))["receipt"]["used"] == 1
    problem(post(limits.BODY_BYTES + 1), 413, "body_too_large")
    assert ok(front.get(path))["observations"] == 1


def test_the_history_of_fifty_long_names_fits_in_a_url(front):
    names = [f"{number:0{limits.NAME_LENGTH}}" for number in range(limits.HISTORY_SERIES)]
    path = create(front, hypotheses=[{"id": name} for name in names])
    history = ok(front.get(f"{path}/history", params={"hypothesis": names}))
    assert [series["id"] for series in history["series"]] == names


def test_every_refusal_is_a_problem_document(front):
    problem(front.get("/v1/sessions/unknown"), 404, "session_not_found")
    problem(front.get("/v1/sessions", params={"search": "x" * 40_000}), 400, "bad_request")
    problem(front.get("/v1/sessions", headers={"Cookie": "x" * 40_000}), 400, "bad_request")
    problem(front.request("TRACE", "/v1/sessions"), 400, "bad_request")
    problem(front.get("/.problem/503"), 404)


def test_a_page_may_post_to_its_own_origin_only(front):
    close, own = f"{create(front)}/close", str(front.base_url).rstrip("/")
    problem(front.post(close, headers={"Origin": "http://127.0.0.1"}), 403, "origin_not_allowed")
    ok(front.post(close, headers={"Origin": own}))


def test_locations_and_redirects_keep_a_prefix(server):
    with proxy(server.port, server.port, "/tools/seqgap") as (nginx, http):
        base = f"{nginx.url}/tools/seqgap"
        created = http.post(f"{base}/v1/sessions/", json=NORMAL, follow_redirects=True)
        url = created.url.join(created.headers["location"])
        assert url == f"{base}/v1/sessions/{ok(created, 201)['id']}"
        found = http.get(f"{url}/hypotheses/?limit=1", follow_redirects=True)
        assert found.url == f"{url}/hypotheses?limit=1" and len(ok(found)["items"]) == 1
        assert http.head(url).headers["etag"] == http.get(url).headers["etag"]
        assert ok(http.get(f"{base}/openapi.json"))["servers"] == [{"url": "/tools/seqgap"}]


def test_headers_reach_the_replica(fakes):
    start, seen = fakes
    with proxy(start(), start()) as (nginx, http):
        ok(http.get("/", headers={"X-Request-ID": "not an id", "X-Forwarded-Proto": "gopher"}))
        ok(http.get("/", headers={"X-Request-ID": "mine", "X-Forwarded-Proto": "https"}))
        until(lambda: nginx.log().count('"request_id"') == 2, "the access log")
        logged = [json.loads(line) for line in nginx.log().splitlines() if line.startswith("{")]
    plain, secure = (headers for _, _, headers in seen)
    assert plain["Host"] == f"127.0.0.1:{nginx.port}"
    assert plain["X-Forwarded-For"] == "127.0.0.1"
    assert (plain["X-Forwarded-Proto"], secure["X-Forwarded-Proto"]) == ("http", "https")
    assert re.fullmatch("[0-9a-f]{32}", plain["X-Request-ID"])
    assert [line["request_id"] for line in logged] == [plain["X-Request-ID"], "mine"]
    assert secure["X-Request-ID"] == "mine"
    assert len({line["replica"] for line in logged}) == 2


@pytest.mark.parametrize("reused", [False, True], ids=["new connection", "kept connection"])
def test_a_post_that_was_sent_is_never_sent_again(fakes, reused):
    start, seen = fakes
    with proxy(start(), start()) as (_, http):
        for _ in range(2 * reused):
            ok(http.get("/"))
        problem(http.post("/dies", json={}), 503, "no_replica")
        problem(http.get("/dies"), 503, "no_replica")
    methods = [method for method, path, _ in seen if path == "/dies"]
    assert methods.count("POST") == 1
    assert methods.count("GET") > 1


def test_a_post_goes_round_a_replica_that_is_down(fakes):
    start, seen = fakes
    with proxy(free_port(), start()) as (_, http):
        for _ in range(4):
            ok(http.post("/", json={}))
    assert len(seen) == 4


def test_no_replica_is_a_503_until_the_moment_one_is_back(fakes):
    start, _ = fakes
    ports = free_port(), free_port()
    with proxy(*ports) as (_, http):
        for method in ("GET", "POST", "GET"):
            reply = http.request(method, "/v1/sessions", headers={"X-Request-ID": "mine"})
            problem(reply, 503, "no_replica")
            assert (reply.headers["retry-after"], reply.headers["x-request-id"]) == ("1", "mine")
        start(ports[1])
        ok(http.post("/", json={}))

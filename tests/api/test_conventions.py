"""What RFC 9110 leads a client to expect: HEAD, redirects, Location and compressed bodies."""

import gzip
import json
import random
from urllib.parse import urlencode

import pytest

from seqgap import limits
from seqgap.api import bodies, json_size
from seqgap.api.compression import Gunzip
from seqgap.errors import InvalidInput
from tests.support.api import JSON, NEUTRAL, NORMAL, create, events, ok, problem
from tests.support.routes import TAKING_JSON, new_path

GZIP = JSON | {"Content-Encoding": "gzip"}


def packed(document):
    return gzip.compress(json.dumps(document).encode())


def test_head_is_get_without_the_body(http):
    path = create(http)
    for url in ("/healthz", "/new", "/nothing", path, f"{path}/design", f"{path}/audit"):
        head, get = http.head(url), http.get(url)
        for reply in (head, get):
            for varying in ("date", "x-request-id", "transfer-encoding"):
                reply.headers.pop(varying, None)
        assert (head.status_code, head.headers, head.content) == (get.status_code, get.headers, b"")
    held = {"If-None-Match": http.get(path).headers["etag"]}
    assert http.head(path, headers=held).status_code == 304
    assert http.head(f"{path}/close").headers["allow"] == "POST"
    assert http.put("/v1/sessions").headers["allow"] == "GET, HEAD, POST"


def test_head_needs_the_same_key(keyed_server):
    url = f"{create(keyed_server.by['all'])}/hypotheses"
    clients = keyed_server.http, keyed_server.by["read"], keyed_server.by["results"]
    assert [each.head(url).status_code for each in clients] == [401, 403, 200]


@pytest.mark.parametrize(
    ("asked", "location"),
    [
        ("/v1/sessions/", "../sessions"),
        ("/v1/sessions//?search=a%20b&limit=1", "../../sessions?search=a%20b&limit=1"),
        ("/v1/sessions/a:b%0D/", "../a%3Ab%0D"),
        ("/v1/nothing/", None),
    ],
)
def test_a_stray_slash_redirects_without_naming_a_scheme_or_host(http, asked, location):
    reply = http.get(asked)
    assert (reply.status_code, reply.headers.get("location")) == (
        307 if location else 404,
        location,
    )


@pytest.mark.parametrize(
    ("given", "used"),
    [("/a/b.c", "/a/b.c"), ("/a/", "/a"), ("/", ""), ("//host", ""), ("/\\host", ""), ("/..", "")],
)
def test_location_takes_a_proxys_prefix_if_it_is_a_plain_path(http, given, used):
    reply = http.post("/v1/sessions", json=NORMAL, headers={"X-Forwarded-Prefix": given})
    assert reply.headers["location"] == f"{used}/v1/sessions/{ok(reply, 201)['id']}"


def test_a_gzipped_post_is_the_same_request(http):
    path = http.post("/v1/sessions", content=packed(NORMAL), headers=GZIP).headers["location"]
    body, key = events(("a", NEUTRAL)), {"Idempotency-Key": "k"}
    first = ok(http.post(f"{path}/observations", content=packed(body), headers=GZIP | key))
    assert ok(http.post(f"{path}/observations", json=body, headers=key)) == first
    summaries = {"summaries": [{"stream": "b", "count": 2, "mean": NEUTRAL}]}
    after = ok(http.post(f"{path}/summaries", content=packed(summaries), headers=GZIP))
    assert after["observations"] == 3


@pytest.mark.parametrize("name", TAKING_JSON)
def test_every_route_reads_a_gzipped_body_as_it_does_a_plain_one(http, name):
    url, body = new_path(http, name), {"unheard_of": 1}
    plain = problem(http.post(url, json=body), 422)
    assert problem(http.post(url, content=packed(body), headers=GZIP), 422) == plain


def test_a_form_may_be_gzipped_too(http):
    form = urlencode({"design": json.dumps(NORMAL | {"name": "packed"})}).encode()
    headers = GZIP | {"Content-Type": "application/x-www-form-urlencoded"}
    page = http.post("/new", content=gzip.compress(form), headers=headers, follow_redirects=True)
    assert ok(http.get(f"/v1{page.url.path}"))["name"] == "packed"


def test_bad_gzip_is_refused_and_the_limit_holds_after_decompression(http):
    path, text = create(http), json.dumps(events(("a", NEUTRAL))).encode()

    def post(content, headers=GZIP):
        return http.post(f"{path}/observations", content=content, headers=headers)

    whole = gzip.compress(text)
    for bad in (text, b"", whole[:-1], whole + b"more", whole[:-8] + bytes(8)):
        problem(post(bad), 400, "malformed_gzip")
    problem(post(whole, JSON | {"Content-Encoding": "br"}), 415, "encoding_not_supported")
    problem(post(gzip.compress(text.ljust(limits.BODY_BYTES + 1), 1)), 413, "body_too_large")
    assert ok(post(gzip.compress(text.ljust(limits.BODY_BYTES), 1)))["observations"] == 1


@pytest.mark.parametrize("chunk", [1_000, 1 << 30])
def test_gzip_of_several_members_is_read_whole_in_bounded_pieces(chunk):
    members = [bytes(1 << 20), b"", random.Random(1).randbytes(100_000), bytes(256 << 10)]
    sent, decoder = b"".join(map(gzip.compress, members)), Gunzip()
    pieces = [p for at in range(0, len(sent), chunk) for p in decoder.feed(sent[at : at + chunk])]
    decoder.finish()
    assert b"".join(pieces) == b"".join(members) and max(map(len, pieces)) <= 256 << 10


@pytest.mark.parametrize("item", ['"%d":null', '"}%d":null', r'"\"}\\%d":[]', '"%d":{}'])
def test_a_flood_of_fields_is_refused_before_it_becomes_a_dictionary(item):
    flood = ",".join(item % each for each in range(json_size.MOST_ITEMS + 1))
    with pytest.raises(InvalidInput, match="too many parts"):
        (bodies.load if "{}" in item else json_size.check)(f"{{{flood}}}".encode())


def test_marks_within_strings_are_not_parts():
    document = {"names": ['\\",[{' * 40 + "\\"] * 30_000}
    assert bodies.load(json.dumps(document).encode()) == document

"""The list of sessions, errors, headers, assets and signing in."""

import html
import re

import pytest

from tests.support.api import create, ok
from tests.web.reading import page_of, shown


def test_the_list_is_searched_filtered_and_paged(http):
    paths = [create(http, name=f"paged & {number}") for number in range(27)]

    def follow(address):
        reply = http.get(address)
        older = re.search(r'href="([^"]*)">Older', reply.text)
        found = re.findall(r"paged &amp; (\d+)</bdi>", reply.text)
        return [int(each) for each in found], older and "/" + html.unescape(older[1])

    newest, older = follow("/?search=PAGED+%26&status=")
    assert newest == list(range(26, 1, -1)) and follow(older) == ([1, 0], None)
    for action in ("close", "archive"):
        ok(http.post(f"{paths[3]}/{action}"))
    assert follow("/?search=paged&status=archived") == ([3], None)
    assert "No test matches" in shown(http.get("/?search=paged&status=inconclusive"))


@pytest.mark.parametrize(
    ("address", "status", "words"),
    [
        ("/sessions/<b>", 404, "There is no such session"),
        (f"/sessions/{'0' * 32}?page=0", 422, "/page: use a number at least 1"),
        ("/?search=%00", 422, "no control characters"),
        ("/?cursor=x", 422, "cursor"),
        ("/ui/static/pages.py", 404, "no such file"),
    ],
)
def test_errors_are_pages(http, address, status, words):
    assert words in shown(http.get(address), status)


def test_pages_have_a_strict_policy_and_only_relative_links(http):
    forms = ("/new", "/new-experiment", "/upload", "/webhooks")
    for address in (*forms, "/", "/docs", "/setup", page_of(create(http)), "/sessions/none"):
        reply = http.get(address)
        policy = reply.headers["content-security-policy"]
        assert "default-src 'none'" in policy and "unsafe" not in policy
        assert "no-store" in reply.headers["cache-control"]
        links = re.findall(r'(?:href|src|action|data-api)="([^"]*)"', reply.text)
        assert links and all(each.startswith(("./", "../", "?", "#")) for each in links)


def test_an_unchanged_asset_is_not_sent_again(http):
    etag = http.get("/ui/static/base.css").headers["etag"]
    assert http.get("/ui/static/base.css", headers={"If-None-Match": etag}).status_code == 304
    assert http.get("/ui/static/new.css", headers={"If-None-Match": etag}).status_code == 200


def sign_in(server, headers=None, **form):
    with server.client() as http:
        return http.post("/sign-in", data={"key": server.keys["all"], **form}, headers=headers)


def test_the_cookie_is_secure_behind_https_only(keyed_server):
    https = {"Origin": "https://seqgap.example", "Sec-Fetch-Site": "same-origin"}
    assert "Secure" in sign_in(keyed_server, https).headers["set-cookie"]
    assert "Secure" not in sign_in(keyed_server).headers["set-cookie"]


@pytest.mark.parametrize(
    ("then", "location"),
    [("new", "./new"), ("?status=running", "./?status=running"), ("/other.example", "./")],
)
def test_signing_in_leads_only_to_a_page_of_this_server(keyed_server, then, location):
    assert sign_in(keyed_server, then=then).headers["location"] == location


def test_a_key_that_cannot_read_or_a_large_body_signs_nobody_in(keyed_server):
    refused = sign_in(keyed_server, key=keyed_server.keys["write"])
    assert "This key cannot read" in shown(refused, 401) and "set-cookie" not in refused.headers
    assert sign_in(keyed_server, then="x" * 20_000).status_code == 413


@pytest.mark.parametrize(
    "address", ["/sign-in", "/ui/sign-out", "/new", "/ui/example", "/ui/upload"]
)
def test_another_sites_form_cannot_post(keyed_server, address):
    headers = {
        "Origin": "https://other.example",
        "Cookie": f"seqgap_key={keyed_server.keys['all']}",
    }
    reply = keyed_server.http.post(address, data={"key": keyed_server.keys["all"]}, headers=headers)
    assert "another site" in shown(reply, 403) and "set-cookie" not in reply.headers

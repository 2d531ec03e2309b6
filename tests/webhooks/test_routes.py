"""Subscribing, listing, testing and deleting."""

import base64

import pytest
from standardwebhooks import Webhook, WebhookVerificationError

from seqgap.webhooks.service import MOST_IN_PROJECT
from tests.support.api import ok, problem
from tests.support.receiver import nobody_listening


def test_the_secret_is_shown_once_and_signs_a_test_delivery(each_server, subscribe, receiver):
    http = each_server.http
    made = subscribe(http, url=f"{receiver.url}?team=a%20b", events=["session.stopped"])
    secret, path = made.pop("secret"), made.pop("path")
    assert secret[:6] == "whsec_" and len(base64.b64decode(secret[6:], validate=True)) == 32
    assert ok(http.get(path)) == made == ok(http.get("/v1/webhooks"))["items"][0]

    attempt = ok(http.post(f"{path}/test"))
    (got,) = receiver.received
    assert got.path == "/hook?team=a%20b" and got.headers["content-type"] == "application/json"
    assert Webhook(secret).verify(got.body, got.headers)["type"] == "webhook.test"
    with pytest.raises(WebhookVerificationError):
        Webhook(secret).verify(got.body + b" ", got.headers)
    assert attempt["succeeded"] and attempt["delivery"] == got.headers["webhook-id"]
    assert ok(http.get(f"{path}/attempts")) == {"items": [attempt], "next": None}

    assert http.delete(path).status_code == 204
    problem(http.get(path), 404, "webhook_not_found")
    problem(http.delete(path), 404)


def test_only_2xx_succeeds_no_redirect_is_followed_and_410_disables(
    each_server, subscribe, receiver
):
    http, codes = each_server.http, [200, 299, 302, 307, 404, 500, 410]
    path = subscribe(http)["path"]
    receiver.script = list(codes)
    attempts = [ok(http.post(f"{path}/test")) for _ in codes]
    assert [each["status_code"] for each in attempts] == codes
    assert [each["succeeded"] for each in attempts] == [True] * 2 + [False] * 5
    assert [each.path for each in receiver.received] == ["/hook"] * len(codes)
    assert ok(http.get(path))["disabled"] == "gone"
    problem(http.post(f"{path}/test"), 409, "webhook_disabled")

    first = ok(http.get(f"{path}/attempts", params={"limit": 4}))
    second = ok(http.get(f"{path}/attempts", params={"limit": 4, "cursor": first["next"]}))
    assert first["items"] + second["items"] == attempts[::-1] and second["next"] is None
    problem(http.get(f"{path}/attempts", params={"cursor": "\0"}), 422)


def test_a_refused_connection_is_named(http, subscribe):
    with nobody_listening() as url:
        attempt = ok(http.post(f"{subscribe(http, url=url)['path']}/test"))
    assert attempt["status_code"] is None and "could not connect" in attempt["error"]


def test_retries_count_once_and_tell_no_other_key_the_secret(keyed_server, subscribe, receiver):
    mine, other, key = keyed_server.by["all"], keyed_server.by["admin"], {"Idempotency-Key": "w"}
    made = subscribe(mine, key)
    assert subscribe(mine, key) == made
    assert subscribe(other, key)["secret"] != made["secret"]
    changed = {"url": receiver.url, "events": ["session.stopped"]}
    problem(mine.post("/v1/webhooks", json=changed, headers=key), 422, "idempotency_key_reused")
    first, second = (ok(mine.post(f"{made['path']}/test", headers=key)) for _ in range(2))
    assert first == second and len(receiver.received) == 1


def test_a_blinded_key_can_neither_make_nor_see_an_unblinded_webhook(
    keyed_server, subscribe, receiver
):
    blind, body = keyed_server.by["blind"], {"url": receiver.url, "events": ["session.verdict"]}
    problem(blind.post("/v1/webhooks", json=body | {"results": True}), 403, "missing_scope")
    assert [each["code"] for each in subscribe(blind, **body)["warnings"]] == ["events_withheld"]
    made = subscribe(keyed_server.by["all"], results=True)
    assert made["warnings"] == [] and made["id"] not in blind.get("/v1/webhooks").text
    problem(blind.get(f"{made['path']}/attempts"), 404)


def test_a_project_has_a_limit_and_its_list_has_pages(keyed_server, subscribe, receiver):
    http = keyed_server.by["y"]
    made = [subscribe(http)["id"] for _ in range(MOST_IN_PROJECT)]
    body = {"url": receiver.url, "events": ["session.stopped"]}
    problem(http.post("/v1/webhooks", json=body), 409, "too_many_webhooks")
    first = ok(http.get("/v1/webhooks", params={"limit": 15}))
    second = ok(http.get("/v1/webhooks", params={"cursor": first["next"]}))
    assert [each["id"] for each in first["items"] + second["items"]] == made[::-1]


@pytest.mark.parametrize(
    ("field", "value"),
    [
        *(
            ("url", each)
            for each in (
                "",
                7,
                "receiver.invalid/hook",
                "ftp://receiver.invalid",
                "http://",
                "http://receiver.invalid:99999",
                "http://receiver.invalid:port",
                "http://user:password@receiver.invalid",
                "http://receiver.invalid/\r\nX-Header: 1",
                "http://receiver.invalid/\0",
                "http://receiver..invalid",
                "http://xn--.invalid",
                "http://%72eceiver.invalid",
                "http://receiver.invalid/" + "x" * 2000,
            )
        ),
        ("events", []),
        ("events", ["session.stoped"]),
        ("events", "session.stopped"),
        ("format", "teams"),
        ("results", "yes"),
        ("secret", "mine"),
    ],
)
def test_a_bad_field_is_named(http, receiver, field, value):
    body = {"url": receiver.url, "events": ["session.stopped"], field: value}
    refusal = problem(http.post("/v1/webhooks", json=body), 422)
    assert refusal["errors"][0]["pointer"].startswith(f"/{field}")

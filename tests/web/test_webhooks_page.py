"""The webhooks page."""

import re

import pytest
from playwright.sync_api import expect
from standardwebhooks import Webhook

from tests.support.api import ok
from tests.support.receiver import Receiver
from tests.web.reading import shown

FORM = {"url": "https://hooks.example/in", "events": ["session.stopped"]}


@pytest.mark.slow
def test_a_webhook_is_added_tried_and_deleted(visit, server, http):
    with Receiver() as receiver:
        receiver.script = [500]
        page = visit(server, "/webhooks")
        page.get_by_label("Address").fill(receiver.url)
        page.get_by_role("button", name="Add the webhook").click()
        secret = page.locator("#secret").text_content()
        card = page.locator("#webhooks section", has_text=receiver.url)
        expect(card).to_contain_text("Nothing has been sent yet")
        for outcome in ("Failed", "Delivered"):
            card.get_by_role("button", name="Send a test").click()
            expect(card.locator("tbody tr").first).to_contain_text(outcome)
        assert secret not in page.content()
        last = receiver.received[-1]
        assert Webhook(secret).verify(last.body, last.headers)["type"] == "webhook.test"
        page.once("dialog", lambda dialog: dialog.accept())
        card.get_by_role("button", name="Delete").click()
        expect(card).to_have_count(0)
    assert receiver.url not in [each["url"] for each in ok(http.get("/v1/webhooks"))["items"]]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"url": "hooks.example"}, "Address: use a whole"),
        ({"events": []}, "Send when: tick at"),
        ({"events": ["experiment.recommendation"]}, "tick “Include results” too"),
    ],
)
def test_a_refused_webhook_names_the_field(http, changes, words):
    assert words in shown(http.post("/ui/webhooks", data=FORM | changes), 422)


def test_a_blinded_admin_is_offered_only_blinded_webhooks(keyed_server):
    blind = keyed_server.by["blind"]
    offered = re.findall(
        r'type="checkbox" name="\w+" value="([\w.]+)"', blind.get("/webhooks").text
    )
    assert offered == ["experiment.warning", "session.stopped"]
    assert "results" in shown(blind.post("/ui/webhooks", data=FORM | {"results": "on"}), 403)
    assert "admin" in shown(keyed_server.by["results"].get("/webhooks"), 403)


def test_a_new_webhook_is_blinded_and_listed(keyed_server):
    http = keyed_server.by["y"]
    assert not re.search(r'name="results"[^>]* checked', http.get("/webhooks").text)
    with Receiver() as receiver:
        assert "whsec_" in shown(http.post("/ui/webhooks", data=FORM | {"url": receiver.url}))
        listed, page = ok(http.get("/v1/webhooks"))["items"], http.get("/webhooks")
        (webhook,) = (each for each in listed if each["url"] == receiver.url)
        http.delete(f"/v1/webhooks/{webhook['id']}")
    assert receiver.url in shown(page) and not webhook["results"]

"""The outbox and its retries, in process, so that the clock and the store can be steered."""

import asyncio
import itertools
from datetime import datetime

import pytest
from standardwebhooks import Webhook

from seqgap.access import keys
from seqgap.access.keys import Caller
from seqgap.storage import jobs, webhooks
from seqgap.storage.location import open_database
from seqgap.webhooks import dispatcher, outbox
from seqgap.webhooks.service import WebhookService
from tests.support.api import NORMAL
from tests.support.servers import until
from tests.support.service import CALL, started


class Site:
    def __init__(self, database, receiver):
        self.database, self.receiver = database, receiver
        self.service = WebhookService(database, ["127.0.0.1"])

    def subscribe(self, call=CALL, **fields):
        body = {"url": self.receiver.url, "events": ["session.stopped"]} | fields
        self.webhook = asyncio.run(self.service.create(call, body))

    def stop_a_session(self, *later_listeners):
        """Gives its status afterwards."""

        async def stop():
            async with started(self.database) as service:
                service.sessions.listeners += [outbox.session_changed, *later_listeners]
                session = await service.create(NORMAL)
                await asyncio.gather(service.post(session, {}), return_exceptions=True)
                return (await service.sessions.find(session, CALL.caller)).status

        return asyncio.run(stop())

    def attempts(self):
        return asyncio.run(self.service.attempts(self.webhook["id"], CALL.caller))[0][::-1]

    def is_idle(self):
        waiting = self.database.read(webhooks.next_delivery, self.webhook["id"])
        return waiting is None and self.database.read(jobs.next_due, outbox.JOB) is None


@pytest.fixture
def site(location, receiver):
    with open_database(location) as database:
        site = Site(database, receiver)
        yield site
        site.service.close()


@pytest.fixture
def no_pauses(monkeypatch):
    monkeypatch.setattr(dispatcher, "PAUSES", (0,) * len(dispatcher.PAUSES))


def test_the_pauses_start_at_five_seconds_and_grow_for_a_day():
    pauses = dispatcher.PAUSES
    assert pauses[0] == 5 and all(a < b for a, b in itertools.pairwise(pauses))
    assert sum(pauses[:-1]) < 86_400 <= sum(pauses)


def test_a_failure_is_due_again_after_the_first_pause(site, receiver):
    receiver.script = [500]
    site.subscribe()
    site.stop_a_session()
    site.service.start()
    (attempt,) = until(site.attempts)
    due = site.database.read(webhooks.next_delivery, site.webhook["id"]).due_at
    assert datetime.fromisoformat(attempt["retry_at"]).timestamp() == pytest.approx(due, abs=1e-3)
    assert 5 <= due - receiver.received[0].at < 7 and len(receiver.received) == 1


def test_retries_keep_the_id_and_the_body_until_one_succeeds(site, receiver, no_pauses):
    receiver.script = [500, 302, 429]
    site.subscribe()
    site.stop_a_session()
    site.service.start()
    until(site.is_idle)
    assert [each["status_code"] for each in site.attempts()] == [500, 302, 429, 204]
    assert len({(each.headers["webhook-id"], each.body) for each in receiver.received}) == 1
    assert all(Webhook(site.webhook["secret"]).verify(e.body, e.headers) for e in receiver.received)


def test_a_delivery_is_given_up_after_the_last_pause(site, receiver, no_pauses):
    receiver.script = [500] * 99
    site.subscribe()
    site.stop_a_session()
    site.service.start()
    until(site.is_idle)
    assert [each["number"] for each in site.attempts()] == list(range(1, 12))
    assert site.attempts()[-1]["retry_at"] is None


def test_410_disables_the_webhook_and_drops_what_waits(site, receiver):
    receiver.script = [410]
    site.subscribe()
    site.stop_a_session(), site.stop_a_session()
    site.service.start()
    until(site.is_idle)
    site.stop_a_session()
    assert site.is_idle() and len(receiver.received) == 1


def test_a_commit_that_fails_leaves_no_delivery(site):
    def fail(sql, news):
        assert webhooks.next_delivery(sql, site.webhook["id"])
        queued.append(news)
        raise OSError("the disk is full")

    queued = []
    site.subscribe()
    assert site.stop_a_session(fail) == "running"
    assert queued and site.is_idle()


def test_deleting_a_webhook_drops_what_waits(site):
    site.subscribe()
    site.stop_a_session()
    assert not site.is_idle()
    asyncio.run(site.service.delete(site.webhook["id"], CALL.caller))
    assert site.is_idle()


def test_results_follow_a_replaced_key_and_end_with_a_revoked_one(site, receiver, monkeypatch):
    monkeypatch.setattr(keys, "_TRUSTED_SECONDS", 0)
    first, _ = keys.create(site.database, keys.SCOPES)
    site.subscribe(
        CALL._replace(caller=Caller(first, None, keys.SCOPES, None, first)), results=True
    )
    second, _ = keys.create(site.database, keys.SCOPES, replaces=keys.find(site.database, first))
    keys.revoke(site.database, first)
    site.stop_a_session()
    assert not site.is_idle()
    keys.revoke(site.database, second)
    site.service.start()
    until(site.is_idle)
    webhook = asyncio.run(site.service.get(site.webhook["id"], CALL.caller))
    assert webhook["disabled"] == "key_revoked" and receiver.received == []

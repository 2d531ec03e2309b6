"""The transactional outbox: a delivery is written with its cause, so a kill loses none."""

import functools
import time
import uuid
from collections.abc import Callable
from typing import NamedTuple

import msgspec

from seqgap import clock
from seqgap.access.keys import ANYONE, Caller
from seqgap.sessions.transaction import News
from seqgap.storage import jobs, webhooks
from seqgap.storage.sql import Sql
from seqgap.storage.webhooks import Delivery, Webhook
from seqgap.webhooks import events, slack
from seqgap.webhooks.events import Document, Event

JOB = "webhook"
_BLINDED = ANYONE._replace(scopes=("read",))
# Deliveries leave in the order of their due times, so those of one cause are set slightly apart.
_APART_SECONDS = 1e-5


class Reader(NamedTuple):
    """An unblinded delivery, which the session's audit record must show as a read.

    `caller` is the key that made the webhook, and `what` names the webhook and the event.
    """

    caller: Caller
    what: str


def session_changed(sql: Sql, news: News) -> None:
    """Queue a session's new verdicts and its stop. It listens to the sessions' commits."""

    def happened(blinded: bool) -> list[Event]:
        status = news.status(_BLINDED if blinded else ANYONE)
        engine = None if blinded or news.state.draft else news.state.engine
        return events.of_session(status, news.verdicts, news.stopped, engine)

    for reader in _queue(sql, news.row.project, happened):
        news.log_read(*reader)


def experiment_changed(
    sql: Sql, project: str, before: Document | None, after: Document
) -> list[Reader]:
    """Queue the news of changed recommendations and new warnings, from two unblinded results."""
    # A warning that reveals nothing may be news to a blinded receiver alone.
    if not any(events.of_experiment(before, after, blind) for blind in (False, True)):
        return []
    return _queue(sql, project, lambda blind: events.of_experiment(before, after, blind))


def delivery(webhook: Webhook, event: Event, project: str, due_at: float) -> Delivery:
    """The message that tells `webhook` of `event`. Every attempt sends these same bytes."""
    if webhook.format == "slack":
        document = slack.message(event)
    else:
        data = {**event.data, "project": project or None}
        document = {"type": event.type, "timestamp": clock.now(), "data": data}
    body = msgspec.json.encode(document)
    return Delivery(f"msg_{uuid.uuid4().hex}", webhook.id, event.type, due_at, 0, body)


def _queue(sql: Sql, project: str, happened: Callable[[bool], list[Event]]) -> list[Reader]:
    """`happened` gives the events for a webhook that is blinded, or not."""
    now, readers, happened = time.time(), [], functools.cache(happened)
    for webhook in webhooks.listening(sql, project):
        subscribed = webhook.events.split(",")
        wanted = [each for each in happened(not webhook.results) if each.type in subscribed]
        new = [
            delivery(webhook, each, project, now + i * _APART_SECONDS)
            for i, each in enumerate(wanted)
        ]
        if new:
            webhooks.queue(sql, new)
            jobs.schedule(sql, JOB, webhook.id, now)
            if webhook.results:
                caller = _reader(sql, webhook)
                readers += [Reader(caller, f"webhook {webhook.id} {each.event}") for each in new]
    return readers


def _reader(sql: Sql, webhook: Webhook) -> Caller:
    if (key := webhooks.reader(sql, webhook.id)) is None:
        return ANYONE
    key_id, name, scopes = key
    return Caller(key_id, name, tuple(scopes.split(",")), webhook.project or None)

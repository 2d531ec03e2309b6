"""The dispatcher, which empties the outbox and schedules retries.

Each webhook is one job, so across all replicas it is sent one delivery at a time, and a slow
receiver takes one thread however many deliveries wait for it.
"""

import threading
import time
from datetime import UTC, datetime

from seqgap import clock
from seqgap.jobs.worker import Lease, Worker
from seqgap.storage import webhooks
from seqgap.storage.database import Database
from seqgap.storage.sql import Sql
from seqgap.storage.webhooks import Attempt, Delivery, Webhook
from seqgap.webhooks.addresses import Guard
from seqgap.webhooks.outbox import JOB
from seqgap.webhooks.sending import send

# Seconds from each failure to the next attempt. Together they pass a day.
PAUSES = (5, 30, 120, 600, 1_800, 3_600, 7_200, 14_400, 25_200, 36_000)
KEPT_ATTEMPTS = 1_000
_RECEIVERS_AT_ONCE = 100
_GONE = 410


class Dispatcher:
    def __init__(self, database: Database, guard: Guard) -> None:
        self._database, self._guard = database, guard
        self.worker = Worker(database, JOB, self._send_next, _RECEIVERS_AT_ONCE)

    def send_once(self, webhook: Webhook, delivery: Delivery) -> Attempt:
        """Send and log a delivery that is not in the outbox. It is never retried."""
        attempt = self._attempt(webhook, delivery, threading.Event())
        with self._database.writing() as sql:
            _record(sql, attempt)
        return attempt

    def _send_next(self, lease: Lease) -> None:
        webhook = self._database.read(webhooks.find, lease.name)
        delivery = self._database.read(webhooks.next_delivery, lease.name)
        attempt = None
        if webhook and not webhook.disabled and delivery and delivery.due_at <= time.time():
            attempt = self._attempt(webhook, delivery, lease.stopping)
            if attempt.error and lease.stopping.is_set():
                return
        with self._database.writing() as sql:
            if webhook is None or webhook.disabled:
                webhooks.empty_outbox(sql, lease.name)
            elif attempt is not None:
                _record(sql, _settle(sql, attempt))
            following = webhooks.next_delivery(sql, lease.name)
            # No earlier than now, so that a backlog waits its turn behind other webhooks.
            lease.finish(sql, max(following.due_at, time.time()) if following else None)

    def _attempt(self, webhook: Webhook, delivery: Delivery, stopping: threading.Event) -> Attempt:
        began, number = clock.now(), delivery.attempts + 1
        outcome = send(self._guard, webhook, delivery, stopping)
        return Attempt(webhook.id, began, delivery.id, delivery.event, number, *outcome, None)


def _settle(sql: Sql, attempt: Attempt) -> Attempt:
    """Take the delivery out of the outbox, or set the time of its retry."""
    if attempt.error is None or attempt.status_code == _GONE or attempt.number > len(PAUSES):
        webhooks.finish(sql, attempt.delivery)
        return attempt
    due_at = time.time() + PAUSES[attempt.number - 1]
    webhooks.postpone(sql, attempt.delivery, due_at)
    return attempt._replace(retry_at=f"{datetime.fromtimestamp(due_at, UTC):%Y-%m-%dT%H:%M:%S.%fZ}")


def _record(sql: Sql, attempt: Attempt) -> None:
    if attempt.status_code == _GONE:
        webhooks.disable(sql, attempt.webhook_id, "gone")
    webhooks.log(sql, attempt, KEPT_ATTEMPTS)

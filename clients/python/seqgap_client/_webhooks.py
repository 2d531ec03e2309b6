"""Webhooks: what the server answers about them, and a client's calls on them."""

from collections.abc import Iterable
from datetime import datetime
from typing import Literal

from pydantic import Field

from . import _bodies as bodies
from ._calls import Caller, call, listing, path_of
from ._drivers import Pages
from ._protocol import Request, Steps, key_or_new, send
from ._results import Page, Result, SessionWarning

WEBHOOKS = "/v1/webhooks"


class Webhook(Result):
    """A subscription. `disabled` is None, or says why nothing is sent: `gone` or `key_revoked`."""

    id: str
    url: str
    events: list[str]
    format: str
    results: bool
    project: str | None
    created_at: datetime
    disabled: str | None
    warnings: list[SessionWarning]


class NewWebhook(Webhook):
    """A webhook just made, with the secret that signs its deliveries. It is not shown again."""

    secret: str = Field(repr=False)


class Attempt(Result):
    """One try at a delivery. `delivery` is its `webhook-id`, which retries share."""

    delivery: str
    event: str
    number: int
    time: datetime
    succeeded: bool
    status_code: int | None
    error: str | None
    retry_at: datetime | None


def _path(id: str) -> str:
    return path_of(WEBHOOKS, id, "a webhook's id")


class WebhookCalls(Caller):
    @call
    def create_webhook(
        self,
        url: str,
        events: str | Iterable[str],
        *,
        format: Literal["json", "slack"] = "json",
        results: bool = False,
        idempotency_key: str | None = None,
    ) -> Steps[NewWebhook]:
        """Have the server post `events` to `url`. The webhook is blinded unless `results`."""
        events = [events] if isinstance(events, str) else events
        fields = {"url": url, "events": events, "format": format, "results": results}
        body = bodies.encode(fields, "webhook")
        return self._post(WEBHOOKS, body, key_or_new(idempotency_key), NewWebhook)

    @listing
    def webhooks(self) -> Pages[Webhook]:
        """Each webhook, newest first."""
        return self._pages(WEBHOOKS, Page[Webhook])

    @call
    def webhook(self, id: str) -> Steps[Webhook]:
        """One webhook, as it stands now."""
        return self._get(_path(id), Webhook)

    @call
    def test_webhook(self, id: str) -> Steps[Attempt]:
        """Have the server send a `webhook.test` event now, and say how it went."""
        return self._post(f"{_path(id)}/test", b"", key_or_new(None), Attempt)

    @listing
    def webhook_attempts(self, id: str) -> Pages[Attempt]:
        """A webhook's latest attempts, newest first."""
        return self._pages(f"{_path(id)}/attempts", Page[Attempt])

    @call
    def delete_webhook(self, id: str) -> Steps[None]:
        """Delete a webhook, with its waiting deliveries and its log."""
        yield from send(Request("DELETE", _path(id), removes=True), self._driver.settings.retries)

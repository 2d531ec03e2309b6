"""The routes of webhooks."""

from datetime import datetime
from typing import Literal

from fastapi import Request, Response
from pydantic import BaseModel, Field

from seqgap.api import bodies
from seqgap.api.context import Context, call_of, context_of
from seqgap.api.replies import SessionWarning
from seqgap.api.routing import Routes, reply
from seqgap.api.sessions import Cursor, Limit
from seqgap.webhooks import outbox
from seqgap.webhooks.events import EventName
from seqgap.webhooks.service import Subscription, WebhookService

routes = Routes("webhooks")

WEBHOOK = "/v1/webhooks/{webhook_id}"


class Webhook(BaseModel):
    id: str
    url: str
    events: list[EventName]
    format: Literal["json", "slack"]
    results: bool = Field(description="False for a blinded webhook.")
    project: str | None = Field(description="Null if it hears of every project.")
    created_at: datetime
    disabled: Literal["gone", "key_revoked"] | None = Field(description="Why nothing is sent.")
    warnings: list[SessionWarning]


class NewWebhook(Webhook):
    secret: str = Field(description="Signs each delivery. It is not shown again.")


class WebhookPage(BaseModel):
    items: list[Webhook]
    next: str | None = Field(description="The `cursor` of the next page.")


class Attempt(BaseModel):
    delivery: str = Field(description="The `webhook-id`, which retries share.")
    event: str
    number: int = Field(description="1 for a delivery's first attempt.")
    time: datetime
    succeeded: bool
    status_code: int | None = Field(description="Null if no reply came.")
    error: str | None
    retry_at: datetime | None = Field(description="Null if no attempt follows.")


class AttemptPage(BaseModel):
    items: list[Attempt]
    next: str | None = Field(description="The `cursor` of the next page.")


@routes.service
def webhooks(context: Context) -> WebhookService:
    context.sessions.listeners.append(outbox.session_changed)
    return WebhookService(context.database, context.settings.webhook_allow)


def webhooks_of(request: Request) -> WebhookService:
    return context_of(request).service(webhooks)


@routes.post(
    "/v1/webhooks",
    "admin",
    body=Subscription,
    errors=[409],
    status_code=201,
    response_model=NewWebhook,
)
async def create_webhook(request: Request) -> Response:
    """Have events posted to a URL, signed as the Standard Webhooks specification describes."""
    body = await bodies.read_document(request, lambda document: document)
    webhook = await webhooks_of(request).create(call_of(request), body)
    headers = {"Location": WEBHOOK.format(webhook_id=webhook["id"]), "Cache-Control": "no-store"}
    return reply(webhook, 201, headers)


@routes.get("/v1/webhooks", "admin", response_model=WebhookPage, errors=[422])
async def list_webhooks(request: Request, limit: Limit = 100, cursor: Cursor = None) -> Response:
    """Newest first. A blinded key sees only the blinded webhooks."""
    items, following = await webhooks_of(request).newest(call_of(request).caller, cursor, limit)
    return reply({"items": items, "next": following})


@routes.get(WEBHOOK, "admin", response_model=Webhook)
async def get_webhook(request: Request, webhook_id: str) -> Response:
    """The webhook, without its secret."""
    return reply(await webhooks_of(request).get(webhook_id, call_of(request).caller))


@routes.delete(WEBHOOK, "admin", status_code=204)
async def delete_webhook(request: Request, webhook_id: str) -> Response:
    """Delete the webhook, with its waiting deliveries and its log."""
    await webhooks_of(request).delete(webhook_id, call_of(request).caller)
    return Response(status_code=204)


@routes.post(f"{WEBHOOK}/test", "admin", errors=[409], response_model=Attempt)
async def test_webhook(request: Request, webhook_id: str) -> Response:
    """Send a `webhook.test` event now, once, and say how it went."""
    bodies.require_json(request, optional=True)
    return reply(await webhooks_of(request).test(webhook_id, call_of(request)))


@routes.get(f"{WEBHOOK}/attempts", "admin", response_model=AttemptPage, errors=[422])
async def list_attempts(
    request: Request, webhook_id: str, limit: Limit = 100, cursor: Cursor = None
) -> Response:
    """The webhook's latest 1,000 attempts, newest first."""
    caller = call_of(request).caller
    items, following = await webhooks_of(request).attempts(webhook_id, caller, cursor, limit)
    return reply({"items": items, "next": following})

"""The webhooks page: list, add, test and delete, with each one's latest attempts."""

from fastapi import Request, Response

from seqgap.api.context import call_of
from seqgap.api.routing import Routes
from seqgap.api.webhooks import webhooks_of
from seqgap.errors import invalid
from seqgap.web.forms import in_the_forms_words
from seqgap.web.pages import read_form, redirect, render
from seqgap.webhooks.events import RESULT_EVENTS

routes = Routes()

_ATTEMPTS_SHOWN = 20
_LABELS = {"url": "Address", "events": "Send when", "format": "Format"}


@routes.get("/webhooks", "admin")
async def show_webhooks(request: Request) -> Response:
    service, caller = webhooks_of(request), call_of(request).caller
    webhooks = await service.every(caller)
    for each in webhooks:
        each["attempts"], _ = await service.attempts(each["id"], caller, None, _ATTEMPTS_SHOWN)
    return await render(request, "webhooks.html", webhooks=webhooks, revealing=RESULT_EVENTS)


@routes.post("/ui/webhooks", "admin")
async def add_webhook(request: Request) -> Response:
    """Answers with the secret, which no page shows again."""
    form = await read_form(request)
    body = {
        "url": form.get("url", "").strip(),
        "events": form.getlist("events"),
        "format": form.get("format", "json"),
        "results": "results" in form,
    }
    with in_the_forms_words(form, _LABELS):
        if not body["events"]:
            raise invalid("/events", "tick at least one")
        if "results" not in form and any(each in RESULT_EVENTS for each in form.getlist("events")):
            raise invalid("/events", "for recommendations or verdicts, tick “Include results” too")
        webhook = await webhooks_of(request).create(call_of(request), body)
    return await render(request, "webhook_added.html", webhook=webhook)


@routes.post("/ui/webhooks/{webhook_id}/test", "admin")
async def try_webhook(request: Request, webhook_id: str) -> Response:
    await webhooks_of(request).test(webhook_id, call_of(request))
    return redirect(request, "webhooks")


@routes.post("/ui/webhooks/{webhook_id}/delete", "admin")
async def remove_webhook(request: Request, webhook_id: str) -> Response:
    await webhooks_of(request).delete(webhook_id, call_of(request).caller)
    return redirect(request, "webhooks")

"""Webhooks as a server's use cases: subscribe, list, delete, send a test and read the log."""

import asyncio
import hashlib
import re
import uuid
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated, Any, Literal

import httpx
from pydantic import Field, field_validator

from seqgap import clock
from seqgap.access.keys import Caller
from seqgap.errors import Conflict, NotFound, invalid
from seqgap.schema import Strict, parse
from seqgap.sessions.transaction import Call, key_reused
from seqgap.storage import jobs, webhooks
from seqgap.storage.database import Database
from seqgap.storage.webhooks import Attempt, Webhook
from seqgap.webhooks import outbox
from seqgap.webhooks.addresses import Guard, Resolver, refusal, system_resolver
from seqgap.webhooks.dispatcher import Dispatcher
from seqgap.webhooks.events import EVENTS, RESULT_EVENTS, TEST, Event, EventName
from seqgap.webhooks.sending import new_secret

View = dict[str, Any]
Page = tuple[list[View], str | None]

MOST_IN_PROJECT = 20
LONGEST_URL = 2_000
_CURSOR = re.compile(r"[0-9T:.-]{26}Z(msg_)?[0-9a-f]{32}")
_HOST = re.compile(r"([\w-]{1,63}\.)*[\w-]{1,63}\.?|[0-9a-f.]*:[0-9a-f:.]+", re.IGNORECASE)


class Subscription(Strict):
    """What a webhook is to be sent, and where."""

    url: Annotated[str, Field(strict=True, description="Takes a POST for each event.")]
    events: Annotated[list[EventName], Field(min_length=1, max_length=len(EVENTS))]
    format: Literal["json", "slack"] = "json"
    results: Annotated[
        bool, Field(strict=True, description="Unblinds the webhook. Needs the scope `results`.")
    ] = False

    @field_validator("url")
    @classmethod
    def _can_be_posted_to(cls, text: str) -> str:
        rule = f"use a whole http:// or https:// URL of at most {LONGEST_URL:,} characters"
        if len(text) > LONGEST_URL or not text.isprintable() or " " in text:
            raise ValueError(f"{rule}, with no spaces")
        try:
            url = httpx.URL(text)
            named = bool(url.host) and _HOST.fullmatch(url.raw_host.decode())
        except (httpx.InvalidURL, ValueError):
            raise ValueError(rule) from None
        has_port = url.port is None or 0 < url.port < 1 << 16
        if not (url.scheme in ("http", "https") and named and has_port):
            raise ValueError(rule)
        if url.userinfo:
            raise ValueError("leave out user:password@; the signature shows who sent a delivery")
        return text


class WebhookService:
    """The routes check for the scope `admin`; this checks the project and the blinding."""

    def __init__(
        self, database: Database, allowed: Collection[str] = (), resolve: Resolver = system_resolver
    ) -> None:
        self._database, self._guard = database, Guard(allowed, resolve)
        self._dispatcher = Dispatcher(database, self._guard)
        # Threads of their own, so that a slow receiver cannot take those that requests need.
        self._testing = ThreadPoolExecutor(16, "seqgap-webhook-test")

    def start(self) -> None:
        self._dispatcher.worker.start()

    def close(self) -> None:
        self._dispatcher.worker.close()
        self._testing.shutdown()

    async def create(self, call: Call, body: object) -> View:
        """The new webhook, with the only sight of its secret."""
        wanted, caller = parse(Subscription, body), call.caller
        if wanted.results:
            caller.require("results")
        host = httpx.URL(wanted.url).raw_host.decode()
        if self._guard.refuses_on_sight(host):
            raise invalid("/url", refusal(host), "address_not_allowed")
        webhook = Webhook(
            id=uuid.uuid4().hex,
            project=caller.project or "",
            created_at=clock.now(),
            url=wanted.url,
            events=",".join(each for each in EVENTS if each in wanted.events),
            format=wanted.format,
            results=wanted.results,
            secret=new_secret(),
            lineage=caller.lineage,
            disabled=None,
        )
        # A retry is told the secret again, so an idempotency key is one caller's alone.
        webhook = await asyncio.to_thread(self._add, webhook, call.key and _own_key(call))
        return _view(webhook) | {"secret": webhook.secret}

    def _add(self, webhook: Webhook, key: str | None) -> Webhook:
        with self._database.writing() as sql:
            if webhooks.add(sql, webhook, key):
                if webhooks.count(sql, webhook.project) > MOST_IN_PROJECT:
                    raise Conflict(
                        "too_many_webhooks",
                        f"a project has at most {MOST_IN_PROJECT} webhooks; delete one first",
                    )
                return webhook
            first = webhooks.created_with(sql, webhook.project, key)
        fields = Subscription.model_fields
        if first is None or any(getattr(first, f) != getattr(webhook, f) for f in fields):
            raise key_reused()
        return first

    async def every(self, caller: Caller) -> list[View]:
        """Newest first."""
        found = await asyncio.to_thread(self._database.read, webhooks.every)
        return [_view(each) for each in found if _sees(caller, each)]

    async def newest(self, caller: Caller, cursor: str | None, most: int) -> Page:
        """A page of `every`, and the next page's cursor."""
        before = _checked(cursor)
        found = [each for each in await self.every(caller) if _place(each) < before]
        return found[:most], _place(found[most - 1]) if len(found) > most else None

    async def get(self, name: str, caller: Caller) -> View:
        return _view(await self._find(name, caller))

    async def delete(self, name: str, caller: Caller) -> None:
        """Its waiting deliveries and its log go with it."""

        def remove() -> None:
            with self._database.writing() as sql:
                webhooks.remove(sql, name)
                jobs.cancel(sql, outbox.JOB, name)

        await self._find(name, caller)
        await asyncio.to_thread(remove)

    async def test(self, name: str, call: Call) -> View:
        """Send a `webhook.test` event now, once, and give the attempt."""
        webhook = await self._find(name, call.caller)
        delivery = outbox.delivery(webhook, Event(TEST, {"webhook": name}), webhook.project, 0)
        if call.key is not None:
            digest = hashlib.sha256(f"{name} {_own_key(call)}".encode()).hexdigest()
            delivery = delivery._replace(id=f"msg_{digest[:32]}")
            if first := await self._database.fetch(webhooks.attempt_at, name, delivery.id):
                return _attempt_view(first)
        if webhook.disabled:
            raise Conflict(
                "webhook_disabled",
                f"this webhook is disabled ({webhook.disabled}); delete it and create another",
            )
        sent = self._testing.submit(self._dispatcher.send_once, webhook, delivery)
        return _attempt_view(await asyncio.wrap_future(sent))

    async def attempts(
        self, name: str, caller: Caller, cursor: str | None = None, most: int = 100
    ) -> Page:
        """A page of the log, newest first, and the next page's cursor."""
        await self._find(name, caller)
        rows = await self._database.fetch(
            webhooks.newest_attempts, name, _checked(cursor), most + 1
        )
        page = rows[:most]
        following = page[-1].time + page[-1].delivery if len(rows) > most else None
        return [_attempt_view(each) for each in page], following

    async def _find(self, name: str, caller: Caller) -> Webhook:
        webhook = None
        if re.fullmatch("[0-9a-f]{32}", name):
            webhook = await self._database.fetch(webhooks.find, name)
        if webhook is None or not _sees(caller, webhook):
            raise NotFound("webhook_not_found", "there is no such webhook; check its id")
        return webhook


def _checked(cursor: str | None) -> str:
    """A cursor is a time and an id. Without one, this gives text that sorts after them all."""
    if cursor is not None and not _CURSOR.fullmatch(cursor):
        raise invalid("/query/cursor", "use the `next` of an earlier page")
    return cursor or "~"


def _place(webhook: View) -> str:
    return f"{webhook['created_at']}{webhook['id']}"


def _own_key(call: Call) -> str:
    return f"{call.caller.lineage} {call.key}"


def _sees(caller: Caller, webhook: Webhook) -> bool:
    """An unblinded webhook's log would tell a blinded key when verdicts came."""
    return caller.sees(webhook.project) and not (webhook.results and caller.blinded)


def _view(webhook: Webhook) -> View:
    events, warnings = webhook.events.split(","), []
    if not webhook.results and (withheld := [each for each in events if each in RESULT_EVENTS]):
        message = (
            f"This webhook is blinded, so it is never sent {' or '.join(withheld)}. For results, "
            'create one with "results": true, using a key that has the scope `results`.'
        )
        warnings.append({"code": "events_withheld", "message": message})
    return {
        "id": webhook.id,
        "url": webhook.url,
        "events": events,
        "format": webhook.format,
        "results": bool(webhook.results),
        "project": webhook.project or None,
        "created_at": webhook.created_at,
        "disabled": webhook.disabled,
        "warnings": warnings,
    }


def _attempt_view(attempt: Attempt) -> View:
    view = attempt._asdict() | {"succeeded": attempt.error is None}
    del view["webhook_id"]
    return view

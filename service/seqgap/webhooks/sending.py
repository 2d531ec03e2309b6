"""One attempt at a delivery: a signed POST, as the Standard Webhooks specification describes."""

import asyncio
import base64
import functools
import hmac
import secrets
import ssl
import threading
import time
from collections.abc import Coroutine
from typing import NamedTuple

import httpx

from seqgap.storage.webhooks import Delivery, Webhook
from seqgap.webhooks.addresses import Guard, refusal

# From the first connection to the end of the reply's headers.
TIMEOUT_SECONDS = 15.0
_CONNECT_SECONDS = 5.0  # for each address, so that a dead one leaves time for the next
_PREFIX = "whsec_"


class Outcome(NamedTuple):
    """How an attempt went. `error` is None if it succeeded."""

    status_code: int | None
    error: str | None


def new_secret() -> str:
    return _PREFIX + base64.b64encode(secrets.token_bytes(32)).decode()


def signed_headers(secret: str, delivery: Delivery) -> dict[str, str]:
    stamp, key = str(int(time.time())), base64.b64decode(secret.removeprefix(_PREFIX))
    signature = hmac.digest(key, f"{delivery.id}.{stamp}.".encode() + delivery.body, "sha256")
    return {
        "webhook-id": delivery.id,
        "webhook-timestamp": stamp,
        "webhook-signature": f"v1,{base64.b64encode(signature).decode()}",
    }


def send(guard: Guard, webhook: Webhook, delivery: Delivery, stopping: threading.Event) -> Outcome:
    """Post a delivery to an address that the guard permits. `stopping` ends the wait early."""
    url = httpx.URL(webhook.url)
    host = url.raw_host.decode()
    try:
        addresses = guard.addresses(host)
    except (OSError, UnicodeError):
        return Outcome(None, f"the name {host} could not be resolved; check the URL")
    headers = signed_headers(webhook.secret, delivery)
    headers |= {"Host": url.netloc.decode(), "Content-Type": "application/json"}
    # A request names the checked address, and the certificate is checked for the host's name.
    requests = [
        httpx.Request(
            "POST",
            url.copy_with(host=address),
            headers=headers | {"User-Agent": "seqgap"},
            content=delivery.body,
            extensions={"sni_hostname": host, "timeout": {"connect": _CONNECT_SECONDS}},
        )
        for address in addresses
    ]
    # On a loop of its own, since a socket's time-out does not stop a reply that trickles in.
    return asyncio.run(_in_time(_post(host, requests), stopping))


async def _in_time(post: Coroutine[None, None, Outcome], stopping: threading.Event) -> Outcome:
    task, deadline = asyncio.create_task(post), time.monotonic() + TIMEOUT_SECONDS
    while time.monotonic() < deadline and not stopping.is_set():
        await asyncio.wait([task], timeout=0.2)
        if task.done():
            return task.result()
    return Outcome(None, f"no reply came within {TIMEOUT_SECONDS:g} s")


async def _post(host: str, requests: list[httpx.Request]) -> Outcome:
    """Try each of the host's addresses until one connects."""
    failure = refusal(host)
    # A bare transport follows no redirect, keeps no cookie and uses no proxy.
    async with httpx.AsyncHTTPTransport(verify=_trusted_authorities()) as transport:
        for request in requests:
            try:
                return _judged(await transport.handle_async_request(request))
            except (httpx.ConnectError, httpx.ConnectTimeout) as error:
                failure = f"could not connect to {host}: {str(error)[:200] or 'it timed out'}"
            except (httpx.TransportError, OSError):
                return Outcome(None, "the connection ended without a valid HTTP reply")
    return Outcome(None, failure)


@functools.cache
def _trusted_authorities() -> ssl.SSLContext:
    return httpx.create_ssl_context()


def _judged(reply: httpx.Response) -> Outcome:
    """By the status alone. The body is never read."""
    code = reply.status_code
    if reply.is_success:
        return Outcome(code, None)
    hint = "; redirects are not followed, so give the final URL" if reply.is_redirect else ""
    return Outcome(code, f"the receiver answered {code}{hint}")

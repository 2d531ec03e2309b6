"""A server, for the commands that feed one. Requests are retried while the server is busy."""

import os
import time
from typing import Any, Self

import click
import httpx

from seqgap.errors import SeqgapError

_BUSY = (429, 502, 503, 504)
_PAUSES = (0.25, 0.5, 1, 2, 4, 8, 15, 30)  # seconds, unless Retry-After says
_LONGEST_PAUSE = 120


class Server:
    """The routes under `base`. A refusal is a `SeqgapError` with the server's code."""

    def __init__(self, server: str, base: str) -> None:
        key = os.environ.get("SEQGAP_KEY", "").strip()
        if not (key.isascii() and key.isprintable()):
            raise click.UsageError("SEQGAP_KEY has a character that no key has; copy it again.")
        try:
            url = httpx.URL(server)
        except httpx.InvalidURL:
            url = httpx.URL()
        if url.scheme not in ("http", "https") or not url.host:
            raise click.UsageError("--server takes an address such as https://seqgap.example.org.")
        self._server, self._reached = str(url.copy_with(userinfo=b"")), False
        self._url = server.rstrip("/") + base
        self._client = httpx.Client(
            headers={"Authorization": f"Bearer {key}"} if key else {},
            timeout=httpx.Timeout(120, connect=10),
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._client.close()

    def get(self, path: str, **query: str | int) -> dict[str, Any]:
        return self._send(self._client.build_request("GET", self._url + path, params=query))

    def post(self, path: str, body: bytes, key: str | None = None) -> dict[str, Any]:
        """Without a key, the request must be safe to repeat."""
        headers = {"Content-Type": "application/json"} | ({"Idempotency-Key": key} if key else {})
        request = self._client.build_request(
            "POST", self._url + path, content=body, headers=headers
        )
        return self._send(request)

    def _send(self, request: httpx.Request) -> dict[str, Any]:
        pauses = iter(_PAUSES)
        while True:
            pause = next(pauses, None)
            try:
                reply = self._client.send(request)
            except httpx.RequestError as error:
                # A server that has never answered is more likely a wrong address than a restart.
                if pause is None or not self._reached:
                    detail = f"no answer from {self._server}: {str(error).rstrip('.')}."
                    raise SeqgapError("unreachable", detail) from error
            else:
                self._reached = True
                if pause is None or reply.status_code not in _BUSY:
                    return self._content(reply)
                asked = reply.headers.get("Retry-After", "")
                pause = min(int(asked), _LONGEST_PAUSE) if asked.isdecimal() else pause
            time.sleep(pause)

    def _content(self, reply: httpx.Response) -> dict[str, Any]:
        try:
            content = reply.json()
        except ValueError:
            content = None
        if isinstance(content, dict) and reply.is_success:
            return content
        answered = f"{self._server} answered {reply.status_code}"
        if not (isinstance(content, dict) and {"code", "detail"} <= content.keys()):
            mend = "Check --server"
            if reply.has_redirect_location:
                mend += f": it points to {reply.headers['Location']}"
            raise SeqgapError("unexpected_reply", f"{answered}, but not as seqgap does. {mend}.")
        detail = f"{answered}: {str(content['detail']).rstrip('.')}."
        if reply.status_code in (401, 403):
            detail += " The key is read from SEQGAP_KEY."
        raise SeqgapError(content["code"], detail)

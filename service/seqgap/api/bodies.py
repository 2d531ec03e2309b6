"""Reading a request's body within the limits, and parsing it without amplifying its size."""

import asyncio
import codecs
import functools
import json
from collections.abc import Callable
from typing import Any, TypeVar

import msgspec
from starlette.requests import ClientDisconnect, Request

from seqgap import limits
from seqgap.api.access import header
from seqgap.api.compression import decoder_for
from seqgap.api.context import context_of
from seqgap.api.problems import Malformed, TooLarge, TooSlow, WrongMediaType
from seqgap.errors import Overloaded, invalid
from seqgap.schema import unique_fields

T = TypeVar("T")

_ALL_BODIES_BYTES = 8 * limits.BODY_BYTES
_STALL_SECONDS = 60
# Each comma or bracket can cost an object of many times its size. The largest design has fewer.
_MOST_PARTS = 2_500_000
_SMALL_BYTES = 16 << 10
# Large documents are parsed one at a time, which bounds the memory that they take.
_parsing = asyncio.Lock()


async def read_bytes(request: Request) -> bytes:
    """The body of any type, decompressed. It counts against the server's budget until the reply."""
    body: bytes | None = request.scope.get("seqgap.body")
    if body is not None:
        return body
    if int(header(request, b"content-length") or 0) > limits.BODY_BYTES:
        raise _too_large()
    encoding = header(request, b"content-encoding")
    decoder = None if encoding is None else decoder_for(encoding)
    chunks: list[bytes] = []
    message, sent = await request.receive(), 0
    while message["type"] == "http.request":
        if (sent := sent + len(message["body"])) > limits.BODY_BYTES:
            raise _too_large()
        if decoder is None:
            chunks.append(_counted(request, message["body"]))
        else:
            for piece in decoder.feed(message["body"]):
                chunks.append(_counted(request, piece))
                await asyncio.sleep(0)
        if not message["more_body"]:
            if decoder is not None:
                decoder.finish()
            return b"".join(chunks)
        message = await _more(request)
    raise ClientDisconnect


def _counted(request: Request, chunk: bytes) -> bytes:
    metrics = context_of(request).metrics
    metrics.body_bytes += len(chunk)
    size = request.scope["seqgap.body_bytes"] = request.scope.get("seqgap.body_bytes", 0) + len(
        chunk
    )
    if size > limits.BODY_BYTES:
        raise _too_large()
    if metrics.body_bytes > _ALL_BODIES_BYTES and size > _SMALL_BYTES:
        raise Overloaded("overloaded", "too much data is waiting; repeat this request shortly")
    return chunk


async def read_text_field(request: Request, name: str) -> str | None:
    """One top-level text field of a JSON body, or None. The body can be read again afterwards."""
    body = request.scope["seqgap.body"] = await read_bytes(request)
    decode = _field_decoder(name).decode
    try:
        found = decode(body) if len(body) <= _SMALL_BYTES else await asyncio.to_thread(decode, body)
    except (ValueError, RecursionError):
        return None
    text: str | None = found.text
    return text


@functools.cache
def _field_decoder(name: str) -> msgspec.json.Decoder[Any]:
    only = msgspec.defstruct("Field", [("text", str | None, None)], rename={"text": name})
    return msgspec.json.Decoder(only)


async def _more(request: Request) -> Any:
    try:
        async with asyncio.timeout(_STALL_SECONDS):
            return await request.receive()
    except TimeoutError:
        raise TooSlow("body_stalled", "the body stopped arriving; send the request again") from None


def _too_large() -> TooLarge:
    return TooLarge(
        "body_too_large",
        f"the body is over {limits.BODY_BYTES >> 20} MiB; split it into several requests",
    )


def require_json(request: Request, optional: bool = False) -> None:
    """A page on another site cannot send this type without the browser asking first."""
    given = header(request, b"content-type")
    if given != "application/json" and not (optional and given is None):
        media_type = (given or "").partition(";")[0].strip().lower()
        if media_type != "application/json":
            raise WrongMediaType(
                "json_required", "send the header 'Content-Type: application/json'"
            )


async def read_json_bytes(request: Request) -> bytes:
    require_json(request)
    return (await read_bytes(request)).removeprefix(codecs.BOM_UTF8)


async def read_document(request: Request, parse: Callable[[Any], T]) -> T:
    """The JSON body as `parse` makes it, such as with `seqgap.schema.parse`."""
    body = await read_json_bytes(request)
    if len(body) <= _SMALL_BYTES:
        return parse(load(body))
    async with _parsing:
        return await asyncio.to_thread(lambda: parse(load(body)))


def load(body: bytes) -> Any:
    """NaN and Infinity are let through, for the schema to refuse by their field's name."""
    if len(body) > _MOST_PARTS and sum(map(body.count, (b",", b"[", b"{"))) > _MOST_PARTS:
        raise invalid("", "the body has too many parts; split it into several requests")
    try:
        return json.loads(body.decode(), object_pairs_hook=unique_fields, parse_int=_integer)
    except (ValueError, RecursionError) as error:
        raise malformed(error) from None


def _integer(text: str) -> int | float:
    return int(text) if len(text) < 100 else float(text)


def malformed(error: Exception) -> Malformed:
    why = str(error)
    if isinstance(error, RecursionError):
        why = "it is nested too deeply"
    elif isinstance(error, UnicodeError):
        why = "it is not UTF-8"
    return Malformed("malformed_json", f"the body is not valid JSON: {why}; see /docs for its form")

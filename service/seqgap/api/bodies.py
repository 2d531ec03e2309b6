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
from seqgap.api import json_size
from seqgap.api.access import header
from seqgap.api.compression import decoder_for
from seqgap.api.context import context_of
from seqgap.api.problems import Malformed, TooLarge, TooSlow, WrongMediaType
from seqgap.errors import Overloaded
from seqgap.schema import unique_fields

T = TypeVar("T")

_ALL_BODIES_BYTES = 8 * limits.BODY_BYTES
_STALL_SECONDS = 60
_QUEUE_SECONDS = 30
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
        raise _overloaded()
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


def _overloaded() -> Overloaded:
    return Overloaded("overloaded", "too much data is waiting; repeat this request shortly")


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
    return await in_turn(lambda: parse(load(body)))


async def in_turn(parse: Callable[[], T]) -> T:
    """Parse a large body in a thread, once those before it are done, or raise Overloaded."""
    try:
        async with asyncio.timeout(_QUEUE_SECONDS):
            await _parsing.acquire()
    except TimeoutError:
        raise _overloaded() from None
    try:
        return await asyncio.to_thread(parse)
    finally:
        _parsing.release()


def load(body: bytes) -> Any:
    """NaN and Infinity are let through, for the schema to refuse by their field's name."""
    json_size.check(body)
    try:
        return json.loads(body.decode(), object_pairs_hook=_object, parse_int=_integer)
    except (ValueError, RecursionError) as error:
        raise malformed(error) from None


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(pairs) > json_size.MOST_ITEMS:
        raise json_size.too_many_parts()
    return unique_fields(pairs)


def _integer(text: str) -> int | float:
    return int(text) if len(text) < 100 else float(text)


def malformed(error: Exception) -> Malformed:
    why = str(error)
    if isinstance(error, RecursionError):
        why = "it is nested too deeply"
    elif isinstance(error, UnicodeError):
        why = "it is not UTF-8"
    return Malformed("malformed_json", f"the body is not valid JSON: {why}; see /docs for its form")

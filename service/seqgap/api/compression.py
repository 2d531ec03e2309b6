"""Decompressing a request's body in pieces, so that its size is checked as it grows."""

import zlib
from collections.abc import Iterator

from seqgap.api.problems import Malformed, WrongMediaType

_GZIP = zlib.MAX_WBITS | 16
# Either takes about a millisecond.
_MOST_IN, _MOST_OUT = 16 << 10, 256 << 10


class Gunzip:
    """A gzip stream, of one member or several (RFC 1952)."""

    def __init__(self) -> None:
        self._member = zlib.decompressobj(_GZIP)

    def feed(self, chunk: bytes) -> Iterator[bytes]:
        for start in range(0, len(chunk), _MOST_IN):
            rest, piece = chunk[start : start + _MOST_IN], b""
            while rest or (len(piece) == _MOST_OUT and not self._member.eof):
                if self._member.eof:
                    self._member = zlib.decompressobj(_GZIP)
                try:
                    piece = self._member.decompress(rest, _MOST_OUT)
                except zlib.error:
                    raise _malformed("is not valid gzip") from None
                member = self._member
                rest = member.unused_data if member.eof else member.unconsumed_tail
                yield piece

    def finish(self) -> None:
        if not self._member.eof:
            raise _malformed("ends before its gzip stream does")


def decoder_for(encoding: str) -> Gunzip | None:
    """The decoder for a Content-Encoding, or None if the body is sent as it is."""
    name = encoding.strip().lower()
    if name in ("", "identity"):
        return None
    if name in ("gzip", "x-gzip"):
        return Gunzip()
    raise WrongMediaType("encoding_not_supported", "send the body with gzip, or uncompressed")


def _malformed(why: str) -> Malformed:
    return Malformed(
        "malformed_gzip", f"the body {why}; compress it whole, or leave out Content-Encoding"
    )

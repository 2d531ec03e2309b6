"""What every format shares: canonical JSON and its hash. See docs/audit.md before a change."""

import hashlib
import json
from typing import Any, NamedTuple

import msgspec

from seqgap.engine.data.batches import Batch

_ENCODER = json.JSONEncoder(sort_keys=True, separators=(",", ":"), allow_nan=False)
_QUICK_ENCODER = msgspec.json.Encoder(order="sorted")
_WITHOUT_FLOATS = {
    *("seq", "previous", "time", "key", "kind", "request_id", "data_sha256"),
    *("count", "by_stream", "used", "observations", "duplicates"),
}
# A long list is encoded in slices, as one call would hold the interpreter's lock throughout.
_SLICE = 2_000


class Observations(NamedTuple):
    """A checked batch. If any event has an id, `ids` has an item for each event."""

    batch: Batch
    ids: list[str | None] | None = None


def canonical(document: Any) -> bytes:
    """JSON in ASCII, with sorted keys and no spaces."""
    return _ENCODER.encode(document).encode()


def canonical_header(header: dict[str, Any]) -> bytes:
    """`canonical`, several times quicker for the usual header of a request's events."""
    # msgspec differs only in how it writes floats, and characters outside printable ASCII.
    if header.keys() <= _WITHOUT_FLOATS:
        text = _QUICK_ENCODER.encode(header)
        if text.isascii() and b"\x7f" not in text:
            return text
    return canonical(header)


def canonical_in_slices(document: Any) -> bytes:
    """`canonical`, for a long list or an object that holds some. Other threads run meanwhile."""
    if isinstance(document, dict):
        fields = (canonical(k) + b":" + canonical_in_slices(document[k]) for k in sorted(document))
        return b"{%b}" % b",".join(fields)
    if isinstance(document, list):
        starts = range(0, len(document), _SLICE)
        return b"[%b]" % b",".join(canonical(document[at : at + _SLICE])[1:-1] for at in starts)
    return canonical(document)


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()

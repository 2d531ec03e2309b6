"""The bytes of log entries. This is a stored format: see docs/audit.md before changing it."""

import hashlib
import json
from typing import Any, NamedTuple

import numpy as np

from seqgap.engine.data.batches import Batch
from seqgap.engine.data.summaries import FIGURES, Summaries

FORMAT = 1
_STREAM, _NUMBER = np.dtype("<u4"), np.dtype("<f8")
_ENCODER = json.JSONEncoder(sort_keys=True, separators=(",", ":"), allow_nan=False)


class Observations(NamedTuple):
    """A checked batch. If any event has an id, `ids` has an item for each event."""

    batch: Batch
    ids: list[str | None] | None = None


def canonical(document: Any) -> bytes:
    """JSON in ASCII, with sorted keys and no spaces."""
    return _ENCODER.encode(document).encode()


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def pack_observations(observations: Observations) -> bytes:
    batch, ids = observations
    parts = batch.streams.astype(_STREAM).tobytes(), np.asarray(batch.values, _NUMBER).tobytes()
    return b"".join((*parts, canonical(ids) if ids else b""))


def unpack_batch(header: dict[str, Any], data: bytes) -> Batch:
    count = header["count"]
    streams = np.frombuffer(data, _STREAM, count).astype(np.intp)
    values = np.frombuffer(data, _NUMBER, count, count * _STREAM.itemsize).astype(np.float64)
    return Batch(streams, values, header["by_stream"])


def unpack_ids(header: dict[str, Any], data: bytes) -> list[str | None] | None:
    ids = data[header["count"] * (_STREAM.itemsize + _NUMBER.itemsize) :]
    return json.loads(ids) if ids else None


def pack_summaries(summaries: Summaries) -> bytes:
    # NaN has many bit patterns, and the hash must not depend on which.
    figures = np.where(np.isnan(summaries.figures), np.nan, summaries.figures)
    return summaries.streams.astype(_STREAM).tobytes() + figures.astype(_NUMBER).tobytes()


def unpack_summaries(header: dict[str, Any], data: bytes) -> Summaries:
    count = header["count"]
    streams = np.frombuffer(data, _STREAM, count).astype(np.intp)
    figures = np.frombuffer(data, _NUMBER, offset=count * _STREAM.itemsize).astype(np.float64)
    return Summaries(streams, figures.reshape(len(FIGURES), count), header["restate"])

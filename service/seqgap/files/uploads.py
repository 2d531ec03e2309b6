"""A checked table as requests, keyed so that sending it again doubles nothing."""

import math
from collections.abc import Iterator, Sequence
from hashlib import sha256
from typing import Any, NamedTuple

import msgspec
import numpy as np

from seqgap.engine.data.batches import Batch
from seqgap.engine.data.summaries import FIGURES
from seqgap.errors import SeqgapError
from seqgap.files.table import Part, Table

# The idempotency keys depend on this, so after a change no upload could be resumed.
BATCH = 10_000  # fits the body limit even with the longest names and ids


class KeyedPart(NamedTuple):
    """`content` is the JSON body for `path`, below the session's own."""

    part: Part
    path: str
    content: bytes
    key: str


def keyed_parts(table: Table, name: str = "") -> Iterator[KeyedPart]:
    """Another `name` gives other keys.

    Summaries and events with ids are safe to repeat, and are keyed by all that went before them.
    Other events are keyed by the batch's number alone, so that a second table, which may overlap
    the first, is refused where it differs and is not counted twice.
    """
    digest = sha256(name.encode(errors="replace"))
    for number, part in enumerate(table.parts(BATCH)):
        path, body = _request(part, table.streams)
        if number == 0 and "events" in body:
            yield _marker(part, f"analyze-{digest.hexdigest()[:40]}")
        content = msgspec.json.encode(body)
        if "summaries" in body or part.ids is not None:
            digest.update(content)
        yield KeyedPart(part, path, content, f"analyze-{digest.hexdigest()[:40]}-{number}")


def _marker(first: Part, key: str) -> KeyedPart:
    """An empty request whose form says if the table has ids, so that the other kind is refused."""
    plain = first.ids is None
    empty = Part(Batch(np.empty(0, np.intp), np.empty(0), by_stream=plain), None, first.row)
    return KeyedPart(
        empty, "/observations", b'{"by_stream":{}}' if plain else b'{"events":[]}', key
    )


def failure(error: SeqgapError, part: Part, sent: int, retry: str) -> str:
    """What the session's refusal of `part` means. `retry` says how to send the table again."""
    if error.code == "idempotency_key_reused":
        return (
            f"the session already has another table, and from row {part.row:,} on this one may "
            "overlap it: unless both have ids, repeats cannot be told. Nothing was doubled. Upload "
            "a file of only the new rows, and give it a name of its own with --upload-name."
        )
    return (
        f"{error.detail.removesuffix('.')}. The upload stopped at row {part.row:,}, after {sent:,} "
        f"values. Once that is mended, {retry}: nothing will be doubled."
    )


def _request(part: Part, streams: Sequence[str]) -> tuple[str, dict[str, Any]]:
    data = part.data
    names = [streams[index] for index in data.streams.tolist()]
    items: list[dict[str, Any]]
    if isinstance(data, Batch):
        pairs = zip(names, data.values.tolist(), strict=True)
        items = [{"stream": name, "value": value} for name, value in pairs]
        for item, event_id in zip(items, part.ids or (), strict=False):
            item["id"] = event_id
        return "/observations", {"events": items}
    items = []
    for name, figures in zip(names, data.figures.T.tolist(), strict=True):
        given = {key: x for key, x in zip(FIGURES, figures, strict=True) if not math.isnan(x)}
        items.append({"stream": name, **given, "count": int(given["count"])})
    return "/summaries", {"summaries": items, "restate": data.restate}

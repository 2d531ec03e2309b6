"""A checked table as requests, keyed so that sending it again, or longer, doubles nothing."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from hashlib import sha256
from typing import Any, NamedTuple

import msgspec
import numpy as np

from seqgap.engine.data.batches import Batch
from seqgap.engine.data.subjects import Subjects
from seqgap.engine.data.summaries import AUXILIARY_FIGURES, FIGURES, Summaries
from seqgap.errors import SeqgapError
from seqgap.files.content import Part
from seqgap.files.table import Table

# The idempotency keys depend on this, so after a change no upload could be resumed.
BATCH = 10_000  # fits the body limit even with the longest names and ids
_EARLIER_SIZE = re.compile(r"which had (\d+) values")


class KeyedPart(NamedTuple):
    part: Part
    key: str


class Upload:
    """Says what to send next, and keeps count. The caller sends it, and reports the answer.

    Summaries, data cuts and events with ids are safe to repeat, and are keyed by all that went
    before them. Other events are keyed by their place in the table. The session then knows a part
    that it already has, and refuses one that differs, so an overlap is never counted twice.
    Another `name` gives other keys.
    """

    def __init__(self, table: Table, name: str, version: int) -> None:
        self._table, self._version = table, version
        self._parts, self._waiting = _keyed_parts(table, name), list[KeyedPart]()
        self.sent = self.new = self.already_there = 0
        self.stopped = False

    def next(self) -> KeyedPart | None:
        return self._waiting.pop() if self._waiting else next(self._parts, None)

    def accepted(self, status: Mapping[str, Any]) -> None:
        receipt, moved = status["receipt"], status["version"] != self._version
        # After the stop the version stands still anyway, so a repeat cannot be told from new data.
        telling = receipt["used"] or status["decision"] == "continue"
        repeats = receipt["received"] if telling and not moved else receipt["duplicates"]
        self.sent, self._version = self.sent + receipt["received"], status["version"]
        self.already_there += repeats
        if moved:
            self.new += receipt["received"] - repeats
            self.stopped = status["decision"] == "stop"

    def refused(self, keyed: KeyedPart, error: SeqgapError, retry: str) -> str | None:
        """Why the upload must end, or None if it goes on. `retry` says how to send it again."""
        part = keyed.part
        if error.code != "idempotency_key_reused":
            return (
                f"{error.detail.removesuffix('.')}. The upload stopped at row {part.row:,}, after "
                f"{self.sent:,} values. Once that is mended, {retry}: nothing will be doubled."
            )
        earlier = _EARLIER_SIZE.search(error.detail)
        if earlier and isinstance(part.data, Batch) and int(earlier[1]) < len(part.data.streams):
            # A shorter table ended inside this part. Its end is sent again, to prove it the same.
            size, data = int(earlier[1]), part.data
            rest = Part(_cut(data, slice(size, None)), None, self._table.place(self.sent + size)[0])
            self._waiting.append(KeyedPart(rest, _key_after(keyed.key, size)))
            self._waiting.append(keyed._replace(part=part._replace(data=_cut(data, slice(size)))))
            return None
        return (
            f"the session already has another table, and from row {part.row:,} on this one is not "
            "a longer copy of it: unless both have ids, repeats cannot be told. Nothing was "
            "doubled. Upload a file of only the new rows, and give it a name of its own with "
            "--upload-name."
        )

    def finish(self) -> None:
        """After the last part: add any warning about the upload to the table's report."""
        if self._table.options.per_unit and self.already_there and self.new:
            self._table.report.warn(
                "units_not_updated",
                "Units that the session already had keep the values that they had then, whatever "
                "they have done since. Upload a unit once its outcome is complete, or send raw "
                "events to an experiment.",
            )


def request(part: Part, streams: Sequence[str]) -> tuple[str, bytes]:
    """The path below the session's own, and the JSON body."""
    data = part.data
    if isinstance(data, Batch) and data.by_stream:
        return "/observations", b'{"by_stream":{}}'
    items: list[dict[str, Any]] = [{"stream": streams[index]} for index in data.streams.tolist()]
    if isinstance(data, Batch):
        _add(items, value=data.values, id=part.ids, stratum=data.strata)
        _add(items, covariate=data.covariates, denominator=data.denominators)
        return "/observations", msgspec.json.encode({"events": items})
    if isinstance(data, Subjects):
        _add(items, time=data.times, event=data.events, stratum=data.strata)
    else:
        _add_summaries(items, data)
    field = "subjects" if isinstance(data, Subjects) else "summaries"
    body = {field: items, "restate": data.restate} | ({"final": True} if data.final else {})
    return f"/{field}", msgspec.json.encode(body)


def _keyed_parts(table: Table, name: str) -> Iterator[KeyedPart]:
    digest = sha256(name.encode(errors="replace"))
    for number, part in enumerate(table.parts(BATCH)):
        events = isinstance(part.data, Batch)
        if number == 0 and events:
            # An empty request whose form says if the table has ids, so the other kind is refused.
            empty = Batch(np.empty(0, np.intp), np.empty(0), by_stream=part.ids is None)
            yield KeyedPart(Part(empty, None, part.row), f"analyze-{digest.hexdigest()[:40]}")
        if not events or part.ids is not None:
            digest.update(request(part, table.streams)[1])
        yield KeyedPart(part, f"analyze-{digest.hexdigest()[:40]}-{number}")


def _key_after(key: str, size: int) -> str:
    """The key of what follows the first `size` values of a part."""
    batch, _, start = key.partition("+")
    return f"{batch}+{int(start or 0) + size}"


def _cut(batch: Batch, part: slice) -> Batch:
    extra: Any = (None if column is None else column[part] for column in batch[3:])
    return Batch(batch.streams[part], batch.values[part], False, *extra)


def _add(items: list[dict[str, Any]], **columns: Any) -> None:
    """Give each item its cell of each column, unless that is None or NaN."""
    for name, column in columns.items():
        cells = column.tolist() if isinstance(column, np.ndarray) else column or ()
        for item, cell in zip(items, cells, strict=False):
            if cell is not None and not (isinstance(cell, float) and math.isnan(cell)):
                item[name] = cell


def _add_summaries(items: list[dict[str, Any]], data: Summaries) -> None:
    figures = dict(zip(FIGURES, data.figures, strict=True))
    _add(items, **figures | {"count": figures["count"].astype(np.int64)}, stratum=data.strata)
    for field, given in (("covariate", data.covariate), ("denominator", data.denominator)):
        if given is not None:
            nested: list[dict[str, Any]] = [{} for _ in items]
            _add(nested, **dict(zip(AUXILIARY_FIGURES, given, strict=True)))
            _add(items, **{field: [each or None for each in nested]})

"""Observations as arrays, checked against the streams' models."""

from array import array
from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from seqgap import limits
from seqgap.engine.arrays import Bools, Floats, Ints, ranges
from seqgap.engine.family import Family
from seqgap.engine.models.base import Needs
from seqgap.errors import InvalidInput, invalid, pointer, some

RATIO_ADVICE = (
    "the ratio scale is for metrics that are never negative; for this one give the model "
    '"scale": "difference"'
)
# Names are looked up in slices, as one long C loop would keep other threads waiting.
_SLICE = 50_000


class Batch(NamedTuple):
    """Stream indices and values, in the order of the request.

    With `by_stream`, each stream's values stand together and are read in rounds.
    """

    streams: Ints
    values: Floats
    by_stream: bool = False

    def runs(self) -> tuple[Ints, Ints]:
        """For `by_stream`: where each stream's values start, and how many they are."""
        first = np.flatnonzero(np.diff(self.streams, prepend=-1))
        return first, np.diff(first, append=len(self.streams))

    def in_order(self) -> tuple[Ints, Floats, Ints]:
        """As they are read, and for each event the number read when its look comes."""
        if not self.by_stream:
            return self.streams, self.values, np.arange(1, len(self.streams) + 1)
        first, lengths = self.runs()
        rounds = ranges(np.zeros_like(first), lengths)
        order, sizes = rounds.argsort(kind="stable"), np.bincount(rounds)
        return self.streams[order], self.values[order], sizes.cumsum().repeat(sizes)


def unknown_stream(family: Family, at: str, name: object) -> InvalidInput:
    return invalid(
        at,
        f"no hypothesis reads the stream {str(name)[: limits.NAME_LENGTH]!r}; "
        f"use one of {some(family.streams)}",
        "unknown_stream",
    )


def stream_indices(family: Family, names: Sequence[str], field: str) -> Ints:
    """The index of each name. `field` is the list that an error points into."""
    indices = np.empty(len(names), np.intp)
    try:
        for start in range(0, len(names), _SLICE):
            part = names[start : start + _SLICE]
            # Over twice as quick as np.fromiter.
            found = itemgetter(*part)(family.index)
            indices[start : start + _SLICE] = array("I", found) if len(part) > 1 else found
    except KeyError as error:
        name = error.args[0]
        raise unknown_stream(family, pointer(field, names.index(name), "stream"), name) from None
    return indices


def from_streams(family: Family, values: Mapping[str, Floats]) -> Batch:
    for name in values:
        if name not in family.index:
            raise unknown_stream(family, pointer("by_stream", name[: limits.NAME_LENGTH]), name)
    streams = np.array([family.index[name] for name in values], np.intp)
    lengths = np.array([len(each) for each in values.values()], np.intp)
    return Batch(streams.repeat(lengths), np.concatenate([[], *values.values()]), True)


def check(family: Family, batch: Batch, booleans: Bools | None = None) -> None:
    """Refuse a value that its stream's models cannot produce. `booleans` marks true and false."""
    streams, values = batch.streams, batch.values

    def refuse(bad: Bools, why: str) -> None:
        if bad.any():
            place = int(bad.argmax())
            name = family.streams[streams[place]]
            at = pointer("events", place, "value")
            if batch.by_stream:
                at = pointer("by_stream", name, place - int((streams == streams[place]).argmax()))
            raise invalid(at, f"the stream {name!r} {why}")

    def needing(need: Needs) -> Bools:
        return family.needs[need][streams]

    if not np.abs(values).max(initial=0.0) <= limits.LARGEST:
        refuse(~(np.abs(values) <= limits.LARGEST), "takes finite numbers of at most 1e50 in size")
    if booleans is not None:
        refuse(booleans & ~needing(Needs.BINARY), "is not binary; send a number, not true or false")
    present = family.any_needs
    if Needs.ESTIMATES in present:
        refuse(needing(Needs.ESTIMATES), "takes an estimate and its standard error as a summary")
    if Needs.BINARY in present:
        refuse((values != (values > 0)) & needing(Needs.BINARY), "takes only 0, 1, true or false")
    if Needs.NON_NEGATIVE in present and values.min(initial=0.0) < 0:
        refuse((values < 0) & needing(Needs.RATIO_SCALE), f"has a negative value: {RATIO_ADVICE}")
        refuse(
            (values < 0) & needing(Needs.NON_NEGATIVE), "takes no negative value; send 0 or more"
        )
    if Needs.WHOLE in present:
        refuse((values != np.floor(values)) & needing(Needs.WHOLE), "takes counts; send an integer")

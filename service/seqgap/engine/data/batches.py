"""Observations as arrays, checked against the streams' models."""

from array import array
from collections.abc import Iterator, Mapping, Sequence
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

    With `by_stream`, each stream's values stand together and are read in rounds. An event with no
    stratum, covariate or denominator has None or NaN there, and a column that none has is None.
    """

    streams: Ints
    values: Floats
    by_stream: bool = False
    strata: Sequence[str | None] | None = None
    covariates: Floats | None = None
    denominators: Floats | None = None

    def runs(self) -> tuple[Ints, Ints]:
        """For `by_stream`: where each stream's values start, and how many they are."""
        first = np.flatnonzero(np.diff(self.streams, prepend=-1))
        return first, np.diff(first, append=len(self.streams))

    def reading_order(self) -> tuple[Ints | slice, Ints]:
        """The events as they are read, and for each the number read when its look comes."""
        if not self.by_stream:
            return slice(None), np.arange(1, len(self.streams) + 1)
        first, lengths = self.runs()
        rounds = ranges(np.zeros_like(first), lengths)
        order, sizes = rounds.argsort(kind="stable"), np.bincount(rounds)
        return order, sizes.cumsum().repeat(sizes)


def unknown_stream(family: Family, at: str, name: object) -> InvalidInput:
    return invalid(
        at,
        f"no hypothesis reads the stream {str(name)[: limits.NAME_LENGTH]!r}; "
        f"use one of {some(family.streams)}",
        "unknown_stream",
    )


def stream_indices(family: Family, names: Sequence[str], field: str) -> Ints:
    """The index of each name. `field` is the list that an error points into."""
    if len(names) == 1 and names[0] in family.index:
        return np.array([family.index[names[0]]], np.intp)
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


def is_named(names: Sequence[str | None] | None, size: int) -> Bools:
    if names is None or None not in names:
        return np.full(size, names is not None)
    return np.fromiter((each is not None for each in names), np.bool_, size)


def misfits(field: str, needed: Bools, given: Bools) -> Iterator[tuple[Bools, str]]:
    """The rows that lack a field that their model needs, then those that have it in vain."""
    option = "stratified" if field == "stratum" else field
    yield needed & ~given, f'has a model with "{option}": true, so it needs a {field}; add it'
    yield given & ~needed, f'has no model with "{option}": true; remove the {field}'


def check(family: Family, batch: Batch, booleans: Bools | None = None) -> None:
    """Refuse a value that its stream's models cannot produce. `booleans` marks true and false."""
    streams, values = batch.streams, batch.values

    def refuse(bad: Bools, why: str, field: str = "value") -> None:
        if bad.any():
            place = int(bad.argmax())
            name = family.streams[streams[place]]
            at = pointer("events", place, field)
            if batch.by_stream:
                at = pointer("by_stream", name, place - int((streams == streams[place]).argmax()))
            raise invalid(at, f"the stream {name!r} {why}")

    def needing(need: Needs) -> Bools:
        return family.needs[need][streams]

    largest = abs(values.item()) if len(values) == 1 else np.abs(values).max(initial=0.0)
    if not largest <= limits.LARGEST:
        refuse(~(np.abs(values) <= limits.LARGEST), "takes finite numbers of at most 1e50 in size")
    if booleans is not None:
        refuse(booleans & ~needing(Needs.BINARY), "is not binary; send a number, not true or false")
    present = family.any_needs
    if Needs.ESTIMATES in present:
        refuse(needing(Needs.ESTIMATES), "takes an estimate and its standard error as a summary")
    if Needs.SUBJECTS in present:
        refuse(needing(Needs.SUBJECTS), "has a survival model, which takes subjects, not events")
    plain = batch.strata is None and batch.covariates is None and batch.denominators is None
    if family.any_adjusted or not plain:
        for field, bad, why in _unfit_adjustments(family, batch):
            refuse(bad, why, field)
    if Needs.BINARY in present:
        refuse((values != (values > 0)) & needing(Needs.BINARY), "takes only 0, 1, true or false")
    if Needs.NON_NEGATIVE in present and values.min(initial=0.0) < 0:
        refuse((values < 0) & needing(Needs.RATIO_SCALE), f"has a negative value: {RATIO_ADVICE}")
        refuse(
            (values < 0) & needing(Needs.NON_NEGATIVE), "takes no negative value; send 0 or more"
        )
    if Needs.WHOLE in present:
        refuse((values != np.floor(values)) & needing(Needs.WHOLE), "takes counts; send an integer")


def _unfit_adjustments(family: Family, batch: Batch) -> Iterator[tuple[str, Bools, str]]:
    streams = batch.streams
    if batch.by_stream:
        why = "needs a stratum, covariate or denominator with each value; post it as `events`"
        yield "value", family.adjusted[streams], why
    given = is_named(batch.strata, len(streams))
    for bad, why in misfits("stratum", family.needs[Needs.STRATA][streams], given):
        yield "stratum", bad, why
    for field, need, values in (
        ("covariate", Needs.COVARIATE, batch.covariates),
        ("denominator", Needs.DENOMINATOR, batch.denominators),
    ):
        given = np.zeros(len(streams), np.bool_) if values is None else ~np.isnan(values)
        for bad, why in misfits(field, family.needs[need][streams], given):
            yield field, bad, why
        if values is not None:
            yield field, np.abs(values) > limits.LARGEST, f"needs a {field} of at most 1e50 in size"
    if batch.denominators is not None:
        yield "denominator", batch.denominators < 0, "needs a denominator of 0 or more"

"""A data cut of a survival trial as arrays, checked against the streams' models."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from seqgap import limits
from seqgap.engine.arrays import Bools, Floats, Ints
from seqgap.engine.data.batches import is_named, misfits, stream_indices
from seqgap.engine.data.summaries import Columns, as_names, columns_of
from seqgap.engine.family import Family
from seqgap.engine.models.base import Needs
from seqgap.engine.statistics.strata import MOST_STRATA, StratumNames
from seqgap.errors import invalid, pointer


class Subjects(NamedTuple):
    """Every subject so far of some streams: the follow-up, and whether it ended in the event.

    A subject with no stratum or id has None there, and a column that none has is None.
    """

    streams: Ints
    times: Floats
    events: Bools
    strata: Sequence[str | None] | None = None
    ids: Sequence[str | None] | None = None
    restate: bool = False
    final: bool = False


def from_rows(
    family: Family, rows: Sequence[Mapping[str, Any]], restate: bool = False, final: bool = False
) -> Subjects:
    """A checked cut, from the objects of a request."""
    return from_columns(family, columns_of(rows), restate, final)


def from_columns(
    family: Family, columns: Columns, restate: bool = False, final: bool = False
) -> Subjects:
    streams = stream_indices(family, columns["stream"], "subjects")
    absent = [None] * len(streams)
    times, events = (np.array(columns.get(name, absent), np.float64) for name in ("time", "event"))
    if (unclear := (events != 0) & (events != 1)).any():
        at = pointer("subjects", int(unclear.argmax()), "event")
        raise invalid(at, "send true for an event, or false for a censored subject")
    strata, ids = (as_names(columns.get(name)) for name in ("stratum", "id"))
    subjects = Subjects(streams, times, events == 1, strata, ids, restate, final)
    check(family, subjects)
    return subjects


def check(family: Family, subjects: Subjects) -> None:
    streams, times = subjects.streams, subjects.times

    def refuse(field: str, bad: Bools, why: str) -> None:
        if bad.any():
            place = int(bad.argmax())
            name = family.streams[streams[place]]
            raise invalid(pointer("subjects", place, field), f"the stream {name!r} {why}")

    refuse(
        "stream", ~family.needs[Needs.SUBJECTS][streams], "has no survival model to take subjects"
    )
    refuse("time", times < 0, "has a negative time; send the follow-up so far, 0 or more")
    refuse("time", ~(times <= limits.LARGEST), "needs a finite time for each subject")
    given = is_named(subjects.strata, len(streams))
    for bad, why in misfits("stratum", family.needs[Needs.STRATA][streams], given):
        refuse("stratum", bad, why)
    if subjects.strata is not None and len(set(subjects.strata)) > MOST_STRATA:
        strata = np.bincount(streams[_first(streams, subjects.strata)])
        refuse(
            "stratum", strata[streams] > MOST_STRATA, f"has over {MOST_STRATA:,} strata; merge some"
        )
    if subjects.ids is not None and len(set(subjects.ids)) < len(streams):
        repeated = is_named(subjects.ids, len(streams)) & ~_first(streams, subjects.ids)
        name = subjects.ids[int(repeated.argmax())]
        refuse("id", repeated, f"has the subject {name!r} twice; send one row for each subject")


def _first(streams: Ints, names: Sequence[str | None]) -> Bools:
    """Marks the first row of each name in each stream."""
    numbers = StratumNames().preview(names, len(streams))
    first = np.zeros(len(streams), np.bool_)
    first[np.unique(numbers * (streams.max() + 1) + streams, return_index=True)[1]] = True
    return first

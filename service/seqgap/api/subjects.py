"""Decoding a survival trial's data cut into named columns, before it waits for its turn."""

from dataclasses import dataclass

import msgspec
import numpy as np
from msgspec import Raw

from seqgap import limits
from seqgap.api import bodies, json_lists
from seqgap.api.json_lists import NUMBER_RULE, STRATUM_RULE, STREAM_RULE, joined
from seqgap.engine.arrays import Bools, Floats
from seqgap.engine.data import subjects
from seqgap.engine.data.batches import stream_indices
from seqgap.engine.data.subjects import Subjects
from seqgap.engine.family import Family
from seqgap.errors import invalid, pointer

_RULES = {
    "stream": STREAM_RULE,
    "id": STRATUM_RULE,
    "time": NUMBER_RULE,
    "event": "send true for an event, or false for a censored subject",
    "stratum": STRATUM_RULE,
}
_EXAMPLE = '{"subjects": [{"stream": "drug", "id": "101-007", "time": 412, "event": true}]}'


class _Body(msgspec.Struct, forbid_unknown_fields=True):
    subjects: Raw = Raw()
    restate: bool = False
    final: bool = False


class _Subject(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    stream: str
    time: float
    event: bool | float
    id: str | int | None = None
    stratum: str | int | None = None


_BODY = msgspec.json.Decoder(_Body)
_SUBJECTS = msgspec.json.Decoder(list[_Subject])


@dataclass(slots=True)
class DataCut:
    """The fields of `Subjects`, with each stream still given by its name."""

    streams: list[str]
    times: Floats
    events: Bools
    strata: list[str | None] | None
    ids: list[str | None] | None
    restate: bool
    final: bool

    def checked(self, family: Family) -> Subjects:
        streams = stream_indices(family, self.streams, "subjects")
        columns = self.times, self.events, self.strata, self.ids
        cut = Subjects(streams, *columns, self.restate, self.final)
        subjects.check(family, cut)
        return cut


def read(body: bytes) -> DataCut:
    return json_lists.decoded(body, _read)


def _read(body: bytes) -> DataCut:
    parts = json_lists.envelope(body, _BODY, _EXAMPLE)
    if not parts.subjects:
        raise invalid("/subjects", f"this field is required; send {_EXAMPLE}")
    raw = bytes(parts.subjects)
    json_lists.check_given_once(body, raw)
    # This refuses a flag that is given twice, of which msgspec would keep the last.
    bodies.load(body.replace(raw, b"[]", 1))
    streams: list[str] = []
    times: list[Floats] = []
    events: list[Floats] = []
    strata: list[str | None] = []
    ids: list[str | None] = []
    known: dict[str | int | None, str | None] = {}
    for rows in json_lists.pieces(raw, _SUBJECTS, ("subjects",), _RULES):
        streams += json_lists.shared([each.stream for each in rows], known)
        if len(streams) > limits.VALUES:
            raise json_lists.too_many("/subjects")
        times.append(np.fromiter([each.time for each in rows], np.float64, len(rows)))
        events.append(np.fromiter([each.event for each in rows], np.float64, len(rows)))
        strata += json_lists.shared([each.stratum for each in rows], known)
        ids += [None if each.id is None else str(each.id) for each in rows]
    coded = joined(events)
    if (unclear := (coded != 0) & (coded != 1)).any():
        raise invalid(pointer("subjects", int(unclear.argmax()), "event"), _RULES["event"])
    return DataCut(
        streams,
        joined(times),
        coded == 1,
        json_lists.checked_names(strata, "subjects", "stratum"),
        json_lists.checked_names(ids, "subjects", "id"),
        parts.restate,
        parts.final,
    )

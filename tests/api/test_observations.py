"""Decoding in pieces gives what the standard library reads from the whole body."""

import json

import numpy as np
import pytest

from seqgap.api import json_lists, observations, subjects
from seqgap.design import parse_design
from seqgap.engine.family import Family
from seqgap.errors import InvalidInput

# Some look like the places where a list is cut, or like the words that the decoder searches for.
NAMES = ["a", "},{", '"}, {"', "\\", "é,ü", "true", '"id"', "[", "NaN"]
BINARY = {"type": "bernoulli", "null": 0.1, "alternative": 0.2}
FAMILY = Family(
    parse_design({"model": BINARY, "hypotheses": [{"id": n} for n in NAMES]}).hypotheses
)
VALUES = [0, 1, 0.0, 1.0, True, False]


@pytest.fixture(autouse=True, params=[7, 90, 1 << 20])
def piece_bytes(request, monkeypatch):
    monkeypatch.setattr(json_lists, "PIECE_BYTES", request.param)


def dump(rng, body):
    style = [{}, {"indent": 1}, {"separators": (",", ":")}][rng.integers(3)]
    return json.dumps(body, ensure_ascii=bool(rng.integers(2)), **style).encode()


def pick(rng, options):
    return options[rng.integers(len(options))]


def random_events(rng):
    events = [{"stream": pick(rng, NAMES), "value": pick(rng, VALUES)} for _ in range(40)]
    for event in events[rng.integers(80) :: 3]:
        event["id"] = pick(rng, NAMES)
    return events


def test_events():
    for seed in range(40):
        rng = np.random.default_rng(seed)
        events = random_events(rng)
        batch, ids = observations.decode(dump(rng, {"events": events}), FAMILY)
        assert [NAMES[each] for each in batch.streams] == [each["stream"] for each in events]
        assert batch.values.tolist() == [each["value"] for each in events]
        assert (ids or [None] * 40) == [each.get("id") for each in events]


def test_strata_covariates_and_denominators():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        events = random_events(rng)
        for field, options in ("stratum", [*NAMES, 7]), ("covariate", [-1.5]), ("denominator", [0]):
            for event in events[rng.integers(60) :: 2]:
                event[field] = pick(rng, options)
        read = observations.read(dump(rng, {"events": events}))
        strata = [str(each["stratum"]) if "stratum" in each else None for each in events]
        assert read.strata == (strata if any(strata) else None)
        for field, found in ("covariate", read.covariates), ("denominator", read.denominators):
            given = [each.get(field, np.nan) for each in events]
            np.testing.assert_equal(found, None if np.isnan(given).all() else given)


def test_subjects():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        rows = [
            {"stream": pick(rng, NAMES), "time": at, "event": pick(rng, VALUES)}
            | {"id": pick(rng, [*NAMES, 7]), "stratum": pick(rng, [*NAMES, 7])}
            for at in range(40)
        ]
        cut = subjects.read(dump(rng, {"final": True, "subjects": rows, "restate": False}))
        found = zip(cut.streams, cut.times, cut.events, cut.ids, cut.strata, strict=True)
        as_text = [row | {name: str(row[name]) for name in ("id", "stratum")} for row in rows]
        assert list(found) == [tuple(row.values()) for row in as_text]
        assert (cut.final, cut.restate) == (True, False)


def test_by_stream():
    for seed in range(40):
        rng = np.random.default_rng(seed)
        lists = {name: [pick(rng, VALUES) for _ in range(rng.integers(30))] for name in NAMES}
        batch, _ = observations.decode(dump(rng, {"by_stream": lists}), FAMILY)
        found = list(zip((NAMES[each] for each in batch.streams), batch.values, strict=True))
        assert found == [(name, value) for name, values in lists.items() for value in values]


@pytest.mark.parametrize("bad", ["1", 2, None, float("nan"), {"a": [{}, {}]}])
def test_an_error_is_placed_in_the_whole_body(bad):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        events, place = random_events(rng), int(rng.integers(40))
        events[place]["value"] = bad
        lists = {"\\": [0, 1], "a": [each["value"] for each in events]}
        for body, at in (
            ({"events": events}, f"/events/{place}/value"),
            ({"by_stream": lists}, f"/by_stream/a/{place}"),
        ):
            with pytest.raises(InvalidInput) as refusal:
                observations.decode(dump(rng, body), FAMILY)
            assert refusal.value.faults[0].pointer == at

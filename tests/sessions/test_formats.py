"""Stored formats do not follow the live code, and what a replica does not know is a 503."""

import hashlib
import json
import struct
from pathlib import Path

import numpy as np
import pytest
from sqlalchemy import update

from seqgap.design import Design, parse_design
from seqgap.errors import InvalidInput
from seqgap.sessions import blinding
from seqgap.sessions.log import designs, entries
from seqgap.sessions.log.formats import Table, codec
from seqgap.sessions.log.packing import canonical_header
from seqgap.sessions.log.verify import verify
from seqgap.storage import log, sessions, tables
from seqgap.storage.location import open_database
from tests.support import api
from tests.support.api import NORMAL, events, ok, problem
from tests.support.service import CALL, started

pytestmark = pytest.mark.anyio
RELEASED = Path(__file__).parents[1] / "fixtures" / "releases" / "0.1.0" / "sqlite"
KEPT = json.loads((RELEASED / "kept.json").read_text())


def canonical(document):
    return json.dumps(document, sort_keys=True, separators=(",", ":")).encode()


def sha256(data):
    return hashlib.sha256(data).hexdigest()


async def test_the_released_requests_make_the_released_entries_byte_for_byte(database):
    """All but who made them and when. The hashes are those of the stored data."""
    own = {"time", "key", "request_id", "previous", "hash", "session", "project", "thresholds"}
    async with started(database) as service:
        for (name, path), creation in zip(KEPT["paths"].items(), KEPT["posts"], strict=False):
            session = await service.create(creation["body"])
            for post in KEPT["posts"]:
                where, _, route = post["path"].rpartition("/")
                if where == path and route in ("observations", "summaries", "close"):
                    await service.post(session, post["body"])
            then = map(json.loads, (RELEASED / f"{name}.jsonl").read_text("utf-8").splitlines())
            kinds = ("design", "observations", "summaries", "close")
            expected = [each for each in then if each["kind"] in kinds]
            for now, before in zip(await service.entries(session), expected, strict=True):
                assert now.keys() == before.keys()
                assert all(now[field] == before[field] for field in before.keys() - own)


def test_an_optional_field_changes_a_stored_design_only_if_it_is_used():
    class Later(Design):
        colour: str | None = None

    design = parse_design(NORMAL)
    assert designs.stored(Later(**vars(design))) == designs.stored(design)
    assert designs.stored(design).format == 1
    data, number = designs.stored(Later(**vars(design), colour="red"))
    assert (json.loads(data)["colour"], number) == ("red", 2)


def test_the_bytes_are_as_documented():
    streams, nan = np.array([1, 0]), float("nan")
    values = Table(streams, {"values": np.array([0.5, -2]), "ids": ["é", None]})
    numbers = struct.pack("<2I2d", 1, 0, 0.5, -2)
    assert codec(1).pack("observations", values) == numbers + b'["\\u00e9",null]'
    assert codec(2).pack("observations", values) == (
        b'["values"]\n' + numbers + b'{"ids":["\\u00e9",null]}'
    )
    totals = Table(streams, {"mean": np.array([3.0, 4]), "count": np.array([5.0, 6])})
    assert codec(1).pack("summaries", totals) == struct.pack("<2I12d", 1, 0, 5, 6, 3, 4, *[nan] * 8)
    assert codec(2).pack("summaries", totals) == (
        b'["count","mean"]\n' + struct.pack("<2I4d", 1, 0, 5, 6, 3, 4)
    )


@pytest.mark.parametrize("more", [{}, {"thresholds": {"a": 1e-7}}], ids=["plain", "floats"])
def test_a_header_is_canonical_whatever_it_holds(more):
    for code in (*range(300), 0x2028, 0x1F600):
        key = {"name": chr(code), "id": "k", "scopes": ("read", "write")}
        header = {"seq": 2**53, "previous": None, "key": key, "by_stream": False} | more
        assert canonical_header(header) == canonical(header)


async def test_a_seventh_summary_figure_changes_no_stored_summary(database, monkeypatch):
    async with started(database) as service:
        session = await service.create(NORMAL)
        await service.post(session, {"summaries": [{"stream": "a", "count": 5, "mean": 0.25}]})
    (stored,) = database.read(log.page, session, 1, 2)
    monkeypatch.setattr(entries, "FIGURES", (*entries.FIGURES, "kurtosis"))
    table = codec(1).unpack("summaries", 1, stored.data)
    read = entries.SummariesEntry.of(json.loads(stored.header), table)
    np.testing.assert_equal(read.summaries.figures[:, 0], [5, 0.25, *[np.nan] * 5])
    assert codec(1).pack("summaries", read.table()) == stored.data


async def test_a_status_field_that_a_stored_report_lacks_is_null(database, monkeypatch):
    async with started(database) as service:
        session = await service.create(NORMAL)
        monkeypatch.setattr(blinding, "_NEUTRAL", (*blinding._NEUTRAL, "later"))
        (status,), _ = await service.sessions.newest(CALL, sessions.Filter(), None, 10)
        assert (status["id"], status["later"]) == (session, None)


def rewrite(database, session, seq, fields, data):
    """Store entry `seq` as a newer release might have, with an intact chain."""
    row = database.read(sessions.find, session)
    header = {"seq": seq, "previous": row.head if seq > 1 else None, "key": None, "time": ""}
    header = canonical(header | fields | {"data_sha256": sha256(data)})
    entry = tables.entries.c
    with database.writing() as sql:
        if seq > row.seq:
            log.append(sql, [log.Entry(session, seq, header, data)])
        else:
            first = update(tables.entries).where(entry.session_id == session, entry.seq == seq)
            sql.run(first.values(header=header, data=data))
        sessions.save(sql, [row._replace(seq=seq, head=sha256(header), revision=row.revision + 1)])


DESIGN = {"kind": "design", "format": 1, "session": "s"}
FUTURE_MODEL = {"type": "weibull", "alternative": 2}
NEWER = {
    "format": (1, DESIGN | {"format": 99}, canonical(NORMAL)),
    "model": (1, DESIGN, canonical(NORMAL | {"model": FUTURE_MODEL})),
    "design field": (1, DESIGN, canonical(NORMAL | {"colour": "red"})),
    "kind": (2, {"kind": "reweighting"}, b"{}"),
    "kind of a later format": (2, {"kind": "subjects", "count": 0}, b"[]\n"),
    "registered model": (
        2,
        {"kind": "hypotheses"},
        canonical([{"id": "c", "model": FUTURE_MODEL}]),
    ),
    "raised format": (2, {"kind": "hypotheses", "format": 99}, canonical([{"id": "c"}])),
}


@pytest.mark.parametrize("entry", NEWER.values(), ids=NEWER)
def test_what_comes_from_a_newer_release_is_a_503_and_is_never_skipped(each_server, entry):
    http, path = each_server.http, api.create(each_server.http)
    with open_database(each_server.database) as database:
        rewrite(database, session := path.rpartition("/")[2], *entry)
        for _ in range(2):
            posted = http.post(f"{path}/observations", json=events(("a", 1)))
            for reply in (posted, http.get(f"{path}/hypotheses"), http.post(f"{path}/close")):
                assert problem(reply, 503, "newer_release") and reply.headers["retry-after"]
        assert database.read(sessions.find, session).seq == entry[0]
    assert ok(http.get(path))["observations"] == 0


def test_verify_asks_for_an_upgrade_and_does_not_call_a_newer_file_edited():
    header = {"seq": 1, "previous": None, "kind": "design", "format": 99}
    with pytest.raises(InvalidInput, match=r"format 99.*upgrade seqgap"):
        verify([json.dumps(header | {"hash": sha256(canonical(header))})])

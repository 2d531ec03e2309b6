"""Deleting an archived session leaves its id, who did it and its last hash, and nothing else."""

import json

import pytest
from sqlalchemy import func, select

from seqgap.errors import NotFound
from seqgap.storage import deleted, tables
from tests.support import api
from tests.support.api import NORMAL, events, ok, problem
from tests.support.service import CALL, started

pytestmark = pytest.mark.anyio
TABLES = (tables.sessions, tables.entries, tables.requests, tables.event_ids, tables.snapshots)


def archived(http):
    path = api.create(http)
    api.observe(http, path, ("a", 9), ("b", -9))
    ok(http.post(f"{path}/archive"))
    return path


def test_only_an_archived_session_is_deleted(each_server):
    http = each_server.http
    problem(http.delete(api.create(http)), 409, "not_archived")
    path = archived(http)
    end = json.loads(api.audit(http, path)[-1])
    tombstone = ok(http.delete(path))
    assert (tombstone["entries"], tombstone["head"]) == (end["entries"], end["head"])
    assert ok(http.delete(path)) == tombstone
    for route in ("", "/design", "/hypotheses", "/audit"):
        problem(http.get(path + route), 404, "session_deleted")
    problem(http.post(f"{path}/observations", json=events()), 404, "session_deleted")
    listed = ok(http.get("/v1/sessions", params={"archived": True, "search": tombstone["id"]}))
    assert listed["items"] == []


def test_the_tombstone_names_the_key_and_stays_in_its_project(keyed_server):
    by = keyed_server.by
    path = archived(by["x"])
    problem(by["y"].delete(path), 404, "session_not_found")
    assert ok(by["admin"].delete(path))["deleted_by"]["name"] == "admin"
    problem(by["x"].get(path), 404, "session_deleted")
    for reply in (by["y"].get(path), by["y"].delete(path), by["y"].get(f"{path}/audit")):
        problem(reply, 404, "session_not_found")


def rows(database):
    counts = [select(func.count()).select_from(each) for each in TABLES]
    return database.read(lambda sql: [sql.run(each)[0][0] for each in counts])


async def filled(service):
    session = await service.create(NORMAL)
    await service.post(session, events(("a", 9, "x"), ("b", -9)), "k")
    await service.sessions.archive(session, CALL)
    return session


async def test_its_rows_go_and_no_others_even_after_an_interruption(database, monkeypatch):
    async with started(database) as service, started(database) as other:
        kept = await filled(service)
        before, first, second = rows(database), await filled(service), await filled(service)
        assert all(before)
        await other.everything(first)
        with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
            patch.setattr(deleted, "purge_some", lambda *_: 1 / 0)
            await service.sessions.delete(first, CALL)
        with pytest.raises(NotFound, match="was deleted"):
            await other.everything(first)
        await other.sessions.delete(second, CALL)
        assert rows(database) == before
        assert (await service.everything(kept))[0]["rejected"] == ["a"]

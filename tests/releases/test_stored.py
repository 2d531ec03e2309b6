"""What each release stored still opens, whole. `python -m tests.releases` makes the fixtures."""

import asyncio
import gzip
import itertools
import json
from pathlib import Path

import pytest
from sqlalchemy import delete, update
from standardwebhooks import Webhook

from seqgap.access.keys import Caller
from seqgap.sessions.log import entries
from seqgap.sessions.log.verify import verify
from seqgap.storage.jobs import jobs
from seqgap.storage.location import open_database
from seqgap.storage.tables import snapshots
from seqgap.storage.webhooks import deliveries, webhooks
from seqgap.webhooks import outbox
from tests.support.api import audit, observe, ok, problem
from tests.support.receiver import Receiver
from tests.support.servers import until
from tests.support.service import started

FIXTURES = Path(__file__).parents[1] / "fixtures" / "releases"
STORED = sorted(FIXTURES.glob("*/*"))
every_store = pytest.mark.parametrize("folder", STORED, ids=lambda f: f"{f.parent.name}-{f.name}")


def restore(folder, request, tmp_path):
    if folder.name == "sqlite":
        (file := tmp_path / "old.db").write_bytes(
            gzip.decompress((folder / "seqgap.db.gz").read_bytes())
        )
        return str(file)
    url = request.getfixturevalue("postgres")
    with pytest.importorskip("psycopg").connect(url) as connection:
        connection.execute(gzip.decompress((folder / "dump.sql.gz").read_bytes()))
    return url


def assert_holds(now, then):
    """A later release may add fields, and another machine may round differently."""
    if isinstance(then, dict):
        for name, value in then.items():
            assert_holds(now[name], value)
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_holds(*pair)
    else:
        assert now == (pytest.approx(then, rel=1e-9) if isinstance(then, float) else then)


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_each_release_is_kept(release):
    assert {FIXTURES / release / store for store in ("sqlite", "postgres")} <= set(STORED)


def test_every_kind_of_entry_is_in_some_fixture():
    files = FIXTURES.glob("*/sqlite/*.jsonl")
    lines = [line for file in files for line in file.read_text("utf-8").splitlines()]
    assert {json.loads(line)["kind"] for line in lines} == {"design", "end", *entries.KINDS}


@every_store
def test_its_audit_files_verify(folder):
    kept = json.loads((folder / "kept.json").read_text())
    for name, path in kept["paths"].items():
        with (folder / f"{name}.jsonl").open(encoding="utf-8") as lines:
            result = verify(lines).trailer
        for field in ("status", "reason", "observations", "rejected", "accepted"):
            assert result[field] == kept["replies"][path][field]


@pytest.fixture
def receiver():
    with Receiver() as running:
        yield running


def prepare(location, receiver, from_the_log):
    """Point any webhook at this test's receiver, and make its messages due whatever the date."""
    with open_database(location) as database, database.writing() as sql:
        sql.run(update(webhooks).values(url=receiver.url))
        sql.run(update(deliveries).values(due_at=0))
        sql.run(update(jobs).where(jobs.c.kind == outbox.JOB).values(due_at=0))
        if from_the_log:
            assert sql.run(delete(snapshots).returning(snapshots.c.session_id))


def check_messages(receiver, kept):
    """Those that were waiting arrive, signed with the secret that the user was given."""

    def arrived():
        return {each.headers["webhook-id"]: each for each in receiver.received}

    until(lambda: arrived().keys() >= kept["waiting_messages"].keys(), "the waiting messages")
    for name, expected in kept["waiting_messages"].items():
        message = arrived()[name]
        assert Webhook(kept["webhook"]["secret"]).verify(message.body, message.headers) == expected


@every_store
@pytest.mark.parametrize("from_the_log", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_its_database_opens_whole_and_goes_on(
    folder, from_the_log, request, receiver, start_server, tmp_path
):
    kept = json.loads((folder / "kept.json").read_text())
    prepare(location := restore(folder, request, tmp_path), receiver, from_the_log)
    options = "--webhook-allow", "127.0.0.1", "--keep-events-days", "36500"
    server, paths = start_server(*options, database=location), kept["paths"]
    assert server.http.get(paths["stopped"]).status_code == 401

    with server.client(kept["key"]) as http, server.client(kept["blinded_key"]) as blinded:
        assert ok(blinded.get(paths["stopped"]))["rejected"] is None
        for post in kept["posts"]:
            by = blinded if post.get("blinded") else http
            again = by.post(post["path"], json=post["body"], headers=post["headers"]).json()
            assert_holds({"receipt": None} | again, post["first"])
        for path, reply in kept.get("blinded_replies", {}).items():
            assert_holds(ok(blinded.get(path)), reply)
        for path, tombstone in kept.get("deleted", {}).items():
            assert problem(http.get(path), 404)["code"].endswith("_deleted")
            assert_holds(ok(http.delete(path)), tombstone)
        for path, reply in kept["replies"].items():
            assert_holds(ok(http.get(path)), reply)
        listed = [ok(http.get("/v1/sessions", params={"archived": each})) for each in (True, False)]
        for status in listed[0]["items"] + listed[1]["items"]:
            assert status == ok(http.get(f"/v1/sessions/{status['id']}"))
        assert len(listed[0]["items"] + listed[1]["items"]) >= len(paths)
        for name, path in paths.items():
            then = (folder / f"{name}.jsonl").read_text("utf-8").splitlines()
            now = audit(http, path)
            assert_holds([*map(json.loads, now[: len(then) - 1])], [*map(json.loads, then[:-1])])
            verify(now, json.loads(then[-1])["head"])

        # These values decide only together with the stored ones.
        status = observe(http, paths["running"], ("a", -99, "user-1"), ("a", 3), ("b", -1.5))
        assert (status["rejected"], status["receipt"]["duplicates"]) == (["a"], 1)
        assert observe(http, paths["queued"], ("b", -9))["rejected"] == ["a"]
        assert observe(http, paths["draft"], ("a", 9))["rejected"] == ["a"]
        for post in kept.get("later", ()):
            assert_holds(ok(http.post(post["path"], json=post["body"])), post["reply"])
    if "webhook" in kept:
        check_messages(receiver, kept)


@pytest.mark.parametrize("store", ["sqlite", "postgres"])
def test_a_blinded_key_repeats_only_its_own_requests_of_the_first_release(store, request, tmp_path):
    """That release did not store who sent an idempotency key, so its log must say."""
    folder = FIXTURES / "0.1.0" / store
    kept = json.loads((folder / "kept.json").read_text())
    posts = [each for each in kept["posts"] if each["first"]["receipt"]]
    author = Caller(kept["key"].split("_")[1], None, ("write",), "trials")
    replacement = author._replace(id="replacement", lineage=author.id)

    async def repeat(service, post, caller):
        session, key = post["first"]["id"], post["headers"]["Idempotency-Key"]
        return await service.post(session, post["body"], key, caller)

    async def stored(service):
        everything = [e for p in posts for e in await service.entries(p["first"]["id"])]
        return [each for each in everything if each["kind"] != "read"]

    async def run(database):
        async with started(database) as service:
            before = await stored(service)
            for caller, post in itertools.product((author, replacement), posts):
                assert (await repeat(service, post, caller))["receipt"] == post["first"]["receipt"]
            assert await stored(service) == before
            other = await repeat(service, posts[0], author._replace(id="another site"))
            assert other["receipt"] == {"received": 2, "used": 1, "duplicates": 1}

    with open_database(restore(folder, request, tmp_path)) as database:
        asyncio.run(run(database))

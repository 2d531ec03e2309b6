"""A blinded key learns nothing from another's idempotency keys, and its probes leave a trace."""

import pytest

from seqgap.access.keys import Caller
from seqgap.errors import Conflict, InvalidInput
from seqgap.sessions.log.verify import verify
from tests.support import api
from tests.support.api import NORMAL, events
from tests.support.service import started

pytestmark = pytest.mark.anyio


def key(name, lineage=None, scopes=("write",)):
    return Caller(name, name, scopes, None, lineage or name)


SITE, OTHER, REPLACEMENT = key("site"), key("other"), key("site-2", lineage="site")
COMMITTEE, DEPUTY = (key(name, scopes=("write", "results")) for name in ("committee", "deputy"))


@pytest.mark.parametrize("first", [SITE, COMMITTEE], ids=["blinded", "unblinded"])
async def test_a_right_and_a_wrong_guess_at_anothers_request_are_answered_alike(database, first):
    async with started(database) as service:
        seen = []
        for guess in (0, 1):
            session = await service.create(NORMAL)
            await service.post(session, events(("a", 1)), "patient-1", first)
            status = await service.post(session, events(("a", guess)), "patient-1", OTHER)
            seen.append(status | {"id": None, "created_at": None})
            stored = (await service.entries(session))[-1]
            assert (stored["key"]["id"], stored["data"]["values"]) == ("other", [guess])
        assert seen[0] == seen[1] and seen[0]["observations"] == 2


async def test_a_blinded_key_cannot_take_a_key_from_under_another(database):
    async with started(database) as service:
        session = await service.create(NORMAL)
        for count, caller in enumerate((OTHER, SITE, COMMITTEE), 1):
            status = await service.post(session, events(("a", 0.5)), "k", caller)
            assert status["observations"] == count


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (SITE, SITE),
        (SITE, REPLACEMENT),
        (COMMITTEE, DEPUTY),
        (SITE, key("promoted", "site", COMMITTEE.scopes)),
        (COMMITTEE, key("demoted", "committee")),
    ],
    ids=lambda caller: caller.id,
)
async def test_one_callers_repeat_counts_once(database, first, second):
    async with started(database) as service:
        session = await service.create(NORMAL, "k", first)
        assert await service.create(NORMAL, "k", second) == session
        await service.post(session, events(("a", 1)), "k", first)
    async with started(database) as service:
        status = await service.post(session, events(("a", 1)), "k", second)
        assert (status["observations"], status["receipt"]["used"]) == (1, 1)
        with pytest.raises(InvalidInput, match="used for another request"):
            await service.post(session, events(("a", 0)), "k", second)


async def test_blinded_keys_create_their_own_sessions(database):
    async with started(database) as service:
        made = {await service.create(NORMAL, "k", each) for each in (COMMITTEE, SITE, OTHER)}
        assert len(made) == 3


async def test_each_refusal_to_a_blinded_key_is_in_the_record(database):
    summary = {"stream": "b", "count": 5, "mean": 0.5}
    async with started(database) as service:
        session = await service.create(NORMAL)
        await service.post(session, events(("a", 1)), "k", SITE)
        before = await service.post(session, {"summaries": [summary]})
        refused = {
            "idempotency_key_reused": (events(("a", 0)), "k"),
            "summary_conflict": ({"summaries": [summary | {"mean": 0.4}]}, None),
            "mixed_sources": (events(("b", 0)), None),
        }
        for body, idempotency_key in refused.values():
            with pytest.raises((InvalidInput, Conflict)):
                await service.post(session, body, idempotency_key, SITE)
        reads = [(e["what"], e["key"]["id"]) for e in (await service.entries(session))[3:]]
        assert reads == [(code, "site") for code in refused]
        assert (await service.everything(session))[0]["version"] == before["version"]
        verify(await service.audit(session))


async def test_a_probe_for_a_units_arm_is_in_the_record_whether_right_or_wrong(database):
    async with started(database) as service:
        session = await service.create(NORMAL)
        await service.post(session, events(("a", 1, "patient-1")), caller=SITE)
        for arm in "ab":
            await service.post(session, events((arm, 0, "patient-1")), caller=OTHER)
        right, wrong = (await service.entries(session))[2:]
        assert (right["what"], right["key"]["id"]) == ("duplicates", "other")
        assert (wrong["data"]["ids"], wrong["key"]["id"]) == (["patient-1"], "other")


def test_two_sites_with_the_same_keys_both_count(keyed_server):
    by, path = keyed_server.by, api.create(keyed_server.by["all"])
    for count, site in ((1, "write"), (2, "blind"), (2, "write"), (2, "blind")):
        status = api.observe(by[site], path, ("a", 1), key="patient-1")
        assert (status["observations"], status["receipt"]["used"]) == (count, 1)

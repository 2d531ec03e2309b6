"""Small requests that wait together are scanned together, and end as if each had come alone."""

import numpy as np
import pytest

from seqgap.engine.scan.scanner import Scanner
from seqgap.storage.location import open_database
from tests.sessions.test_group_commit import together
from tests.support.api import NEUTRAL, NORMAL, events
from tests.support.service import started

pytestmark = pytest.mark.anyio
STEPWISE = {"procedure": {"type": "stepwise"}}
ARMS = {
    "model": {"type": "means", "alternative": [0.6, 1.5], "burn_in": 3, "cap": 4},
    "hypotheses": [{"id": "a", "control": "c"}, {"id": "b", "control": "c"}],
}


@pytest.fixture
def database(tmp_path):
    with open_database(str(tmp_path / "seqgap.db")) as opened:
        yield opened


async def test_a_few_scans_serve_many_requests(database, monkeypatch):
    scans, scan = [], Scanner._scan
    monkeypatch.setattr(Scanner, "_scan", lambda *given: scans.append(1) or scan(*given))
    async with started(database) as service:
        session = await service.create(NORMAL | STEPWISE)
        await service.post(session, one := events(("a", NEUTRAL)))
        await together(service, session, *(service.post(session, one) for _ in range(100)))
        assert (await service.everything(session))[0]["observations"] == 101
    assert len(scans) == 2


async def test_a_skipped_event_cannot_hide_a_crossing(database):
    """Were the repeat used, the evidence would stay under the bar of 3.8 throughout."""
    async with started(database) as service:
        session = await service.create(NORMAL | STEPWISE)
        await service.post(session, events(("a", 3, "x")))
        bodies = [events(("a", -1, "x")), events(("a", 2)), events(("a", -2))]
        *_, last = await together(service, session, *(service.post(session, b) for b in bodies))
    assert last["rejected"] == ["a"]


def small_bodies(rng, means):
    """Some have a known id, an unknown stream or their values in rounds."""
    for _ in range(150):
        streams = rng.choice(list(means), rng.integers(1, 4)).tolist()
        pairs = [(each, abs(rng.normal(means[each]))) for each in streams]
        odd = rng.integers(40)
        if odd == 0:
            yield {"by_stream": {name: [value, value] for name, value in pairs}}
        else:
            yield events(*pairs, *{1: [("a", 0, "x")], 2: [("nobody", 1)]}.get(odd, []))


@pytest.mark.parametrize(
    ("design", "means"),
    [
        (NORMAL | STEPWISE, {"a": 0.3, "b": 0}),
        (NORMAL | {"decisions": "per_stream"}, {"a": 0.3, "b": 0}),
        (NORMAL | {"procedure": {"type": "gap", "signals": 1}}, {"a": 1, "b": 0}),
        (ARMS | STEPWISE, {"a": 2.6, "b": 2, "c": 2}),
    ],
    ids=["stepwise", "per_stream", "gap", "two arms"],
)
async def test_waiting_together_changes_nothing(database, design, means):
    async with started(database) as service:
        for seed in range(2):
            bodies = list(small_bodies(np.random.default_rng(seed), means))
            alone, crowded = await service.create(design), await service.create(design)
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(Scanner, "expect", lambda *_: None)
                await together(service, alone, *(service.post(alone, each) for each in bodies))
            for start in range(0, len(bodies), 10):
                posts = (service.post(crowded, each) for each in bodies[start : start + 10])
                await together(service, crowded, *posts)
            found = await service.everything(crowded)
            assert found == await service.everything(alone)
            assert found[0]["rejected"]

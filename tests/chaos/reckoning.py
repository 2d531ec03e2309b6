"""After the failures: the record against the ledger, and each server against the reference."""

import json
import math
import tempfile
from collections import Counter
from pathlib import Path

from click.testing import CliRunner

from seqgap.cli.main import main
from seqgap.storage.location import open_database
from tests.chaos.traffic import ENDLESS
from tests.support import api, reference


def reckon(traffic, clients, location):
    """Fails unless every promise was kept. `clients` has one for each replica. Gives figures."""
    assert not traffic.wire.wrong, f"neither a success nor a proper 503: {traffic.wire.wrong[:3]}"
    assert sorted(_listed(clients[0])) == sorted(traffic.accounts), "a session is lost or doubled"
    figures = Counter(
        {"posts acknowledged": traffic.posts, "attempts that failed": len(traffic.wire.failed)}
    )
    for name, account in traffic.accounts.items():
        path = f"/v1/sessions/{name}"
        answers = [(api.ok(http.get(path)), api.hypotheses(http, path)) for http in clients]
        assert all(each == answers[0] for each in answers), f"the replicas disagree on {name}"
        status, hypotheses = answers[0]
        lines = api.audit(clients[-1], path)
        posts = [entry for entry in map(json.loads, lines) if entry["kind"] == "observations"]
        _check_values(account, posts)
        _check_decision(account, posts, status, hypotheses)
        _check_statuses(account, posts, hypotheses)
        _verify(lines, status)
        figures["values acknowledged"] += len(account.values)
        figures["posts stored whose reply was lost"] += sum(
            post["request_id"] in traffic.wire.failed for post in posts
        )
        figures["sessions verified"] += 1
        figures["sessions that reached a decision"] += status["decision"] == "stop"
    with open_database(location) as database:
        stored = database.read(lambda sql: sql.cursor.execute("SELECT unit FROM events").fetchall())
    assert sorted(unit for (unit,) in stored) == sorted(traffic.units), "events lost or doubled"
    figures["raw events acknowledged"] = len(traffic.units)
    return figures


def _listed(http):
    query = {"limit": 1000}
    while query.get("cursor", True):
        page = api.ok(http.get("/v1/sessions", params=query))
        yield from (item["id"] for item in page["items"])
        query["cursor"] = page["next"]


def _events(post):
    return list(zip(post["data"]["streams"], post["data"]["values"], strict=True))


def _body(post):
    if not post["by_stream"]:
        return api.events(*_events(post))
    lists = {}
    for stream, value in _events(post):
        lists.setdefault(stream, []).append(value)
    return {"by_stream": lists}


def _check_values(account, posts):
    stored, told = Counter(e for post in posts for e in _events(post)), Counter(account.values)
    lost, extra = (told - stored).total(), (stored - told).total()
    assert not (lost or extra), f"{lost} values lost, {extra} doubled or never acknowledged"


def _check_decision(account, posts, status, hypotheses):
    if account.design is ENDLESS:
        # Too long for the reference, and needs no replay: λ = Σ(x − ½)/σ².
        assert status["observations"] == len(account.values)
        llr = [
            math.fsum(x - 0.5 for stream, x in account.values if stream == each["id"]) / 25
            for each in hypotheses
        ]
    else:
        expected = reference.run(account.design, map(_body, posts))
        for name in ("status", "reason", "rejected", "accepted", "observations"):
            assert status[name] == expected.status()[name], name
        assert [each["decided_at"] for each in hypotheses] == expected.decided_at
        llr = expected.llr
    for each, value in zip(hypotheses, llr, strict=True):
        assert math.isclose(each["llr"], value, rel_tol=1e-9, abs_tol=1e-7)


def _check_statuses(account, posts, hypotheses):
    """Each status that a client saw is a moment of the record: no verdict was taken back."""
    moments = {0} | {post["observations"] for post in posts}
    for seen in account.statuses:
        assert seen.observations in moments
        decided = [h for h in hypotheses if (h["decided_at"] or math.inf) <= seen.observations]
        assert seen.rejected == [h["id"] for h in decided if h["verdict"] == "rejected"]
        assert seen.accepted == [h["id"] for h in decided if h["verdict"] == "accepted"]


def _verify(lines, status):
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "audit.jsonl")
        file.write_text("".join(f"{line}\n" for line in lines))
        run = CliRunner().invoke(main, ["verify", str(file)])
    assert run.exit_code == 0, run.output
    assert f"status:   {status['status']}" in run.output
    assert f"after {status['observations']:,} observations" in run.output
    for verdict in ("rejected", "accepted"):
        assert f"{verdict}: {', '.join(map(repr, status[verdict])) or 'none'}\n" in run.output

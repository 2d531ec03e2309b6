"""`seqgap analyze --server`, against a real server. Faults are put in on the client's side."""

import json
from types import SimpleNamespace

import httpx
import numpy as np
import pytest

from seqgap.cli import remote
from seqgap.files import uploads
from tests.files.reading import analyze, as_csv
from tests.support.api import NORMAL, create, ok

LLR = {"model": {"type": "llr"}}
# Too little evidence for a verdict, and no two values alike.
VALUES = np.random.default_rng(0).normal(0, 0.01, 120).tolist()
ROWS = [["id", "stream", "value"], *([f"{n:03}", "ab"[n % 2], x] for n, x in enumerate(VALUES))]


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    monkeypatch.setattr(uploads, "BATCH", 25)
    monkeypatch.delenv("SEQGAP_KEY", raising=False)
    taken = []
    monkeypatch.setattr(remote, "time", SimpleNamespace(sleep=taken.append))
    return taken


def send(server, path, rows, *arguments, **more):
    target = "--server", server.url, "--session", path.rsplit("/")[-1]
    return analyze("-", *target, *arguments, input=as_csv(rows), **more)


def observations(http, path):
    return ok(http.get(path))["observations"]


def script(monkeypatch, *faults):
    """Each POST takes the next fault: None, a reply in the server's place, or "lost" on return."""
    real, faults = httpx.Client.send, iter(faults)

    def faulty(client, request, **options):
        fault = next(faults, None) if request.method == "POST" else None
        if isinstance(fault, httpx.Response):
            return fault
        reply = real(client, request, **options)
        if fault == "lost":
            raise httpx.ReadError("connection reset")
        return reply

    monkeypatch.setattr(httpx.Client, "send", faulty)


def test_an_upload_decides_as_the_local_analysis_does(server, http, tmp_path):
    rng = np.random.default_rng(1)
    rows = [["a", "b"], *rng.normal([1, 0], 1, (100, 2)).tolist()]
    (design := tmp_path / "design.json").write_text(json.dumps(NORMAL))
    local = analyze("-", "--design", design, "--json", input=as_csv(rows))
    path = create(http)
    remote = send(server, path, rows, "--json", "--plot", tmp_path / "plot.svg")
    assert local["status"] == "stopped" and local["observations"] < 150
    for key in ("status", "reason", "rejected", "accepted", "observations", "thresholds", "table"):
        assert remote[key] == local[key]
    assert [x["llr"] for x in remote["hypotheses"]] == [x["llr"] for x in local["hypotheses"]]
    assert remote["upload"] == {"sent": 200, "already_there": 0}
    assert "a: rejected" in (tmp_path / "plot.svg").read_text(encoding="utf-8")
    assert "It already had at least 25 of them" in send(server, path, rows)


def test_an_interrupted_upload_is_finished_by_running_it_again(server, http, monkeypatch):
    path = create(http, **LLR)
    script(monkeypatch, None, None, None, *["lost"] * 9)
    assert "stopped at row 52, after 50 values" in send(server, path, ROWS, code=1)
    assert observations(http, path) == 75
    result = send(server, path, ROWS, "--json")
    assert (result["observations"], result["upload"]["already_there"]) == (120, 75)
    assert result["hypotheses"][0]["llr"] == pytest.approx(sum(VALUES[::2]))


def test_a_busy_server_is_waited_for(server, http, monkeypatch, pauses):
    path = create(http, **LLR)
    busy = httpx.Response(429, headers={"Retry-After": "7"}), httpx.Response(503)
    script(monkeypatch, *busy, "lost")
    assert send(server, path, ROWS, "--json")["observations"] == 120
    assert pauses == [7, 0.5, 1]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([*ROWS, ["x", "a", "oops"]], "row 122, column 'value'"),
        ([ROWS[0], *sorted(ROWS[1:], key=lambda row: row[2])], "--allow-sorted"),
    ],
)
def test_nothing_is_sent_from_a_table_that_is_refused(server, http, rows, cause):
    path = create(http, **LLR)
    assert cause in send(server, path, rows, code=1)
    assert ok(http.get(path))["status"] == "running" and observations(http, path) == 0


def test_sorted_rows_are_sent_on_request_and_the_session_closed(server, http):
    rows = [ROWS[0], *sorted(ROWS[1:], key=lambda row: row[2])]
    result = send(server, create(http, **LLR), rows, "--allow-sorted", "--close", "--json")
    assert (result["observations"], result["reason"]) == (120, "closed")
    assert result["warnings"][0]["code"] == "sorted_by_outcome"


def test_a_longer_export_adds_only_its_new_rows(server, http):
    path, had = create(http, **LLR), 0
    for size in (4, 8, 50, 60, 61, 120, 120):
        result = send(server, path, ROWS[: size + 1], "--json")
        assert (result["observations"], result["upload"]["already_there"]) == (size, had)
        had = size
    assert result["hypotheses"][0]["llr"] == pytest.approx(sum(VALUES[::2]))
    assert send(server, path, ROWS, "--upload-name", "again", "--json")["observations"] == 240

    path = create(http, **LLR)
    send(server, path, ROWS[:61], "--id-column", "id")
    result = send(server, path, ROWS, "--id-column", "id", "--json")
    assert (result["observations"], result["upload"]["already_there"]) == (120, 60)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ((ROWS[:9],), (ROWS[:5],)),
        ((ROWS[:5],), ([*ROWS[:4], *ROWS[5:9]],)),
        ((ROWS[:61],), ([ROWS[0], *ROWS[31:]],)),
        ((ROWS,), (ROWS, "--id-column", "id")),
        ((ROWS, "--id-column", "id"), (ROWS,)),
    ],
)
def test_a_table_that_may_overlap_an_earlier_one_is_refused(server, http, first, second):
    path = create(http, **LLR)
    send(server, path, *first)
    assert "--upload-name" in send(server, path, *second, code=1)
    assert observations(http, path) == len(first[0]) - 1


def test_a_table_of_summaries_may_grow(server, http):
    path = create(http)
    rows = [["look", "stream", "count", "mean"], [1, "a", 5, 0.5], [1, "b", 4, 0.5], [2, "a", 9, 2]]
    assert send(server, path, rows[:3], "--json")["observations"] == 9
    result = send(server, path, rows, "--json")
    assert (result["observations"], result["upload"]["already_there"]) == (13, 2)
    assert result["hypotheses"][0]["llr"] == 9 * (2 - 0.5)


def two_arms(http, model, **fields):
    return create(http, model=model, hypotheses=[{"id": "b", "control": "a"}], **fields)


def test_daily_totals_may_grow_and_their_last_day_may_fill(server, http):
    path = two_arms(http, {"type": "proportions", "alternative": 1.01})
    flags = (
        "--arm",
        "arm",
        "--metric",
        "x",
        "--count-column",
        "n",
        "--totals",
        "per-period",
        "--json",
    )
    first = [["day", "arm", "n", "x"], [1, "a", 90, 9], [1, "b", 80, 9]]
    assert (
        send(server, path, [*first, [2, "a", 5, 1], [2, "b", 5, 0]], *flags)["observations"] == 180
    )
    result = send(server, path, [*first, [2, "a", 70, 7], [2, "b", 60, 5], [3, "a", 9, 0]], *flags)
    assert result["hypotheses"][0]["arms"] == {
        "treatment": {"count": 140, "mean": pytest.approx(0.1)},
        "control": {"count": 169, "mean": pytest.approx(16 / 169)},
    }


@pytest.mark.parametrize("looks", [{}, {"max_looks": 5}])
def test_strata_and_covariates_are_sent(server, http, tmp_path, looks):
    model = {"type": "means", "alternative": 1.001, "stratified": True, "covariate": True}
    path = two_arms(http, model, **looks)
    rows = [["stream", "value", "covariate", "stratum"]]
    rows += [["ab"[n % 2], 1 + x, x + n % 5 / 100, n % 3] for n, x in enumerate(VALUES)]
    (design := tmp_path / "design.json").write_text(json.dumps(ok(http.get(f"{path}/design"))))
    local = analyze("-", "--design", design, "--json", input=as_csv(rows))["hypotheses"][0]
    send(server, path, rows[:40])
    remote = send(server, path, rows, "--json")["hypotheses"][0]
    assert remote["observations"] == 120 and remote["llr"] == pytest.approx(local["llr"]) != 0


def test_a_trials_data_cuts_replace_each_other(server, http):
    path = two_arms(http, {"type": "survival", "alternative": 0.9})
    rows = [["stream", "time", "event"], *(["ab"[n % 2], n, n % 3 > 0] for n in range(30))]
    assert send(server, path, rows[:16], "--json")["observations"] == 10
    assert send(server, path, rows, "--json")["observations"] == 20
    assert "fewer events" in send(server, path, rows[:10], code=1)


def test_repeated_users_are_sent_only_combined_or_on_request(server, http):
    path = create(http, **LLR)
    rows = [["user_id", "stream", "value"], *([n % 10, *row[1:]] for n, row in enumerate(ROWS[1:]))]
    assert "--allow-repeats" in send(server, path, rows, code=1) and observations(http, path) == 0
    flags = "--id-column", "user_id", "--per-unit", "sum", "--json"
    assert send(server, path, rows[:6], *flags)["warnings"] == []
    result = send(server, path, rows, *flags)
    assert result["observations"] == 10 and result["warnings"][0]["code"] == "units_not_updated"
    assert (
        send(server, create(http, **LLR), rows, "--allow-repeats", "--json")["observations"] == 120
    )


def test_keys_blinding_and_wrong_addresses(start_server):
    server = start_server()
    with server.client(server.create_key()) as admin:
        path = create(admin)
    assert "SEQGAP_KEY" in send(server, path, ROWS, code=1)
    blinded = {"env": {"SEQGAP_KEY": server.create_key("read,write")}}
    assert "'results'" in send(server, path, ROWS, "--plot", "plot.png", code=2, **blinded)
    printed = send(server, path, ROWS, **blinded)
    assert "Stopped." in printed and "accepted" not in printed
    assert "no such session" in send(server, "/absent", ROWS, code=1, **blinded)
    server.stop()
    assert f"no answer from {server.url}" in send(server, path, ROWS, code=1)

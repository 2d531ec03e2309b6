"""Readable messages, in which users' names stay text."""

import html

import pytest

from seqgap.webhooks import slack
from seqgap.webhooks.events import Event
from tests.support import experiments
from tests.support.api import create, observe, ok

NAMES = "<script>", "=1+1", "<!channel> & *bold*", "<https://example.com|link>"
TWO_SIDED = {"type": "estimate", "alternative": [-1, 1]}
MARGIN = {"type": "estimate", "null": -1, "alternative": 0}


def lines(received):
    return html.unescape(received.json["text"]).split("\n")


def test_users_names_stay_text(http, subscribe, receiver):
    subscribe(http, format="slack", results=True)
    path = create(http, name=NAMES[2], hypotheses=[{"id": each} for each in NAMES])
    observe(http, path, *((each, 99) for each in NAMES))
    for got, news in zip(receiver.wait(2), ("new verdicts, at", "stopped, after"), strict=True):
        assert not set("<>") & set(got.json["text"]) and "&amp; *bold*" in got.json["text"]
        assert (got.json["mrkdwn"], got.json["parse"]) == (False, "none")
        assert lines(got) == [
            f"Session “{NAMES[2]}” has {news} 4 observations.",
            *(f"• {each}: effect found, above the null" for each in NAMES),
        ]


def test_harm_is_called_harm(http, subscribe, receiver):
    subscribe(http, format="slack", results=True, events=["session.stopped"])
    expected = [
        ({"model": TWO_SIDED, "better": "higher"}, -2, "worse"),
        ({"model": TWO_SIDED, "better": "lower"}, -2, "better"),
        ({"model": TWO_SIDED}, -2, "effect found, below the null"),
        ({"model": MARGIN}, 0, "within the margin"),
        ({"model": MARGIN}, -2, "margin not met"),
        ({"model": TWO_SIDED}, 0, "stated effect ruled out"),
    ]
    hypotheses = [fields | {"id": str(i)} for i, (fields, _, _) in enumerate(expected)]
    path = create(http, procedure={"type": "stepwise"}, hypotheses=hypotheses)
    summaries = [
        {"stream": str(i), "count": 100, "estimate": estimate, "standard_error": 0.1}
        for i, (_, estimate, _) in enumerate(expected)
    ]
    ok(http.post(f"{path}/summaries", json={"summaries": summaries}))
    assert lines(receiver.wait(1)[0])[1:] == [f"• {i}: {e[2]}" for i, e in enumerate(expected)]


def test_a_long_list_is_counted(http, subscribe, receiver):
    subscribe(http, format="slack", results=True, events=["session.verdict"])
    ids = [f"h{i}" for i in range(1100)]
    path = create(http, decisions="per_stream", hypotheses=[{"id": i} for i in ids])
    observe(http, path, ("h0", -99), *((i, 99) for i in ids[50:]))
    _, first, *_, last = text = lines(receiver.wait(1)[0])
    assert first.startswith("• h50: effect found") and len(text) == 22
    assert last == "In all, 1,051 decided and 49 undecided."


@pytest.mark.parametrize("values", [(9, -9), (-9, -9)])
def test_a_blinded_message_is_the_same_whatever_the_result(http, subscribe, receiver, values):
    subscribe(http, format="slack")
    observe(http, create(http, name="trial"), *zip("ab", values, strict=True))
    assert lines(receiver.wait(1)[0]) == [
        "Session “trial” has stopped, after 2 observations.",
        "This message is blinded, so it holds no results.",
    ]


def test_a_draft_that_is_closed_has_no_verdicts(http, subscribe, receiver):
    subscribe(http, format="slack", results=True)
    ok(http.post(f"{create(http, {'name': 'draft'})}/close"))
    assert lines(receiver.wait(1)[0]) == ["Session “draft” has stopped, after 0 observations."]


def test_an_experiments_fall_is_called_worse_in_every_message(http, subscribe, receiver):
    subscribe(http, format="slack", results=True)
    design = experiments.design(name="<script>", metrics=[experiments.CONVERSION | {"id": "=1+1"}])
    experiments.advance(http, experiments.with_traffic(http, design, control=40, new=10), 11)
    recommendation, verdicts, stop = map(lines, receiver.wait(3))
    assert not any("<" in each.json["text"] for each in receiver.received)
    assert recommendation[:2] == [
        "Experiment “<script>” has a recommendation, and has ended.",
        "new: roll it back.",
    ]
    assert recommendation[2].startswith("• =1+1: worse, -75.0% (")
    assert verdicts[1:] == stop[1:] == ["• new/=1+1: worse"]


def test_a_recommendation_gives_each_metric_of_the_variants_that_changed():
    def result(variant, metric, outcome, estimate, lower=None, upper=None):
        interval = {"lower": lower, "upper": upper}
        fields = {"outcome": outcome, "estimate": estimate, "interval": interval}
        return {"variant": variant, "metric": metric, **fields}

    data = {"key": "<b>", "name": None, "decision": "continue", "changed": ["new"]}
    data["recommendations"] = {"new": "roll_back", "other": "continue"}
    data["results"] = [
        result("new", "latency", "failed", 1.31, 1.242, 1.381),
        result("new", "orders", "undecided", 0.98),
        result("new", "revenue", "undecided", None),
        result("other", "latency", "passed", 1),
    ]
    assert slack.message(Event("experiment.recommendation", data))["text"].split("\n") == [
        "Experiment “&lt;b&gt;” has a recommendation, and is still running.",
        "new: roll it back.",
        "• latency: guardrail failed, +31.0% (+24.2% to +38.1%)",
        "• orders: undecided, -2.0%",
        "• revenue: undecided",
    ]

"""What an experiment's page says. The shop's figures are fixed, so each sentence is known."""

import csv
import re

import pytest

from tests.support.api import ok
from tests.web.reading import page_of, part, shown, text
from tests.web.shop import CONTROL, CONVERSION, HARM, LATENCY, SLOW, WIN, experiment


def answer(http, key):
    """The headline, and why."""
    reply = http.get(f"/experiments/{key}")
    return text(part(reply, "h2", "decision")), text(part(reply, "div", "why"))


@pytest.mark.parametrize(
    ("variant", "headline", "why"),
    [
        (WIN, "Ship new", "conversion is up 50.0%, and latency is within its margin."),
        (HARM, "Roll back new", "conversion is down 50.0%, which is worse."),
        (SLOW, "Roll back new", "latency is up 31.0%, so its guardrail of +5% failed."),
        (
            (6, 208),
            "Roll back new",
            "latency showed harm, which fails its guardrail, though the estimate of +4.0% is "
            "inside the margin of +5%.",
        ),
        (
            CONTROL,
            "No gain from new",
            "conversion did not change by the 25% looked for, but a smaller change may exist.",
        ),
    ],
)
def test_the_page_leads_with_the_recommendation_and_why(http, variant, headline, why):
    assert answer(http, experiment(http, {"new": variant})) == (headline, why)


def test_harm_leads_among_several_variants(http):
    headline, why = answer(http, experiment(http, {"a": WIN, "b": SLOW, "c": WIN}))
    assert headline == "Roll back b; ship a or c"
    assert why.startswith("✕ Roll back b latency is up 31.0%")


def test_a_young_experiment_says_what_it_waits_for_and_when_a_decision_is_likely(http):
    key = experiment(http, {"new": WIN}, min_duration="P7D")
    # The first exposure is at noon on 2 March, and a window is one day.
    why = "conversion and latency need traffic until at least 10 Mar 2026."
    assert answer(http, key) == ("Keep running", why)
    outlook = text(part(http.get(f"/experiments/{key}"), "section", "outlook"))
    assert "Most likely by 11 Mar 2026" in outlook and "The deadline is 17 Mar 2026" in outlook
    ok(http.post(f"/v1/experiments/{key}/close"))
    assert answer(http, key) == (
        "Inconclusive",
        "conversion and latency were undecided at the end.",
    )


def test_the_sections_come_in_order_and_the_scorecard_has_each_arms_figures(http):
    reply = http.get(f"/experiments/{experiment(http, {'new': SLOW}, min_duration='P7D')}")
    sections = re.findall(r'<(?:section|details) [^>]*id="(\w+)"', reply.text)
    assert sections == ["results", "health", "lift", "evidence", "design"]
    rows = [text(each) for each in part(reply, "section", "results").split("<tr")[2:]]
    assert "control 40.00%1,000 users new 60.00%1,000 users +50.0%" in rows[0]
    assert "control 2001,000 users new 2621,000 users +31.0%" in rows[1]
    assert "Undecided" in rows[0] and "✕ Failed" in rows[1]
    assert "The split is as planned" in shown(reply) and "new 1,000 (50.0%)" in shown(reply)
    assert part(reply, "section", "lift").count('class="band"') == 2


def test_warnings_are_announced_at_the_top_and_explained_under_health(http):
    metrics = [CONVERSION | {"event": "ordre"}]
    key = experiment(http, {"new": WIN}, shares={"control": 9, "new": 1}, metrics=metrics)
    reply = http.get(f"/experiments/{key}")
    assert "Check before you act: 2 warnings" in shown(reply)
    health = text(part(reply, "section", "health"))
    assert "The split is not as planned" in health and "No event named 'ordre'" in health
    assert "The split is as planned" not in health


def test_without_data_the_page_points_to_the_set_up(http):
    key = experiment(http, {"new": WIN}, days=0)
    assert answer(http, key)[0] == "No data yet"
    assert f"setup?experiment={key}" in http.get(f"/experiments/{key}").text
    needs = text(part(http.get("/setup", params={"experiment": key}), "section", "needs"))
    assert "Waiting for exposures to new" in needs


def test_a_blinded_key_sees_the_same_page_whatever_the_outcome(keyed_server):
    pages = []
    for variant in (WIN, HARM):
        key = experiment(keyed_server.by["all"], {"new": variant}, days=2, name="Blind")
        reply = keyed_server.by["blind"].get(f"/experiments/{key}")
        pages.append(shown(reply).replace(key, "").partition("as of")[0])
    assert pages[0] == pages[1] and "Blinded view" in pages[0] and "Users exposed" in pages[0]
    assert "Roll back" in shown(keyed_server.by["all"].get(f"/experiments/{key}"))
    for address in ("/?search=Blind", f"/setup?experiment={key}"):
        page = shown(keyed_server.by["blind"].get(address))
        assert "Blinded" in page and "Roll back" not in page and f"{key} new" not in page


def test_the_csv_has_the_figures_of_the_api_and_no_formula(http):
    key = experiment(http, {"=1+1": SLOW})
    reply = http.get(f"/ui/experiments/{key}/results.csv")
    rows = list(csv.DictReader(reply.content.decode("utf-8-sig").splitlines()))
    for row, item in zip(rows, ok(http.get(f"/v1/experiments/{key}"))["results"], strict=True):
        assert (row["variant"], row["recommendation"]) == ("'=1+1", "roll_back")
        assert (row["outcome"], float(row["estimate"])) == (item["outcome"], item["estimate"])
        assert float(row["lower"]) == item["interval"]["lower"]
        assert float(row["control_mean"]) == item["arms"]["control"]["mean"]


def test_the_list_shows_an_experiment_once_and_its_session_leads_back(http):
    key = experiment(http, {"new": WIN}, metrics=[LATENCY], name="Listed once")
    listed = shown(http.get("/", params={"search": "Listed once"}))
    assert listed.count("Listed once") == 1 and "✓ Ship new" in listed
    session = ok(http.get(f"/v1/experiments/{key}"))["session"]
    assert f'href="../experiments/{key}"' in http.get(page_of(f"/v1/sessions/{session}")).text

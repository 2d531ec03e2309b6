"""The upload page: its guesses and questions, and what it records."""

import gzip
import html
import re
import subprocess
import sys
from urllib.parse import parse_qsl

import pytest

from tests.support.api import create, hypotheses, ok
from tests.support.servers import clean_environment
from tests.web.reading import page_of, shown
from tests.web.shop import users_csv
from tests.web.trial import DESIGN, cut

TOTALS = "date,variant,visitors,conversions\n" + "".join(
    f"2026-03-0{day},A,1000,{100 + day}\n2026-03-0{day},B,1000,{150 + day}\n" for day in (2, 3, 4)
)
EVENT_LOG = "user_id,variant,timestamp,revenue\n" + "".join(
    f"u{user},{'control' if user % 2 else 'new'},2026-03-02T10:{user:02}:{k:02},{user % 7 + k}.5\n"
    for user in range(40)
    for k in range(1 + user % 3)
)


def post(http, table, path="", **fields):
    content = table.encode() if isinstance(table, str) else table
    reply = http.post(f"/ui/upload{path}", content=content, params=fields)
    assert not re.search(r"(?<![\w-])--[a-z]", reply.text), "a message names a flag"
    return reply


def add(http, path, table, status=200, **fields):
    return shown(post(http, table, session=path[-32:], **fields), status)


def chosen(reply):
    """What each list on the form has selected."""
    lists = re.findall(r'<select name="([^"]*)"(.*?)</select>', reply.text, re.DOTALL)
    found = {name: re.search(r'value="([^"]*)" selected', options) for name, options in lists}
    return {name: html.unescape(match[1]) for name, match in found.items() if match}


def created(http, table, **fields):
    reply = post(http, table, **fields)
    assert reply.status_code == 303, shown(reply, reply.status_code)
    return "/v1/" + reply.headers["location"].removeprefix("../")


@pytest.mark.parametrize(
    ("table", "kind", "guesses"),
    [
        (
            users_csv(50),
            "a row for each user",
            {"arm": "variant", "control": "control", "id_column": "user_id"}
            | {"better.converted": "higher", "better.latency_ms": "lower"}
            | {"role.converted": "goal", "role.latency_ms": "guardrail"},
        ),
        (TOTALS, "totals", {"arm": "variant", "control": "A", "count_column": "visitors"}),
        (EVENT_LOG, "an event log", {"id_column": "user_id", "time": "timestamp"}),
    ],
    ids=["users", "totals", "events"],
)
def test_the_preview_guesses_the_columns_and_records_nothing(http, table, kind, guesses):
    before = ok(http.get("/v1/sessions"))["items"][:1]
    reply = post(http, table, "/preview")
    assert f"This looks like {kind}" in shown(reply) and "Get the answer" in shown(reply)
    assert guesses.items() <= chosen(reply).items()
    assert ok(http.get("/v1/sessions"))["items"][:1] == before


def test_the_form_gives_goals_and_guardrails(http):
    fields = {"role.latency_ms": "guardrail", "size.latency_ms": "2", "size.converted": "10"}
    path = created(http, users_csv(50), name="Shop", alpha="1", **fields)
    design = ok(http.get(f"{path}/design"))
    assert (design["name"], design["procedure"]["type"]) == ("Shop", "stepwise")
    goal, guardrail = design["hypotheses"]
    assert goal["better"] == "higher" and max(goal["model"]["alternative"]) == 1.1
    assert (guardrail["model"]["null"], guardrail["model"]["alternative"]) == (1.02, 1)


def test_a_question_comes_with_answers_that_settle_it(http):
    table = "variant,paid\n" + "A,won\nB,lost\nA,lost\nB,won\n" * 20
    fields = {"guessed": "on", "arm": "variant", "metric": "paid"}
    reply = post(http, table, "/preview", **fields)
    assert "A question first" in shown(reply) and "Get the answer" not in shown(reply)
    answer = html.unescape(re.search(r'data-answer="([^"]*)"', reply.text)[1])
    reply = post(http, table, "/preview", **fields | dict(parse_qsl(answer)))
    assert "Get the answer" in shown(reply)


@pytest.mark.parametrize(
    ("table", "fields", "words"),
    [
        (b"", {}, "empty"),
        ("variant,paid\n", {}, "no rows"),
        (users_csv(20), {"skip_row": "five"}, "Leave out rows: give row numbers"),
        (users_csv(20), {"encoding": "runes"}, "Encoding: give a name such as"),
        (users_csv(20), {"decimal": "dot"}, "Decimal mark:"),
        (users_csv(20), {"size.converted": "0"}, "The change in converted: give a percentage"),
        ("arm,paid\nred,1\nblue,0\n", {}, "Choose the control"),
        (users_csv(20), {"guessed": "on", "arm": "variant"}, "Tick at least one metric"),
    ],
    ids=range(8),
)
def test_a_refusal_names_the_field(http, table, fields, words):
    assert words in shown(post(http, table, **fields), 422)


def test_a_longer_export_adds_only_its_new_rows(http):
    path = created(http, users_csv(20))
    assert ok(http.get(path))["observations"] == 80
    assert "40 values were new, and the test already had the other 80" in add(
        http, path, users_csv(30)
    )
    assert "Nothing changed" in add(http, path, users_csv(30))
    assert [each["arms"]["control"]["count"] for each in hypotheses(http, path)] == [30, 30]


@pytest.mark.slow
def test_a_file_sent_by_the_command_and_by_the_page_counts_once(server, http, tmp_path):
    path, file = create(http), tmp_path / "data.csv"
    file.write_text("a,b\n" + "0.25,0.75\n0.75,0.25\n" * 6000)
    command = [sys.executable, "-m", "seqgap", "analyze", str(file), "--server", server.url]
    subprocess.run([*command, "--session", path[-32:]], env=clean_environment(), check=True)
    assert "Nothing changed" in add(http, path, gzip.compress(file.read_bytes()))
    assert ok(http.get(path))["observations"] == 24_000
    grown = file.read_text() + "0.5,0.5\n"
    assert "2 values were new" in add(http, path, grown)
    assert "24,002 values were new" in add(http, path, grown, upload_name="next week")
    assert ok(http.get(path))["observations"] == 48_004


def test_an_upload_takes_the_readers_options(http):
    path, table = create(http), "user;a\n1;0,5\n2;-999\n1;0,5\n3;oops\n"
    fields = {"id_column": "user", "missing": ["-999", "-1"], "skip_row": "5", "decimal": "comma"}
    assert "no column 'b'" in add(http, path, table, 422, guessed="on", **fields)
    fields["metric"] = "a"
    assert "left out: 1 in 'a'" in shown(
        post(http, table, "/preview", session=path[-32:], **fields)
    )
    add(http, path, table, **fields)
    assert ok(http.get(path))["observations"] == 1


def test_summaries_are_uploaded_look_by_look(http):
    path, header = create(http), "look,stream,count,mean\n"
    assert "2 values were new" in add(http, path, header + "1,a,10,0.5\n2,a,20,0.5\n")
    assert "The upload stopped at row 2" in add(http, path, header + "1,a,5,0.5\n", 409)
    assert ok(http.get(path))["observations"] == 20


def test_rows_sorted_by_outcome_need_consent(http):
    path = create(http, model={"type": "bernoulli", "null": 0.4, "alternative": 0.6})
    table = "a,b\n" + "1,1\n" * 300 + "0,0\n" * 300
    assert "Nothing was recorded" in add(http, path, table, 422)
    assert ok(http.get(path))["observations"] == 0
    assert "Warning." in add(http, path, table, consent="on")


def adam_table(month):
    """The trial's overall survival as an ADaM table, in which 0 marks an event."""
    subjects = [each for each in cut(month, {"OS": 0.5, "PFS": 1}) if "OS" in each["stream"]]
    return "USUBJID,TRTP,PARAMCD,AVAL,CNSR\n" + "".join(
        f"S{number},{each['stream'][:-3]},OS,{each['time']},{int(not each['event'])}\n"
        for number, each in enumerate(subjects)
    )


def test_a_trials_table_makes_a_test_of_its_hazard_ratio(http):
    assert "a trial’s times to an event" in shown(post(http, adam_table(24), "/preview"))
    path = created(http, adam_table(24))
    assert hypotheses(http, path)[0]["estimate"] == pytest.approx(0.5, abs=0.01)
    assert "Kaplan–Meier" in shown(http.get(page_of(path)))


def test_each_data_cut_is_an_analysis_and_the_last_can_be_declared_final(http):
    endpoint = DESIGN["hypotheses"][0] | {"passes_to": None, "planned": 5_000}
    path = create(http, DESIGN | {"hypotheses": [endpoint]})
    asked = post(http, adam_table(2), "/preview", session=path[-32:])
    assert "This is the final analysis" in shown(asked)
    add(http, path, adam_table(2))
    add(http, path, adam_table(3), final="on")
    assert [each["final"] for each in hypotheses(http, path)[0]["analyses"]] == [False, True]

"""The dashboard as a person uses it. `visit` fails a test on any console error."""

import csv
import json
import os
import subprocess
import sys

import pytest
from playwright.sync_api import expect

from seqgap.access import keys
from seqgap.sessions.log.verify import verify
from seqgap.storage.location import open_database
from tests.support.api import NEUTRAL, create, hypotheses, observe, ok
from tests.web.reading import page_of

pytestmark = pytest.mark.slow

HTML = """<img src=x onerror="document.title='ran'"></svg></pre>'$(touch ran)"""


def api_path(page):
    return "/v1/sessions/" + page.url.rpartition("/")[2]


def sign_in(page, key):
    page.get_by_label("Your key").fill(key)
    page.keyboard.press("Enter")


def test_a_test_made_in_the_form_shows_its_verdict_without_a_reload(visit, server, http):
    page = visit(server, "/new")
    page.get_by_label("Name of the test").fill("Checkout")
    page.get_by_label("Effect to look for").fill("50")
    page.get_by_label("Control group").fill("current")
    page.get_by_label("Name", exact=True).nth(0).fill("one-click")
    page.get_by_label("Weight").nth(0).fill("3")
    page.get_by_role("button", name="Add a hypothesis").click()
    page.keyboard.type("new-copy")
    page.get_by_label("Control’s rate").fill("10")
    page.get_by_label("Observations a day").fill("500")
    expect(page.locator("#duration")).to_contain_text("If only one-click has the effect")
    expect(page.locator("#duration .big")).to_contain_text(["days", "days"])
    page.get_by_role("button", name="Create the test").click()

    expect(page.locator("#decision")).to_contain_text("waiting for its first data")
    path = api_path(page)
    design = ok(http.get(f"{path}/design"))
    assert design["model"]["alternative"] == 1.5
    assert [(each["id"], each["weight"], each["control"]) for each in design["hypotheses"]] == [
        ("one-click", 3, "current"),
        ("new-copy", 1, "current"),
    ]
    page.evaluate("window.sameDocument = true")
    page.get_by_role("link", name="Upload a table").focus()
    tenth, third = [1] + [0] * 9, [1, 0, 0]
    data = {"one-click": third * 200, "current": tenth * 60}
    ok(http.post(f"{path}/observations", json={"by_stream": data}))
    expect(page.locator("#decision")).to_have_text("Ship one-click; keep running new-copy")
    expect(page.locator("#needed")).to_have_text("2 streams still need data: current and new-copy.")
    expect(page.get_by_role("link", name="Upload a table")).to_be_focused()

    data = {"new-copy": tenth * 300, "current": tenth * 300}
    ok(http.post(f"{path}/observations", json={"by_stream": data}))
    expect(page.locator("#decision")).to_have_text("Ship one-click; no gain from new-copy")
    expect(page.locator("#evidence polyline.series")).to_have_count(4)
    expect(page).to_have_title("Decided: Checkout · seqgap")
    assert page.evaluate("window.sameDocument")


def test_the_form_explains_a_refusal_and_keeps_what_was_typed(visit, server, http):
    page = visit(server, "/new", permissions=["clipboard-read", "clipboard-write"])
    page.tolerated.append("422")
    page.get_by_label("What you measure").select_option("normal")
    expect(page.get_by_label("Control group")).to_be_hidden()
    page.get_by_label("Effect to look for").fill("0.5")
    page.evaluate("text => navigator.clipboard.writeText(text)", "a\t2\r\nb\t0.5\r\na\t1\r\n")
    page.get_by_label("Name", exact=True).first.press("ControlOrMeta+v")
    page.get_by_label("I know the exact number").check()
    page.get_by_role("button", name="Create the test").click()
    expect(page.locator("#refusal")).to_contain_text("Hypothesis 3, name: the id 'a' is repeated")
    page.get_by_role("button", name="Remove").nth(2).click()
    page.get_by_role("button", name="Create the test").click()
    expect(page.locator("#design")).to_contain_text("Gap rule, for exactly 1 real effect")
    assert [(each["id"], each["weight"]) for each in hypotheses(http, api_path(page))] == [
        ("a", 2),
        ("b", 0.5),
    ]


def test_names_stay_text_in_pages_charts_commands_and_downloads(visit, server, http, tmp_path):
    formula = "=1+1"
    path = create(http, name=HTML, hypotheses=[{"id": HTML}, {"id": formula}])
    page = visit(server, page_of(path))
    options = {"cwd": tmp_path, "check": True, "env": os.environ | {"NO_PROXY": "127.0.0.1"}}
    subprocess.run(["sh", "-c", page.locator("#curl").text_content()], **options)
    subprocess.run([sys.executable, "-c", page.locator("#python").text_content()], **options)
    assert [each["observations"] for each in hypotheses(http, path)] == [2, 2]
    assert not (tmp_path / "ran").exists()

    observe(http, path, (HTML, 19), (formula, -19))
    expect(page.locator("#decision")).to_contain_text(f"found for {HTML}")
    expect(page.locator("#evidence .label title")).to_have_text([HTML, formula])
    expect(page.locator("#hypotheses bdi.id")).to_have_text([HTML, formula])
    expect(page).to_have_title(f"Decided: {HTML} · seqgap")
    assert page.locator("main img").count() == 0

    with page.expect_download() as table:
        page.get_by_role("link", name="Table (CSV)").click()
    rows = csv.DictReader(table.value.path().read_text("utf-8-sig").splitlines())
    assert [(each["id"], each["verdict"]) for each in rows] == [
        (HTML, "rejected"),
        ("'=1+1", "accepted"),
    ]
    with page.expect_download() as record:
        page.get_by_role("link", name="Audit file").click()
    lines = record.value.path().read_text().splitlines()
    assert verify(lines).reads
    assert {"dashboard", "csv"} <= {json.loads(line).get("what") for line in lines}

    page.get_by_role("link", name="Tests").click()
    page.get_by_label("Name or session id").fill("<img")
    page.keyboard.press("Enter")
    expect(page.locator(".sessions tbody a")).to_have_text([HTML])


def test_signing_in_blinded_then_unblinded_and_losing_the_server(visit, start_server):
    server = start_server()
    path = create(server.http, decisions="per_stream")
    blind, committee = server.create_key("read", "site"), server.create_key(name="committee")
    page = visit(server, page_of(path))
    page.tolerated += ["401", "ERR_CONNECTION", "ERR_EMPTY_RESPONSE", "ERR_SOCKET_NOT_CONNECTED"]
    sign_in(page, "sg_wrong")
    expect(page.get_by_role("alert")).to_have_text("This key is unknown or revoked.")
    sign_in(page, blind)
    expect(page.get_by_text("Blinded view.")).to_be_visible()
    (cookie,) = page.context.cookies()
    assert (cookie["httpOnly"], cookie["sameSite"]) == (True, "Strict")

    with server.client(committee) as http:
        observe(http, path, ("a", 9))
    expect(page.locator(".figures")).to_contain_text("Observations1")
    expect(page.locator("#decision")).to_contain_text("Continue")
    for revealing in ("Effect found", "found for", "8.5", "polyline", "Audit file", "CSV"):
        assert revealing not in page.content()

    page.get_by_role("button", name="Sign out").click()
    expect(page.get_by_role("heading", name="Sign in")).to_be_visible()
    assert page.context.cookies() == []
    sign_in(page, committee)
    page.get_by_role("link", name="Untitled test").click()
    expect(page.locator("#decision")).to_contain_text("an effect was found for a")

    server.kill()
    expect(page.locator("#connection")).to_contain_text("Lost the server")
    server.start()
    expect(page.locator("#connection")).to_be_empty()
    with open_database(server.database) as database:
        keys.revoke(database, committee)
    with server.client(server.create_key()) as http:
        observe(http, path, ("b", -9))
    expect(page.locator("#connection")).to_contain_text("You are signed out")
    expect(page.locator("#decision")).to_contain_text("Continue")


def test_an_empty_server_runs_a_simulated_example_that_ends_with_it(visit, start_server):
    server = start_server()
    page = visit(server)
    page.get_by_role("button", name="Run a simulated example").click()
    expect(page.get_by_text("Simulated data.")).to_be_visible()
    expect(page.locator("#evidence polyline.series")).to_have_count(10)
    page.goto("about:blank")
    assert [server.http.post("/ui/example").status_code for _ in range(3)] == [303, 303, 429]
    assert server.stop() == 0
    server.start()
    assert [each["decision"] for each in ok(server.http.get("/v1/sessions"))["items"]] == [
        "stop"
    ] * 3


def test_the_table_is_sorted_and_the_test_ended_by_keyboard(visit, server, http):
    path = create(http)
    observe(http, path, ("a", NEUTRAL), ("b", 2))
    page = visit(server, page_of(path))
    page.get_by_role("link", name="Evidence").press("Enter")
    expect(page.locator("#hypotheses bdi.id")).to_have_text(["b", "a"])
    expect(page.locator("#evidence [aria-current]")).to_contain_text("Evidence")
    page.once("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="End the test now").press("Enter")
    expect(page.locator("#decision")).to_have_text("Ended undecided: the test reached no verdict.")


def test_pages_fit_a_phone_in_the_dark_and_print_in_the_light(visit, server, http):
    names = ["x" * 200, "عربي", "c"]
    design = {"procedure": {"type": "gap", "signals": 1}, "name": "y" * 200}
    path = create(http, hypotheses=[{"id": each} for each in names], **design)
    observe(http, path, *((each, 1) for each in names))
    page = visit(server, viewport={"width": 360, "height": 700}, color_scheme="dark")
    ink = "getComputedStyle(document.body).color.match(/\\d+/g).map(Number)"
    for address in ("/", "/new", page_of(path)):
        page.goto(address)
        assert page.evaluate("document.documentElement.scrollWidth") == 360, address
        assert min(page.evaluate(ink)) > 200
    page.get_by_role("link", name="Print view").click()
    page.emulate_media(media="print")
    expect(page.locator(".stamp")).to_contain_text(f"Session {path[-32:]}, version 2")
    expect(page.get_by_role("button")).to_have_count(0)
    assert max(page.evaluate(ink)) < 60
    page.set_viewport_size({"width": 680, "height": 900})  # A4, less its margins
    assert page.evaluate("document.documentElement.scrollWidth") == 680


def test_the_api_reference_works_offline(visit, server):
    page = visit(server, "/docs")
    page.get_by_text("/healthz").click()
    page.get_by_role("button", name="Try it out").click()
    page.get_by_role("button", name="Execute").click()
    expect(page.locator(".live-responses-table")).to_contain_text('"ok"')

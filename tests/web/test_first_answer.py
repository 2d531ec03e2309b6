"""From an empty server to a recommendation in Chromium, and every page on a phone."""

from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

from tests.support.api import create, ok
from tests.web import shop
from tests.web.reading import page_of
from tests.web.trial import trial

pytestmark = pytest.mark.slow

SCRIPT = "<script>document.title='ran'</script>"


def choose_file(page, content, name="checkout.csv"):
    file = {"name": name, "mimeType": "text/csv", "buffer": content.encode()}
    page.get_by_label("File", exact=True).set_input_files(file)


def test_the_form_and_posted_events_give_a_recommendation(visit, start_server):
    server = start_server()
    start = datetime.now(UTC).replace(hour=0, minute=0, second=0) - timedelta(days=10)
    page = visit(server)
    page.get_by_role("link", name="Point your analytics client here").click()
    expect(page.locator("#arrivals")).to_contain_text("Nothing has arrived yet")
    events = shop.events("checkout", {"control": shop.CONTROL, "one-click": shop.WIN}, start)
    ok(server.http.post("/v1/events", json={"events": list(events)}))
    expect(page.locator("#arrivals")).to_contain_text("saw one-click in checkout")

    page.get_by_role("link", name="New experiment").click()
    page.get_by_label("Key").fill("checkout")
    expect(page.get_by_label("Other variants")).to_have_value("one-click")
    page.get_by_role("textbox", name="Start").fill(start.date().isoformat())
    page.get_by_role("button", name="Add a guardrail").click()
    goal, guardrail = page.locator(".row.metric").all()
    goal.locator("[name=event]").fill("order")
    goal.locator("[name=size]").fill("25")
    goal.get_by_label("Rate today").fill("40")
    guardrail.locator("[name=event]").fill("page")
    guardrail.get_by_label("Measured as").select_option("average")
    offered = "field => [...field.list.options].map(option => option.value)"
    assert guardrail.locator("[name=property]").evaluate(offered) == ["ms"]
    guardrail.locator("[name=property]").fill("ms")
    expect(guardrail.get_by_label("Better is")).to_have_value("down")
    guardrail.locator("[name=size]").fill("5")
    guardrail.get_by_label("Mean today").fill("200")
    guardrail.get_by_label("Spread between users").fill("30")
    page.get_by_label("New users a day").fill("500")
    expect(page.locator("#duration .big")).to_contain_text(["days", "days"])
    page.get_by_role("button", name="Create the experiment").click()

    expect(page.locator("#decision")).to_have_text("Ship one-click")
    expect(page.locator("#why")).to_have_text("order is up 50.0%, and ms is within its margin.")
    expect(page).to_have_title("Ship one-click: checkout · seqgap")


def test_an_uploaded_csv_gives_a_recommendation_at_the_first_try(visit, start_server):
    page = visit(start_server())
    page.get_by_role("link", name="Upload a file").click()
    choose_file(page, shop.users_csv(3_000))
    expect(page.locator(".preview tbody tr")).to_have_count(8)
    page.get_by_role("button", name="Get the answer").click()
    expect(page.locator("#decision")).to_have_text("Ship new")
    expect(page.locator("#why")).to_contain_text("converted is up")
    expect(page.get_by_role("heading", level=1)).to_have_text("checkout")


def test_an_upload_is_checked_whole_and_a_longer_export_adds_its_new_rows(visit, server, http):
    path = create(http)
    page = visit(server, page_of(path))
    page.get_by_role("link", name="Upload a table").click()
    outcome, table = page.locator("#reading"), "a,b\n0.5,0.25\n0.75,0.5\n"
    choose_file(page, table + "<b>high</b>,1\n")
    expect(outcome).to_contain_text("Row 4, column 'a'")
    expect(outcome).to_contain_text("<b>high</b>")
    assert ok(http.get(path))["observations"] == 0
    for content, name, words in (
        (table, "first.csv", "4 values were new"),
        (table, "renamed.csv", "Nothing changed"),
        (table + "9,-9\n", "later.csv", "2 values were new, and the test already had the other 4"),
    ):
        choose_file(page, content, name)
        page.get_by_role("button", name="Add the data").click()
        expect(outcome).to_contain_text(words)
    page.get_by_role("link", name="See the results").click()
    expect(page.locator("#decision")).to_contain_text("Stop: an effect was found for a")


def test_a_question_about_a_file_is_answered_with_a_click(visit, server, http):
    page = visit(server, "/upload")
    choose_file(page, f"variant,{SCRIPT}\n" + "A,won\nB,lost\nA,lost\nB,won\n" * 20)
    page.get_by_role("checkbox", name=SCRIPT).check()
    page.get_by_label(f"The change in {SCRIPT}").fill("12")
    page.keyboard.press("Enter")
    page.get_by_role("button", name="won").click()
    page.get_by_role("button", name="Get the answer").click()
    expect(page.locator("#decision")).to_have_text("Keep running")
    expect(page.locator("#why")).to_have_text(f"{SCRIPT} needs more data.")
    expect(page.locator("#design")).to_contain_text("+12%")


def test_names_stay_text_and_a_manual_clock_moves_the_open_page(visit, server, http):
    key, metrics = f"a/b {SCRIPT}?#%", [shop.CONVERSION | {"id": SCRIPT}]
    shop.experiment(http, {SCRIPT: shop.HARM}, days=0, key=key, metrics=metrics)
    events = shop.events(key, {"control": shop.CONTROL, SCRIPT: shop.HARM})
    ok(http.post("/v1/events", json={"events": list(events)}))
    page = visit(server)
    page.get_by_role("link", name=key).click()
    page.get_by_role("main").get_by_role("link", name="Set-up").click()
    expect(page.locator("#needs")).to_contain_text(f"Arrived: exposures to {SCRIPT}")
    page.get_by_role("link", name="Go to the experiment").click()
    page.get_by_role("button", name="Count the events up to now").click()
    expect(page.locator("#decision")).to_have_text(f"Roll back {SCRIPT}")
    expect(page.locator("#why")).to_contain_text(f"{SCRIPT} is down 50.0%")
    expect(page).to_have_title(f"Roll back {SCRIPT}: {key} · seqgap")
    assert page.locator("main script").count() == 0
    page.once("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Archive").click()
    expect(page.get_by_text("Archived", exact=True)).to_be_visible()


def test_nothing_is_clipped_on_a_phone(visit, server, http):
    variants = {"x" * 80: shop.WIN, "عربي": shop.SLOW}
    key = shop.experiment(http, variants, min_duration="P7D", name="y" * 200)
    page = visit(server, viewport={"width": 360, "height": 700})
    clipped = """() => [...document.querySelectorAll(".scorecard tbody td, .stacked td, .pill")]
        .filter((cell) => cell.getBoundingClientRect().right > 360).map((cell) => cell.innerText)"""
    forms = ("/new-experiment", "/upload", "/webhooks", f"/setup?experiment={key}")
    for address in ("/", *forms, f"/experiments/{key}", page_of(trial(http))):
        page.goto(address)
        assert page.evaluate("document.documentElement.scrollWidth") == 360, address
        assert page.evaluate(clipped) == [], address

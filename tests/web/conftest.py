import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support import needs


@pytest.fixture(scope="module")
def browser():
    """Not for the session: Playwright holds the thread's event loop, which other tests need."""
    program = needs.program("chromium")
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def visit(browser):
    """`visit(server, path)` opens a page, which must make no console error and no outside request.

    A test that provokes a refusal names the console's words for it in `page.tolerated`.
    """
    opened = []

    def open_page(server, path="/", **options):
        page = browser.new_context(base_url=server.url, **options).new_page()
        page.set_default_timeout(60_000)
        page.tolerated, errors, requests = [], [], []
        page.on("console", lambda line: line.type == "error" and errors.append(line.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        opened.append((page, server.url, errors, requests))
        page.goto(path)
        return page

    yield open_page
    for page, *_ in opened:
        page.context.close()
    for page, home, errors, requests in opened:
        assert [each for each in errors if not any(text in each for text in page.tolerated)] == []
        assert [each for each in requests if not each.startswith((f"{home}/", "data:"))] == []

"""Draws the manual's picture of the dashboard: python -m tests.web.screenshot"""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from playwright.sync_api import sync_playwright

from seqgap import simulated
from tests.support.api import ok
from tests.support.servers import Server

PICTURE = Path(__file__).parents[2] / "docs" / "images" / "dashboard.png"
WIDTH = 1_160


def run_experiment(http):
    design = simulated.shop_design()
    path = f"/experiments/{ok(http.post('/v1/experiments', json=design), 201)['key']}"
    for events, end in simulated.shop_days(design, seed=0):
        if events:
            ok(http.post("/v1/events", json={"events": events}))
        if ok(http.post(f"/v1{path}/advance", json={"to": end}))["decision"] == "stop":
            break
    return path


def main():
    with (
        TemporaryDirectory() as folder,
        Server(Path(folder, "seqgap.db")) as server,
        sync_playwright() as playwright,
    ):
        path = run_experiment(server.http)
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": WIDTH, "height": 800})
        page.goto(server.url + path)
        height = page.locator("#health").bounding_box()["y"]
        clip = {"x": 0, "y": 0, "width": WIDTH, "height": height}
        page.screenshot(path=PICTURE, full_page=True, clip=clip)


if __name__ == "__main__":
    main()

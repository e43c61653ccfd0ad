"""The report in headless Chromium."""

import hashlib
import os
import shutil

import pytest
from PIL import Image
from playwright.sync_api import sync_playwright
from support import optd, write_cloud

NAME = "<img src=x onerror=alert(1)> $a_b$ & {{7*7}} #1"
CONFIG = """
sweep: {percent: [2, 10, 50], method: [douglas-peucker, tin]}
constraints: {points: {min: 200}}
objectives: {points: min, tin_rmse: min}
selection: [balanced, weighted-sum]
"""


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    write_cloud(folder / f"{NAME}.laz")
    (folder / "config.yaml").write_text(CONFIG)
    optd("run", f"{NAME}.laz", cwd=folder)
    return folder / "results"


def test_the_pages_in_a_browser(results):
    chromium = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if chromium is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is missing")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page(offline=True)
        troubles, requests = [], []
        for event in ("pageerror", "dialog", "requestfailed"):
            page.on(event, lambda trouble: troubles.append(trouble))
        page.goto((results / "index.html").as_uri())
        page.on("request", lambda request: requests.append(request.url))
        page.get_by_role("link", name=NAME).click()
        page.wait_for_load_state()

        assert page.inner_text("h1") == f"{NAME}.laz" and "Chosen: candidate c" in page.inner_text(
            ".verdict"
        )
        assert "from 5,000" in page.inner_text(".facts")
        assert hashlib.sha256(
            (results.parent / f"{NAME}.laz").read_bytes()
        ).hexdigest() in page.inner_text("body")
        assert (
            page.evaluate("[...document.images].map(image => image.naturalWidth > 500)")
            == [True] * 5
        )
        assert (
            page.locator("#candidates tr.infeasible").count() == 2
            and page.locator("#scores td.chosen").count() == 2
        )
        for expected in (["100", "500", "2,500"], ["2,500", "500", "100"]):
            page.locator("#candidates").get_by_role("button", name="Points").click()
            assert page.locator("#candidates td:nth-child(3)").all_inner_texts()[::2] == expected
        page.emulate_media(media="print")
        page.set_viewport_size({"width": 690, "height": 1000})  # A4 less its margins
        assert page.evaluate("document.documentElement.scrollWidth") <= 690
        assert not troubles and len([url for url in requests if not url.startswith("data:")]) == 1


def test_save_plot_shows_fewer_points_after(cloud, tmp_path):
    optd("reduce", cloud, tmp_path / "out.laz", "--percent", 5, "--save-plot", tmp_path / "p.png")
    image = Image.open(tmp_path / "p.png").convert("L")
    before, after = (
        sum(image.crop((left, 80, left + 350, 400)).histogram()[:200]) for left in (120, 680)
    )
    assert before > 5 * after > 0

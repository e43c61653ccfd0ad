"""The report in headless Chromium."""

import datetime
import hashlib
import io
import re
from functools import partial

import numpy as np
import pytest
from PIL import Image
from pypdf import PdfReader
from support import MAP, candidates, convert, las_of, optd, run_with, terrain, write_cloud

from pdal_optd import reduce
from pdal_optd.cli.street_scene import street_scene
from pdal_optd.cloud import as_cloud
from pdal_optd.metrics.reference import Reference
from pdal_optd.options import Options
from pdal_optd.report.samples import compared_windows

NAME = "<img src=x onerror=alert(1)> $a_b$ & {{7*7}} #1"
MARKUP = "</script><b onmouseover=alert(1)>$x^$"
CONFIG = f"""
sweep: {{percent: [2, 10, 50], method: [douglas-peucker, tin]}}
constraints: {{points: {{min: 200}}, tin_rmse: {{max: 90cm}}}}
objectives: {{points: min, tin_rmse: min}}
selection: [balanced, weighted-sum]
report: {{client: "{MARKUP}", author: Survey office, class_names: {{64: "{MARKUP}"}}}}
"""


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    write_cloud(folder / f"{NAME}.laz", point_format=7)
    (folder / "terminal.txt").write_text(run_with(CONFIG, folder, folder / f"{NAME}.laz").stderr)
    return folder / "results"


@pytest.fixture
def page(results, browser):
    """The report, reached from the index without a network."""
    page, troubles, requests = browser.new_page(offline=True), [], []
    for event in ("pageerror", "dialog", "requestfailed"):
        page.on(event, lambda trouble: troubles.append(trouble))
    page.goto((results / "index.html").as_uri())
    page.on("request", lambda request: requests.append(request.url))
    page.get_by_role("link", name=NAME).click()
    page.wait_for_load_state()
    yield page
    assert not troubles and all(url.startswith(("data:", "file:")) for url in requests)
    assert {url.rpartition("/")[2] for url in requests if url[0] == "f"} <= {
        "report.html",
        "index.html",
    }


def view_of(page):
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    shot = page.locator("#viewer canvas").screenshot()
    return np.asarray(Image.open(io.BytesIO(shot)).convert("RGB")).astype(int)


def test_what_it_says_on_screen_and_in_print(page, results):
    verdict, body, today = (
        page.inner_text(".verdict"),
        page.inner_text("body"),
        datetime.date.today(),
    )
    chosen = candidates(results / NAME)[page.inner_text("#candidates tr.chosen td")]
    assert page.inner_text("h1") == f"{NAME}.laz" and "from 5,000" in page.inner_text(".facts")
    assert verdict.startswith(f"{int(chosen['points']):,} of 5,000 points are kept")
    shown = re.search(r"Pass Terrain RMSE (\S+) cm, limit 90 cm", verdict)[1]
    assert float(shown) == pytest.approx(100 * float(chosen["tin_rmse"]), rel=0.05)
    assert not re.search(r"\bc\d|_|\btin\b|peucker", verdict)
    digest = hashlib.sha256((results.parent / f"{NAME}.laz").read_bytes()).hexdigest()
    for words in (digest, MARKUP, "Survey office", "UTM zone 32N", "5,432,0", str(today.year)):
        assert words in body
    assert results.parent.name not in page.content()
    assert "shape in 3D, Poisson thinning does better" in body and "try " not in body
    said = (results.parent / "terminal.txt").read_text()
    assert re.search("largest gap, Poisson thinning does better.*try max_gap", said)
    assert "shape in 3D" not in said  # where the difference is too small for another run
    assert page.evaluate("[...document.images].map(i => i.naturalWidth > 500)") == [True] * 10
    assert page.locator("#candidates tr.infeasible").count() == 2
    assert page.locator("#scores td.chosen").count() == 2
    for expected in (["100", "500", "2,500"], ["2,500", "500", "100"]):
        page.locator("#candidates").get_by_role("button", name="Points").click()
        assert page.locator("#candidates td:nth-child(3)").all_inner_texts()[::2] == expected

    assert page.is_visible("#viewer") and not page.is_visible(".print")
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 690, "height": 1000})  # A4 less its margins
    assert page.evaluate("document.documentElement.scrollWidth") <= 690
    assert page.locator(".print img:visible").count() == 2 and not page.is_visible("#viewer")


def test_the_3d_view(page):
    canvas = page.locator("#viewer canvas")

    picture = partial(view_of, page)

    def coloured():
        return np.count_nonzero(np.ptp(picture(), axis=2) > 40)

    page.select_option("#colouring", "height")
    page.fill("#divider", "0")
    after = coloured()
    page.fill("#divider", "100")
    assert "(10.0 %)" in page.inner_text(".lead")
    assert 0.7 < after / coloured() < 1.3  # a tenth of the points, each drawn as large as ten

    seen = [picture()]
    for name, title in (
        ("class", MARKUP),
        ("colour", "own"),
        ("intensity", "Intensity"),
        ("error", "m or more"),
    ):
        page.select_option("#colouring", name)
        seen.append(picture())
        assert title in page.inner_text("#legend") and "No points" in page.inner_text("#legend")
    canvas.drag_to(canvas, target_position={"x": 700, "y": 350})
    seen.append(picture())
    page.mouse.wheel(0, -300)
    page.wait_for_timeout(200)
    seen.append(picture())
    page.select_option("#scope", "close")
    seen.append(picture())
    assert len({image.tobytes() for image in seen}) == 8
    page.select_option("#scope", "whole")
    assert (picture() == seen[4]).all()


def test_errors_show_after_and_not_before(page):
    page.select_option("#colouring", "error")
    is_coloured = np.ptp(view_of(page), axis=2) > 40
    before, after = np.array_split(is_coloured, 2, axis=1)
    assert after.sum() > 5000 and before[:, :-5].sum() < 200  # a label's edges have some colour


def test_going_back_and_forward_the_controls_agree_with_the_picture(page):
    shown = {"whole": view_of(page)}
    page.select_option("#scope", "close")
    shown["close"] = view_of(page)
    page.go_back()
    page.go_forward()
    page.wait_for_timeout(200)
    assert (view_of(page) == shown[page.input_value("#scope")]).all()
    assert (shown["whole"] != shown["close"]).any()
    page.get_by_role("link", name="All results").click()
    assert page.inner_text("h1") == "1 result"


@pytest.mark.long
def test_the_wheel_scrolls_the_page_and_a_pinch_zooms_by_its_distance(page):
    def turned(*distances):
        page.locator("#viewer canvas").hover()
        top = page.evaluate("scrollY")
        for distance in distances:
            page.mouse.wheel(0, distance)
        page.wait_for_timeout(400)
        return page.evaluate("scrollY") - top

    start = view_of(page)
    assert turned(120) == 120 and (view_of(page) == start).all()
    page.keyboard.down("Control")
    assert turned(*[-10] * 20) == 0
    in_steps = view_of(page)
    page.locator("#reset").dispatch_event("click")
    turned(-200)
    assert (view_of(page) != in_steps).mean() < 0.01 < (in_steps != start).mean()


def test_on_a_phone(page):
    page.set_viewport_size({"width": 390, "height": 800})
    page.reload()
    beyond = """[...document.querySelectorAll("td, th, img, canvas, pre, p")]
        .filter(element => element.getBoundingClientRect().right > 390).length"""
    assert (
        page.evaluate(beyond) == 0 and page.evaluate("document.documentElement.scrollWidth") == 390
    )
    # The figures' text has 9 points at 130 pixels to the inch.
    scales = page.evaluate(
        "[...document.querySelectorAll('picture img')].map(i => i.width / i.naturalWidth)"
    )
    assert len(scales) == 4 and min(scales) * 9 / 72 * 130 > 10
    assert page.evaluate("(c => c.width / c.clientWidth)(document.querySelector('canvas'))") == 1
    page.go_back()
    assert page.evaluate(beyond) == 0


def test_in_print_a_long_table_has_its_headings_on_every_page(page):
    page.evaluate(
        """const body = document.querySelector("#candidates tbody"), rows = [...body.rows];
        for (let n = 0; n < 12; n++) body.append(...rows.map(row => row.cloneNode(true)))"""
    )
    texts = [sheet.extract_text() for sheet in PdfReader(io.BytesIO(page.pdf())).pages]
    with_rows = [text for text in texts if text.count("method douglas-peucker") > 2]
    assert len(with_rows) > 1 and all(re.search(r"Settings\s+Points", text) for text in with_rows)


@pytest.mark.long
def test_one_candidate_has_no_appendix_and_sections_can_be_left_out(cloud, tmp_path):
    config = "sweep: {percent: 10}\nreport: {title: North field, omit: [baselines, view]}"
    run_with(config, tmp_path, "in.laz")
    text = (tmp_path / "results" / "in" / "report.html").read_text()
    assert "<h1>North field</h1>" in text and "Where the error is" in text
    assert not re.search("Appendix|Crowding|filters.python|Poisson|<canvas", text)


def test_the_picture_after_is_not_washed_out_but_shows_what_is_gone(tmp_path):
    xyz = terrain(20_000) + MAP
    classes = np.where(xyz[:, 1] < MAP[1] + 50, 2, 1)
    las_of(xyz, classification=classes).write(tmp_path / "in.las")

    def filled_after(*flags):
        command = ["reduce", "in.las", "out.las", "--percent", 10, "--method", "surface", *flags]
        optd(*command, "--save-plot", "p.png", cwd=tmp_path)
        image = Image.open(tmp_path / "p.png").convert("L")
        before, after = (
            sum(image.crop((left, 80, left + 350, 400)).histogram()[:200]) for left in (120, 680)
        )
        return after / before

    assert 0.8 < filled_after() < 1.15
    assert filled_after("--only-classes", 2) < 0.65


@pytest.mark.long
def test_an_unknown_unit_gets_a_note_and_e57_is_in_metres(tmp_path):
    np.savetxt(tmp_path / "plain.xyz", terrain(), "%.3f")
    convert(tmp_path / "plain.xyz", tmp_path / "scan.e57")
    config = "sweep: {percent: 10, method: surface}\nreport: {omit: [view, pictures, errors]}"
    said = run_with(config, tmp_path, "plain.xyz", "scan.e57").stderr
    assert "plain.xyz does not give its unit" in said and "crs: metres" in said
    assert "scan.e57" not in said and "try " not in said
    plain, scan = (
        (tmp_path / "results" / n / "report.html").read_text() for n in ("plain", "scan")
    )
    assert re.search(r"\d\sunits", plain) and not re.search(r"\d\sunits", scan)


def test_at_one_percent_the_compared_patches_give_the_whole_clouds_errors():
    """Small patches would miss the kept points beyond their rims, and overstate the errors."""
    cloud, options = as_cloud(las := street_scene(1_500_000)), Options(percent=1)
    result = reduce(las, percent=1, method="surface", preserve_objects=True)
    rows, _, inner = compared_windows(cloud, np.arange(len(cloud)), result)
    assert 0.5 < len(rows) / len(cloud) < 0.9
    whole = Reference.of(cloud, options, np.isin(np.arange(len(cloud)), rows[inner]))
    patches = Reference.of(cloud.take(rows), options, inner)
    true = whole.compare(result.mask).statistics.columns()
    shown = patches.compare(result.mask[rows]).statistics.columns()
    assert shown["mesh_rmse"] < 1.05 * true["mesh_rmse"]
    assert shown["gap_max"] < 1.05 * true["gap_max"]

"""What a client reads of a terrain, of rules, and of things that went wrong."""

import base64
import io
import re
from pathlib import Path

import numpy as np
import pytest
import shapely
from cad_files import errors_on, read_faces, vertices_of
from PIL import Image
from support import MAP, candidates, las_of, optd, run_with, terrain

from pdal_optd.report.client_notes import for_client

CLASSES = np.random.default_rng(0).choice([2, 2, 5], 6000)


def opened(browser, path):
    (page := browser.new_page(offline=True)).goto(path.as_uri())
    return page


@pytest.mark.long
def test_terrains_in_feet_and_metres_beside_a_damaged_input(browser, tmp_path):
    (folder := tmp_path / "my scans").mkdir()
    for name, crs, height in (("feet", "EPSG:2994", 1.0), ("metres", "EPSG:25832", 0.1)):
        xyz = np.vstack([terrain(5999) * (1, 1, height) + MAP, [0, 0, 0]])
        las_of(xyz, crs=crs, scale=0.01, classification=np.append(CLASSES[1:], 5)).write(
            folder / f"{name}.laz"
        )
    (folder / "cut.laz").write_bytes((folder / "feet.laz").read_bytes()[:3000])
    config = (
        optd("init", "-", "--template", "terrain").stdout + "constraints: {tin_rmse: {max: 8cm}}"
    )
    run_with(config, tmp_path, folder, status=1)

    page, (row,) = (
        opened(browser, tmp_path / "results/feet/report.html"),
        candidates(tmp_path / "results/feet").values(),
    )
    verdict, body = page.inner_text(".verdict"), page.inner_text("body")
    assert verdict.startswith(
        f"{int(row['points']):,} of {(CLASSES[1:] == 2).sum():,} ground points"
    )
    assert re.search(
        r"Pass Largest terrain error 0.\d+ ft \(\S+ cm\), limit 25 cm \(0.82\d* ft\)", verdict
    )
    assert re.search(r"Pass Terrain RMSE \S+ ft \(\S+ cm\), limit 8 cm \(0.26 ft\)", verdict)
    assert not re.search("(?i)mesh|shape in 3D|largest gap", body)

    index = opened(browser, tmp_path / "results/index.html")
    body = index.inner_text("body")
    assert "Mesh" not in body and "gap" not in body and "6,000" not in body
    assert (
        re.search(r"\tcut.laz: It is cut short", body)
        and "scans" not in body
        and "again" not in body
    )
    index.get_by_role("button", name="Terrain RMSE").click()
    lengths = [cell.split() for cell in index.locator("td:nth-child(7)").all_inner_texts()]
    in_metres = [float(n) * {"ft": 0.3048, "cm": 0.01}[unit] for n, unit in lengths]
    values = index.evaluate(
        "[...document.querySelectorAll('td:nth-child(7)')].map(c => +c.dataset.value)"
    )
    assert len(values) == 2 and values == sorted(values) == pytest.approx(in_metres, rel=0.05)


@pytest.mark.long
def test_rules_in_words_and_on_the_plan_with_one_set_of_figures(browser, tmp_path):
    las = las_of(np.vstack([terrain() + MAP, MAP + 9000]), classification=np.full(5001, 2))
    las.write(tmp_path / "in.laz")
    road = shapely.LineString(MAP[:2] + np.array([(0, 20), (100, 70)]))
    (tmp_path / "road.wkt").write_text(road.wkt)
    rule = "area=road.wkt buffer=12m max_error=9cm fewest"
    run_with(
        f"sweep: {{max_error: 30cm, rules: [{rule}]}}\ndeliver: xml\nmax_edge: 20m",
        tmp_path,
        "in.laz",
    )
    page = opened(browser, tmp_path / "results/in/report.html")
    body, faces = page.inner_text("body"), read_faces(tmp_path / "results/in/reduced.xml")
    assert "Points within 12 m of road.wkt\tstay within 9 cm in height, with the fewest" in body
    assert (
        not re.search(r"\w=\w", body) and "far from all the rest" in body and "isolated" not in body
    )
    errors = errors_on(faces, las.xyz)
    assert np.nanmax(errors) <= 0.3 + 1e-6 and "largest 30 cm" in body
    assert f"{np.isnan(errors).sum():,} points (" in body and "not covered" in body
    kept = re.match(r"[\d,]+", page.inner_text(".lead"))[0]
    assert f"{len(faces):,} triangles between {len(vertices_of(faces)):,} points" in body
    assert len(vertices_of(faces)) <= int(kept.replace(",", ""))
    source = page.get_by_alt_text("From above").get_attribute("src")
    plan = np.asarray(
        Image.open(io.BytesIO(base64.b64decode(source.partition(",")[2]))).convert("RGB")
    )
    assert (abs(plan.astype(int) - (0xC2, 0x18, 0x5B)).max(axis=2) < 30).sum() > 800


@pytest.mark.parametrize(
    ("message", "left"),
    [
        ("/a b/c.laz: It is cut short. Copy or export it again.", "c.laz: It is cut short."),
        ("/x/y/d.shp: It is empty. Save it as WKT.", "d.shp: It is empty."),
        (
            "Some lie far. They may be kept. If they are errors, give noise: isolated.",
            "Some lie far. They may be kept.",
        ),
        (
            "It crosses itself near 1.5 2. It was repaired: check the result.",
            "It crosses itself near 1.5 2. It was repaired.",
        ),
        (
            "Rule 2 (classes=6 percent=5) matches no point. The classes are 1, 2.",
            "Rule 2 matches no point. The classes are 1, 2.",
        ),
        (
            "density is 4/m2, but it has 1. All are kept.",
            "density is 4/m2, but it has 1. All are kept.",
        ),
    ],
)
def test_a_message_keeps_its_cause_and_loses_folders_and_advice(message, left):
    assert for_client(message, [Path("/a b/c.laz")]) == left

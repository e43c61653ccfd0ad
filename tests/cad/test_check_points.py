"""`optd stats --check-points`, and the ground that PDAL finds for a surface."""

import json
import re

import laspy
import numpy as np
import pytest
from cad_files import errors_on, read_faces
from scipy.interpolate import LinearNDInterpolator
from support import (
    MAP,
    ROOT,
    convert,
    las_of,
    optd,
    optd_json,
    refusal,
    run_pdal,
    run_with,
    terrain,
)

from pdal_optd import DataError, OptdWarning
from pdal_optd.cad.check_points import checked, heights_on
from pdal_optd.formats.cad.landxml_reader import read_landxml

# A plane that rises 1 in 10 eastward. Its north-western half is invisible.
OTHERS = """<?xml version="1.0" encoding="iso-8859-1"?>
<LandXML xmlns="http://www.landxml.org/schema/LandXML-1.1">
<Units><Imperial linearUnit="USSurveyFoot" areaUnit="squareFoot"/></Units><Surfaces>
<Surface name="Gelände"><Definition surfType="TIN"><Pnts>
<P id="5">5000. 1000. 10.</P><P id="9">5000 1100 20</P><P id="7">5100 1100 20</P>
<P id="8">5100	1000 10</P></Pnts>
<Faces><F n="0 0 2">5 7 9</F><F i="1">5 7 8</F></Faces></Definition></Surface>
</Surfaces></LandXML>"""
ROWS = [("A", 1050, 5010, 14.9), ("B", 1090, 5050, 19.3), ("=C", 1010, 5090, 11.0)]


def table(header="Point,Easting,Northing,Elevation", order=(0, 1, 2, 3), separator=","):
    lines = [separator.join(str(row[n]) for n in order) for row in ROWS]
    return "\n".join([header] * bool(header) + lines) + "\n"


@pytest.fixture
def others(tmp_path):
    (tmp_path / "ground.xml").write_bytes(OTHERS.encode("latin-1"))
    (tmp_path / "check.csv").write_text(table())
    return tmp_path / "ground.xml"


def test_another_programs_surface(others):
    command = ["stats", others, "--check-points", others.with_name("check.csv")]
    found = optd_json(*command)
    assert (found["check_count"], found["check_outside"], found["area"]) == (2, ["=C"], 5000)
    figures = found["check_rmse"], found["check_bias"], found["check_max"]
    assert figures == pytest.approx((0.05**0.5, -0.1, 0.3))
    said = " ".join(optd(*command).stdout.split())
    assert "+0.100 ft" in said and "do not count: =C" in said and "30 points" in said


@pytest.mark.parametrize(
    "content",
    [
        table("Name,Northing,Easting,Height", (0, 2, 1, 3)).encode("utf-8-sig"),
        table("Punkt;Rechtswert;Hochwert;Höhe", separator=";").replace(".", ",").encode("cp1252"),
        table("ID\tX\tY\tZ", separator="\t").replace("\n", "\r\n").encode("utf-16"),
        ("Check survey,,,\n,,,\n" + table() + ",,,\n").encode(),
        table("").encode(),
        table("", (0, 2, 1, 3)).encode(),
    ],
)
@pytest.mark.filterwarnings("ignore:.*northing first")
def test_the_table_as_spreadsheets_save_it(others, content):
    (path := others.with_name("check.csv")).write_bytes(content)
    mesh = read_landxml(others)
    check = checked(path, lambda xy: heights_on(mesh.xyz, mesh.triangles, xy))
    assert check.names == ["A", "B", "=C"] and check.residuals == pytest.approx([0.1, -0.3, None])


def test_what_cannot_be_checked(others):
    (path := others.with_name("check.csv")).write_text("Point,X,Y,Z\nA,1,2,3\n")
    assert "No check point lies on" in refusal("stats", others, "--check-points", path, status=1)
    second = re.search("<Surface .*</Surface>", OTHERS, re.DOTALL)[0].replace("Gelände", "Design")
    others.write_bytes(OTHERS.replace("</Surfaces>", f"{second}</Surfaces>").encode("latin-1"))
    with pytest.raises(DataError, match=r"Gelände, Design. .*layername="):
        read_landxml(others)
    assert optd_json("stats", f"{others}|layername=design")["triangles"] == 1
    for damaged, cause in (
        (OTHERS[:400], "cut short"),
        (OTHERS.replace("5 7 9", "5 7 1"), "missing"),
    ):
        others.write_bytes(damaged.encode("latin-1"))
        with pytest.raises(DataError, match=cause):
            read_landxml(others)


def write_checks(path, xyz):
    checks = (terrain(40, seed=5) * (0.9, 0.9, 1) + (5, 5, 0)).round(3)
    rows = [f"<b>{n},{x:.3f},{y:.3f},{z:.3f}" for n, (x, y, z) in enumerate(checks + MAP)]
    path.write_text("\n".join(["Point,Easting,Northing,Elevation", *rows]))
    return checks, LinearNDInterpolator(xyz[:, :2], xyz[:, 2])(checks[:, :2]) - checks[:, 2]


def test_a_cloud_is_checked_on_its_grounds_tin(tmp_path):
    xyz, classes = terrain(60_000, decimals=3), np.arange(60_000) % 3
    classes[np.hypot(*(xyz[:, :2] - 50).T) < 25] = 1  # a wide gap in the ground
    las_of(xyz + MAP + np.outer(classes != 2, [0, 0, 9]), classification=classes).write(
        tmp_path / "in.laz"
    )
    _, residuals = write_checks(tmp_path / "check.csv", xyz[classes == 2])
    found = optd_json("stats", "in.laz", "--check-points", "check.csv", cwd=tmp_path)
    assert [own["residual"] for own in found["check_points"]] == pytest.approx(residuals, abs=1e-6)


def unclassified_scan(path):
    """Gentle ground and a roof, with some return numbers of 0. Gives the ground's mask too."""
    xyz = terrain(20_000, decimals=3) * (1, 1, 0.1)
    xyz[is_roof := (abs(xyz[:, :2] - 50) < 6).all(axis=1), 2] += 8
    returns = np.minimum(np.arange(20_000), 1)
    classes = np.where(np.arange(20_000) == 9, 7, 0)
    las = las_of(
        xyz + MAP, classification=classes, return_number=returns, number_of_returns=returns
    )
    las.write(path)
    return las, ~is_roof & (classes == 0)


def test_the_ready_pipeline_finds_the_ground_and_changes_nothing_else(pdal, tmp_path):
    las, is_ground = unclassified_scan(tmp_path / "input.laz")
    with pytest.warns(OptdWarning, match="No point has class 2.*--example ground"):
        convert(tmp_path / "input.laz", tmp_path / "all.xml", percent=1)
    run_pdal(json.loads(optd("pipeline", "--example", "ground").stdout)["pipeline"], tmp_path)
    out = laspy.read(tmp_path / "classified.laz")
    out = out[np.argsort(out.serial)]
    assert np.array_equal(out.classification == 2, is_ground) and out.classification[9] == 7
    for name in set(las.point_format.dimension_names) - {"classification"}:
        assert np.array_equal(out[name], las[name]), name


@pytest.mark.long
def test_the_template_from_an_unclassified_scan_to_a_checked_surface(pdal, tmp_path):
    las, is_ground = unclassified_scan(tmp_path / "in.laz")
    ground = las.xyz[is_ground] - MAP
    checks, of_scan = write_checks(tmp_path / "check.csv", ground)
    template = (ROOT / "workflows/config/terrain.yaml").read_text()
    config = re.sub(r"^# (?=before|  |break|max_void|check)", "", template, flags=re.MULTILINE)
    config = config.replace("kerbs.shp", "kerb.wkt").replace("dxf", "obj")
    (tmp_path / "kerb.wkt").write_text("LINESTRING (612010 5432010, 612090 5432020)")
    run_with(config, tmp_path, "in.laz")
    faces = read_faces(tmp_path / "results/in/reduced.xml") - MAP
    errors = errors_on(faces, ground)
    assert np.sqrt(np.nanmean(errors**2)) <= 0.05 and np.nanmax(errors) <= 0.25
    assert np.isnan(errors_on(faces, np.array([[50.0, 50, 0]]))).all()
    of_surface = errors_on(faces, checks)
    rmses = (np.sqrt(np.mean(own[np.isfinite(of_surface)] ** 2)) for own in (of_scan, of_surface))
    page = (tmp_path / "results/in/report.html").read_text()
    assert "RMSE</td><td>{:.3f} m</td><td>{:.3f} m<".format(*rmses) in page
    assert "found automatically" in page and "&lt;b&gt;0" in page and "✗ Fail" not in page
    assert "limit 5 cm" in page and (tmp_path / "results/in/reduced.obj").exists()
    (tmp_path / "kerb.wkt").write_text("LINESTRING (612011 5432011, 612090 5432020)")
    run_with(config, tmp_path, "in.laz")
    assert "5432011.000000 612011.000000" in (tmp_path / "results/in/reduced.xml").read_text()

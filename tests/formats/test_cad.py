"""Surfaces and point lists for CAD."""

import csv
from xml.etree import ElementTree

import ezdxf
import laspy
import numpy as np
import pytest
import shapely
from cad_files import LANDXML, errors_on, read_faces, vertices_of
from pyproj import CRS
from scipy.spatial import Delaunay
from support import MAP, las_of, optd, optd_json, refusal, terrain

from pdal_optd import DataError, OptdWarning, UsageError
from pdal_optd.cad import Shaping
from pdal_optd.files.file_reduction import FileReduction
from pdal_optd.files.reduce_file import reduce_file
from pdal_optd.options import Options

XYZ = terrain(decimals=3) + MAP
pytestmark = pytest.mark.filterwarnings("error::pdal_optd.OptdWarning")


def ground(folder, xyz=XYZ, **more):
    las_of(xyz, **{"classification": np.full(len(xyz), 2)} | more).write(folder / "in.las")
    return folder / "in.las"


def write(source, name, max_edge=None, order=None, **options):
    target, checked = source.with_name(name), Options.read(options)
    outcome = reduce_file(
        FileReduction(source, target, checked, shaping=Shaping(max_edge), output_columns=order)
    )
    return target, outcome


def as_sets(faces):
    return {frozenset(map(tuple, face.round(3))) for face in faces}


@pytest.mark.parametrize("name", ["out.xml", "out.dxf"])
def test_it_is_the_delaunay_surface_of_the_kept_points_and_holds_the_guarantee(tmp_path, name):
    target, outcome = write(ground(tmp_path), name, max_error="10cm", fewest=True)
    faces, kept = read_faces(target), XYZ[outcome.mask]
    assert as_sets(faces) == as_sets(kept[Delaunay((kept - MAP)[:, :2]).simplices])
    assert len(faces) == outcome.triangles
    assert shapely.is_ccw(shapely.linearrings(faces)).all()
    assert errors_on(faces, XYZ).max() <= 0.1 + 1e-6


def test_a_turned_grid_gives_no_triangle_without_area(tmp_path):
    grid = np.mgrid[:30, :30].reshape(2, -1).T @ [[0.3, 0.1], [-0.1, 0.3]]
    source = ground(tmp_path, np.column_stack([grid, np.zeros(900)]) + MAP)
    areas = shapely.area(shapely.polygons(read_faces(write(source, "out.xml", percent=100)[0])))
    assert areas == pytest.approx(np.full(2 * 29**2, 0.05))


@pytest.mark.parametrize(
    ("crs", "system", "unit", "code"),
    [
        ("25832+7837", "Metric", "meter", 6),
        ("2994", "Imperial", "foot", 2),
        ("2263", "Imperial", "USSurveyFoot", 21),
    ],
)
def test_units_and_crs(tmp_path, crs, system, unit, code):
    source = ground(tmp_path, crs=f"EPSG:{crs}")
    root = ElementTree.parse(write(source, 'a<&"b.xml', percent=2)[0]).getroot()
    assert root.find(f"Units/{system}", LANDXML).get("linearUnit") == unit
    assert root.find("Surfaces/Surface", LANDXML).get("name") == 'a<&"b'
    stated = root.find("CoordinateSystem", LANDXML)
    assert stated.get("epsgCode") == crs.partition("+")[0]
    assert CRS(stated.get("ogcWktCode")).name == CRS(f"EPSG:{crs}").name
    assert ezdxf.readfile(write(source, "out.dxf", percent=2)[0]).header["$INSUNITS"] == code


def test_a_unit_that_is_guessed_or_converted_is_said(tmp_path):
    with pytest.warns(OptdWarning, match="says that they are in metres"):
        write(ground(tmp_path, crs=None), "out.xml", percent=2)
    assert (
        "USSurveyFoot"
        in write(ground(tmp_path, crs=None), "out.xml", percent=2, crs="usft")[0].read_text()
    )
    with pytest.warns(OptdWarning, match="heights have another unit"):
        target, _ = write(ground(tmp_path, crs="EPSG:2994+5703"), "out.xml", percent=2)
    assert read_faces(target)[..., 2].max() == pytest.approx(XYZ[:, 2].max() / 0.3048, abs=1e-5)


@pytest.mark.parametrize(("scale", "decimals"), [(0.01, 2), (0.00025, 5)])
def test_coordinates_keep_their_precision(tmp_path, scale, decimals):
    source = ground(tmp_path, terrain() + MAP, scale=scale)
    target, outcome = write(source, "out.xml", percent=5)
    first = ElementTree.parse(target).find(".//P", LANDXML).text.split()
    east, north, height = laspy.read(source).xyz[outcome.mask][0]
    assert first == [f"{value:.{decimals}f}" for value in (north, east, height)]


def test_y_up_is_turned_for_cad(tmp_path):
    source = ground(tmp_path, np.column_stack([XYZ[:, 0], XYZ[:, 2], -XYZ[:, 1]]), crs=None)
    target, _ = write(source, "out.dxf", max_error=0.2, up="y")
    assert errors_on(read_faces(target), XYZ).max() <= 0.2 + 1e-6


def test_max_edge_leaves_out_just_the_longer_triangles(tmp_path):
    source = ground(tmp_path, XYZ[np.hypot(*(XYZ - MAP - 50).T[:2]) > 20])
    every = read_faces(write(source, "all.xml", percent=30)[0])
    longest = np.linalg.norm((every - np.roll(every, 1, axis=1))[..., :2], axis=2).max(axis=1)
    assert (longest > 30).any()
    assert as_sets(read_faces(write(source, "out.xml", 12.0, percent=30)[0])) == as_sets(
        every[longest <= 12]
    )


def test_each_rules_error_holds_on_the_one_surface(tmp_path):
    road = shapely.LineString(MAP[:2] + np.array([(0, 20), (100, 70)]))
    on_road = shapely.distance(road, shapely.points(XYZ[:, :2])) <= 6
    rules = [{"area": road, "buffer": 6, "max_error": 0.05}]
    target, outcome = write(ground(tmp_path), "out.xml", max_error=0.3, rules=rules)
    faces = read_faces(target)
    errors = errors_on(faces, XYZ)
    assert errors[on_road].max() <= 0.05 + 1e-6 and errors.max() <= 0.3 + 1e-6
    assert outcome.points == len(vertices_of(faces))
    assert (
        outcome.checksum
        == write(ground(tmp_path), "out.laz", max_error=0.3, rules=rules)[1].checksum
    )


@pytest.mark.parametrize("classes", [(2, 5), (0, 0)])
def test_a_cloud_with_layers_gets_a_warning(tmp_path, classes):
    xyz = np.vstack([XYZ, terrain(2000, seed=1) + MAP + np.array([0, 0, 15])])
    source = ground(tmp_path, xyz, classification=np.repeat(classes, [5000, 2000]))
    said = optd("reduce", source, tmp_path / "out.dxf", "--percent", 10).stderr
    assert "one height per place" in said and "--only-classes 2" in said


@pytest.mark.parametrize(
    ("xyz", "crs", "options", "kind", "message"),
    [
        ((XYZ - MAP) / 100 + 9, "EPSG:4326", {}, UsageError, "degrees.*filters.reprojection"),
        (XYZ[:2], "EPSG:25832", {}, DataError, "three points"),
        (MAP + np.arange(30).reshape(10, 3), "EPSG:25832", {}, DataError, "on a line"),
        (XYZ, "EPSG:25832", {"max_edge": 0.001}, DataError, "larger max_edge"),
        (XYZ, "EPSG:25832", {"mark": True}, UsageError, "no place for a mark"),
    ],
)
def test_refusals_leave_no_file(tmp_path, xyz, crs, options, kind, message):
    with pytest.raises(kind, match=message):
        write(ground(tmp_path, xyz, crs=crs), "out.xml", percent=100, **options)
    assert [path.name for path in tmp_path.iterdir()] == ["in.las"]


def test_other_commands_point_to_reduce(cloud):
    assert "optd reduce" in refusal("smooth", cloud, cloud.with_name("a.xml"), status=2)
    assert "optd reduce" in refusal("pipeline", cloud, "a.dxf", "--percent", 5, status=2)


@pytest.mark.parametrize(("order", "axes"), [("penzd", [0, 1, 2]), ("PNEZD", [1, 0, 2])])
def test_a_point_list(tmp_path, order, axes):
    target = tmp_path / "out.csv"
    optd_json("reduce", ground(tmp_path), target, "--percent", 100, "--output-columns", order)
    rows = list(csv.reader(target.read_text().splitlines()))
    assert [(row[0], row[4]) for row in rows] == [(str(n + 1), "ground") for n in range(5000)]
    assert np.array([row[1:4] for row in rows], float) == pytest.approx(XYZ[:, axes], abs=1e-6)


def test_a_text_cloud_keeps_its_own_numbers_and_descriptions(tmp_path):
    lines = [
        "Pt;Northing;Easting;Elevation;Desc",
        "007;20,5;10,5;1,25;kerb, top",
        "A9;21;11;2;=1+1",
        "3;22;15;3;",
    ]
    (source := tmp_path / "in.csv").write_text("\n".join(lines))
    target, _ = write(source, "out.csv", order="penzd", percent=100)
    assert list(csv.reader(target.read_text().splitlines())) == [
        ["007", "10.5", "20.5", "1.25", "kerb, top"],
        ["A9", "11.0", "21.0", "2.00", "'=1+1"],
        ["3", "15.0", "22.0", "3.00", ""],
    ]


@pytest.mark.parametrize(
    ("name", "order", "message"),
    [
        ("a.csv", "pnd", "X, Y and Z"),
        ("a.csv", "x,y,z,intensty", "intensity"),
        ("a.laz", "enz", "for text"),
    ],
)
def test_an_order_that_cannot_be_written(tmp_path, name, order, message):
    with pytest.raises(UsageError, match=message):
        write(ground(tmp_path), name, order=order, percent=5)

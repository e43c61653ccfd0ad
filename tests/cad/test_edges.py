"""Break lines, outlines and voids, judged on the triangles in the file."""

import json
import warnings
from xml.etree import ElementTree

import ezdxf
import numpy as np
import pytest
import shapely
from cad_files import LANDXML, errors_on, read_faces, vertices_of
from pyproj import Transformer
from scipy.interpolate import LinearNDInterpolator
from support import MAP, las_of, optd, optd_json

from pdal_optd import DataError, OptdWarning
from pdal_optd.cad import Shaping
from pdal_optd.files.file_reduction import FileReduction
from pdal_optd.files.reduce_file import reduce_file
from pdal_optd.options import Options

pytestmark = pytest.mark.filterwarnings("error::pdal_optd.OptdWarning")
NOISE, POND = 0.01, (30, 22)
SITE = shapely.Polygon(
    [(2, 3), (46, 1), (37, 12), (20, 14), (22, 28), (3, 27)], [[(6, 18), (12, 18), (9, 24)]]
)


def height(x, y):
    """A kerb along Y = 10, and waves."""
    return np.interp(y, [10, 10.03], [0, 0.15]) + 0.4 * np.sin(x / 5) * np.clip(y / 10 - 1.2, 0, 2)


def scan(count=24_000, noise=NOISE, seed=0):
    random = np.random.default_rng(seed)
    x, y = (random.random((2, count)) * [[40], [30]]).round(3)
    xyz = np.c_[x, y, height(x, y) + random.normal(0, noise, count)].round(3)
    return xyz[np.hypot(x - POND[0], y - POND[1]) > 4]


XYZ = scan()
KERB = [np.array([[x, y, height(x, y)] for x in (0, 20, 40)]) for y in (10, 10.03)]


def as_source(line):
    return shapely.linestrings(line + MAP[: line.shape[1]]).wkt


def surface(folder, lines=(), area=None, max_void=None, xyz=XYZ, memory=None, **options):
    """The faces, less the map's offset; and the outcome."""
    las_of(xyz + MAP, classification=np.full(len(xyz), 2)).write(folder / "in.las")
    options["only_area"] = area and shapely.transform(area, lambda xy: xy + MAP[:2]).wkt
    sources = tuple(own if isinstance(own, str) else as_source(own) for own in lines)
    shaping, target = Shaping(max_void=max_void, break_lines=sources), folder / "out.xml"
    outcome = reduce_file(
        FileReduction(
            folder / "in.las",
            target,
            Options.read(options),
            memory=memory,
            force=True,
            shaping=shaping,
        )
    )
    faces = (read_faces(target) - MAP).round(6)
    assert shapely.is_ccw(shapely.linearrings(faces)).all()
    assert (outcome.triangles, outcome.vertices) == (len(faces), len(vertices_of(faces)))
    return faces, outcome


def footprint(faces):
    return shapely.coverage_union_all(shapely.polygons(faces[..., :2]))


def along(line, step=0.05):
    return shapely.get_coordinates(shapely.segmentize(line, step), include_z=line.has_z)


def assert_is_chain(faces, line):
    edges = shapely.linestrings(
        np.concatenate([faces[:, pair, :2] for pair in ([0, 1], [1, 2], [2, 0])])
    )
    places = shapely.points(along(line, 0.37)[:, :2])
    assert shapely.STRtree(edges).query_nearest(places, return_distance=True)[1].max() < 1e-5


def off_the_scan(faces, xy, xyz=XYZ):
    """How far the surface is from the whole scan's TIN, where both are."""
    found = errors_on(faces, np.c_[xy, LinearNDInterpolator(xyz[:, :2], xyz[:, 2])(xy)])
    assert np.isfinite(found).mean() > 0.5
    return found[np.isfinite(found)]


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize(
    "options", [{"rms_error": 0.012}, {"max_error": 0.06, "fewest": True}, {"max_error": 0.06}]
)
def test_lines_keep_the_kerb_and_the_limits_hold(tmp_path, options):
    _, plain = surface(tmp_path, **options)
    faces, outcome = surface(tmp_path, KERB, **options)
    for line in KERB:
        assert_is_chain(faces, shapely.linestrings(line))
        assert np.nanmax(errors_on(faces, along(shapely.linestrings(line)))) < 1e-4
    errors = errors_on(faces, XYZ)
    assert outcome.rmse == pytest.approx(rms(errors), rel=1e-4)
    if "rms_error" in options:
        assert 0.98 * 0.012 < rms(errors) <= 0.012
    else:
        assert errors.max() <= 0.06 + 1e-6 and outcome.largest_error == 0.06
    assert options == {"max_error": 0.06} or outcome.vertices < 0.8 * plain.vertices
    originals = set(map(tuple, XYZ)) & set(map(tuple, vertices_of(faces)))
    assert outcome.points == len(originals)
    listed = ElementTree.parse(tmp_path / "out.xml").findall(".//Breakline/PntList3D", LANDXML)
    for line, own in zip(KERB, listed, strict=True):
        vertices = np.array(own.text.split(), float).reshape(-1, 3)[:, [1, 0, 2]]
        assert vertices - MAP == pytest.approx(line, abs=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"max_error": 0.06},
        {"rms_error": 0.013, "max_error": 0.06},
        {
            "max_error": 0.06,
            "rules": ["area='POINT (612010 5432010)' buffer=6 rms-error=0.012 max-error=0.06"],
        },
        {"percent": 2, "method": "terrain"},
    ],
)
def test_the_surface_reaches_its_outline_and_its_holes(tmp_path, options):
    faces, outcome = surface(tmp_path, area=SITE, **options)
    expected = SITE & shapely.multipoints(XYZ[:, :2]).convex_hull
    assert (footprint(faces) ^ expected).area < 1e-3
    widths = 2 * shapely.area(triangles := shapely.polygons(faces)) / shapely.length(triangles)
    assert widths.min() > 1e-5
    inside = XYZ[shapely.intersects_xy(SITE, *XYZ.T[:2])]
    errors = errors_on(faces, inside)
    assert np.isfinite(errors).mean() > 0.999 and outcome.uncovered < 3
    at_outline = off_the_scan(faces, along(expected.buffer(-1e-5).boundary))
    if "percent" in options:
        assert outcome.points == round(0.02 * len(inside)) and rms(at_outline) < 0.02
    else:
        assert np.nanmax(errors) <= 0.06 + 1e-6 and np.quantile(at_outline, 0.99) <= 0.06
    assert "rms_error" not in options or rms(errors[np.isfinite(errors)]) <= 0.013


def test_a_pond_and_a_bay_stay_open_or_the_summary_tells_of_them(tmp_path):
    xyz = XYZ[(XYZ[:, 0] > 8) | (XYZ[:, 1] > 8)]
    faces, outcome = surface(tmp_path, max_void=3.0, xyz=xyz, rms_error=0.015)
    gaps = shapely.Point(POND).buffer(3.9) | shapely.box(0, 0, 7, 7)
    assert (footprint(faces) & gaps).area < 0.01 and outcome.far_percent is None
    assert np.isfinite(errors := errors_on(faces, xyz)).mean() > 0.999
    assert rms(errors[np.isfinite(errors)]) <= 0.015
    assert footprint(surface(tmp_path, max_void=9.0, rms_error=0.015)[0]).contains(
        shapely.Point(POND)
    )
    command = ["reduce", tmp_path / "in.las", tmp_path / "out.xml", "--max-error", 0.1, "--force"]
    figures = optd_json(*command)
    expected = 100 * np.pi * (4.1 - figures["far_length"]) ** 2 / 1200
    assert figures["far_percent"] == pytest.approx(expected, rel=0.15)
    assert "of the surface lies over 2 m from any point" in optd(*command).stdout
    with pytest.raises(DataError, match="larger max_void"):
        surface(tmp_path, max_void=0.001, percent=5)


@pytest.mark.parametrize("seed", range(12))
def test_lines_that_cross_touch_and_leave_the_scan(tmp_path, seed):
    """Half of the scans are grids, on whose points and diagonals the lines lie."""
    warnings.filterwarnings("ignore", "Break lines (differ in height|lie over or under|leave)")
    random = np.random.default_rng(seed)
    x, y = np.mgrid[:41, :31].reshape(2, -1) * 1.0
    xyz = scan(1500, 0, seed) if seed % 2 else np.c_[x, y, height(x, y)].round(3)
    lines = [random.integers(-1, 9, (3, 2)) * [5.0, 4.0] for _ in range(6)]
    lines = [np.vstack([[[20, 12 + 2 * n]], own]) for n, own in enumerate(lines)]
    lines[:2] = [np.c_[own, height(*own.T)] for own in lines[:2]]
    area = SITE if seed % 3 == 0 else None
    criterion = ({"max_error": 0.05}, {"max_error": 0.05, "fewest": True})[seed // 6]
    faces, outcome = surface(tmp_path, lines, area, xyz=xyz, **criterion)
    within = shapely.multipoints(xyz[:, :2]).convex_hull & (area or shapely.box(0, 0, 40, 30))
    for line in lines:
        assert_is_chain(faces, shapely.linestrings(line[:, :2]) & within)
    assert footprint(faces).area == pytest.approx(shapely.area(shapely.polygons(faces)).sum())
    assert (within - footprint(faces)).area < 1e-3
    with_heights = shapely.multilinestrings([shapely.linestrings(own[:, :2]) for own in lines[:2]])
    free = xyz[shapely.distance(with_heights, shapely.points(xyz[:, :2])) > 1e-5]
    free = free[shapely.contains_xy(within.buffer(-1e-5), *free.T[:2])]
    assert errors_on(faces, free).max() <= 0.05 + 1e-6 <= outcome.largest_error + 1e-6


def test_a_flat_drawing_is_laid_on_the_scan_and_degrees_are_projected(tmp_path):
    drawing, line = ezdxf.new(), np.array([[-5, 20], [25, 15], [10, 3]])
    drawing.modelspace().add_lwpolyline(line + MAP[:2])
    drawing.saveas(tmp_path / "line.dxf")
    degrees = Transformer.from_crs(25832, 4326, always_xy=True).transform(*(KERB[0] + MAP).T)
    kerb = {"type": "LineString", "coordinates": np.transpose(degrees).tolist()}
    (tmp_path / "kerb.geojson").write_text(json.dumps(kerb))
    faces, _ = surface(tmp_path, [str(tmp_path / "line.dxf")], max_error=0.06)
    on_scan = shapely.linestrings(line) & shapely.box(0.1, 0, 40, 30)
    assert_is_chain(faces, on_scan)
    assert off_the_scan(faces, along(on_scan)).max() <= 0.06 and faces[..., 0].min() >= 0
    faces, _ = surface(tmp_path, [str(tmp_path / "kerb.geojson")], max_error=0.06)
    assert abs(vertices_of(faces) - KERB[0][1]).max(axis=1).min() < 0.002


def test_doubtful_lines_get_a_warning_that_says_where(tmp_path):
    lifted = np.array([[5, 5, 0], [15, 5, 0.5], [25, 5, 0]])
    with pytest.warns(
        OptdWarning, match=r"under the scan: by (49|50) cm at X 61201[45]\.\d+, Y 5432005.00"
    ):
        assert errors_on(surface(tmp_path, [lifted], max_error=0.06)[0], XYZ).max() <= 0.5
    crossing = [np.array([[5, 5, 0.04], [15, 5, 0.04]]), np.array([[10, 2, -0.04], [10, 8, -0.04]])]
    with pytest.warns(OptdWarning, match="meet: by 8.0 cm at X 612010.00, Y 5432005.00"):
        surface(tmp_path, crossing, max_error=0.06)
    with pytest.warns(OptdWarning, match="leave the scan"):
        surface(tmp_path, [np.array([[20, 5, 0], [20, -9, 0]])], max_error=0.06)
    with pytest.warns(OptdWarning, match="No line .* lies on the surface"):
        surface(tmp_path, [lifted + 100], max_error=0.06)
    with pytest.raises(DataError, match="It has no line"):
        surface(tmp_path, ["POINT (1 2)"], max_error=0.06)


@pytest.mark.long
@pytest.mark.parametrize("most_held", [0, 10**7])
def test_in_parts_every_limit_holds_across_the_seams(tmp_path, monkeypatch, most_held):
    monkeypatch.setattr("pdal_optd.cad.refitting._MOST_HELD", most_held)
    xyz = scan(850_000)
    limits = {"rms_error": 0.011, "max_error": 0.06}
    faces, outcome = surface(tmp_path, KERB[:1], SITE, 3.0, xyz, 300_000_000, **limits)
    errors = errors_on(faces, xyz[shapely.contains_xy(SITE, *xyz.T[:2])])
    assert outcome.parts > 1 and outcome.vertices < 3000 and np.isfinite(errors).mean() > 0.999
    assert 0.0104 < rms(errors[np.isfinite(errors)]) <= 0.011
    assert np.count_nonzero(errors > 0.06 + 1e-6) == 0
    assert_is_chain(faces, shapely.linestrings(KERB[0][:, :2]) & SITE)


def test_obj_has_the_triangles_of_landxml(tmp_path):
    faces, _ = surface(tmp_path, max_error=0.1)
    optd("reduce", tmp_path / "in.las", tmp_path / "out.obj", "--max-error", 0.1)
    rows = [line.split() for line in (tmp_path / "out.obj").read_text().splitlines()]
    vertices, corners = (np.array([r[1:] for r in rows if r[0] == kind], float) for kind in "vf")
    assert (vertices - MAP)[corners.astype(int) - 1] == pytest.approx(faces, abs=1e-6)

"""Which points lie in an area: the same as Shapely says, point for point."""

import numpy as np
import pytest
import shapely
from pyproj import Geod
from support import MAP, las_of, terrain

from pdal_optd import DataError, OptdWarning, rank, reduce
from pdal_optd.areas import area_source
from pdal_optd.areas.region import region_of
from pdal_optd.methods import METHODS

GRID = np.mgrid[-50:1050:5, -50:1050:5].reshape(2, -1).T / 10  # many lie on edges and corners
XY = np.vstack([GRID, np.random.default_rng(0).uniform(-5, 105, (40_000, 2)).round(1)])


def star(vertices, seed=0):
    angles = np.linspace(0, 2 * np.pi, vertices, endpoint=False)
    radii = np.random.default_rng(seed).uniform(20, 50, vertices)
    return shapely.Polygon(50 + radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)]))


POLYGONS = {
    "box": shapely.box(10, 10, 60, 70),
    "diamond": shapely.Polygon([(50.1, 0.3), (100.1, 50.3), (50.1, 100.3), (0.1, 50.3)]),
    "holes": shapely.box(0, 0, 100, 100).difference(star(12) | shapely.box(2, 2, 9, 9)),
    "islands": shapely.MultiPolygon([shapely.box(n, n, n + 10, n + 10) for n in range(0, 90, 10)]),
    "jagged": star(3000),
    "sliver": shapely.Polygon([(0, 50), (100, 50), (100, 50.001)]),
}


@pytest.mark.parametrize("origin", [(0, 0), MAP[:2]])
@pytest.mark.parametrize("name", POLYGONS)
def test_polygons(name, origin):
    polygon, xy = shapely.transform(POLYGONS[name], lambda xy: xy + origin), XY + origin
    expected = shapely.intersects_xy(polygon, *xy.T)
    assert expected.any() and not expected.all()
    assert np.array_equal(region_of(area_source(polygon), None).covers(xy.T), expected)


@pytest.mark.parametrize("buffer", [0.37, 11.13])
@pytest.mark.parametrize(
    "shape",
    [
        shapely.LineString([(n, 50 + 30 * np.sin(n / 9)) for n in range(100)]),
        shapely.MultiPoint([(20, 20), (25, 21), (80, 3)]),
        shapely.GeometryCollection(
            [star(9), shapely.Point(0, 0), shapely.LineString([(0, 90), (9, 99)])]
        ),
    ],
)
def test_a_buffer_is_a_distance(shape, buffer):
    expected = shapely.distance(shape, shapely.points(XY)) <= buffer
    assert np.array_equal(region_of(area_source(shape), None, buffer).covers(XY.T), expected)


def test_in_degrees_a_buffer_is_in_metres():
    xyz = terrain() * (1e-5, 1e-5, 1) + (9, 60, 0)
    rule = {"area": "POINT (9.0005 60.0005)", "buffer": "20m", "percent": 0}
    metres = Geod(ellps="WGS84").inv(*np.full((len(xyz), 2), (9.0005, 60.0005)).T, *xyz.T[:2])[2]
    clear = abs(metres - 20) > 0.01
    assert np.array_equal(
        reduce(xyz, crs="EPSG:4326", rules=[rule]).mask[clear], metres[clear] > 20
    )


@pytest.mark.parametrize("method", METHODS)
def test_only_area_gives_the_points_of_a_cloud_that_was_clipped_first(method):
    xyz, site = terrain(decimals=3), star(20)
    inside = shapely.intersects_xy(site, *xyz.T[:2])
    result = reduce(xyz, percent=10, method=method, only_area=site)
    assert result.input_points == inside.sum() and not result.mask[~inside].any()
    assert np.array_equal(result.mask[inside], reduce(xyz[inside], percent=10, method=method).mask)


def test_a_ranking_is_clipped_too():
    xyz = terrain()
    mask = rank(xyz, only_area=POLYGONS["box"]).cut(percent=100).mask
    assert np.array_equal(mask, shapely.intersects_xy(POLYGONS["box"], *xyz.T[:2]))


def test_a_polygon_that_crosses_itself_keeps_both_lobes():
    xyz = terrain()
    with pytest.warns(OptdWarning, match="crosses itself near 50 50"):
        mask = reduce(
            xyz, percent=100, only_area="POLYGON ((0 0, 100 100, 100 0, 0 100, 0 0))"
        ).mask
    assert np.array_equal(mask, abs(xyz[:, 0] - 50) > abs(xyz[:, 1] - 50))


def test_an_area_that_misses_the_cloud_is_told_with_both_extents():
    las, far = las_of(terrain() + MAP), shapely.box(500_000, 5_000_000, 500_100, 5_000_200)
    extents = "X 500000 to 500100, Y 5000000 to 5000200.* X 612000 to 612100, Y 5432000 to 5432100"
    with pytest.raises(DataError, match=extents):
        reduce(las, percent=10, only_area=far)
    with pytest.warns(OptdWarning, match=f"Rule 1 .* matches no point.*{extents}"):
        assert reduce(las, percent=10, rules=[{"area": far, "percent": 100}]).points == 500

"""Our reading of WKT against pyproj's."""

import pytest
from pyproj import CRS, Geod
from pyproj.database import get_units_map

from pdal_optd.crs.units import unit_factors
from pdal_optd.crs.wkt import Units, units_in
from pdal_optd.support.lengths import METRES


@pytest.mark.parametrize("version", ["WKT1_GDAL", "WKT1_ESRI", "WKT2_2015", "WKT2_2019"])
@pytest.mark.parametrize(
    "code", ["4326", "4807", "4269+6360", "2992", "2992+5703", "26910+8228", "25832"]
)
def test_units_match_pyproj(code, version):
    crs = CRS(f"EPSG:{code}")
    sizes = [pytest.approx(axis.unit_conversion_factor) for axis in crs.axis_info]
    assert units_in(crs.to_wkt(version, pretty=True)) == Units(
        crs.is_geographic, sizes[0], sizes[2] if "+" in code else None
    )


@pytest.mark.parametrize("text", ["", "]]", 'PROJCS["cut off', 'LOCAL_CS["x",UNIT["unknown",0]]'])
def test_wkt_without_units_says_nothing(text):
    assert units_in(text) == Units()


def test_heights_are_brought_to_the_horizontal_unit():
    assert unit_factors("EPSG:2992+5703", 0) == pytest.approx((1, 1, 1 / 0.3048))
    assert unit_factors("EPSG:26910+8228", 0) == pytest.approx((1, 1, 0.3048))


@pytest.mark.parametrize("latitude", [0, -33.9, 71.2])
def test_a_degree_is_as_long_as_on_the_ellipsoid(latitude):
    steps = [(0.001, latitude), (0, latitude + 0.001)]
    metres = [1000 * Geod(ellps="WGS84").inv(0, latitude, *to)[2] for to in steps]
    assert unit_factors("EPSG:4326", latitude) == pytest.approx((*metres, 1), rel=1e-6)


def test_the_units_that_can_be_typed_are_as_long_as_projs():
    known = {unit.proj_short_name: unit.conv_factor for unit in get_units_map().values()}
    known |= {"usft": known["us-ft"], "dm": 0.1}  # some releases of PROJ have 0.01 for that
    assert pytest.approx({name: known[name] for name in METRES}, rel=1e-12) == METRES

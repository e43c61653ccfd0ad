"""Our reading of WKT against pyproj's."""

import pytest
from pyproj import CRS

from pdal_optd.crs.wkt import Units, units_in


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

"""A density, a gap alone, and lengths with units."""

import numpy as np
import pytest
from support import MAP, largest_gap, las_of, terrain

from pdal_optd import OptdWarning, UsageError, rank, reduce

FEET = "EPSG:2994"


@pytest.mark.parametrize("method", ["douglas-peucker", "surface", "voxel"])
def test_a_density_counts_only_the_area_that_is_covered(method):
    field = terrain(40_000)
    road = terrain(40_000) * (10, 0.1, 1) @ [[0.8, 0.6, 0], [-0.6, 0.8, 0], [0, 0, 1]]
    for xyz, area in ((field, 1e4), (road, 1e4), (np.vstack([field, field + 900]), 2e4)):
        kept = reduce(xyz, density=0.5, method=method).points
        assert kept == pytest.approx(0.5 * area, rel=0.1)


def test_a_density_above_the_clouds_keeps_all_and_says_so():
    with pytest.warns(OptdWarning, match="have only 0.[45]"):
        assert reduce(terrain(), density=3).points == 5000


def test_a_gap_alone_keeps_only_what_it_needs():
    xyz = terrain(20_000)
    mask = reduce(xyz, max_gap=3).mask
    # Discs of half the gap around the kept points do not overlap, but for the two extremes.
    assert largest_gap(xyz, mask) <= 3 and mask.sum() < 1.3 * 1e4 / (np.pi * 1.5**2)
    assert not (mask & ~reduce(xyz, max_gap=3, percent=10).mask).any()


@pytest.mark.parametrize(
    ("typed", "plain"),
    [
        ({"max_error": "15.24cm"}, {"max_error": 0.5}),
        ({"tolerance": "6 in", "strip_width": "1yd"}, {"tolerance": 0.5, "strip_width": 3}),
        ({"spacing": "0,6096 m"}, {"spacing": 2}),
        ({"max_gap": "3 Feet"}, {"max_gap": 3}),
        ({"density": "1/m2"}, {"density": 0.3048**2}),
        (
            {"tolerance": "72in2", "method": "visvalingam"},
            {"tolerance": 0.5, "method": "visvalingam"},
        ),
    ],
)
def test_units_are_converted_through_the_crs(typed, plain):
    las = las_of(terrain() + MAP, crs=FEET)
    result = reduce(las, **typed)
    assert (result.mask == reduce(las, **plain).mask).all() and result.unit == "ft"


def test_a_cut_takes_units_too():
    ranking = rank(terrain(), method="tin", crs=FEET)
    assert (ranking.cut(max_error="6in").mask == ranking.cut(max_error=0.5).mask).all()


def test_without_a_crs_a_unit_means_that_the_points_are_in_metres():
    with pytest.warns(OptdWarning, match="taken to be in metres"):
        result = reduce(terrain(), max_error="35cm")
    assert (result.mask == reduce(terrain(), max_error=0.35).mask).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_error": "5 furlongs"}, "unit among"),
        ({"max_error": "5m2"}, "like 5cm"),
        ({"density": "5m"}, "like 4/m2"),
        ({"tolerance": "5cm", "method": "visvalingam"}, "an area"),
        ({"spacing": "-1cm"}, "spacing"),
        ({"percent": "5cm"}, "not a number"),
    ],
)
def test_wrong_units(options, message):
    with pytest.raises(UsageError, match=message):
        reduce(terrain(100), **options)


@pytest.mark.filterwarnings("ignore:Keeping 1 of")
def test_the_lowest_density_still_keeps_a_point():
    assert reduce(terrain(), density=1e-9).points == 1

"""The strip methods against textbook versions and Shapely."""

import numpy as np
import pytest
import shapely
from support import terrain, textbook_douglas_peucker

from pdal_optd import rank, reduce


def by_strips(xyz, width, axis, simplify):
    along = "xy".index(axis)
    strip = np.floor((xyz[:, 1 - along] - xyz[:, 1 - along].min()) / width)
    kept = {xyz[:, 2].argmin(), xyz[:, 2].argmax()}
    for number in np.unique(strip):
        rows = np.flatnonzero(strip == number)
        rows = rows[np.lexsort((xyz[rows, 2], xyz[rows, along]))]
        kept |= set(rows[simplify(xyz[rows][:, [along, 2]])])
    return sorted(kept)


def shapely_simplify(profile, tolerance):
    line = shapely.LineString(np.column_stack([profile, np.arange(len(profile))]))
    return shapely.get_coordinates(
        line.simplify(tolerance, preserve_topology=False), include_z=True
    )[:, 2].astype(int)


def textbook_visvalingam(profile, least_area):
    kept = list(range(len(profile)))
    while len(kept) > 2:
        one, other = (
            profile[kept[1:-1]] - profile[kept[:-2]],
            profile[kept[2:]] - profile[kept[:-2]],
        )
        areas = abs(one[:, 0] * other[:, 1] - one[:, 1] * other[:, 0]) / 2
        if areas.min() > least_area:
            break
        del kept[areas.argmin() + 1]
    return kept


@pytest.mark.parametrize(
    ("method", "oracle"),
    [
        ("douglas-peucker", textbook_douglas_peucker),
        ("douglas-peucker", shapely_simplify),
        ("visvalingam", textbook_visvalingam),
    ],
)
@pytest.mark.parametrize(
    ("seed", "axis", "tolerance"), [(0, "x", 0.02), (1, "y", 0.3), (2, "x", 1.5)]
)
def test_tolerance_matches_the_oracle(method, oracle, seed, axis, tolerance):
    xyz = terrain(3000, seed)
    expected = by_strips(xyz, 4.0, axis, lambda profile: oracle(profile, tolerance))
    options = {"method": method, "strip_width": 4.0, "axis": axis}
    assert np.flatnonzero(reduce(xyz, tolerance=tolerance, **options).mask).tolist() == expected
    assert np.flatnonzero(rank(xyz, **options).cut(tolerance=tolerance).mask).tolist() == expected


@pytest.mark.parametrize("power", [0.5, 1, 2])
def test_a_sawtooth_that_splits_one_tooth_at_a_time_matches_shapely(power):
    n = np.arange(4000)
    z = (n % 2) * (1 + (n / 40) ** power) + np.random.default_rng(0).normal(0, 1e-3, len(n))
    xyz = np.column_stack([n * 5.0, 0 * n, z])
    for tolerance in (2, 4.5):
        expected = by_strips(xyz, 1, "x", lambda profile, t=tolerance: shapely_simplify(profile, t))
        assert np.flatnonzero(reduce(xyz, tolerance=tolerance, axis="x").mask).tolist() == expected


def test_points_at_one_distance_along_are_ordered_by_height():
    xyz = terrain(2000)
    xyz[:, 0] = xyz[:, 0] // 20 * 20
    expected = by_strips(xyz, 50, "x", lambda profile: shapely_simplify(profile, 0.5))
    assert (
        np.flatnonzero(reduce(xyz, tolerance=0.5, strip_width=50, axis="x").mask).tolist()
        == expected
    )


def test_the_reported_tolerance_brackets_the_cut():
    xyz = terrain()
    result = reduce(xyz, percent=20, max_gap="off")
    same_strips = {"strip_width": result.strip_width, "axis": result.axis}
    coarser, finer = (
        reduce(xyz, tolerance=result.tolerance * factor, **same_strips).mask
        for factor in (1, 0.9999)
    )
    assert not (coarser & ~result.mask).any() and not (result.mask & ~finer).any()


def test_strips_cross_a_ditch():
    xyz = terrain(60_000) * (1.5, 1, 0)
    xyz[:, 2] -= np.exp(-((xyz[:, 1] % 20 - 10) ** 2))
    assert reduce(xyz, percent=10).axis == "y"
    assert reduce(xyz * (1, 1, 0), percent=10).axis == "x"


@pytest.mark.parametrize("along", [0.1, 0.9])
def test_a_point_beyond_a_steep_segments_end_is_measured_to_that_end(along):
    beyond = -1 if along < 0.5 else 11
    profile = [[0, 0, 0], [along, 0, beyond], [1, 0, 10]]
    xyz = np.array([*profile, [0, 9, -50], [1, 9, 50]])  # another strip holds the extremes
    ranking = rank(xyz, strip_width=1, axis="x", max_gap="off")
    assert ranking.significance[1] == pytest.approx(np.hypot(0.1, 1))

"""Each kind of object that is hard to find, alone on a generated field."""

import numpy as np
import pytest

from pdal_optd import rank, reduce

RANDOM = np.random.default_rng(0)
GROUND = RANDOM.uniform((0, 0, 0), (40, 40, 0.02), (160_000, 3))


def column(radius, height, count):
    turn = RANDOM.uniform(0, 2 * np.pi, count)
    plan = 20 + radius * np.column_stack([np.cos(turn), np.sin(turn)])
    return np.column_stack([plan, RANDOM.uniform(0, height, count)])


def crown(height, count):
    return RANDOM.normal((20, 20, height), (1.2, 1.2, 0.8), (count, 3))


def favoured(parts, bright=None, **options):
    """The share of each part, and of the ground, that ranks before all shape."""
    parts = [*parts, GROUND]
    xyz, kind = np.vstack(parts), np.repeat(range(len(parts)), list(map(len, parts)))
    intensity = np.random.default_rng(1).normal(900, 100, len(xyz)) + 5000 * (kind == bright)
    points = dict(zip("XYZ", xyz.T), Intensity=intensity)
    first = np.isinf(rank(points, **options).significance)
    return [first[kind == number].mean() for number in range(len(parts))]


def test_a_stout_trunk_needs_preserve_trees():
    tree = [column(0.45, 3, 2500), crown(5.5, 8000)]
    trunk, leaves, ground = favoured(tree, preserve_trees=True)
    assert trunk > 0.85 and leaves < 0.25 and ground < 0.02  # a fifth are on its axis
    assert favoured(tree, preserve_objects=True)[0] < 0.3


def test_a_pole_is_followed_through_foliage():
    pole, leaves, _ = favoured([column(0.08, 8, 800), crown(6.5, 6000)], preserve_objects=True)
    assert pole > 0.95 and leaves < 0.1


def test_a_bundle_of_wires():
    along = RANDOM.uniform(2, 38, 700)
    heights = 7 + RANDOM.choice([0, 0.25, 0.5, 0.75], len(along))
    bundle = np.column_stack([along, 10 + 0.3 * along, heights])
    assert favoured([bundle], preserve_objects=True)[0] > 0.9


@pytest.mark.parametrize("method", ["douglas-peucker", "centroid"])
@pytest.mark.parametrize(("bright", "found"), [(0, True), (None, False)])
def test_a_sign_on_a_wall_is_found_by_its_coating(bright, found, method):
    sign = RANDOM.uniform((19, 19.7, 3), (20, 19.72, 4), (200, 3))
    wall = RANDOM.uniform((10, 20, 0), (30, 20.02, 6), (12_000, 3))
    shares = favoured([sign, wall], bright, preserve_objects=True, method=method)
    assert (shares[0] > 0.9) == found and shares[1] < 0.05


def test_a_facades_scan_lines_are_no_wires_but_a_pole_before_it_is_a_pole():
    along, height = np.mgrid[5:35:0.1, 2:14:0.45].reshape(2, -1)
    facade = np.column_stack([along, 23 + 0.05 * (along - 20), height])
    facade += RANDOM.normal(0, 0.005, facade.shape)
    parts = [facade, column(0.08, 8, 800)]
    assert favoured(parts, preserve_objects=True)[0] > 0.5, "strips keep their released points"
    wall, pole, _ = favoured(parts, preserve_objects=True, method="centroid")
    assert wall < 0.1 and pole > 0.95  # its rim has wall on one side only


def test_a_small_budget_thins_each_object_and_leaves_a_quarter_for_the_rest():
    """Twelve dense masts would take the budget several times over; the posts must not vanish."""
    spots = [(x - 20, y - 20, 0) for x in range(4, 40, 6) for y in range(5, 40, 10)]
    objects = [
        (column(0.08, 9, 1500) if number % 2 else column(0.03, 1.5, 60)) + spot
        for number, spot in enumerate(spots)
    ]
    xyz = np.vstack([*objects, GROUND])
    mask = reduce(xyz, percent=1, method="surface", preserve_objects=True).mask
    *of_objects, of_ground = np.split(mask, np.cumsum(list(map(len, objects))))
    for own, kept in zip(objects, of_objects):
        assert kept.sum() >= 5 and np.ptp(own[kept, 2]) > 0.7 * np.ptp(own[:, 2])
    assert of_ground.sum() > 0.22 * mask.sum()

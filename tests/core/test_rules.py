"""Each rule is a reduction of its own points, as if they were the whole cloud."""

import numpy as np
import pytest
import shapely
from support import MAP, las_of, surface_error, terrain

from pdal_optd import BudgetError, DataError, OptdWarning, UsageError, rank, reduce
from pdal_optd.options import Options

CLASSES = np.random.default_rng(0).choice([2, 2, 2, 5, 7, 14], 12_000)
LAS = las_of(terrain(12_000) + MAP, classification=CLASSES)
AXIS = shapely.LineString(MAP[:2] + np.array([(0, 20), (100, 70)]))
ON_ROAD = shapely.distance(AXIS, shapely.points(LAS.xyz[:, :2])) <= 8


def alone(rows, **options):
    return reduce(LAS.points[rows], crs="EPSG:25832", **options).mask


def test_a_point_belongs_to_its_first_rule_and_the_rest_to_the_main_options():
    rules = [
        {"classes": [7, 18], "percent": 0},
        {"area": AXIS, "buffer": "8m", "classes": 2, "spacing": "150cm"},
        "classes=2 max-error=10cm",
        "classes=14 percent=100",
    ]
    result = reduce(LAS, percent=5, method="voxel", rules=rules)
    road, fields, rest = ON_ROAD & (CLASSES == 2), ~ON_ROAD & (CLASSES == 2), CLASSES == 5
    assert np.array_equal(result.mask[road], alone(road, spacing=1.5))
    by_itself = alone(fields, max_error=0.1)  # it gets more points only along the road
    assert result.mask[fields][by_itself].all()
    added = LAS.xyz[fields][result.mask[fields] & ~by_itself, :2]
    assert len(added) < 0.05 * by_itself.sum()
    assert shapely.distance(AXIS, shapely.points(added)).max() < 16
    assert np.array_equal(result.mask[rest], alone(rest, percent=5, method="voxel"))
    assert result.mask[CLASSES == 14].all() and not result.mask[CLASSES == 7].any()
    ground = LAS.xyz[(CLASSES == 2) & result.mask]
    assert surface_error(LAS.xyz[fields], ground).max() <= 0.1 + 1e-6
    rows = [*result.summary()["rules"], result.summary()["rest"]]
    subsets = [CLASSES == 7, road, fields, CLASSES == 14, rest]
    assert [(row["input_points"], row["points"]) for row in rows] == [
        (own.sum(), result.mask[own].sum()) for own in subsets
    ]
    assert [row["method"] for row in rows] == [None, "poisson", "tin", None, "voxel"]
    assert rows[2]["asked"] == {"classes": [2], "max_error": "10cm"} and rows[2]["tolerance"] == 0.1
    assert (result.input_points, result.points) == (12_000, result.mask.sum())


def test_a_rule_that_shares_no_terrain_gets_no_more_points():
    result = reduce(LAS, percent=5, rules="classes=2 max-error=10cm")
    assert np.array_equal(result.mask[CLASSES == 2], alone(CLASSES == 2, max_error=0.1))


@pytest.mark.parametrize("classes", [None, (2, 11), (1, 6)], ids=str)
@pytest.mark.parametrize("rest", [{"max_error": 0.4}, {"count": 300, "method": "tin"}], ids=str)
def test_bounds_hold_in_the_tin_of_all_kept_points(classes, rest):
    points = dict(zip("XYZ", LAS.xyz.T))
    road = {"area": AXIS, "buffer": 8}
    if classes:  # each rule has a class of its own, but together they are one surface
        points["Classification"] = np.where(ON_ROAD, classes[1], classes[0])
        road = {"classes": classes[1]}
    result = reduce(points, **rest, rules=[road | {"max_error": 0.1, "fewest": True}])
    apart = np.zeros(len(LAS), bool)
    apart[ON_ROAD] = reduce(LAS.xyz[ON_ROAD], max_error=0.1, fewest=True).mask
    apart[~ON_ROAD] = reduce(LAS.xyz[~ON_ROAD], **rest).mask
    assert np.nanmax(surface_error(LAS.xyz, LAS.xyz[apart])[ON_ROAD]) > 0.12  # there was a seam
    errors = surface_error(LAS.xyz, LAS.xyz[result.mask])
    errors[result.mask] = 0  # SciPy may take a corner of the hull to lie outside it
    assert errors[ON_ROAD].max() <= 0.1 + 1e-6 and result.rules[0].largest_error == 0.1
    assert result.rules[0].points == result.mask[ON_ROAD].sum()
    assert result.points == result.mask.sum() and result.mask[apart].all()
    assert result.largest_error == result.rest.largest_error >= errors.max() - 1e-6
    if "count" in rest:
        assert result.rest.points == result.mask[~ON_ROAD].sum() == 300
    else:
        assert result.largest_error == 0.4


def test_points_over_each_other_are_counted_for_each_rule():
    xyz = terrain(3000, decimals=3)
    stacks = xyz[(xyz[:, 0] < 40)][:7] + np.array([0, 0, 5])
    with pytest.warns(OptdWarning, match="Rule 1: .* share X and Y"):
        result = reduce(
            np.vstack([xyz, stacks]),
            rules=[{"area": shapely.box(-1, -1, 50, 101), "max_error": 0.2}],
        )
    assert result.shared_xy == result.rules[0].shared_xy >= 7
    assert result.rules[0].largest_error is None


def test_without_a_main_criterion_the_rest_stays_and_shared_options_still_hold():
    site = shapely.box(*MAP[:2], *MAP[:2] + 60)
    inside = shapely.intersects_xy(site, LAS.x, LAS.y)
    mask = reduce(LAS, only_classes=[2, 5], only_area=site, rules="classes=2,14 count=77").mask
    assert np.array_equal(mask[CLASSES != 2], (inside & (CLASSES == 5))[CLASSES != 2])
    assert mask[CLASSES == 2].sum() == 77 == mask[inside & (CLASSES == 2)].sum()


def test_up_holds_for_the_rules():
    xyz, rule = terrain(decimals=3), {"area": shapely.box(0, 0, 50, 50), "max_error": 0.2}
    lying = np.column_stack([xyz[:, 0], xyz[:, 2], -xyz[:, 1]])
    assert np.array_equal(reduce(lying, up="y", rules=[rule]).mask, reduce(xyz, rules=[rule]).mask)


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        (
            {"rules": "classes=6 percent=5"},
            r"Rule 1 \(classes=6 percent=5\) matches no .* 2, 5, 7, 14",
        ),
        ({"rules": ["classes=2 percent=5", "classes=2 percent=9"]}, "Rule 2 .* earlier rule"),
        ({"rules": "classes=2 percent=5", "method": "voxel"}, "method does nothing without a main"),
        ({"rules": "classes=2 percent=5 fewest"}, "Rule 1: fewest does nothing"),
        ({"rules": "classes=2 count=99999"}, "Rule 1: count is 99,999"),
    ],
)
def test_warnings(options, warning):
    with pytest.warns(OptdWarning, match=warning):
        reduce(LAS, **options)


@pytest.mark.parametrize(
    ("rule", "kind", "message"),
    [
        ("percent=5", UsageError, "needs classes, an area or both"),
        ("classes=2", UsageError, "criterion of its own"),
        ("classes=2 percent=5 count=9", UsageError, "exactly one of"),
        ("classes=2 percent=0 count=9", UsageError, "exactly one of"),
        ("classes=2 percent=-1", UsageError, "out of range"),
        ("classes=2 percent=5 percent=6", UsageError, "given twice"),
        ("clases=2 percent=5", UsageError, "Did you mean 'classes'"),
        ("classes=2 buffer=3 percent=5", UsageError, "buffer needs an area"),
        ("classes=2 percent=5 noise=rank", UsageError, "holds for all points"),
        ("ground", UsageError, "not key=value"),
        ("classes=2 count=5 max-gap=1", BudgetError, "needs .* points"),
    ],
)
def test_refusals_name_the_rule(rule, kind, message):
    with pytest.raises(kind, match=f"^Rule 2: .*{message}"):
        reduce(LAS, rules=["classes=7 percent=0", rule])


def test_what_rules_cannot_do():
    with pytest.raises(DataError, match="no classification"):
        reduce(terrain(), rules="classes=2 percent=5")
    with pytest.raises(UsageError, match="no common ranking"):
        rank(LAS, rules="classes=2 percent=5")


@pytest.mark.parametrize(
    "text",
    [
        "classes=2,9 area=my O'Neil.shp max-error=10cm fewest",
        'class = 2, 9; area="my O\'Neil.shp", --fewest max_error=10 cm',
    ],
)
def test_a_rule_as_people_type_it(text):
    spelt_out = {"classes": [2, 9], "area": "my O'Neil.shp", "max_error": "10cm", "fewest": True}
    options = Options.read({"rules": text})
    assert options.given() == Options.read({"rules": [spelt_out]}).given()
    assert Options.read(options.given()) == options

"""The same cloud gives the same points, in whatever order they come."""

import warnings

import laspy
import numpy as np
import pytest
from support import MAP, las_of, run_pdal, terrain
from tree_files import write_copc

from pdal_optd import rank, reduce
from pdal_optd.cli.street_scene import street_scene
from pdal_optd.cloud import as_cloud
from pdal_optd.core.settings import choose_settings
from pdal_optd.core.steps import rank_points
from pdal_optd.methods.blind import ranking
from pdal_optd.methods.surface import loss
from pdal_optd.options import Options
from pdal_optd.preparation.prepared import Prepared
from pdal_optd.stage import stage_json

SURFACE, TIN, CENTROID = ({"method": name} for name in ("surface", "tin", "centroid"))
IN_ANY_ORDER = [
    SURFACE | {"percent": 10},
    SURFACE | {"percent": 2, "preserve_objects": True, "preserve_trees": True},
    SURFACE | {"percent": 10, "preserve_colour": True, "preserve_intensity": True},
    SURFACE | {"max_error": 0.2, "preserve_intensity": True},
    SURFACE | {"density": 1, "keep_classes": 9, "smooth": "svd"},
    SURFACE | {"percent": 99.5, "max_gap": "off"},
    TIN | {"percent": 10},
    TIN | {"percent": 70, "only_classes": [2, 7]},
    TIN | {"count": 3000, "max_gap": "off", "preserve_objects": True},
    CENTROID | {"percent": 40},
    CENTROID | {"spacing": 0.5},
    {"rules": [{"classes": 2, "percent": 5} | TIN], "percent": 20} | SURFACE,
]


def with_awkward_points(xyz, classes, seed=0):
    """The points at centimetres, with noise, and with duplicates that differ in all else."""
    random = np.random.default_rng(seed)
    again = random.integers(0, len(xyz), len(xyz) // 50)
    xyz = np.vstack([xyz, xyz[again]]).round(2)
    classes = np.append(classes, random.choice([1, 2, 9], len(again))).astype("u1")
    classes[random.choice(np.setdiff1d(np.arange(len(xyz) - len(again)), again), 900)] = 7
    points = dict(zip("XYZ", xyz.T)) | {"Classification": classes}
    for name in ("Intensity", "Red", "Green", "Blue"):
        points[name] = (np.sin(xyz[:, 0]) * 9000 + random.integers(9000, 20_000, len(xyz))).astype(
            "u2"
        )
    return points


@pytest.fixture(scope="module", params=["street", "grid"])
def points(request):
    """Each has more points than a sample. On the grid, nearly everything ties."""
    if request.param == "street":
        scene = street_scene(100_000)
        return with_awkward_points(scene.xyz, scene.classification)
    x, y = np.mgrid[:300, :300].reshape(2, -1) / 4
    xyz = np.column_stack([x, y, np.sin(x / 9).round(1).clip(-0.5, 0.5)]) + MAP
    return with_awkward_points(xyz, np.where(y < 50, 2, 1))


def reduced_in_order(points, order, options):
    mask = np.zeros(len(order), np.bool_)
    with warnings.catch_warnings(action="ignore"):
        result = reduce({name: values[order] for name, values in points.items()}, **options)
    mask[order] = result.mask
    return mask, result.summary()


def assert_same_in_any_order(points, options):
    rows = np.arange(len(points["X"]))
    mask, summary = reduced_in_order(points, rows, options)
    assert 0 < mask.sum() < len(mask)
    other, its_summary = reduced_in_order(
        points, np.random.default_rng(1).permutation(rows), options
    )
    assert np.array_equal(other, mask) and its_summary == summary


@pytest.mark.parametrize(
    "options", IN_ANY_ORDER, ids=lambda options: "-".join(map(str, [options["method"], *options]))
)
def test_shuffled(points, options):
    assert_same_in_any_order(points, options)


def test_voxel_does_depend_on_it(points):
    with pytest.raises(AssertionError):
        assert_same_in_any_order(points, {"percent": 10, "method": "voxel"})


def test_centroids_first_guess_in_a_large_cloud(points, monkeypatch):
    monkeypatch.setattr(ranking, "_TRIAL_POINTS", 20_000)
    monkeypatch.setattr(ranking, "_SQUARE_SPACINGS", 30)
    assert_same_in_any_order(points, CENTROID | {"percent": 10})


def test_the_gap_of_a_large_cloud_comes_from_some_of_its_blocks(points, monkeypatch):
    def gap():
        prepared = Prepared(as_cloud(points), options := Options(percent=10, method="surface"))
        ranked = rank_points(prepared.participants, choose_settings(options, prepared.overview))
        return loss.Loss(*ranked.tuning["loss"]).gap_squared ** 0.5

    of_all = gap()
    monkeypatch.setattr(loss, "_POINTS_TO_COVER", len(points["X"]) // 2)
    monkeypatch.setattr(loss, "_LEAST_COVERING", 100)
    assert gap() == pytest.approx(of_all, rel=0.15)
    assert_same_in_any_order(points, {"percent": 10, "method": "surface"})


@pytest.mark.parametrize("size", [3, 20, 700])
@pytest.mark.parametrize("method", ["surface", "tin", "centroid"])
def test_small_and_flat(size, method):
    xyz = terrain(size) * (1, 1, 0)
    for count in (1, 2, size - 1):
        assert_same_in_any_order(dict(zip("XYZ", xyz.T)), {"count": count, "method": method})


@pytest.mark.parametrize("max_gap", ["auto", "off"])
def test_a_ranking_of_tin_serves_both_a_budget_and_an_error(max_gap):
    xyz = terrain(70_000).round(1)
    ranked = rank(xyz, method="tin", max_gap=max_gap)
    for criterion in ({"percent": 10}, {"max_error": 0.3}):
        with warnings.catch_warnings(action="ignore"):
            expected = reduce(xyz, method="tin", max_gap=max_gap, **criterion)
            assert np.array_equal(ranked.cut(**criterion).mask, expected.mask)


@pytest.mark.long
@pytest.mark.parametrize("name", ["geyser.copc.laz", "forest.laz"])
@pytest.mark.parametrize("options", [IN_ANY_ORDER[n] for n in (0, 1, 2, 3, 6, 8, 9)], ids=str)
def test_real_clouds_shuffled(shared, name, options):
    las = laspy.read(shared / "data" / "clouds" / name)
    shuffled = las[np.random.default_rng(0).permutation(len(las))]
    with warnings.catch_warnings(action="ignore"):
        assert reduce(shuffled, **options).checksum == reduce(las, **options).checksum


@pytest.mark.long
def test_ten_runs_from_readers_copc(pdal, tmp_path):
    las = las_of(terrain(400_000) + MAP)
    write_copc(tmp_path / "in.copc.laz", las)
    each = {
        m: {"percent": 5, "method": m, "only_classes": 2} for m in ("surface", "tin", "centroid")
    }
    stages = [stage_json(Options.read(options | {"mark": m})) for m, options in each.items()]
    expected = {m: np.flatnonzero(reduce(las, **options).mask) for m, options in each.items()}
    writer = {"filename": "out.las", "forward": "all", "extra_dims": "all"}
    orders = set()
    for _ in range(10):
        run_pdal([{"type": "readers.copc", "filename": "in.copc.laz"}, *stages, writer], tmp_path)
        out = laspy.read(tmp_path / "out.las")
        orders.add(out.serial.tobytes())
        for method, rows in expected.items():
            assert np.array_equal(np.sort(out.serial[out[method] == 1]), rows)
    assert len(orders) > 1, "the reader always gave one order, so this proves nothing"

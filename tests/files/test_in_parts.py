"""Every method beyond memory: exact counts, guarantees across seams, and errors as in memory."""

import os
from contextlib import nullcontext

import laspy
import numpy as np
import pytest
from scipy.spatial import cKDTree
from support import largest_gap, las_of, optd, surface_error, textbook_surface_distances

from pdal_optd import OptdWarning, reduce
from pdal_optd.cli import street_scene as scene
from pdal_optd.cloud import as_cloud
from pdal_optd.files.file_reduction import FileReduction
from pdal_optd.files.reduce_file import reduce_file
from pdal_optd.metrics.reference import Reference
from pdal_optd.options import Options

pytestmark = pytest.mark.filterwarnings("ignore:The least memory", "ignore:.*share X and Y")
IN_3D = ["surface_rmse", "mesh_rmse"]


@pytest.fixture(autouse=True)
def three_parts(monkeypatch):
    """Else the leaner methods would fit the whole of `source` in one."""
    monkeypatch.setattr("pdal_optd.files.in_parts._LARGEST_PART", 150_000)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    las = scene.street_scene(400_000)
    las.gps_time = np.arange(400_000)
    las.write(path := tmp_path_factory.mktemp("parts") / "in.laz")
    return path


@pytest.fixture(scope="module")
def las(source):
    return laspy.read(source)


def in_parts(source, folder, **options):
    job = FileReduction(source, folder / "out.las", Options.read(options), memory=10**6)
    steps = set()
    outcome = reduce_file(job, lambda _: nullcontext(lambda step, share: steps.add(step)))
    assert "Dividing" in steps and outcome.parts == 3
    rows = laspy.read(folder / "out.las").gps_time.astype(int)
    assert len(rows) == outcome.points and (np.diff(rows) > 0).all()
    assert os.listdir(folder) == ["out.las"]
    return np.bincount(rows, minlength=400_000) > 0


@pytest.mark.parametrize(
    ("options", "columns"),
    [
        ({"method": "surface"}, [*IN_3D, "tin_rmse", "scatter"]),
        ({"method": "surface", "percent": 1}, [*IN_3D, "tin_rmse"]),
        ({"method": "surface", "preserve_objects": True}, [*IN_3D, "nearest_rmse"]),
        ({"method": "surface", "preserve_objects": True, "percent": 1}, IN_3D),
        ({"preserve_colour": True, "preserve_intensity": True}, [*IN_3D, "colour_rmse"]),
        ({"method": "tin", "only_classes": 2}, ["tin_rmse"]),
        ({"method": "terrain", "only_classes": 2}, ["tin_rmse"]),
        ({"method": "surface", "smooth": "svd"}, IN_3D),
        ({"preserve_objects": True, "preserve_trees": True}, ["surface_rmse"]),
        ({"method": "poisson"}, ["nearest_rmse"]),
        ({"method": "centroid"}, ["mesh_rmse"]),
    ],
    ids=str,
)
@pytest.mark.long
def test_counts_are_exact_and_errors_as_in_memory(source, las, tmp_path, options, columns):
    options = {"percent": 10} | options
    masks = in_parts(source, tmp_path, **options), reduce(las, **options).mask
    reference = Reference.of(as_cloud(las), Options.read(options))
    ours, held = (reference.compare(mask).statistics.columns() for mask in masks)
    assert ours["points"] == held["points"]
    assert all(ours[column] <= 1.05 * held[column] for column in columns), (ours, held)
    for code in (scene.POLE, scene.SIGN, scene.WIRE) * ("preserve_objects" in options):
        assert ours[f"kept_class_{code}"] >= 0.95 * held[f"kept_class_{code}"]


@pytest.mark.long
def test_objects_on_a_small_budget_are_as_in_memory(tmp_path):
    """Over four streets, since the thousand points left for the rest err by a tenth either way."""
    options, ratios = {"percent": 1, "method": "surface", "preserve_objects": True}, []
    shares = [f"kept_class_{code}" for code in (scene.POLE, scene.SIGN, scene.WIRE)]
    for seed in range(4):
        street = scene.street_scene(400_000, seed=seed)
        street.gps_time = np.arange(400_000)
        street.write(source := tmp_path / "in.laz")
        (folder := tmp_path / str(seed)).mkdir()
        street = laspy.read(source)
        masks = in_parts(source, folder, **options), reduce(street, **options).mask
        reference = Reference.of(as_cloud(street), Options.read(options))
        ours, held = (reference.compare(mask).statistics.columns() for mask in masks)
        assert ours["points"] == held["points"]
        ratios.append({column: ours[column] / held[column] for column in (*IN_3D, *shares)})
    assert all(np.mean([own[column] for own in ratios]) <= 1.05 for column in IN_3D), ratios
    assert all(np.mean([own[column] for own in ratios]) >= 0.95 for column in shares), ratios


def test_a_kept_class_that_the_sample_misjudges(las, tmp_path):
    """It lies in one patch, and takes most of the budget."""
    lumped = laspy.LasData(las.header.copy(), las.points.copy())
    lumped.classification = np.where(
        (abs(las.x - las.x.min() - 60) < 18) & (las.y < las.y.min() + 26), 9, 1
    )
    lumped.write(source := tmp_path / "lumped.las")
    (tmp_path / "out").mkdir()
    options = {"percent": 10, "method": "surface", "keep_classes": 9}
    masks = in_parts(source, tmp_path / "out", **options), reduce(lumped, **options).mask
    ours, held = (Reference.of(as_cloud(las), Options()).compare(mask).statistics for mask in masks)
    assert ours.distances.rms <= 1.05 * held.distances.rms


@pytest.mark.parametrize("method", ["surface", "voxel", "tin"])
def test_a_class_that_is_not_there(source, tmp_path, method):
    with pytest.warns(OptdWarning, match="No point is selected"):
        options = {"method": method, "only_classes": 9, "preserve_objects": True}
        assert not in_parts(source, tmp_path, percent=10, **options).any()


def test_the_vertical_error_and_the_gap_hold_across_seams(source, las, tmp_path):
    mask = in_parts(source, tmp_path, max_error="5cm", max_gap=2, only_classes=2)
    ground = np.asarray(las.classification) == 2
    xyz, kept = las.xyz[ground], mask[ground]
    assert largest_gap(xyz, kept) <= 2
    assert np.nanmax(surface_error(xyz[xyz[:, 0].argsort()], xyz[kept])) <= 0.05 + 1e-6


def test_the_error_in_3d_holds_across_seams(source, las, tmp_path):
    mask = in_parts(source, tmp_path, max_error=0.1, method="surface")
    near_seams = abs(np.arange(400_000) % 133_333 - 66_666) > 56_000
    assert textbook_surface_distances(las.xyz[near_seams], las.xyz[mask]).max() <= 0.1
    assert Reference.of(as_cloud(las), Options()).compare(mask).statistics.distances.high <= 0.1


def test_a_spacing_holds_across_seams(source, las, tmp_path):
    kept = las.xyz[mask := in_parts(source, tmp_path, spacing=0.5)]
    assert cKDTree(kept).query(kept, 2)[0][:, 1].min() >= 0.5 - 1e-6
    assert largest_gap(las.xyz, mask) <= 0.5


def test_from_the_command_with_a_mark_and_a_gap(source, las, tmp_path):
    flags = ["--percent", 5, "--max-gap", 2, "--mark", "Kept", "--memory", "1MB"]
    assert "s left" in optd("reduce", source, tmp_path / "out.laz", *flags).stderr
    mask = laspy.read(tmp_path / "out.laz").Kept > 0
    assert mask.sum() == 20_000 and largest_gap(las.xyz, mask) <= 2
    flags[1] = 0.1
    said = optd("reduce", source, tmp_path / "none.laz", *flags, status=1).stderr
    assert "smallest percent that can pay" in said and os.listdir(tmp_path) == ["out.laz"]


@pytest.mark.parametrize("method", ["surface", "centroid"])
def test_a_facades_scan_lines_are_no_objects_in_parts_either(tmp_path, method):
    random = np.random.default_rng(0)
    ground = random.uniform((0, 0, 0), (90, 40, 0.02), (376_600, 3))
    along, height = np.mgrid[0:900, 0:26].reshape(2, -1)
    facade = np.column_stack([along / 10, 23 + along / 200, 2 + 0.45 * height])
    las = las_of(np.vstack([facade + random.normal(0, 0.005, facade.shape), ground]))
    las.gps_time = np.arange(400_000)
    las.write(source := tmp_path / "facade.las")
    (folder := tmp_path / "out").mkdir()
    options = {"percent": 10, "method": method, "preserve_objects": True}
    masks = in_parts(source, folder, **options), reduce(las, **options).mask
    parts, whole = (mask[: len(facade)].mean() for mask in masks)
    assert whole < 0.4 and parts < 1.2 * whole

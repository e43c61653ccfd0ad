"""Real clouds, judged by a scorer that shares no code with the product."""

import csv
import importlib
import json
import sys

import laspy
import numpy as np
import pytest
from copc_files import publish
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial import cKDTree
from support import NO_PICTURES, SHARED, convert, largest_gap, optd, optd_json, read_cloud, run_pdal

from pdal_optd import rank, reduce

CLOUDS = SHARED / "data" / "clouds"
pytestmark = [
    pytest.mark.long,
    pytest.mark.usefixtures("shared"),
    pytest.mark.filterwarnings("ignore::pdal_optd.OptdWarning"),
]


@pytest.fixture(scope="module")
def scorer(shared):
    sys.path.append(str(shared))
    return importlib.import_module("score")


@pytest.fixture(scope="module")
def scorer3d(scorer):
    return importlib.import_module("score3d")


@pytest.fixture(scope="module")
def jobs(scorer):
    return importlib.import_module("score_jobs")


def mesh_rmse(jobs, xyz, mask):
    sample = xyz[np.sort(np.random.default_rng(0).permutation(len(xyz))[:100_000])]
    near = cKDTree(xyz[mask]).query(sample, 8)[1]
    return jobs.rms(jobs.mesh_distances(sample, xyz[mask], near))


def centroids(las, mask):
    """Our own, which is quicker than the scorer's. A test below holds it to that."""
    return reduce(las, count=int(mask.sum()), method="centroid").mask


@pytest.mark.parametrize("path", sorted(CLOUDS.glob("*.laz")), ids=lambda path: path.name)
def test_each_cloud_reduces_to_a_tenth(scorer, path, tmp_path):
    convert(path, tmp_path / "out.laz", percent=10)
    original, reduced = laspy.read(path), laspy.read(tmp_path / "out.laz")
    assert len(reduced) == (len(original) + 5) // 10 and scorer.is_ordered_subset(original, reduced)
    assert np.ptp(reduced.Z) == np.ptp(original.Z)


@pytest.mark.parametrize(
    "path", sorted((SHARED / "data" / "formats").glob("*")), ids=lambda path: path.name
)
def test_each_format_goes_through(pdal, path, tmp_path):
    out = tmp_path / f"out{path.suffix}"
    kept = convert(path, out, percent=50).points
    source, reduced = read_cloud(path), read_cloud(out)
    mask = reduce(source.cloud, percent=50).mask
    assert kept == (len(mask) + 1) // 2 and np.array_equal(
        reduced.cloud.coordinates(), source.cloud.coordinates(mask)
    )
    if path.suffix != ".txt":
        assert (
            laspy.read(out).points.array.tobytes() == source.records[mask].tobytes()
            and reduced.cloud.crs == source.cloud.crs
        )
        if not source.file.header.point_format.has_waveform_packet:  # which PDAL does not read
            assert (
                run_pdal([out.name, {"type": "writers.null"}], tmp_path)["readers.las"]["count"]
                == kept
            )


@pytest.mark.parametrize(
    ("name", "turn"),
    [("street", 0), ("highway", 0), ("corridor", 0), ("corridor", 45), ("corridor", 90)],
)
def test_objects_and_gaps(scorer, name, turn):
    las = laspy.read(CLOUDS / f"{name}.laz")
    xyz, classes = las.xyz - las.xyz.min(axis=0), np.asarray(las.classification)
    plan = (xyz[:, 0] + 1j * xyz[:, 1]) * np.exp(1j * np.radians(turn))
    xyz[:, :2] = np.column_stack([plan.real, plan.imag])
    mask = reduce(xyz, percent=10, preserve_objects=True).mask
    if name == "corridor":
        assert mask[classes == 14].mean() >= 0.94
    else:
        assert (
            mask[classes == 82].mean() >= 0.8
            and mask[classes == 83].mean() >= 0.5
            and mask[classes == 73].mean() <= 0.03
        )
    gaps = largest_gap(xyz, mask), largest_gap(xyz, reduce(xyz, percent=10).mask)
    assert max(gaps) <= 4 * largest_gap(xyz, scorer.voxel_subset(xyz, mask.sum()))


@pytest.mark.parametrize("method", ["douglas-peucker", "surface"])
@pytest.mark.parametrize(
    ("name", "least", "trunks"),
    [
        ("campus", {87: 0.9, 85: 0.9, 86: 0.9, 95: 0.85}, [126, 127]),
        ("avenue", {144: 0.9, 145: 0.85}, [135]),
    ],
)
def test_the_roadside_and_its_trees(name, least, trunks, method):
    las = laspy.read(CLOUDS / f"{name}.laz")
    classes = np.asarray(las.classification)
    mask = reduce(las, percent=10, preserve_objects=True, method=method).mask
    assert all(mask[classes == code].mean() >= share for code, share in least.items())
    mask = reduce(las, percent=10, preserve_trees=True, method=method).mask
    assert mask[np.isin(classes, trunks)].mean() >= 0.7


@pytest.mark.parametrize("name", ["hills", "forest", "town"])
def test_terrain(scorer, name):
    las = laspy.read(CLOUDS / f"{name}.laz")
    ground = np.asarray(las.classification) == 2
    xyz = (las.xyz - las.xyz.min(axis=0))[ground]

    def against_voxels(**options):
        kept = xyz[reduce(las, only_classes=2, **options).mask[ground]]
        ours, theirs = (
            scorer.terrain_error(xyz, points)
            for points in (kept, xyz[scorer.voxel_subset(xyz, len(kept))])
        )
        return ours["tin_rmse"] / theirs["tin_rmse"], ours["tin_max"] / theirs["tin_max"]

    rmse, largest = against_voxels(percent=10, method="tin")
    assert largest <= 0.5 and rmse < (0.5 if name == "hills" else 1)
    assert against_voxels(percent=10)[0] <= 1.05 and against_voxels(percent=50)[0] <= 1.05
    assert name == "town" or against_voxels(percent=2)[0] <= 1.15


@pytest.mark.parametrize(
    ("name", "percent"), [("hills", 10), ("pumps", 10), ("street", 2), ("town", 30)]
)
def test_the_surface_method_beats_blind_thinning(scorer, scorer3d, name, percent):
    """`make quality` does this for every cloud."""
    las = laspy.read(CLOUDS / f"{name}.laz")
    xyz, ground = las.xyz - las.xyz.min(axis=0), np.asarray(las.classification) == 2
    mask = reduce(las, percent=percent, method="surface").mask
    rows = np.random.default_rng(0).permutation(len(xyz))[:30_000]
    picks = (np.flatnonzero(mask), scorer.voxel_subset(xyz, mask.sum()))
    ours, voxel = (scorer3d.measure(xyz, {}, rows, xyz[kept], {}) for kept in picks)
    limits = {"plane_rmse": 0.85, "nearest_rmse": 1.1, "max_gap": 1.5}
    assert all(ours[measure] <= limit * voxel[measure] for measure, limit in limits.items())
    if name == "hills":
        errors = [scorer.terrain_error(xyz[ground], xyz[kept[ground[kept]]]) for kept in picks]
        assert errors[0]["tin_rmse"] <= 1.1 * errors[1]["tin_rmse"]
    if percent == 10:
        strips = xyz[reduce(las, percent=10, coverage=65).mask]
        assert (
            scorer3d.measure(xyz, {}, rows, strips, {})["surface_rmse"]
            <= 1.2 * voxel["surface_rmse"]
        )


def test_the_surface_method_in_the_next_program(jobs):
    tin_limits = {
        "hills": 0.55,
        "forest": 0.55,
        "stadium-feet": 0.55,
        "corridor": 0.92,
        "town": 0.92,
    }
    ratios = {}
    for path in sorted(CLOUDS.glob("*.laz")):
        las, name = laspy.read(path), path.stem
        xyz, ground = las.xyz - las.xyz.min(axis=0), np.asarray(las.classification) == 2
        ours = reduce(las, percent=10, method="surface").mask
        blind = centroids(las, ours)
        ratios[name] = mesh_rmse(jobs, xyz, ours) / mesh_rmse(jobs, xyz, blind)
        if name in tin_limits:
            tin, theirs = (jobs.terrain(xyz[ground], xyz[ground & mask]) for mask in (ours, blind))
            assert tin["tin_rmse"] <= tin_limits[name] * theirs["tin_rmse"], name
            assert tin["tin_max"] <= 0.6 * theirs["tin_max"], name
            assert abs(tin["tin_bias"]) <= 0.05 * theirs["tin_rmse"], name
        elif not ground.any():
            rows, heights = jobs.flat_patches(xyz)
            assert jobs.rms(heights[ours[rows]]) <= 1.1, name
    assert max(ratios.values()) <= 0.87 and np.mean(np.log([*ratios.values()])) <= np.log(0.68)


@pytest.mark.parametrize("name", ["pumps", "town", "street"])
@pytest.mark.parametrize("percent", [2, 30])
def test_the_mesh_at_other_shares(jobs, name, percent):
    las = laspy.read(CLOUDS / f"{name}.laz")
    xyz, mask = las.xyz - las.xyz.min(axis=0), reduce(las, percent=percent, method="surface").mask
    assert mesh_rmse(jobs, xyz, mask) <= 0.9 * mesh_rmse(jobs, xyz, centroids(las, mask))


@pytest.mark.parametrize(("noise", "limit"), [(0, 0.75), (0.001, 0.75), (0.003, 0.7), (0.006, 0.7)])
def test_the_scorers_scene(jobs, tmp_path, noise, limit):
    jobs.write_scene(tmp_path / "scene.las", noise)
    las = laspy.read(tmp_path / "scene.las")
    scores = jobs.score_rows(las, np.flatnonzero(reduce(las, percent=10, method="surface").mask))
    ours = scores["reduced"]
    assert ours["mesh_rmse"] <= limit * scores["centroid"]["mesh_rmse"]
    assert not noise or (ours["noise_kept"] <= 0.65 and ours["diameter_bias"] <= 0.5)


@pytest.mark.parametrize("noise", [0.001, 0.003, 0.006])
def test_the_scorers_scene_at_one_percent(jobs, tmp_path, noise):
    jobs.write_scene(tmp_path / "scene.las", noise)
    las = laspy.read(tmp_path / "scene.las")
    scores = jobs.score_rows(las, np.flatnonzero(reduce(las, percent=1, method="surface").mask))
    assert scores["reduced"]["noise_kept"] <= 0.65
    # Noise of 6 mm on the thinnest pipe passes for shape, a limit that docs/benchmarks.md gives.
    limit = 0.5 if noise < 0.006 else scores["centroid"]["diameter_bias"]
    assert scores["reduced"]["diameter_bias"] <= limit


@pytest.mark.parametrize("method", ["surface", "centroid"])
def test_the_fair_measures_agree_with_the_scorer(jobs, tmp_path, method):
    convert(CLOUDS / "town.laz", tmp_path / "out.laz", percent=10, method=method)
    ours = optd_json("stats", tmp_path / "out.laz", "--reference", CLOUDS / "town.laz")
    theirs = jobs.score_jobs(CLOUDS / "town.laz", tmp_path / "out.laz")
    for name in ("mesh_rmse", "scatter", "tin_bias"):
        assert ours[name] == pytest.approx(theirs["reduced"][name], rel=0.003, abs=1e-5)


def test_centroid_is_as_good_as_the_scorers(jobs):
    """Over several counts, since where the voxels' faces fall moves one RMSE by up to a tenth."""
    las = laspy.read(CLOUDS / "town.laz")
    xyz, ratios = las.xyz - las.xyz.min(axis=0), []
    for count in range(7000, 7600, 100):
        ours = reduce(las, count=count, method="centroid").mask
        theirs = jobs.centroid_subset(xyz, count)[0]
        ratios.append(mesh_rmse(jobs, xyz, ours) / mesh_rmse(jobs, xyz, theirs))
    assert np.mean(ratios) == pytest.approx(1, rel=0.03)


@pytest.mark.parametrize(
    ("name", "attribute", "limit"),
    [("motorway", "intensity", 0.8), ("park", "colour", 0.8), ("pumps", "colour", 0.62)],
)
def test_attributes_beat_blind_thinning(scorer, scorer3d, jobs, name, attribute, limit):
    las = laspy.read(CLOUDS / f"{name}.laz")
    xyz, rows = (
        las.xyz - las.xyz.min(axis=0),
        np.random.default_rng(0).permutation(len(las))[:50_000],
    )
    channels = ("red", "green", "blue") if attribute == "colour" else (attribute,)
    values = np.column_stack([las[channel] for channel in channels]).astype(float)
    mask = reduce(las, percent=10, **{f"preserve_{attribute}": True}).mask
    ours, voxel = (
        scorer3d.measure(xyz, {attribute: values}, rows, xyz[kept], {attribute: values[kept]})
        for kept in (mask, scorer.voxel_subset(xyz, mask.sum()))
    )
    assert ours[f"{attribute}_rmse"] <= limit * voxel[f"{attribute}_rmse"]
    assert mesh_rmse(jobs, xyz, mask) <= 0.9 * mesh_rmse(jobs, xyz, centroids(las, mask))


@pytest.mark.parametrize(("method", "limit"), [("douglas-peucker", 0.85), ("tin", 0.75)])
def test_smooth_sees_through_the_towns_noise(scorer, method, limit):
    las = laspy.read(CLOUDS / "town.laz")
    xyz = (las.xyz - las.xyz.min(axis=0))[np.asarray(las.classification) == 2]
    mask = reduce(xyz, percent=2, method=method, smooth="svd").mask
    ours, voxel = (
        scorer.terrain_error(xyz, xyz[kept])["tin_rmse"]
        for kept in (mask, scorer.voxel_subset(xyz, mask.sum()))
    )
    assert ours <= limit * voxel


def test_the_3d_measures_agree_with_the_scorer(scorer3d, tmp_path):
    optd(
        "reduce",
        CLOUDS / "street.laz",
        tmp_path / "out.laz",
        "--percent",
        10,
        "--method",
        "surface",
    )
    ours = optd_json("stats", tmp_path / "out.laz", "--reference", CLOUDS / "street.laz")
    xyz, kept = (laspy.read(path).xyz for path in (CLOUDS / "street.laz", tmp_path / "out.laz"))
    theirs = scorer3d.measure(xyz, {}, slice(None), kept, {})
    for name in ("surface_rmse", "surface_p95", "surface_max", "nearest_rmse"):
        assert ours[name] == pytest.approx(theirs[name], rel=1e-3)


def test_measures_agree_with_the_scorer(scorer, tmp_path):
    optd(
        "reduce", CLOUDS / "forest.laz", tmp_path / "out.laz", "--percent", 10, "--only-classes", 2
    )
    ours = optd_json(
        "stats", tmp_path / "out.laz", "--reference", CLOUDS / "forest.laz", "--only-classes", 2
    )
    theirs = scorer.score(CLOUDS / "forest.laz", tmp_path / "out.laz", 2)["reduced"]
    assert [
        ours[name] for name in ("tin_rmse", "tin_max", "gap_max", "kept_class_2")
    ] == pytest.approx(
        [theirs["tin_rmse"], theirs["tin_max"], theirs["max_gap"], theirs["kept_percent"]["2"]],
        rel=1e-4,
    )


def test_the_papers_job_under_both_engines(pdal, tmp_path):
    for engine in ("builtin", "pdal"):
        (tmp_path / "config.yaml").write_text(
            optd("init", "-", "-t", "paper").stdout + f"engine: {engine}" + NO_PICTURES
        )
        optd("run", CLOUDS / "corridor.laz", "-o", engine, cwd=tmp_path)
    folders = [tmp_path / engine / "corridor" for engine in ("builtin", "pdal")]
    assert len(list(csv.DictReader((folders[0] / "candidates.csv").read_text().splitlines()))) == 7
    assert (
        len({json.loads((folder / "selection.json").read_text())["chosen"] for folder in folders})
        == 1
    )
    assert np.array_equal(*(laspy.read(folder / "reduced.laz").xyz for folder in folders))


def test_a_survey_is_as_good_as_the_merged_cloud(scorer, tmp_path):
    (tmp_path / "config.yaml").write_text("survey: true\nsweep: {percent: 10}")
    optd("run", SHARED / "data" / "survey", cwd=tmp_path)

    def merged(folder):
        tiles = [laspy.read(path) for path in sorted(folder.glob("*.laz"))]
        return np.vstack([tile.xyz for tile in tiles]), np.concatenate(
            [tile.classification for tile in tiles]
        )

    (xyz, classes), tiled = (
        merged(SHARED / "data" / "survey"),
        merged(tmp_path / "results" / "survey" / "reduced"),
    )
    mask, origin = reduce(xyz, percent=10).mask, xyz.min(axis=0)
    assert len(tiled[0]) == mask.sum()
    rmse = [
        scorer.terrain_error(xyz[classes == 2] - origin, points[codes == 2] - origin)["tin_rmse"]
        for points, codes in (tiled, (xyz[mask], classes[mask]))
    ]
    assert rmse[0] <= 1.1 * rmse[1]
    for code in np.flatnonzero(np.bincount(classes) > 0.04 * len(classes)):
        assert (tiled[1] == code).sum() == pytest.approx((classes[mask] == code).sum(), rel=0.1)


@pytest.mark.parametrize(
    ("name", "objects"),
    [("corridor", False), ("corridor", True), ("hills", False), ("street", False)],
)
def test_the_levels_of_copc(scorer, tmp_path, name, objects):
    path = publish(CLOUDS / f"{name}.laz", tmp_path / "a.copc.laz", preserve_objects=objects)
    scored = importlib.import_module("score_levels").score_levels(path, (14, 15) * objects)
    assert scored["levels"] and not scored["faults"] and scored["largest_node"] <= 150_000
    for level in scored["levels"]:
        assert 0.8 <= level["fill"] <= 1.25
        if objects:
            assert (
                level["objects"] >= 1.7 and level["mesh_rmse"] <= 0.8 and level["gap_p99"] <= 1.35
            )
        else:
            assert level["mesh_rmse"] <= 0.75 and level["gap_p99"] <= 1.2
            assert level.get("tin_rmse", 0) <= 0.9


def test_objects_at_one_percent_of_campus():
    las = laspy.read(CLOUDS / "campus.laz")
    xyz, classes = las.xyz, np.asarray(las.classification)
    mask = reduce(las, percent=1, method="surface", preserve_objects=True).mask
    for codes, count, least in (((87, 94), 27, 0.63), ((95,), 16, 0.5)):
        rows = np.flatnonzero(np.isin(classes, codes))
        labels = fcluster(linkage(xyz[rows]), 0.5, "distance")
        objects = [own for label in set(labels) if len(own := rows[labels == label]) >= 10]
        heights = [(xyz[own[mask[own]], 2], xyz[own, 2]) for own in objects]
        seen = [len(kept) >= 5 and 2 * np.ptp(kept) >= np.ptp(z) for kept, z in heights]
        assert len(objects) == count and np.mean(seen) >= least
    rest = xyz[~np.isin(classes, (85, 86, 87, 94, 95))][::5]
    ours, even = (
        np.sqrt(np.mean(cKDTree(xyz[kept]).query(rest)[0] ** 2))
        for kept in (mask, reduce(las, percent=1, method="poisson").mask)
    )
    assert ours <= 1.9 * even
    passes = np.isinf(rank(las, method="centroid", preserve_objects=True).significance)
    assert np.isin(classes[passes], (124, 144)).mean() <= 0.3

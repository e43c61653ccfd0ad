"""Tiles that share one budget."""

import csv
import json
import os
import re
import shutil
from collections import Counter

import laspy
import numpy as np
import pytest
from support import (
    MAP,
    NO_PICTURES,
    candidates,
    kept_rows,
    largest_gap,
    las_of,
    optd,
    optd_json,
    run,
    surface_error,
    terrain,
    textbook_surface_distances,
    write_tiles,
)

from pdal_optd import reduce
from pdal_optd.config import config_of
from pdal_optd.config.yaml_file import Entry
from pdal_optd.workflow.engines import RunCloud
from pdal_optd.workflow.plan import Plan


def survey(folder, sweep, extra="", status=0, pictures=False):
    (folder / "config.yaml").write_text(
        f"survey: true\ninputs: [tiles]\nsweep: {{{sweep}}}\n{extra}" + NO_PICTURES * (not pictures)
    )
    return optd("run", cwd=folder, status=status)


def kept(folder, size):
    return np.isin(
        np.arange(size),
        np.concatenate([kept_rows(path) for path in folder.glob("results/survey/reduced/*")]),
    )


@pytest.mark.long
def test_one_budget_goes_where_the_shape_is(pdal, tmp_path):
    xyz = terrain(30_000, decimals=3) * (3, 1, 1) + MAP
    xyz[xyz[:, 0] < MAP[0] + 100, 2] = MAP[2]  # an empty field
    las = las_of(xyz)
    paths = write_tiles(las, tmp_path / "tiles", 100)
    survey(
        tmp_path,
        "percent: [7.77, 95], method: [douglas-peucker, visvalingam, tin, surface]",
        pictures=True,
    )
    out, mask = tmp_path / "results" / "survey", kept(tmp_path, len(xyz))
    assert mask.sum() == 2331 and np.ptp(las.xyz[mask, 2]) == np.ptp(las.xyz[:, 2])
    field, hills = (len(kept_rows(out / "reduced" / path.name)) for path in paths[:2])
    assert field < hills / 2
    # Where the strips and boxes fall moves this RMSE by a fifth. A survey's start at the CRS's
    # origin, and a point at a multiple of their sizes puts the merged cloud's in the same places.
    merged = reduce(np.vstack([las.xyz, [611_200, 5_430_400, 256]]), count=2332).mask[:-1]
    rmse = [np.sqrt(np.nanmean(surface_error(las.xyz, las.xyz[m]) ** 2)) for m in (mask, merged)]
    assert rmse[0] < 1.05 * rmse[1]
    rows = list(csv.DictReader((out / "candidates.csv").read_text().splitlines()))
    assert [row["points"] for row in rows] == ["2331"] * 4 + ["28500"] * 4  # the latter among ties
    assert float(rows[3]["surface_rmse"]) < 0.7 * float(rows[0]["surface_rmse"])
    assert float(rows[0]["sd"]) == pytest.approx(las.xyz[mask, 2].std(), rel=1e-9)
    assert "Share kept per tile" in (out / "report.html").read_text()
    run(pdal, "pipeline", out / "pipeline.json")
    reproduced = laspy.read(out / "reproduced.laz")
    assert sorted(reproduced.serial) == np.flatnonzero(mask).tolist()
    assert np.allclose(reproduced.xyz, las.xyz[reproduced.serial], rtol=0, atol=1e-6)


@pytest.mark.long
def test_every_column_is_that_of_the_merged_tiles_and_warnings_reach_the_report(tmp_path):
    xyz = terrain(20_000, side=120, decimals=2) + MAP
    xyz = xyz[np.hypot(*(xyz[:, :2] - MAP[:2] - 55).T) > 25]  # a lake, across the seams
    xyz = np.vstack([xyz, xyz[:40] + np.array([0, 0, 1])])
    colour = np.random.default_rng(0).integers(0, 65536, len(xyz))
    las = las_of(xyz, 7, green=colour)
    las.write(tmp_path / "whole.laz")
    write_tiles(las, tmp_path / "tiles", 40)
    for sweep in (
        "percent: 0.5, method: random",
        "percent: 10, preserve_colour: on, preserve_objects: on, max_gap: 9m",
        "max_error: 0.1",
    ):
        survey(tmp_path, sweep)
        (row,) = candidates(tmp_path / "results" / "survey").values()
        las[kept(tmp_path, len(las))].write(tmp_path / "merged.laz")
        merged = optd_json("stats", "merged.laz", "--reference", "whole.laz", cwd=tmp_path)
        assert merged.pop("format") == 1 and "colour_rmse" in merged
        for name, value in merged.items():
            if name == "scatter":  # it is from a sample, and has a test of its own
                continue
            close = pytest.approx(value, rel=0.012 if name.endswith("p95") else 1e-4)
            assert name == "percent" or float(row[name]) == close, name
    assert "share X and Y" in (tmp_path / "results" / "survey" / "report.html").read_text()


@pytest.mark.long
def test_noise_on_flat_tiles_is_measured_as_in_the_merged_cloud(tmp_path):
    xyz = terrain(40_000, side=60)
    xyz[:, 2] = np.random.default_rng(1).normal(0, 0.02, len(xyz))
    las = las_of(xyz + MAP, classification=np.full(len(xyz), 2))
    las.write(tmp_path / "whole.laz")
    write_tiles(las, tmp_path / "tiles", 30)
    limits = (
        "constraints: {scatter: {max: 0.6}, tin_bias: {min: -1mm, max: 1mm}, mesh_p95: {max: 10cm}}"
    )
    survey(tmp_path, "percent: 10, method: [surface, centroid]", limits)
    ours, blind = candidates(tmp_path / "results" / "survey").values()
    las[kept(tmp_path, len(las))].write(tmp_path / "merged.laz")
    merged = optd_json("stats", "merged.laz", "--reference", "whole.laz", cwd=tmp_path)
    assert float(ours["scatter"]) == pytest.approx(merged["scatter"], rel=0.05)
    assert merged["scatter"] < 0.6 < float(blind["scatter"])


@pytest.mark.long
def test_centroids_of_cubes_that_are_wider_than_the_tiles_margins(tmp_path):
    xyz = terrain(40_000, side=90, decimals=3) * (1, 1, 0.1)
    xyz[0] = 0, 0, -1
    corner = np.array([612_000, 5_432_000, 401])  # a survey's cubes start at the CRS's origin
    write_tiles(las := las_of(xyz + corner), tmp_path / "tiles", 30)
    survey(tmp_path, "spacing: 80, method: centroid")
    assert (kept(tmp_path, len(las)) == reduce(las, spacing=80, method="centroid").mask).all()


@pytest.mark.long
def test_tin_covers_a_flat_tile_as_it_would_in_the_merged_cloud(tmp_path):
    xyz = terrain(20_000) * (1, 0.5, 0.05) + MAP
    flat = xyz[:, 0] < MAP[0] + 50
    xyz[~flat, 2] += np.random.default_rng(0).uniform(0, 1, np.count_nonzero(~flat))
    write_tiles(las := las_of(xyz), tmp_path / "tiles", 50)
    survey(tmp_path, "percent: 10, method: tin")
    expected = reduce(las, percent=10, method="tin").mask[flat].sum()
    assert kept(tmp_path, len(las))[flat].sum() == pytest.approx(expected, rel=0.25)


@pytest.mark.long
def test_guarantees_hold_across_seams(tmp_path):
    las = las_of(terrain(20_000, side=120) + MAP)
    write_tiles(las, tmp_path / "tiles", 60)
    survey(tmp_path, "max_error: 0.15, max_gap: 5, preserve_objects: true")
    mask = kept(tmp_path, len(las))
    assert (
        np.nanmax(surface_error(las.xyz, las.xyz[mask])) <= 0.15 + 1e-6
        and largest_gap(las.xyz, mask) <= 5
    )
    assert mask.sum() < 1.3 * reduce(las, max_error=0.15, max_gap=5).points


@pytest.mark.long
def test_the_3d_guarantee_holds_across_seams_and_old_tiles_are_set_aside(tmp_path):
    las = las_of(terrain(10_000) * (1, 0.5, 1) + MAP)
    write_tiles(las, tmp_path / "tiles", 50)
    out = tmp_path / "results" / "survey"
    for name in ("masks/gone.npz", "reduced/gone.laz", "reduced/notes.txt"):  # of an earlier run
        (out / name).parent.mkdir(parents=True, exist_ok=True)
        (out / name).touch()
    said = survey(tmp_path, "max_error: 0.1, method: surface").stderr
    assert "moved to survey/older" in said and "not from this run: notes.txt" in said
    assert sorted(os.listdir(out / "older")) == ["gone.laz", "gone.npz"]
    (out / "reduced" / "notes.txt").unlink()
    mask = kept(tmp_path, len(las))
    assert textbook_surface_distances(las.xyz, las.xyz[mask]).max() <= 0.1
    assert mask.sum() < 1.3 * reduce(las, max_error=0.1, method="surface").points


@pytest.mark.long
def test_a_changed_or_added_tile_re_ranks_only_its_neighbours(tmp_path):
    paths = write_tiles(las_of(terrain(30_000) * (2, 0.1, 1) + MAP), tmp_path / "tiles", 50)
    paths[3].rename(tmp_path / "later.laz")

    def ranked_again():
        before = {
            path: path.stat().st_mtime_ns for path in tmp_path.glob("results/.optd/*/rankings/*")
        }
        survey(tmp_path, "percent: 10")
        return sorted(
            path.parts[-3][0]
            for path in tmp_path.glob("results/.optd/*/rankings/*")
            if before.get(path) != path.stat().st_mtime_ns
        )

    assert ranked_again() == ["0", "1", "2"]
    (tmp_path / "later.laz").rename(paths[3])
    assert ranked_again() == ["2", "3"] and kept(tmp_path, 30_000).sum() == 3000
    tile = laspy.read(paths[0])
    tile.points = tile.points[np.arange(len(tile) - 100)]
    tile.write(paths[0])
    assert ranked_again() == ["0", "1"] and kept(tmp_path, 30_000).sum() == 2990
    assert "Nothing to be done" in survey(tmp_path, "percent: 10").stderr
    assert all(np.load(path)["format"] == 1 for path in tmp_path.glob("results/.optd/*/rankings/*"))


def test_different_crss_are_refused_by_name(tmp_path):
    (tmp_path / "tiles").mkdir()
    for name, crs, point_format in (
        ("a", "EPSG:25832", 6),
        ("b", "EPSG:25832", 1),
        ("c", "EPSG:25833", 6),
    ):
        las_of(terrain(200) + MAP, point_format, crs=crs).write(tmp_path / "tiles" / f"{name}.laz")
    said = survey(tmp_path, "percent: 10", status=1).stderr
    assert "zone 32N in a.laz, b.laz" in said and "zone 33N in c.laz" in said


@pytest.mark.long
def test_pdal_stages_marks_and_an_empty_tile(pdal, tmp_path):
    las = las_of(terrain() * (1, 0.5, 1) + MAP)
    write_tiles(las, tmp_path / "tiles", 50)
    las_of(np.empty((0, 3))).write(tmp_path / "tiles" / "empty.laz")
    survey(
        tmp_path,
        "count: 300, mark: Kept",
        "before: [{type: filters.range, limits: 'Classification[2:2]'}]",
    )
    tiles = [laspy.read(path) for path in tmp_path.glob("results/survey/reduced/*")]
    assert len(tiles) == 3 and sum(map(len, tiles)) == (np.asarray(las.classification) == 2).sum()
    assert sum(int(tile.Kept.sum()) for tile in tiles if len(tile)) == 300
    assert (
        json.loads((tmp_path / "results" / "survey" / "selection.json").read_text())["chosen"]
        == "c1"
    )


def test_the_tiles_copies_leave_space_for_all_of_their_rankings(tmp_path, monkeypatch):
    write_tiles(las_of(terrain(4000) + MAP), tmp_path / "tiles", 50)
    monkeypatch.chdir(tmp_path)
    plan = Plan(config_of(Entry({"survey": True, "inputs": ["tiles"], "sweep": {"percent": 1}})))
    plan.sizes = dict.fromkeys(plan.inputs, 10**9 // len(plan.inputs))
    tile, usage = next(iter(plan.inputs)), shutil.disk_usage(tmp_path)
    for free, is_copied in ((12 * 10**9, False), (50 * 10**9, True)):
        monkeypatch.setattr(shutil, "disk_usage", lambda _, free=free: usage._replace(free=free))
        assert len(RunCloud(plan, tile).points) > 0
        assert plan.copy_of(tile).exists() == is_copied


def test_no_uncompressed_copy_outlasts_the_run(tmp_path):
    write_tiles(las_of(terrain(4000) + MAP), tmp_path / "tiles", 50)
    survey(tmp_path, "percent: 10")
    assert kept(tmp_path, 4000).sum() == 400 and not list(tmp_path.rglob("*.copy"))


def test_no_job_of_a_tile_waits_for_those_of_all_others_one_by_one(tmp_path):
    (tmp_path / "tiles").mkdir()
    for number in range(400):
        las_of(terrain(10) + MAP + (200 * number, 0, 0)).write(tmp_path / "tiles" / f"{number}.las")
    (tmp_path / "config.yaml").write_text(
        "survey: true\ninputs: [tiles]\n"
        "sweep: {percent: 10, method: surface, preserve_objects: true}"
    )
    graph = optd("run", "--", "--dag", cwd=tmp_path).stdout
    rules = dict(re.findall(r'(\d+)\[label = "(\w+)', graph))
    waits = Counter(re.findall(r"-> (\d+)", graph))
    batches = Counter(rules.values())["scan"]
    assert batches == Counter(rules.values())["staying"] >= 4
    per_tile = ("scan", "staying", "rank", "measure", "write")
    assert max(waits[job] for job, rule in rules.items() if rule in per_tile) == 1

"""Searches in the real Snakemake."""

import json
import os
import signal
import subprocess
import time

import laspy
import numpy as np
import pytest
from support import (
    BIN,
    MAP,
    NO_PICTURES,
    candidates,
    kept_rows,
    las_of,
    optd,
    run_with,
    surface_error,
    terrain,
    write_cloud,
    write_tiles,
)

from pdal_optd.support.locks import locked

SMALLEST = """
search: {method: smallest, over: {percent: {from: 1, to: 50}}}
constraints: {tin_rmse: {max: 15cm}}
"""
SMALLEST += NO_PICTURES
BEES = """
search:
  method: bee-colony
  evaluations: 30
  seed: 3
  over:
    percent: {from: 2, to: 40}
    coverage: {from: 0, to: 90}
    method: [douglas-peucker, surface]
    smooth: [off, svd]
constraints: {gap_max: {max: 6}}
objectives: {points: min, surface_rmse: min}
"""
BEES += NO_PICTURES


def terrain_rmse(las, rows):
    ground = np.asarray(las.classification) == 2
    return np.sqrt(np.nanmean(surface_error(las.xyz[ground], las.xyz[rows[ground[rows]]]) ** 2))


def assert_smallest(found, tried):
    failed = [int(row["points"]) for row in tried if float(row["tin_rmse"]) > 0.15]
    assert len(tried) <= 12 and float(found["tin_rmse"]) <= 0.15
    assert any(count < int(found["points"]) <= 1.02 * count for count in failed)


@pytest.mark.long
def test_the_smallest_for_each_combination_of_the_sweep(cloud, tmp_path):
    run_with(SMALLEST + "sweep: {method: [tin, voxel]}", tmp_path, "in.laz")
    out = tmp_path / "results" / "in"
    found, tried = candidates(out).values(), candidates(out, "search").values()
    assert [row["method"] for row in found] == ["tin", "voxel"]
    for row in found:
        assert_smallest(row, [other for other in tried if other["method"] == row["method"]])
    rows = kept_rows(out / "reduced.laz")
    assert len(rows) == min(int(row["points"]) for row in found)
    assert terrain_rmse(laspy.read(cloud), rows) <= 0.15
    assert "What the search tried" in (out / "report.html").read_text()
    said = run_with(SMALLEST.replace("15cm", "1mm"), tmp_path, "in.laz", status=3).stderr
    assert "tin_rmse at most 0.001 m: the nearest value is" in said


@pytest.mark.long
def test_the_smallest_survey(tmp_path):
    write_tiles(las := las_of(terrain(12_000) * (1, 0.5, 1) + MAP), tmp_path / "tiles", 50)
    run_with(SMALLEST + "survey: true\nsweep: {method: surface}", tmp_path, "tiles")
    out = tmp_path / "results" / "survey"
    (found,) = candidates(out).values()
    assert_smallest(found, candidates(out, "search").values())
    rows = np.concatenate([kept_rows(path) for path in out.glob("reduced/*")])
    assert terrain_rmse(las, rows) == pytest.approx(float(found["tin_rmse"]))


@pytest.mark.long
def test_a_colony_that_is_killed_goes_on_to_the_same_end(tmp_path):
    write_cloud(tmp_path / "in.laz", 12_000)
    run_with(BEES, tmp_path, "in.laz", "-o", "whole")
    elite, tried = (
        candidates(tmp_path / "whole" / "in", name) for name in ("candidates", "search")
    )
    costs = {
        row["checksum"]: (int(row["points"]), float(row["surface_rmse"]))
        for row in tried.values()
        if float(row["gap_max"]) <= 6
    }
    front = {
        name
        for name, own in costs.items()
        if not any(other != own and np.less_equal(other, own).all() for other in costs.values())
    }
    assert len(tried) == 30 > len(costs) and {row["checksum"] for row in elite.values()} == front
    assert json.loads((tmp_path / "whole" / "in" / "selection.json").read_text())["chosen"] in elite

    def measured():
        return {p: p.stat().st_mtime_ns for p in tmp_path.glob("results/.optd/*/measures/[!.]*")}

    with subprocess.Popen(
        [BIN / "optd", "run", "in.laz"], cwd=tmp_path, start_new_session=True
    ) as run:
        while len(measured()) < 5 and run.poll() is None:
            time.sleep(0.005)
        os.killpg(run.pid, signal.SIGKILL)
    with locked(tmp_path / "results" / ".optd" / "snakemake.lock"):  # until all of it has died
        before = measured()
    optd("run", "in.laz", cwd=tmp_path)
    assert len(before) < len(measured()) == 30 and before.items() <= measured().items()
    again = candidates(tmp_path / "results" / "in", "search")
    assert [row["checksum"] for row in again.values()] == [r["checksum"] for r in tried.values()]

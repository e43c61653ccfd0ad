"""A result records its version and its points, and a pipeline tells when it has others."""

import csv
import json

import laspy
import numpy as np
import pytest
from support import MAP, las_of, optd, optd_json, run, terrain, write_cloud, write_tiles

from pdal_optd import __version__, reduce
from pdal_optd.cloud import as_cloud
from pdal_optd.core.checksum import checksum_of


def checksum(xyz):
    return checksum_of(as_cloud(xyz), np.ones(len(xyz), bool))


def recorded_in_table(folder):
    (row,) = csv.DictReader((folder / "candidates.csv").read_text().splitlines())
    return {"version": row["version"], "checksum": row["checksum"]}


def test_the_checksum_is_of_the_points_alone():
    xyz = terrain(1000, decimals=3) + MAP
    assert checksum(xyz) == checksum(xyz[::-1]) == checksum(np.nextafter(xyz, 0))
    moved, swapped = xyz.copy(), xyz.copy()
    moved[5, 2] += 0.0001
    swapped[[0, 1], 0] = xyz[[1, 0], 0]
    assert len(set(map(checksum, (xyz, xyz[1:], moved, swapped, xyz[:, [1, 0, 2]])))) == 5
    assert (
        checksum([(612000.5, 5432000.25, -3.0), (0, 0, 0)]) == "pdcb98c9c4146092c"
    )  # results store it


@pytest.mark.long
def test_a_pipeline_warns_when_it_gives_other_points(pdal, cloud, tmp_path):
    (tmp_path / "config.yaml").write_text("sweep: {percent: 10}")
    optd("run", cloud, cwd=tmp_path)
    out = tmp_path / "results" / "in"
    record = {"version": __version__, "checksum": checksum(laspy.read(out / "reduced.laz").xyz)}
    printed = optd_json("reduce", cloud, tmp_path / "out.laz", "--percent", 10)
    assert recorded_in_table(out) == record == {name: printed[name] for name in record}
    assert reduce(laspy.read(cloud), percent=10).checksum == record["checksum"]
    assert record["checksum"] in (out / "report.html").read_text()
    assert not run(pdal, "pipeline", out / "pipeline.json").stderr

    write_cloud(cloud, seed=1)
    said = run(pdal, "pipeline", out / "pipeline.json").stderr
    assert "not the points that pdal-optd" in said and "input or the options have changed" in said
    pipeline = json.loads((out / "pipeline.json").read_text())
    pipeline["pipeline"][1]["pdalargs"]["recorded"]["version"] = "0.1.9"
    assert "install 0.1.9" in run(pdal, "pipeline", "--stdin", input=json.dumps(pipeline)).stderr


@pytest.mark.long
def test_a_survey_finds_its_points_in_any_order_and_refuses_others(pdal, tmp_path):
    paths = write_tiles(las_of(terrain() * (1, 0.5, 1) + MAP), tmp_path / "tiles", 50)
    (tmp_path / "config.yaml").write_text("survey: true\nsweep: {percent: 10}")
    optd("run", "tiles", cwd=tmp_path)
    out = tmp_path / "results" / "survey"
    kept = np.vstack([laspy.read(path).xyz for path in out.glob("reduced/*")])
    assert recorded_in_table(out) == {"version": __version__, "checksum": checksum(kept)}
    tile = laspy.read(paths[0])
    tile.points = tile.points[np.arange(len(tile))[::-1]]
    tile.write(paths[0])
    run(pdal, "pipeline", out / "pipeline.json")
    assert checksum(laspy.read(out / "reproduced.laz").xyz) == checksum(kept)
    tile.Z += 1
    tile.write(paths[0])
    assert (
        "no longer gives the points"
        in run(pdal, "pipeline", out / "pipeline.json", status=1).stderr
    )

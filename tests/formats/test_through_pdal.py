"""The formats that the real PDAL reads and writes."""

import json

import laspy
import numpy as np
import pytest
from support import MAP, las_of, optd, optd_json, read_cloud, terrain

from pdal_optd import reduce
from pdal_optd.formats.pdal.program import drivers

pytestmark = pytest.mark.usefixtures("pdal")


@pytest.mark.parametrize("suffix", ["bpf", "copc.laz"])
def test_other_formats(cloud, tmp_path, suffix):
    other = tmp_path / f"all.{suffix}"
    if f"writers.{suffix.split('.')[0]}" not in drivers():
        assert "This PDAL has no" in optd("reduce", cloud, other, "--percent", 100, status=1).stderr
        return
    optd("reduce", cloud, other, "--percent", 100)
    read, las = read_cloud(other).cloud, laspy.read(cloud)
    assert np.allclose(np.sort(read.coordinates()), np.sort(las.xyz.T), rtol=0, atol=1e-4)
    for target in (tmp_path / f"some.{suffix}", tmp_path / "some.las"):
        assert optd_json("reduce", other, target, "--percent", 10)["points"] == 500
        expected = read.coordinates(reduce(read, percent=10).mask)
        assert np.allclose(
            np.sort(read_cloud(target).cloud.coordinates()), np.sort(expected), rtol=0, atol=1e-4
        )


def write_ept(folder, las, tiles):
    """`tiles` has the rows of each node."""
    for name in ("ept-data", "ept-hierarchy"):
        (folder / name).mkdir(parents=True)
    for name, rows in tiles.items():
        laspy.LasData(las.header.copy(), las.points[rows]).write(
            folder / "ept-data" / f"{name}.laz"
        )
    counts = {name: len(rows) for name, rows in tiles.items()}
    (folder / "ept-hierarchy" / "0-0-0-0.json").write_text(json.dumps(counts))
    box = [*(MAP - 10), *(MAP + 110)]
    schema = [
        {"name": axis, "type": "signed", "size": 4, "scale": 0.001, "offset": offset}
        for axis, offset in zip("XYZ", las.header.offsets)
    ]
    description = {
        "bounds": box,
        "boundsConforming": box,
        "dataType": "laszip",
        "hierarchyType": "json",
        "points": len(las),
        "schema": schema,
        "span": 128,
        "srs": {},
        "version": "1.0.0",
    }
    (folder / "ept.json").write_text(json.dumps(description))
    return folder / "ept.json"


def test_ept(tmp_path):
    las = las_of(terrain() + MAP, point_format=3, extra=False)
    ept = write_ept(tmp_path, las, {"0-0-0-0": np.arange(5000)})
    optd("reduce", ept, tmp_path / "out.laz", "--percent", 10)
    expected = las.xyz[reduce(las, percent=10).mask]
    assert np.allclose(laspy.read(tmp_path / "out.laz").xyz, expected, rtol=0, atol=1e-6)


@pytest.mark.long
def test_a_run_on_ept_writes_the_points_that_it_measured(tmp_path):
    las = las_of(terrain(20_000) + MAP, point_format=3, extra=False)
    quarter = (las.xyz[:, :2] > MAP[:2] + 50) @ [2, 1]
    tiles = {f"1-{n // 2}-{n % 2}-0": np.flatnonzero(quarter[100:] == n) + 100 for n in range(4)}
    write_ept(tmp_path / "site", las, {"0-0-0-0": np.arange(100)} | tiles)
    (tmp_path / "config.yaml").write_text("sweep: {percent: 10}")
    optd("run", "site", cwd=tmp_path)
    out = tmp_path / "results" / "site"
    assert (
        reduce(laspy.read(out / "reduced.laz"), percent=100).checksum
        in (out / "candidates.csv").read_text()
    )

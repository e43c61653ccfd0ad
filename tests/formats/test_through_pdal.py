"""The formats that the real PDAL reads and writes."""

import json

import laspy
import numpy as np
import pytest
from support import MAP, las_of, optd, optd_json, read_cloud, terrain

from pdal_optd import reduce
from pdal_optd.formats.pdal.program import drivers

pytestmark = pytest.mark.usefixtures("pdal")


@pytest.mark.parametrize("suffix", ["ply", "pcd", "bpf", "e57", "copc.laz"])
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


def test_ept(tmp_path):
    las = las_of(terrain() + MAP, point_format=3, extra=False)
    for folder in ("ept-data", "ept-hierarchy"):
        (tmp_path / folder).mkdir()
    las.write(tmp_path / "ept-data" / "0-0-0-0.laz")
    (tmp_path / "ept-hierarchy" / "0-0-0-0.json").write_text('{"0-0-0-0": 5000}')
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
        "points": 5000,
        "schema": schema,
        "span": 128,
        "srs": {},
        "version": "1.0.0",
    }
    (tmp_path / "ept.json").write_text(json.dumps(description))
    optd("reduce", tmp_path / "ept.json", tmp_path / "out.laz", "--percent", 10)
    assert np.allclose(
        laspy.read(tmp_path / "out.laz").xyz,
        las.xyz[reduce(las, percent=10).mask],
        rtol=0,
        atol=1e-6,
    )

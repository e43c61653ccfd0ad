"""The formats that the real PDAL reads and writes."""

import laspy
import numpy as np
import pytest
from support import MAP, las_of, optd, optd_json, read_cloud, terrain
from tree_files import write_ept, write_ept_in_quarters

from pdal_optd import reduce
from pdal_optd.formats.pdal.program import drivers

pytestmark = pytest.mark.usefixtures("pdal")


@pytest.mark.parametrize("suffix", ["bpf", "copc.laz"])
def test_other_formats(cloud, tmp_path, suffix):
    other = tmp_path / f"all.{suffix}"
    if suffix == "bpf" and "writers.bpf" not in drivers():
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
    ept = write_ept(tmp_path, las, {"0-0-0-0": np.arange(5000)})
    optd("reduce", ept, tmp_path / "out.laz", "--percent", 10)
    expected = las.xyz[reduce(las, percent=10).mask]
    assert np.allclose(laspy.read(tmp_path / "out.laz").xyz, expected, rtol=0, atol=1e-6)


@pytest.mark.long
def test_a_run_on_ept_writes_the_points_that_it_measured(tmp_path):
    las = las_of(terrain(20_000) + MAP, point_format=3, extra=False)
    write_ept_in_quarters(tmp_path / "site", las)
    (tmp_path / "config.yaml").write_text("sweep: {percent: 10}")
    optd("run", "site", cwd=tmp_path)
    out = tmp_path / "results" / "site"
    assert (
        reduce(laspy.read(out / "reduced.laz"), percent=100).checksum
        in (out / "candidates.csv").read_text()
    )


@pytest.mark.long
def test_a_survey_of_ept_tiles_writes_the_points_that_it_chose(tmp_path):
    las = las_of(terrain(20_000) + MAP, point_format=3, extra=False)
    ept = write_ept_in_quarters(tmp_path / "site", las)
    for _ in range(3):  # each reading has another order
        made = optd_json("reduce", ept, "--survey", "--output-dir", tmp_path / "out", "--count", 99)
        assert (
            reduce(laspy.read(tmp_path / "out/site.laz"), percent=100).checksum == made["checksum"]
        )

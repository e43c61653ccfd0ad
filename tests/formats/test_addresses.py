"""COPC and EPT at an address, from a server on loopback."""

import json
import pickle

import laspy
import numpy as np
import pytest
from support import (
    MAP,
    NO_PICTURES,
    las_of,
    optd,
    optd_json,
    refusal,
    run_pdal,
    run_with,
    terrain,
)
from tree_files import serving, write_copc, write_ept_in_quarters

from pdal_optd import reduce
from pdal_optd.files.inputs import find_inputs

THIN = ["--percent", 10, "--method", "surface"]
SIGNATURE = "sig=s3cret"


@pytest.fixture(params=["scan.copc.laz", "scan/ept.json"])
def served(pdal, tmp_path, request):
    """The address of a cloud, with a signature, and the cloud."""
    (folder := tmp_path / "served").mkdir()
    if request.param.endswith("laz"):
        write_copc(folder / request.param, las := las_of(terrain(20_000) + MAP))
    else:
        las = las_of(terrain(20_000) + MAP, point_format=3, extra=False)
        write_ept_in_quarters(folder / "scan", las)
    with serving(folder, SIGNATURE) as address:
        yield f"{address}/{request.param}?{SIGNATURE}", las


def assert_thinned(path, las):
    out, expected = laspy.read(path), las[reduce(las, percent=10, method="surface").mask]
    ours, theirs = (np.lexsort(cloud.xyz.round(3).T) for cloud in (out, expected))
    assert np.allclose(out.xyz[ours], expected.xyz[theirs], rtol=0, atol=1e-6)
    for name in ("classification", "intensity", *las.point_format.extra_dimension_names):
        assert np.array_equal(np.array(out[name])[ours], np.array(expected[name])[theirs])


@pytest.mark.long
def test_reduce_stats_and_pipeline(served, tmp_path):
    address, las = served
    assert optd_json("reduce", address, "out.laz", *THIN, cwd=tmp_path)["input"] == address
    assert_thinned(tmp_path / "out.laz", las)
    assert optd_json("stats", address)["points"] == 20_000
    assert optd_json("stats", "out.laz", "--reference", address, cwd=tmp_path)["percent"] == 10
    stages = json.loads(optd("pipeline", address, "piped.laz", *THIN).stdout)["pipeline"]
    assert stages[0]["type"] in ("readers.copc", "readers.ept")
    run_pdal(stages, tmp_path)
    assert_thinned(tmp_path / "piped.laz", las)


@pytest.mark.long
def test_run(served, tmp_path):
    address, las = served
    run_with("sweep: {percent: 10, method: surface}" + NO_PICTURES, tmp_path, address)
    (folder,) = tmp_path.glob("results/scan*")
    assert_thinned(folder / "reduced.laz", las)
    assert "s3cret" not in (folder / "report.html").read_text()
    run_pdal(json.loads((folder / "pipeline.json").read_text()), tmp_path)
    assert_thinned(folder / "reproduced.laz", las)
    assert "Nothing to be done" in optd("run", address, cwd=tmp_path).stderr


@pytest.mark.long
def test_several_into_a_folder_and_to_a_size(served, cloud, tmp_path):
    address, las = served
    optd("reduce", address, cloud, "--output-dir", "thin", *THIN, cwd=tmp_path)
    assert_thinned(next(tmp_path.glob("thin/scan*.laz")), las)
    optd("reduce", address, "small.laz", "--size", "20kB", cwd=tmp_path)
    assert 15_000 < (tmp_path / "small.laz").stat().st_size <= 20_000


def test_an_address_that_has_no_cloud(pdal, tmp_path):
    with serving(tmp_path) as address:
        for name in ("gone.copc.laz", "gone/ept.json"):
            said = refusal("stats", f"{address}/{name}", status=1)
            assert said.startswith(f"error: {address}/{name}: ")
        assert "must end in" in refusal("stats", f"{address}/a.e57", status=2)
        said = refusal("reduce", "in.laz", f"{address}/a.laz", *THIN, cwd=tmp_path, status=2)
    assert "cannot be written to" in said and not list(tmp_path.iterdir())


@pytest.mark.parametrize("command", ["reduce", "stats", "pipeline", "run"])
def test_without_pdal_it_says_so(tmp_path, command):
    (tmp_path / "config.yaml").write_text("sweep: {percent: 10, method: surface}")
    more = ["out.laz", *THIN] if command in ("reduce", "pipeline") else []
    with serving(tmp_path) as server:
        address, no_pdal = f"{server}/a.copc.laz", {"OPTD_PDAL": "no-such-program"}
        said = refusal(command, address, *more, cwd=tmp_path, env=no_pdal, status=1)
    assert said.startswith(f"error: {address}: This needs PDAL, which is not installed.")


def test_an_address_keeps_its_text(tmp_path):
    typed = "http://127.0.0.1/a//b/./My%20scan.copc.laz?path=/c/d.e&f=*"
    (found,) = find_inputs([typed], tmp_path)
    assert (str(found.path), found.name, found.suffix) == (typed, "My scan.copc", ".laz")
    assert str(pickle.loads(pickle.dumps(found.path))) == typed

"""Points that lie apart from the cloud: the warning, and `noise: isolated`."""

import numpy as np
import pytest
from support import MAP, kept_rows, las_of, optd, terrain

from pdal_optd import OptdWarning, rank, reduce
from pdal_optd.cli import street_scene as scene

pytestmark = pytest.mark.filterwarnings("error::pdal_optd.OptdWarning")


@pytest.mark.parametrize("method", ["douglas-peucker", "surface", "centroid"])
@pytest.mark.parametrize("failed_fixes", [1, 200])
def test_points_at_the_origin(method, failed_fixes):
    good = terrain() + MAP
    xyz = np.vstack([good, np.zeros((failed_fixes, 3))])
    with pytest.warns(OptdWarning, match="as far as X = 0.*isolated"):
        assert reduce(xyz, count=500, method=method).mask[len(good) :].any()
    mask = reduce(xyz, count=500, method=method, noise="isolated").mask
    assert mask.sum() == 500 and not mask[len(good) :].any()
    assert np.ptp(xyz[mask, 2]) == np.ptp(good[:, 2])


def test_birds_and_points_under_the_ground_are_noise_and_nothing_else_is():
    lone = [[20, 30, 40], [70, 60, -25], [50, 50, 30], [50, 50.2, 30.1]]
    xyz = np.vstack([terrain(20_000), lone])
    found = np.flatnonzero(rank(xyz, noise="isolated").significance == -1)
    assert found.tolist() == [20_000, 20_001, 20_002, 20_003]


def test_wires_and_poles_are_not_lone(street):
    noise = rank(street, noise="isolated").significance == -1
    noise &= rank(street).significance != -1
    for code in (scene.WIRE, scene.POLE, scene.SIGN):
        assert noise[np.asarray(street.classification) == code].mean() < 0.01


def test_the_thinning_rim_of_a_terrestrial_scan_gets_no_warning():
    random = np.random.default_rng(0)
    distance = 1.5 / np.tan(np.radians(random.uniform(0.3, 60, 50_000)))
    bearing = random.uniform(0, 2 * np.pi, 50_000)
    xyz = np.column_stack([distance * np.cos(bearing), distance * np.sin(bearing), 0 * bearing])
    assert reduce(xyz, percent=10).points == 5000


@pytest.mark.parametrize("memory", [[], ["--memory", "1MB"]], ids=["held", "on disk"])
def test_the_command(tmp_path, memory):
    xyz = np.vstack([terrain(), [[50, 50, 9000]]]) + MAP
    las_of(xyz).write(tmp_path / "in.las")
    command = ["reduce", "in.las", "out.las", "--percent", 10, *memory]
    said = optd(*command, cwd=tmp_path).stderr
    assert "as far as Z = 9,300" in said and "--noise isolated" in said
    assert 5000 in kept_rows(tmp_path / "out.las")
    assert "far from" not in optd(*command, "--noise", "isolated", cwd=tmp_path).stderr
    assert 5000 not in (rows := kept_rows(tmp_path / "out.las")) and len(rows) == 500

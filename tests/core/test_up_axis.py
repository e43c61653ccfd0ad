"""A cloud whose height is stored as Y or X gives the points that it would with Z up."""

import laspy
import numpy as np
import pytest
from support import (
    MAP,
    NO_PICTURES,
    candidates,
    kept_rows,
    las_of,
    optd,
    optd_json,
    run_with,
    terrain,
)

from pdal_optd import OptdWarning, UsageError, reduce

pytestmark = pytest.mark.filterwarnings("error::pdal_optd.OptdWarning")


def stored(xyz, up):
    """Rotated, so that the height lies along the axis `up`."""
    x, y, z = xyz.T
    return np.column_stack({"y": (x, z, -y), "x": (z, y, -x)}[up])


@pytest.mark.parametrize("up", ["y", "x"])
@pytest.mark.parametrize(
    "options",
    [
        {"max_error": 0.2},
        {"percent": 10},
        {"percent": 10, "method": "surface", "preserve_objects": True},
        {"spacing": 5, "method": "lowest"},
    ],
    ids=str,
)
def test_the_same_points_as_upright(up, options):
    xyz = terrain(decimals=3)
    assert (reduce(stored(xyz, up), up=up, **options).mask == reduce(xyz, **options).mask).all()


@pytest.mark.parametrize("up", ["y", "x"])
def test_a_terrain_on_its_side_gets_a_warning_that_names_the_axis(up):
    with pytest.warns(OptdWarning, match=f"{up.upper()} looks like the height.*up.*{up}"):
        reduce(stored(terrain(), up), max_error=0.2)


def test_a_crs_in_degrees_already_says_what_is_up():
    with pytest.raises(UsageError, match="says what is up"):
        reduce(terrain() / (1e4, 1e4, 1), percent=10, up="y", crs="EPSG:4326")


@pytest.fixture
def folder(tmp_path):
    """The same terrain in `z.las` and `y.las`, and in two tiles each."""
    xyz = terrain(8000, decimals=3) + MAP
    for up, points in (("z", xyz), ("y", stored(xyz, "y"))):
        (las := las_of(points, crs=None, classification=np.full(8000, 2))).write(
            tmp_path / f"{up}.las"
        )
        (tmp_path / up).mkdir()
        for name, half in (("west", xyz[:, 0] < MAP[0] + 50), ("east", xyz[:, 0] >= MAP[0] + 50)):
            laspy.LasData(las.header.copy(), las.points[half]).write(tmp_path / up / f"{name}.las")
    return tmp_path


@pytest.mark.parametrize("memory", [[], ["--memory", "1MB"]], ids=["held", "on disk"])
def test_files_keep_their_coordinates_and_stats_measure_heights(folder, memory):
    optd("reduce", "y.las", "out.las", "--max-error", 0.2, "--up", "y", *memory, cwd=folder)
    out, original = laspy.read(folder / "out.las"), laspy.read(folder / "y.las")
    assert np.array_equal(out.xyz, original.xyz[out.serial]) and len(out) < 2000
    measured = optd_json("stats", "out.las", "--reference", "y.las", "--up", "y", cwd=folder)
    assert 0.15 < measured["tin_max"] <= 0.2
    assert measured["z_max"] == pytest.approx(original.y.max())


@pytest.mark.parametrize("survey", [False, True])
@pytest.mark.long
def test_the_workflow(folder, survey):
    rows, errors = {}, {}
    for up in "zy":
        config = f"survey: {survey}\nsweep: {{max_error: 0.2, up: {up}}}" + NO_PICTURES * (
            up == "z"
        )
        run_with(config, folder, up if survey else f"{up}.las", "-o", f"{up}-up")
        out = folder / f"{up}-up" / ("survey" if survey else up)
        paths = out.glob("reduced/*" if survey else "reduced.las")
        rows[up] = sorted(np.concatenate([kept_rows(path) for path in paths]))
        errors[up] = float(candidates(out)["c1"]["tin_rmse"])
    assert rows["y"] == rows["z"] and errors["y"] == pytest.approx(errors["z"])

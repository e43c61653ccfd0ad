"""Points with exactly the same coordinates: one of each place comes before any second one."""

import laspy
import numpy as np
import pytest
from support import MAP, NO_PICTURES, convert, kept_rows, las_of, run_with, terrain, write_tiles

from pdal_optd import rank, reduce
from pdal_optd.files.file_reduction import FileReduction
from pdal_optd.files.reduce_file import reduce_file
from pdal_optd.kernels.duplicates import Duplicates
from pdal_optd.kernels.points import EVERY_ROW, Points, stored_frame
from pdal_optd.methods import METHODS
from pdal_optd.options import Options


def repeated(size, times=2, **options):
    return np.random.default_rng(0).permutation(np.tile(terrain(size, **options), (times, 1)))


def places(xyz):
    return len(np.unique(xyz, axis=0))


def test_the_groups_are_those_of_numpy():
    # Among so many points, some different places share a 32-bit hash.
    xyz = np.random.default_rng(0).integers(-60, 60, (400_000, 3)) / 4
    xyz[::2] *= -1  # which also makes negative zeros
    points = Points(tuple(xyz.T.copy()), stored_frame((1, 1, 1), (0, 0, 0)), EVERY_ROW)
    _, first, place = np.unique(xyz + 0.0, axis=0, return_index=True, return_inverse=True)
    found = Duplicates.of(points)
    assert found.surplus == len(xyz) - len(first) > 10_000
    assert np.array_equal(found.first_rows(len(xyz)), first[place])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("extras", [{}, {"max_gap": "off"}, {"preserve_objects": True}], ids=str)
def test_no_place_is_kept_twice_while_another_is_dropped(method, extras):
    xyz = repeated(2000, times=3, decimals=3)
    for count in (300, 1990, 2000, 2500):
        mask = reduce(xyz, count=count, method=method, **extras).mask
        assert mask.sum() == count and places(xyz[mask]) == min(count, 2000)


def test_they_have_no_significance_but_come_before_noise_and_kept_classes_keep_theirs():
    xyz, classes = np.tile(terrain(1000, decimals=3), (2, 1)) + MAP, np.full(2000, 2)
    classes[[5, 1005]], classes[[9, 1009]] = 14, 7
    las = las_of(xyz, classification=classes)
    assert np.count_nonzero(rank(las).significance == -1) == 999 + 2
    assert np.flatnonzero(~reduce(las, count=1998).mask).tolist() == [9, 1009]
    assert reduce(las, count=100, keep_classes=14).mask[[5, 1005]].all()


@pytest.mark.filterwarnings("ignore:The least memory")
@pytest.mark.parametrize("method", ["douglas-peucker", "surface"])
def test_beyond_memory(tmp_path, method, monkeypatch):
    monkeypatch.setattr("pdal_optd.files.in_parts._LARGEST_PART", 50_000)
    las_of(repeated(70_000, side=400, decimals=2) + MAP).write(source := tmp_path / "in.las")
    options = {"percent": 45, "method": method}
    outcome = reduce_file(
        FileReduction(source, tmp_path / "out.las", Options.read(options), memory=10**6)
    )
    assert places(laspy.read(tmp_path / "out.las").xyz) == outcome.points == 63_000
    if method == "surface":
        assert outcome.parts > 1
    else:
        assert convert(source, tmp_path / "held.las", **options).checksum == outcome.checksum


@pytest.mark.long
def test_in_a_survey(tmp_path):
    write_tiles(las := las_of(repeated(6000, decimals=3) + MAP), tmp_path / "tiles", 50)
    config = "survey: true\nsweep: {percent: 48, method: surface}" + NO_PICTURES
    run_with(config, tmp_path, "tiles")
    rows = np.concatenate([kept_rows(path) for path in tmp_path.glob("results/survey/reduced/*")])
    assert places(las.xyz[rows]) == len(rows) == 5760

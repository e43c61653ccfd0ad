"""optd smooth and optd segment: from the command, in PDAL and in the workflow."""

import json

import laspy
import numpy as np
import pytest
from support import (
    all_columns,
    convert,
    optd,
    optd_json,
    read_cloud,
    refusal,
    run_pdal,
    run_with,
    write_cloud,
)

from pdal_optd import reduce, segment, smooth


def others_stay(out, las, changed):
    names = set(las.point_format.dimension_names) - set(changed)
    return all(np.array_equal(out[name], las[name]) for name in names)


def test_smooth_moves_points_says_how_far_and_keeps_the_rest(cloud, tmp_path):
    facts = optd_json(
        "smooth", cloud, tmp_path / "out.laz", "--method", "robust", "--neighbours", 9
    )
    las, out = laspy.read(cloud), laspy.read(tmp_path / "out.laz")
    assert abs(out.xyz - smooth(las, "robust", 9)).max() < 0.000501 and others_stay(out, las, "XYZ")
    assert np.allclose([out.header.mins, out.header.maxs], [out.xyz.min(0), out.xyz.max(0)], 0)
    moved = np.linalg.norm(out.xyz - las.xyz, axis=1)
    assert (facts["moved_max"], facts["moved_mean"]) == pytest.approx((moved.max(), moved.mean()))
    assert " cm (RMS)" in optd("smooth", cloud, tmp_path / "out.laz").stdout
    assert "is the input" in refusal("smooth", cloud, cloud, status=2)


@pytest.mark.long
def test_the_slow_filter_shows_its_time_left(tmp_path):
    write_cloud(tmp_path / "in.laz", 9000)
    flags = ["--method", "bsa"]
    done = optd("smooth", "in.laz", "out.laz", *flags, cwd=tmp_path, env={"NUMBA_NUM_THREADS": "1"})
    assert "s left" in done.stderr


def test_segment_adds_one_dimension_also_the_second_time(cloud, tmp_path):
    facts = optd_json("segment", cloud, tmp_path / "once.laz", "--voxel-size", "500cm")
    optd("segment", tmp_path / "once.laz", tmp_path / "twice.laz")
    las, once, twice = (laspy.read(tmp_path / f"{name}.laz") for name in ("in", "once", "twice"))
    assert (once.Segment == segment(las, voxel_size=5)).all() and others_stay(once, las, ())
    assert (twice.Segment == segment(las)).all() and twice.point_format == once.point_format
    assert (facts["segments"], facts["voxel_size"]) == (once.Segment.max(), 5)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::pdal_optd.OptdWarning")
@pytest.mark.parametrize(("source", "target"), [("csv", "csv"), ("ply", "laz"), ("laz", "e57")])
def test_other_formats(cloud, tmp_path, source, target):
    convert(cloud, source := tmp_path / f"a.{source}")
    points = read_cloud(source).cloud
    optd("smooth", source, moved := tmp_path / f"moved.{target}")
    optd("segment", source, labelled := tmp_path / f"labelled.{target}")
    assert abs(read_cloud(moved).cloud.coordinates().T - smooth(points)).max() < 0.000501
    assert (all_columns(labelled)["Segment"] == segment(points)).all()
    assert all((all_columns(path)["serial"] == np.arange(5000)).all() for path in (moved, labelled))


def test_both_are_pdal_stages(pdal, cloud, tmp_path):
    for tool, *flags in (("smooth", "--method", "idw"), ("segment", "--scale", 20)):
        printed = optd("pipeline", cloud, tmp_path / f"{tool}.laz", "--stage", tool, *flags).stdout
        metadata = run_pdal(json.loads(printed), tmp_path)
        assert metadata["filters.python"]["optd"]["points"] == 5000
    las = laspy.read(cloud)
    assert abs(laspy.read(tmp_path / "smooth.laz").xyz - smooth(las, "idw")).max() < 0.000501
    assert (laspy.read(tmp_path / "segment.laz").Segment == segment(las, scale=20)).all()


@pytest.mark.long
def test_both_are_stages_of_the_workflow(pdal, cloud, tmp_path):
    config = (
        "sweep: {percent: 10}\nbefore: [{type: optd.segment}, {type: optd.smooth, neighbours: 8}]"
    )
    run_with(config, tmp_path, "in.laz")
    las, out = laspy.read(cloud), laspy.read(tmp_path / "results" / "in" / "reduced.laz")
    moved = smooth(las, neighbours=8)
    assert out.serial.tolist() == np.flatnonzero(reduce(moved, percent=10).mask).tolist()
    assert abs(out.xyz - moved[out.serial]).max() < 0.000501
    assert (out.Segment == segment(las)[out.serial]).all()

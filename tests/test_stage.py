"""The filter and the shipped pipelines, in the real PDAL."""

import json
import textwrap

import laspy
import numpy as np
import pytest
from support import (
    BIN,
    MAP,
    kept_rows,
    las_of,
    optd,
    run,
    run_pdal,
    terrain,
    write_cloud,
)

from pdal_optd import OptdError, pdal_filter, rank, reduce
from pdal_optd.options import Options
from pdal_optd.stage import stage, stage_json

pytestmark = pytest.mark.usefixtures("pdal")
WRITER = {"type": "writers.las", "filename": "out.laz", "forward": "all", "extra_dims": "all"}


def optd_stage(**options):
    return stage_json(Options.read(options))


def example(name):
    return json.loads(optd("pipeline", "--example", name).stdout)


def assert_lossless(path, las):
    out = laspy.read(path)
    assert out.header.parse_crs().to_epsg() == 25832 and out.point_format.id == las.point_format.id
    assert np.allclose(out.xyz, las.xyz[out.serial], rtol=0, atol=1e-6)
    assert all(
        np.array_equal(out[name], np.asarray(las[name])[out.serial])
        for name in ("classification", "intensity", "gps_time")
    )
    return np.asarray(out.serial)


@pytest.mark.parametrize("point_format", [1, 6])
@pytest.mark.parametrize(
    "options",
    [
        {"percent": 10},
        {"max_error": 0.3, "only_classes": [2]},
        {"rms_error": "10cm", "max_error": "50cm", "only_classes": [2]},
        {"percent": 30, "method": "surface", "keep_classes": [1]},
        {"density": "0.1/m2", "preserve_intensity": True, "smooth": "svd", "preserve_trees": True},
        {"spacing": "250cm", "method": "lowest"},
        {"count": 900, "method": "visvalingam", "max_gap": 8, "preserve_objects": True},
    ],
)
def test_the_filter_keeps_what_the_api_keeps(tmp_path, point_format, options):
    las = write_cloud(
        tmp_path / "in.laz",
        point_format=point_format,
        withheld=np.arange(5000) % 9 == 0,
        synthetic=np.arange(5000) % 2,
    )
    metadata = run_pdal(
        [{"filename": "in.laz", "use_eb_vlr": True}, optd_stage(**options), WRITER], tmp_path
    )
    result = reduce(las, **options)
    assert kept_rows(tmp_path / "out.laz").tolist() == np.flatnonzero(result.mask).tolist()
    assert metadata["filters.python"]["optd"] == result.summary()


@pytest.mark.parametrize(
    ("crs", "scale", "xyz"),
    [
        ("EPSG:4326", 1e-7, terrain() / (55_800, 111_400, 1) + (10, 60, 0)),
        ("EPSG:26910+6360", 0.001, terrain() + MAP),
    ],
)
def test_the_filter_takes_units_from_the_crs(tmp_path, crs, scale, xyz):
    (las := las_of(xyz, crs=crs, scale=scale)).write(tmp_path / "in.laz")
    run_pdal(["in.laz", optd_stage(tolerance=0.3), WRITER], tmp_path)
    assert (
        kept_rows(tmp_path / "out.laz").tolist()
        == np.flatnonzero(reduce(las.xyz, tolerance=0.3, crs=crs).mask).tolist()
    )


def test_the_filter_takes_a_crs_by_its_code(tmp_path):
    (las := las_of(terrain() + MAP, crs=None)).write(tmp_path / "in.laz")
    run_pdal(["in.laz", optd_stage(tolerance=0.3, crs="EPSG:26910+6360"), WRITER], tmp_path)
    assert (
        len(kept_rows(tmp_path / "out.laz"))
        == reduce(las.xyz * (1, 1, 0.30480061), tolerance=0.3).points
    )


def in_python(script, folder, **options):
    """PDAL's libraries stay out of the tests' own process."""
    code = f"import json, pdal; from pdal_optd import *\n{textwrap.dedent(script)}"
    return run(BIN / "python", "-c", code, cwd=folder, **options)


def test_pdal_filter_joins_other_stages(cloud, tmp_path):
    script = """
        thin = pdal_filter(percent=10, method="surface", tag="thin")
        writer = pdal.Writer("out.laz", forward="all", extra_dims="all")
        (pipeline := pdal.Reader("in.laz") | thin | writer).execute()
        print(json.dumps(pipeline.metadata["metadata"]["filters.python"]["optd"]))
    """
    summary = json.loads(in_python(script, tmp_path).stdout.splitlines()[-1])
    result = reduce(laspy.read(cloud), percent=10, method="surface")
    assert kept_rows(tmp_path / "out.laz").tolist() == np.flatnonzero(result.mask).tolist()
    assert summary == result.summary()


def test_pdal_filter_needs_no_activation(unactivated):
    script = (
        "from pdal_optd import pdal_filter; thin = pdal_filter(percent=10); import pdal;"
        "print((pdal.Reader(type='readers.faux', mode='uniform', count=500) | thin).execute())"
    )
    assert unactivated("-c", script).split()[-1] == "50"


def test_pdal_filter_marks_ranks_and_segments(cloud, tmp_path):
    script = """
        pipeline = pdal.Reader("in.laz") | pdal_filter(stage="segment")
        pipeline |= pdal_filter(significance="Sig", mark="Kept", count=70)
        pipeline.execute()
        points = pipeline.arrays[0]
        print(len(points), points["Kept"].sum(), len(set(points["Sig"])) > 99, points.dtype.names)
    """
    said = in_python(script, tmp_path).stdout.splitlines()[-1]
    assert said.startswith("5000 70 True") and "Segment" in said


def test_pdal_filter_has_an_example_that_runs(tmp_path):
    script = "import doctest; doctest.run_docstring_examples(pdal_filter, {}, verbose=True)"
    said = in_python(script, tmp_path).stdout
    assert said.count("\nok") == 5 and "Failed" not in said


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"precent": 10}, "Did you mean 'percent'"),
        ({"percent": 10, "method": "surfce"}, "Did you mean 'surface'"),
        ({}, "takes exactly one of"),
        ({"stage": "smooth", "percent": 10}, "There is no option 'percent'"),
        ({"percent": 10, "only_area": "gone.geojson"}, "gone.geojson"),
    ],
)
def test_pdal_filter_refuses_at_once(options, message):
    with pytest.raises(OptdError, match=message):
        pdal_filter(**options)


def test_where_leaves_one_view_for_the_next_filter(cloud, tmp_path):
    las = laspy.read(cloud)
    ground = las[las.classification == 2]
    expected = len(las) - len(ground) + reduce(ground, percent=10).points
    script = """
        thin = pdal_filter(percent=10, where="Classification == 2")
        (pipeline := pdal.Reader("in.laz") | thin | pdal.Filter(type="filters.hag_nn")).execute()
        print([len(view) for view in pipeline.arrays])
    """
    assert in_python(script, tmp_path).stdout.splitlines()[-1] == f"[{expected}]"


def test_the_python_binding(cloud):
    script = (
        "import pdal, pdal_optd, sys; p = pdal.Pipeline(sys.stdin.read()); p.execute(); "
        "print(p.arrays[0]['serial'].tolist()); "
        "print(p.metadata['metadata']['filters.python']['optd']['points'])"
    )
    lines = run(
        BIN / "python", "-c", script, input=json.dumps([str(cloud), optd_stage(percent=10)])
    ).stdout.splitlines()
    assert (
        json.loads(lines[-2]) == np.flatnonzero(reduce(laspy.read(cloud), percent=10).mask).tolist()
        and lines[-1] == "500"
    )


def test_views_where_and_empty_views(cloud, tmp_path):
    views = run_pdal(
        ["in.laz", {"type": "filters.splitter", "length": 30}, optd_stage(percent=50), WRITER],
        tmp_path,
    )["filters.python"]["optd"]
    assert len(views) > 9 and sum((view["input_points"] + 1) // 2 for view in views) == len(
        kept_rows(tmp_path / "out.laz")
    )
    las = laspy.read(cloud)
    run_pdal(
        ["in.laz", optd_stage(percent=10) | {"where": "Classification == 2"}, WRITER], tmp_path
    )
    expected = reduce(las, percent=10, only_classes=2).mask | (np.asarray(las.classification) != 2)
    assert sorted(kept_rows(tmp_path / "out.laz")) == np.flatnonzero(expected).tolist()
    run_pdal(
        [
            "in.laz",
            {"type": "filters.range", "limits": "Classification[9:9]"},
            optd_stage(percent=10),
            WRITER,
        ],
        tmp_path,
    )
    assert len(laspy.read(tmp_path / "out.laz")) == 0


@pytest.mark.parametrize(
    ("point_format", "mark", "dimension"),
    [(1, "keypoint", "key_point"), (6, "keypoint", "key_point"), (6, "Kept", "Kept")],
)
def test_mark_through_a_printed_pipeline(tmp_path, point_format, mark, dimension):
    las = write_cloud(tmp_path / "in.laz", point_format=point_format)
    run_pdal(
        json.loads(
            optd(
                "pipeline", "in.laz", "out.laz", "--percent", 10, "--mark", mark, cwd=tmp_path
            ).stdout
        ),
        tmp_path,
    )
    out = laspy.read(tmp_path / "out.laz")
    assert (
        len(assert_lossless(tmp_path / "out.laz", las)) == 5000
        and (np.asarray(out[dimension]) == reduce(las, percent=10).mask).all()
    )
    assert set(out.point_format.extra_dimension_names) == {"serial", mark} - {"keypoint"}


def test_newer_pdal_has_a_dimension_per_flag():
    las, outs = las_of(terrain(), withheld=np.arange(5000) % 3 == 0), {}
    ins = {
        "X": las.x,
        "Y": las.y,
        "Z": las.z,
        "Classification": las.classification,
        "EdgeOfFlightLine": las.edge_of_flight_line,
        "Withheld": las.withheld,
        "KeyPoint": las.key_point,
    }
    stage({"pdalargs": {"percent": 10, "mark": True}})(
        {name: np.asarray(values) for name, values in ins.items()}, outs
    )
    assert list(outs) == ["KeyPoint"] and (outs["KeyPoint"] == reduce(las, percent=10).mask).all()


def test_a_later_range_cuts_the_significance(cloud, tmp_path):
    printed = json.loads(optd("pipeline", "--significance", "Sig").stdout)
    run_pdal(
        ["in.laz", printed, {"type": "filters.range", "limits": "Sig(0.25:]"}, WRITER], tmp_path
    )
    assert (
        kept_rows(tmp_path / "out.laz").tolist()
        == np.flatnonzero(rank(laspy.read(cloud)).cut(tolerance=0.25).mask).tolist()
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"precent": 5}, "Did you mean"),
        (None, "exactly one of"),
        ({"percent": 5, "mark": "Kept"}, "add_dimension"),
    ],
)
def test_a_mistake_stops_the_pipeline(cloud, tmp_path, arguments, message):
    broken = {
        key: value
        for key, value in (optd_stage(percent=1) | {"pdalargs": arguments}).items()
        if value
    }
    said = run_pdal(["in.laz", broken, WRITER], tmp_path, status=1)
    assert message in said and len(said) < 700


def test_the_plain_example(tmp_path):
    las = write_cloud(tmp_path / "input.laz")
    run_pdal(example("reduce"), tmp_path, '--filters.python.pdalargs={"percent": 5}')
    assert (
        assert_lossless(tmp_path / "reduced.laz", las).tolist()
        == np.flatnonzero(reduce(las, percent=5).mask).tolist()
    )


def test_the_merging_example(tmp_path):
    las = las_of(terrain(decimals=3) + MAP)
    (tmp_path / "tiles").mkdir()
    for name, half in (("a", las.x < MAP[0] + 50), ("b", las.x >= MAP[0] + 50)):
        tile = laspy.LasData(las.header.copy(), las.points[half].copy())
        tile.change_scaling(offsets=np.floor(tile.xyz.min(axis=0)))
        tile.write(tmp_path / "tiles" / f"{name}.laz")
    run_pdal(example("merge-tiles"), tmp_path)
    rows, in_b = assert_lossless(tmp_path / "reduced.laz", las), np.array(las.x) >= MAP[0] + 50
    merged = las[np.argsort(in_b != in_b[rows[0]], kind="stable")]  # PDAL chooses the first tile
    assert list(rows) == list(merged.serial[reduce(merged, percent=10, method="surface").mask])


def test_the_denoising_example(tmp_path):
    xyz = terrain() + MAP
    xyz[:6, 2] += [60, -60, 70, -70, 80, -80]
    (las := las_of(xyz)).write(tmp_path / "input.laz")
    run_pdal(example("denoise"), tmp_path)
    assert (
        assert_lossless(tmp_path / "reduced.laz", las).min() >= 6
        and reduce(las, percent=10).mask[:6].all()
    )


def test_the_dtm_example(tmp_path):
    xyz = terrain(20_000) * (1, 1, 0.1) + MAP
    roof = (abs(xyz[:, :2] - MAP[:2] - 50) < 5).all(axis=1)
    xyz[roof, 2] += 8
    las_of(xyz, return_number=np.full(20_000, 3)).write(tmp_path / "input.laz")
    run_pdal(example("ground-dtm"), tmp_path)
    assert len(kept_rows(tmp_path / "reduced.laz")) == pytest.approx(0.1 * (~roof).sum(), rel=0.02)
    run_pdal(
        [
            {"type": "readers.gdal", "filename": "dtm.tif"},
            {"type": "writers.text", "filename": "dtm.csv"},
        ],
        tmp_path,
    )
    heights = np.genfromtxt(tmp_path / "dtm.csv", delimiter=",", skip_header=1)[:, -1]
    assert (heights > 0).mean() > 0.9 and abs(heights[heights > 0] - MAP[2]).max() < 1

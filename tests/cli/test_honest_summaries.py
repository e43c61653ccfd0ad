"""A run that ends with status 0 says what it did not do, and claims no false accuracy."""

import json
import os
import warnings

import laspy
import numpy as np
import pytest
from support import (
    BIN,
    MAP,
    NO_PICTURES,
    las_of,
    optd,
    optd_json,
    refusal,
    run,
    run_pdal,
    run_with,
    terrain,
    write_cloud,
    write_tiles,
)

from pdal_optd import OptdWarning, reduce
from pdal_optd.files import reduce_file as files
from pdal_optd.options import Options


def warnings_of(points, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        reduce(points, **options)
    return [str(warning.message) for warning in caught if warning.category is OptdWarning]


def woods():
    """Ground, and after it as many points in the crowns above."""
    crowns = terrain(seed=1) + np.outer(np.random.default_rng(0).uniform(5, 20, 5000), [0, 0, 1])
    return np.vstack([terrain(), crowns]) + MAP


@pytest.mark.long
@pytest.mark.parametrize("memory", [[], ["--memory", "1MB"]], ids=["held", "on disk"])
def test_a_terrain_bound_over_ground_and_trees(tmp_path, memory):
    las_of(woods(), classification=np.repeat([2, 5], 5000)).write(tmp_path / "in.las")
    command = ["reduce", "in.las", "out.las", "--max-error", "15cm", *memory]
    said = optd(*command, cwd=tmp_path).stderr
    assert said.count("--only-classes 2") == 1 and "--method surface" in said and "class 5" in said
    assert "ground" not in optd(*command, "--only-classes", 2, cwd=tmp_path).stderr


@pytest.mark.long
def test_without_classes_the_points_themselves_tell():
    (said,) = warnings_of(woods(), max_error=0.15)
    assert "one height per place" in said and "surface" in said and "smrf" in said
    assert not warnings_of(woods(), max_error=0.15, method="surface")
    assert not warnings_of(terrain(), max_error=0.15)  # which has a step of 2 m
    assert not warnings_of(terrain() * (1, 1, 8), max_error=8 * 0.15)


def test_walls_whose_points_lie_exactly_above_each_other_are_layered():
    along, up = np.mgrid[:60, :50].reshape(2, -1) * 0.1
    (said,) = warnings_of(np.c_[along, 0 * up, up] + MAP, max_error=0.15)
    assert "about 100% of the points" in said and "Y looks like the height" in said


def test_water_and_noise_beside_the_ground_need_no_warning():
    las = las_of(terrain() + MAP, classification=np.resize([2, 2, 2, 9, 7], 5000))
    assert not warnings_of(las, max_error=0.15)


def test_no_point_has_no_error(tmp_path):
    write_cloud(tmp_path / "in.laz", classification=np.ones(5000, int))
    done = optd(
        *["reduce", "in.laz", "out.laz", "--only-classes", "2", "--max-error", "15cm"], cwd=tmp_path
    )
    said = done.stdout + done.stderr
    assert "Kept 0 of 0 points" in said and "error" not in said
    assert "optd pipeline --example ground" in said and (tmp_path / "out.laz").exists()


def test_the_advice_to_classify_works(pdal, tmp_path):
    las_of(woods(), classification=np.ones(10_000, int), extra=False).write(tmp_path / "in.laz")
    command = ["out.laz", "--only-classes", 2, "--max-error", "15cm"]
    said = optd("reduce", "in.laz", *command, cwd=tmp_path).stderr
    advice, path = said.partition("classified.laz: ")[2].splitlines()[0], f"{BIN}:{os.defpath}"
    run("sh", "-c", advice, cwd=tmp_path, env={"PATH": path})
    assert optd_json("reduce", "classified.laz", *command, cwd=tmp_path)["points"] > 100


@pytest.mark.parametrize(
    ("options", "idle"),
    [
        ({"method": "tin", "axis": "x", "strip_width": 2}, ["axis", "strip_width"]),
        ({"attribute_weight": 0.3}, ["attribute_weight"]),  # though that is its default
        ({"colour_distance": "angle", "method": "surface"}, ["colour_distance"]),
        ({"neighbours": 8}, ["neighbours"]),
        ({"coverage": 20, "method": "voxel"}, ["coverage"]),
        ({"coverage": 20, "max_gap": "off"}, ["coverage"]),
        ({"coverage": 20, "percent": None, "tolerance": 0.1}, ["coverage"]),
        ({"method": "surface", "percent": None, "max_gap": 5}, ["method"]),
    ],
    ids=str,
)
def test_an_option_that_is_said_to_do_nothing_does_nothing(options, idle):
    xyz, options = terrain(), {"percent": 10} | options
    said = warnings_of(xyz, **options)
    assert [warning.partition(" does nothing ")[0] for warning in said] == idle
    without = {name: value for name, value in options.items() if name not in idle}
    with pytest.warns(OptdWarning):
        assert (reduce(xyz, **options).mask == reduce(xyz, **without).mask).all()


@pytest.mark.parametrize(
    "options", [{"axis": "x", "coverage": 5}, {"smooth": "svd", "neighbours": 8}], ids=str
)
def test_an_option_that_works_gets_no_warning(options):
    assert not warnings_of(terrain(), percent=10, **options)


def test_idle_options_in_the_command_and_the_pdal_stage(pdal, cloud, tmp_path):
    flags = ["--percent", 10, "--method", "surface", "--axis", "x"]
    said = optd("reduce", cloud, tmp_path / "out.laz", *flags, "--columns", "x,y,z").stderr
    assert "--axis does nothing with --method surface" in said and "--columns does nothing" in said
    stages = json.loads(optd("pipeline", cloud, tmp_path / "out.las", *flags).stdout)
    assert "axis does nothing" in run(pdal, "pipeline", "--stdin", input=json.dumps(stages)).stderr


def test_in_a_sweep_only_what_is_idle_for_every_candidate(cloud, tmp_path):
    sweep = "sweep: {percent: 10, method: [visvalingam, surface], axis: x, neighbours: 8}"
    said = run_with(sweep, tmp_path, "in.laz", "--", "--dry-run").stderr
    assert said.count("does nothing") == 1 and "neighbours does nothing" in said


@pytest.mark.long
def test_parts_for_lack_of_memory_are_announced_and_repeatable(tmp_path, monkeypatch, caplog):
    caplog.set_level("INFO")
    write_cloud(source := tmp_path / "in.las", 1_200_000)
    monkeypatch.setattr(files, "available_memory", lambda: 310_000_000)
    options = Options.read({"percent": 5, "method": "surface"})
    outcome = files.reduce_file(files.FileReduction(source, tmp_path / "out.las", options))
    assert outcome.parts > 1 and outcome.repeat_with == "--memory 300MB"
    assert "reduced in parts" in caplog.text and outcome.repeat_with in caplog.text
    command = ["reduce", source, tmp_path / "again.las", "--percent", 5, "--method", "surface"]
    again = optd_json(*command, *outcome.repeat_with.split(), "--cores", 1)
    assert (again["checksum"], again["parts"]) == (outcome.checksum, outcome.parts)
    held = optd_json(*command)
    assert (held["parts"], held["repeat_with"]) == (1, None)
    assert held["checksum"] != outcome.checksum


@pytest.mark.parametrize(("unit", "symbol", "metre"), [("metres", "m", 1), ("feet", "ft", 3.28084)])
def test_a_site_grid_can_name_just_its_unit(tmp_path, unit, symbol, metre):
    np.savetxt(tmp_path / "in.xyz", terrain(), "%.3f")
    command = ["reduce", "in.xyz", "out.las", "--max-error", "1m", "--crs"]
    found = optd_json(*command, unit, cwd=tmp_path)
    assert found["unit"] == symbol and found["tolerance"] == pytest.approx(metre)
    assert b"LOCAL_CS" not in (tmp_path / "out.las").read_bytes()
    assert "metres or feet" in refusal(*command, "cubits", cwd=tmp_path, status=2)


@pytest.mark.long
def test_a_pipeline_for_classes_above_31_runs_or_says_what_to_do(pdal, tmp_path):
    write_cloud(tmp_path / "in.laz", classification=np.resize([2, 67], 5000))
    run_with("sweep: {percent: 10}" + NO_PICTURES, tmp_path, "in.laz")
    run_pdal(json.loads((tmp_path / "results/in/pipeline.json").read_text()), tmp_path)
    (reproduced,) = tmp_path.glob("results/in/reproduced.*")
    assert set(laspy.read(reproduced).classification) == {2, 67}
    said = optd("pipeline", "in.laz", "out.laz", "--percent", 10, cwd=tmp_path).stderr
    assert ("Write out.las instead" in said) == (reproduced.suffix == ".las")


@pytest.mark.long
def test_a_survey_s_pipeline_runs_where_only_its_last_tile_has_such_a_class(pdal, tmp_path):
    xyz = terrain(4000) * (1, 0.5, 1) + MAP
    classes = np.where(xyz[:, 0] < MAP[0] + 60, 2, 67)
    write_tiles(las_of(xyz, classification=classes), tmp_path / "tiles", 50)
    run_with("survey: true\nsweep: {percent: 10}" + NO_PICTURES, tmp_path, "tiles")
    run(pdal, "pipeline", tmp_path / "results/survey/pipeline.json")
    (reproduced,) = tmp_path.glob("results/survey/reproduced.*")
    assert len(merged := laspy.read(reproduced)) == 400 and set(merged.classification) == {2, 67}

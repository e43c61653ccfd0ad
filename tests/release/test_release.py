"""What each release offered and stored, as `record.py` took it down, still holds."""

import csv
import inspect
import json
import re
import shutil
import tarfile
from pathlib import Path
from xml.etree import ElementTree

import ezdxf
import laspy
import numpy as np
import pytest
from record import (
    CAMERA_MODELS,
    FOLDER,
    FORMATS,
    OPERATIONS,
    OPTION_SETS,
    TEMPLATES,
    flags,
    frozen_points,
    printed_by_options,
    printed_by_tools,
    printed_for_cad,
    printed_json,
)
from support import NO_PICTURES, all_columns, kept_rows, optd, optd_json, run

import pdal_optd
from pdal_optd.cli.street_scene import street_scene

RELEASES = ("0.1.0", "0.2.0", "0.3.0")
since_surface = pytest.mark.parametrize("release", RELEASES[1:])
since_cad = pytest.mark.parametrize("release", RELEASES[2:])
# The input's name, which is the result's folder, for each of `record.MORE_CONFIGS`.
RESULTS = {"shapes": "coloured", "smallest": "in", "colony": "in", "tiled-shapes": "survey"}
# Half of in.laz lies on a grid, where several kept points are equally near, and these measures
# take any of them. 0.2.0's own `stats` and workflow differ by 2.5 % on the same points there.
# On a cloud without such ties they must be the same, which a test of its own checks.
BY_NEAREST_POINTS = ("surface_rmse", "surface_p95", "surface_max", "intensity_rmse")


def as_recorded(name, value):
    return pytest.approx(value, rel=0.03 if name in BY_NEAREST_POINTS else None)


@pytest.fixture(params=RELEASES)
def release(request):
    return request.param


@pytest.fixture
def old(release, tmp_path):
    """The release's files, in a folder of their own."""
    with tarfile.open(Path(__file__).with_name(f"{release}.tar.xz")) as file:
        file.extraction_filter = getattr(tarfile, "data_filter", None)
        file.extractall(tmp_path)
    for path in (*tmp_path.glob("*/*/pipeline.json"), *tmp_path.glob("*.json")):
        path.write_text(path.read_text().replace(str(FOLDER), str(tmp_path)))
    return tmp_path


@pytest.fixture
def offered(old):
    return json.loads((old / "offered.json").read_text())


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def published(folder):
    return {path for path in folder.rglob("*") if ".optd" not in path.parts}


def survey_rows(folder):
    return sorted(np.concatenate([kept_rows(path) for path in folder.glob("reduced/*")]))


def test_the_names_and_their_members(old, offered):
    assert set(offered["names"]) <= set(pdal_optd.__all__)
    statuses = {"Optd": 1, "Data": 1, "Budget": 1, "Pdal": 1, "Usage": 2, "Infeasible": 3}
    for name, status in statuses.items():
        error = getattr(pdal_optd, f"{name}Error")
        assert issubclass(error, pdal_optd.OptdError) and error.status == status
    assert issubclass(pdal_optd.BudgetError, pdal_optd.DataError)
    assert issubclass(pdal_optd.DataError, ValueError)
    assert issubclass(pdal_optd.UsageError, ValueError)
    assert issubclass(pdal_optd.OptdWarning, UserWarning)
    assert list(inspect.signature(pdal_optd.stage).parameters) == ["script"]

    las = laspy.read(old / "in.laz")
    ranking = pdal_optd.rank(points=las, strip_width=2, axis="y", mark="Kept", crs="EPSG:25832")
    assert isinstance(ranking, pdal_optd.Ranking) and ranking.significance.shape == (4000,)
    assert (ranking.method, ranking.strip_width, ranking.axis) == ("douglas-peucker", 2, "y")
    for result in (ranking.cut(count=400), pdal_optd.reduce(points=las, percent=10)):
        assert isinstance(result, pdal_optd.Result) and result.mask.dtype == bool
        for name in offered["printed"]["reduce"].keys() - {"format", "input", "output"}:
            assert result.summary()[name] == getattr(result, name)


@pytest.mark.long
def test_the_flags(offered):
    for command, then in offered["flags"].items():
        assert set(then) <= set(flags(command)), command


@pytest.mark.long
def test_the_printed_json_and_the_defaults_behind_it(old, offered):
    then, now = offered["printed"], printed_json(old)
    assert now["pipeline"] == then["pipeline"]
    for name, value in then["stats"].items():
        assert now["stats"][name] == as_recorded(name, value), name
    assert then["reduce"].keys() <= now["reduce"].keys()
    may_change = {"tolerance", "strip_width", "axis", "checksum", "version"}
    for name in then["reduce"].keys() - may_change:
        assert now["reduce"][name] == then["reduce"][name]


def test_the_points_of_the_frozen_methods(old, offered):
    assert len(offered["frozen"]) == 23
    for options, points in offered["frozen"]:
        assert frozen_points(old / "in.laz", options) == points, options


@pytest.mark.parametrize("result", ["single/in", "tiled/survey"])
def test_selecting_from_an_old_table(old, result):
    config = "single.yaml" if result == "single/in" else "survey.yaml"
    stored = json.loads((old / result / "selection.json").read_text())
    again = optd_json("select", old / result / "candidates.csv", "--config", old / config)
    assert {key: again[key] for key in stored} == stored


def test_the_old_pipelines_give_the_old_points(pdal, old):
    for result in ("single/in", "tiled/survey"):
        assert not run(pdal, "pipeline", old / result / "pipeline.json").stderr
    single, survey = old / "single/in", old / "tiled/survey"
    assert np.array_equal(kept_rows(single / "reproduced.laz"), kept_rows(single / "reduced.laz"))
    assert sorted(kept_rows(survey / "reproduced.laz")) == survey_rows(survey)


@pytest.mark.long
def test_running_again_into_an_old_folder(old):
    out = old / "single"
    files, table = published(out), rows(out / "in/candidates.csv")
    points, selection = kept_rows(out / "in/reduced.laz"), (out / "in/selection.json").read_text()
    (old / "in.laz").touch()
    assert "Nothing to be done" not in optd("run", "--config", "single.yaml", cwd=old).stderr
    assert files <= published(out) and np.array_equal(kept_rows(out / "in/reduced.laz"), points)
    assert (
        json.loads(selection).keys() <= json.loads((out / "in/selection.json").read_text()).keys()
    )
    for then, now in zip(table, rows(out / "in/candidates.csv"), strict=True):
        for name in then.keys() - {"seconds", "version"}:
            assert now[name] == then[name] or float(now[name]) == as_recorded(
                name, float(then[name])
            )
        assert float(now["seconds"]) > 0


@pytest.mark.long
def test_running_again_into_an_old_survey_mixes_in_no_old_ranking(old):
    out = old / "tiled"
    files, columns = published(out), rows(out / "survey/candidates.csv")[0].keys()
    shutil.rmtree(out / "survey/reduced")
    for path in out.glob(".optd/*/rankings/*"):  # as other code might have ranked
        stored = dict(np.load(path))
        np.savez(path, **stored | {"keys": np.full_like(stored["keys"], 2**62)})
    optd("run", "--config", "survey.yaml", cwd=old)
    assert files <= published(out) and len(survey_rows(out / "survey")) == 300
    assert columns <= rows(out / "survey/candidates.csv")[0].keys()
    optd("run", "--config", "survey.yaml", "--output", "fresh", cwd=old)
    assert survey_rows(out / "survey") == survey_rows(old / "fresh/survey")


@pytest.mark.long
@since_surface
def test_the_later_options_and_tools(old, offered):
    for options, then, now in zip(OPTION_SETS, offered["by_options"], printed_by_options(old)):
        assert then.keys() <= now.keys()
        same = ["input_points", "method", "unit"]
        if "max_error" not in options:  # where a later release may need fewer points
            same.append("points")
        assert [now[name] for name in same] == [then[name] for name in same], options
    for tool, now in printed_by_tools(old).items():
        then = offered["by_tools"][tool] | {"version": now.get("version")}
        assert {name: now.get(name) for name in then} == pytest.approx(then)


@since_surface
def test_the_measures_are_the_same_where_no_distances_tie(old):
    folder = old / "shapes/coloured"
    chosen = json.loads((folder / "selection.json").read_text())["chosen"]
    (then,) = (row for row in rows(folder / "candidates.csv") if row["id"] == chosen)
    now = optd_json("stats", folder / "reduced.laz", "--reference", old / "coloured.laz")
    for name in (*BY_NEAREST_POINTS, "colour_rmse", "nearest_rmse", "tin_rmse"):
        assert now[name] == pytest.approx(float(then[name])), name


@since_surface
def test_the_written_formats_still_open(old):
    original = laspy.read(old / "coloured.laz")
    for extension in FORMATS:
        columns = all_columns(old / f"every.{extension}")
        xyz = np.column_stack([columns[axis] for axis in "XYZ"])
        assert abs(xyz - original.xyz).max() < 1e-6, extension
        assert np.corrcoef(columns["Red"], original.red)[0, 1] == pytest.approx(1), extension


@since_surface
def test_the_tools_pipelines(pdal, old):
    for tool in OPERATIONS:
        stored = laspy.read(old / f"{tool}.laz")
        run(pdal, "pipeline", f"{tool}.json", cwd=old)
        again = laspy.read(old / "staged.laz")
        assert abs(again.xyz - stored.xyz).max() < 0.0011
        assert tool != "segment" or np.array_equal(again.Segment, stored.Segment)


@since_surface
@pytest.mark.parametrize("name", RESULTS)
@pytest.mark.long
def test_searches_and_surfaces_open_and_run_again(pdal, old, release, name):
    folder = old / name / RESULTS[name]
    stored = json.loads((folder / "selection.json").read_text())
    again = optd_json("select", folder / "candidates.csv", "--config", old / f"{name}.yaml")
    assert {key: again[key] for key in stored} == stored

    # A survey's pipeline has its masks. The others choose anew, and say so if that differs.
    said = run(pdal, "pipeline", folder / "pipeline.json").stderr
    then = survey_rows(folder) if RESULTS[name] == "survey" else kept_rows(folder / "reduced.laz")
    now = sorted(kept_rows(folder / "reproduced.laz"))
    assert len(now) == len(then)
    assert now == list(then) or (RESULTS[name] != "survey" and f"install {release}" in said)

    files, columns = published(old / name), rows(folder / "candidates.csv")[0].keys()
    optd("run", "--config", f"{name}.yaml", cwd=old)
    assert files <= published(old / name)
    assert columns <= rows(folder / "candidates.csv")[0].keys()


@since_surface
@pytest.mark.parametrize("name", TEMPLATES)
@pytest.mark.long
def test_the_configs_from_the_templates_still_find_an_answer(old, name):
    street_scene(150_000).write(old / "street.laz")
    config = old / f"template-{name}.yaml"
    if not re.search("^report:", text := config.read_text(), re.MULTILINE):
        config.write_text(text + NO_PICTURES)
    optd("run", "street.laz", "--config", config, cwd=old)
    assert len(laspy.read(old / "results/street/reduced.laz")) > 1000


def triangles_in(path):
    """A surface's triangles as sets of corners, whatever their order and numbers."""
    if path.suffix == ".dxf":
        faces = ezdxf.readfile(path).modelspace().query("3DFACE")
        return {frozenset(tuple(face[n]) for n in range(3)) for face in faces}
    root = ElementTree.parse(path)
    corners = {point.get("id"): point.text for point in root.iterfind(".//{*}P")}
    return {frozenset(map(corners.get, face.text.split())) for face in root.iterfind(".//{*}F")}


@pytest.mark.long
@since_cad
def test_surfaces_point_lists_areas_and_rules(old, offered):
    surfaces = {name: triangles_in(old / name) for name in ("ground.xml", "ground.dxf")}
    listed, clipped = (old / "list.csv").read_bytes(), kept_rows(old / "clipped.laz")
    for name, now in printed_for_cad(old).items():
        then = offered["for_cad"][name]
        assert then.keys() <= now.keys()
        assert all(now[key] == then[key] for key in ("input_points", "method", "unit")), name
        if name == "ruled.laz":
            assert [rule["points"] for rule in now["rules"]] == [r["points"] for r in then["rules"]]
            assert now["points"] == then["points"]
    # These come from `max_error` with `tin`, or keep every point, so they may never change.
    for name, triangles in surfaces.items():
        assert len(triangles) > 100 and triangles_in(old / name) == triangles
    assert (old / "list.csv").read_bytes() == listed
    assert np.array_equal(kept_rows(old / "clipped.laz"), clipped)


@since_cad
@pytest.mark.long
def test_runs_with_rules_and_with_the_template_terrain(pdal, old):
    surface = triangles_in(old / "terrain/hill/reduced.xml")
    for name, config in {"ruled": "ruled.yaml", "terrain": "template-terrain.yaml"}.items():
        folder = old / name / "hill"
        stored = json.loads((folder / "selection.json").read_text())
        again = optd_json("select", folder / "candidates.csv", "--config", old / config)
        assert {key: again[key] for key in stored} == stored
        run(pdal, "pipeline", folder / "pipeline.json", cwd=old)
        size = len(kept_rows(folder / "reduced.laz"))
        assert len(kept_rows(folder / "reproduced.laz")) == pytest.approx(size, rel=0.02)

        files, columns = published(old / name), rows(folder / "candidates.csv")[0].keys()
        optd("run", "hill.laz", "--config", config, "--output", name, cwd=old)
        assert files <= published(old / name)
        assert columns <= rows(folder / "candidates.csv")[0].keys()
    assert len(triangles_in(old / "terrain/hill/reduced.xml")) <= 1.02 * len(surface)


@pytest.mark.long
@since_cad
@pytest.mark.parametrize("model", CAMERA_MODELS)
def test_old_cameras_give_the_old_colours(old, model):
    optd("photo", "colour", "scene.laz", "again.laz", "--cameras", f"{model}.json", cwd=old)
    then, now = laspy.read(old / f"{model}.laz"), laspy.read(old / "again.laz")
    assert len(set(then.red)) > 1
    assert all(np.array_equal(now[name], then[name]) for name in ("red", "green", "blue"))
    optd("photo", "resect", "control.csv", "again.json", "--model", model, cwd=old)
    stored, again = (json.loads((old / f"{name}.json").read_text()) for name in (model, "again"))
    assert stored.keys() <= again.keys()


@since_cad
def test_the_old_pipeline_that_colours(pdal, old):
    run(pdal, "pipeline", "colour.json", cwd=old)
    then, now = laspy.read(old / "collinearity.laz"), laspy.read(old / "staged.laz")
    assert np.array_equal(now.red, then.red)

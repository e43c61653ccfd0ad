"""What 0.1.0 offered and stored, as `record.py` took it down, still holds."""

import csv
import inspect
import json
import shutil
import tarfile
from pathlib import Path

import laspy
import numpy as np
import pytest
from record import FOLDER, flags, frozen_points, printed_json
from support import kept_rows, optd, optd_json, run

import pdal_optd

ARCHIVE = Path(__file__).with_name("0.1.0.tar.xz")
with tarfile.open(ARCHIVE) as archive:
    OFFERED = json.load(archive.extractfile("./offered.json"))


@pytest.fixture
def old(tmp_path):
    with tarfile.open(ARCHIVE) as file:
        file.extraction_filter = getattr(tarfile, "data_filter", None)
        file.extractall(tmp_path)
    for path in (tmp_path / "single/in/pipeline.json", tmp_path / "tiled/survey/pipeline.json"):
        path.write_text(path.read_text().replace(str(FOLDER), str(tmp_path)))
    return tmp_path


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def published(folder):
    return {path for path in folder.rglob("*") if ".optd" not in path.parts}


def survey_rows(folder):
    return sorted(np.concatenate([kept_rows(path) for path in folder.glob("reduced/*")]))


def test_the_names_and_their_members(old):
    assert set(OFFERED["names"]) <= set(pdal_optd.__all__)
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
        for name in OFFERED["printed"]["reduce"].keys() - {"format", "input", "output"}:
            assert result.summary()[name] == getattr(result, name)


@pytest.mark.parametrize("command", OFFERED["flags"])
def test_the_flags(command):
    assert set(OFFERED["flags"][command]) <= set(flags(command))


def test_the_printed_json_and_the_defaults_behind_it(old):
    then, now = OFFERED["printed"], printed_json(old)
    assert now["pipeline"] == then["pipeline"]
    assert {name: now["stats"][name] for name in then["stats"]} == pytest.approx(then["stats"])
    assert then["reduce"].keys() <= now["reduce"].keys()
    for name in then["reduce"].keys() - {"tolerance", "strip_width", "axis"}:  # those may improve
        assert now["reduce"][name] == then["reduce"][name]


def test_the_points_of_the_frozen_methods(old):
    assert len(OFFERED["frozen"]) == 23
    for options, points in OFFERED["frozen"]:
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
        for name in then.keys() - {"seconds"}:
            assert now[name] == then[name] or float(now[name]) == pytest.approx(float(then[name]))
        assert float(now["seconds"]) > 0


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

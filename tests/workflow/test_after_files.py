"""The files that the writers in `after` make."""

import laspy
import pytest
from support import (
    MAP,
    NO_PICTURES,
    las_of,
    optd,
    refusal,
    run_with,
    terrain,
    write_cloud,
    write_tiles,
)

pytestmark = pytest.mark.usefixtures("pdal")


def writing(*names, more=""):
    writers = ", ".join(f"{{type: writers.las, filename: '{name}'}}" for name in names)
    return f"sweep: {{percent: 10}}\nafter: [{writers}{more}]{NO_PICTURES}"


@pytest.mark.long
def test_each_input_gets_its_file_and_a_deleted_one_is_made_again(cloud, tmp_path):
    write_cloud(tmp_path / "other.laz", 3000, seed=1)
    run_with(writing("sent/{name}.las"), tmp_path, "in.laz", "other.laz")
    sizes = {path.stem: len(laspy.read(path)) for path in tmp_path.glob("sent/*")}
    assert sizes == {"in": 500, "other": 300}
    assert "Nothing to be done" in optd("run", "in.laz", "other.laz", cwd=tmp_path).stderr
    written = (tmp_path / "sent/in.las").stat().st_mtime_ns
    (tmp_path / "sent/other.las").unlink()
    optd("run", "in.laz", "other.laz", cwd=tmp_path)
    assert len(laspy.read(tmp_path / "sent/other.las")) == 300
    assert (tmp_path / "sent/in.las").stat().st_mtime_ns == written
    assert "Nothing to be done" in optd("run", "in.laz", "other.laz", cwd=tmp_path).stderr


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["sent.las"], "in and other would both be written to sent.las. Put {name} in"),
        (["{name}.las", "./{name}.las"], "Two writers write"),
        (["{name}.laz"], "in.laz is an input or a result of this run"),
        (["results/{name}/reduced.laz"], "is an input or a result of this run"),
    ],
)
def test_a_collision_is_refused_before_any_work(cloud, tmp_path, names, message):
    write_cloud(tmp_path / "other.laz", 300)
    (tmp_path / "config.yaml").write_text(writing(*names))
    assert message in refusal("run", "in.laz", "other.laz", cwd=tmp_path, status=2)
    assert not (tmp_path / "results").exists()


@pytest.mark.long
def test_a_surveys_writer_gets_all_tiles(tmp_path):
    write_tiles(las_of(terrain(4000) * (1, 0.5, 1) + MAP), tmp_path / "tiles", 50)
    run_with(writing("{name}.las") + "survey: true", tmp_path, "tiles")
    assert len(list(tmp_path.glob("results/survey/reduced/*"))) == 2
    assert len(laspy.read(tmp_path / "survey.las")) == 400
    (tmp_path / "survey.las").unlink()
    optd("run", "tiles", cwd=tmp_path)
    assert len(laspy.read(tmp_path / "survey.las")) == 400
    late = writing("a.las", more=", {type: filters.sort, dimension: Z}") + "survey: true"
    assert "Put them last" in run_with(late, tmp_path, "tiles", status=2).stderr

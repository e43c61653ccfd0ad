"""`optd copc`, and the other commands that write COPC."""

import json
import signal
import subprocess
import time

import laspy
import numpy as np
import pytest
from copc_files import Tree
from support import (
    BIN,
    ENVIRONMENT,
    MAP,
    NO_PICTURES,
    kept_rows,
    las_of,
    optd,
    optd_json,
    refusal,
    run_with,
    terrain,
    write_cloud,
    write_tiles,
)

NO_PDAL = {"OPTD_PDAL": "no-such-program"}


def serials(path):
    return np.sort(Tree(path).points.serial)


@pytest.fixture
def tiles(tmp_path):
    las = las_of(terrain(120_000) + MAP)
    write_tiles(las, tmp_path / "tiles", 50)
    return las


def test_a_folder_becomes_one_file_and_the_summary_is_true(tiles, tmp_path):
    said = optd("copc", "tiles", "all.copc.laz", cwd=tmp_path, env=NO_PDAL)
    made, tree = (
        optd_json("copc", "tiles", "all.copc.laz", cwd=tmp_path),
        Tree(tmp_path / "all.copc.laz"),
    )
    assert np.array_equal(np.sort(tree.points.serial), tiles.serial)
    assert (made["points"], made["unit"], len(made["inputs"])) == (120_000, "m", 4)
    assert len(made["levels"]) == tree.depths.max() + 1 > 1
    for depth, level in enumerate(made["levels"]):
        assert (level["spacing"], level["points"]) == (
            tree.info.spacing / 2**depth,
            len(tree.level(depth)),
        )
        assert f"{level['points']:,}" in said.stdout
    assert "Wrote 120,000 points to all.copc.laz" in said.stdout and "warning" not in said.stderr


def test_a_virtual_cloud_with_classes_and_an_area(tiles, tmp_path):
    features = [
        {"type": "Feature", "assets": {"data": {"href": f"./tiles/{path.name}", "roles": ["data"]}}}
        for path in (tmp_path / "tiles").iterdir()
    ]
    (tmp_path / "all.vpc").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    x, y = MAP[:2] + 10.0005
    area = f"POLYGON (({x} {y}, {x + 60} {y}, {x + 60} {y + 20}, {x} {y + 20}, {x} {y}))"
    flags = "--only-classes", 2, "--only-area", area
    optd("copc", "all.vpc", "out.copc.laz", *flags, cwd=tmp_path)
    is_inside = (abs(tiles.x - x - 30) < 30) & (abs(tiles.y - y - 10) < 10)
    expected = np.flatnonzero(is_inside & (tiles.classification == 2))
    assert np.array_equal(serials(tmp_path / "out.copc.laz"), expected)


def test_refusals_leave_nothing(cloud, tmp_path):
    (tmp_path / "cut.laz").write_bytes(cloud.read_bytes()[:30_000])
    far = "POLYGON ((612500 5432500, 612600 5432500, 612600 5432600, 612500 5432500))"
    for arguments, status, words in (
        (["in.laz"], 2, "and then the OUTPUT"),
        (["in.laz", "out.laz"], 2, "must end in .copc.laz: out.copc.laz"),
        (["gone.laz", "out.copc.laz"], 1, "gone.laz: No such file"),
        (["in.laz", "cut.laz", "out.copc.laz"], 1, "cut.laz: It is cut short"),
        (["in.laz", "out.copc.laz", "--memory", "lots"], 2, "--memory"),
        (["in.laz", "out.copc.laz", "--only-area", far], 1, "area"),
    ):
        assert words in refusal("copc", *arguments, status=status, cwd=tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cut.laz", "in.laz"]


def test_a_forgotten_output_does_not_cost_the_last_tile(tmp_path):
    for number, name in enumerate("ab"):
        write_cloud(tmp_path / f"{name}.copc.laz", seed=number)
    before = (tmp_path / "b.copc.laz").read_bytes()
    assert "kept as" in optd("copc", "a.copc.laz", "b.copc.laz", cwd=tmp_path).stderr
    assert before in [path.read_bytes() for path in tmp_path.iterdir()]
    assert "is the input" in refusal("copc", "a.copc.laz", "a.copc.laz", status=2, cwd=tmp_path)


def test_the_other_commands_write_it_without_pdal(tiles, tmp_path):
    tiles.write(tmp_path / "in.laz")
    flags = "--percent", 90, "--force"
    optd("reduce", "in.laz", "plain.laz", *flags, cwd=tmp_path)
    for name, more in (("a.copc.laz", ()), ("b.COPC.LAZ", ("--memory", "10MB"))):
        optd("reduce", "in.laz", name, *flags, *more, cwd=tmp_path, env=NO_PDAL)
        assert np.array_equal(serials(tmp_path / name), kept_rows(tmp_path / "plain.laz"))
    assert (tmp_path / "a.copc.laz").read_bytes() == (tmp_path / "b.COPC.LAZ").read_bytes()
    assert 0.95 < Tree(tmp_path / "a.copc.laz").fill(0) < 1.05

    inputs = "a.copc.laz", "b.COPC.LAZ", "in.laz"
    optd("reduce", *inputs, "--output-dir", "thin", "--count", 900, cwd=tmp_path, env=NO_PDAL)
    assert sorted(path.name for path in (tmp_path / "thin").iterdir()) == list(inputs)
    assert len(serials(tmp_path / "thin/a.copc.laz")) == 900

    optd("segment", "thin/in.laz", "faces.copc.laz", cwd=tmp_path, env=NO_PDAL)
    assert "Segment" in Tree(tmp_path / "faces.copc.laz").header.point_format.dimension_names


@pytest.mark.long
@pytest.mark.parametrize("survey", [False, True])
def test_the_workflow_delivers_it(tiles, tmp_path, survey):
    tiles.write(tmp_path / "in.laz")
    config = f"survey: {survey}\nsweep: {{percent: 50}}\ndeliver: [copc]" + NO_PICTURES
    said = run_with(config, tmp_path, source := "tiles" if survey else "in.laz", env=NO_PDAL)
    result = tmp_path / "results" / ("survey" if survey else "in")
    clouds = (result / "reduced").iterdir() if survey else [result / "reduced.laz"]
    expected = np.sort(np.concatenate(list(map(kept_rows, clouds))))
    assert len(expected) == 60_000 and "reduced.copc.laz" in said.stdout
    assert np.array_equal(serials(result / "reduced.copc.laz"), expected)
    (result / "reduced.copc.laz").unlink()
    optd("run", source, cwd=tmp_path)
    assert np.array_equal(serials(result / "reduced.copc.laz"), expected)
    run_with(config.replace("50", "10"), tmp_path, source)
    assert len(serials(result / "reduced.copc.laz")) == 12_000


@pytest.mark.long
def test_the_same_file_on_any_cores_and_whole_or_absent_after_a_kill(tmp_path):
    las_of(terrain(2_200_000) + MAP).write(tmp_path / "in.las")
    for cores, more in ((1, ()), (2, ("--memory", "450MB")), (5, ())):
        optd("copc", "in.las", f"{cores}.copc.laz", "--cores", cores, *more, cwd=tmp_path)
    whole = (tmp_path / "1.copc.laz").read_bytes()
    assert all((tmp_path / f"{cores}.copc.laz").read_bytes() == whole for cores in (2, 5))
    assert laspy.read(tmp_path / "1.copc.laz").serial.sum() == sum(range(2_200_000))

    (folder := tmp_path / "out").mkdir()
    command = [BIN / "optd", "copc", "in.las", folder / "a.copc.laz", "--memory", "450MB"]
    with subprocess.Popen(command, cwd=tmp_path, env=ENVIRONMENT) as process:
        while process.poll() is None and not list(folder.glob(".*.partial")):
            time.sleep(0.002)
        process.kill()
    assert process.returncode == -signal.SIGKILL and not (folder / "a.copc.laz").exists()
    optd(*command[1:], cwd=tmp_path)
    assert [path.read_bytes() for path in folder.iterdir()] == [whole]

"""A file where the output is to go is never lost."""

import os
import pty
import shutil
import subprocess

import laspy
import pytest
from support import BIN, convert, kept_rows, optd, write_cloud

from pdal_optd import OptdWarning

pytestmark = pytest.mark.filterwarnings("error:.*earlier output", "ignore:.*(coordinate|scaled)")


def test_the_second_tile_of_a_pattern_is_set_aside(cloud, tmp_path):
    for seed, name in ((1, "b.original.laz"), (2, "b.original-2.laz")):
        write_cloud(tmp_path / "b.laz", seed=seed)
        original = (tmp_path / "b.laz").read_bytes()
        with pytest.warns(OptdWarning, match=f"kept as {name}"):
            convert(cloud, tmp_path / "b.laz", percent=10)
        assert (tmp_path / name).read_bytes() == original and len(
            kept_rows(tmp_path / "b.laz")
        ) == 500
    write_cloud(tmp_path / "b.laz", seed=3)
    convert(cloud, tmp_path / "b.laz", percent=10, force=True)
    assert len(os.listdir(tmp_path)) == 4


def test_an_earlier_output_of_another_input_is_replaced(cloud, tmp_path):
    write_cloud(tmp_path / "other.laz", seed=1)
    (tmp_path / "out.txt").touch()
    for source in (cloud, tmp_path / "other.laz"):
        convert(source, tmp_path / "out.txt", percent=10)
    assert len(os.listdir(tmp_path)) == 3


@pytest.mark.parametrize("mark", [None, "keypoint", "Kept"])
@pytest.mark.parametrize(
    ("source", "target"),
    [("laz", "las"), ("laz", "csv"), ("csv", "csv"), ("csv", "las"), ("ply", "e57")],
)
def test_a_part_of_the_input_is_replaced_though_nothing_remembers_it(
    tmp_path, source, target, mark
):
    write_cloud(tmp_path / "first.las", 500)
    convert(tmp_path / "first.las", source := tmp_path / f"in.{source}")
    convert(source, target := tmp_path / f"out.{target}", percent=10, mark=mark)
    shutil.rmtree(os.path.join(os.environ["XDG_CACHE_HOME"], "pdal-optd"))
    assert convert(source, target, percent=20).points == 100 and len(os.listdir(tmp_path)) == 3


def test_an_output_that_was_classified_since_is_the_users(cloud, tmp_path):
    convert(cloud, tmp_path / "out.las", percent=10)
    edited = laspy.read(tmp_path / "out.las")
    edited.classification[7] = 9
    edited.write(tmp_path / "out.las")
    with pytest.warns(OptdWarning, match="kept as out.original.las"):
        convert(cloud, tmp_path / "out.las", percent=10)


def test_text_that_was_given_classes_is_no_marked_output(tmp_path):
    (tmp_path / "in.txt").write_text("1 2 3\n4 5 6\n")
    (tmp_path / "out.txt").write_text("1 2 3 2\n4 5 6 9\n")
    with pytest.warns(OptdWarning, match="kept as out.original.txt"):
        convert(tmp_path / "in.txt", tmp_path / "out.txt")


def test_a_terminal_is_asked(cloud, tmp_path):
    (out := tmp_path / "out.laz").write_text("mine")
    for answer, status in ((b"\n", 2), (b"y\n", 0)):
        ours, theirs = pty.openpty()
        os.write(ours, answer)
        command = [BIN / "optd", "reduce", cloud, out, "--percent", "10"]
        assert subprocess.run(command, stdin=theirs, stderr=theirs).returncode == status
        assert b"Replace it?" in os.read(ours, 9999) and (out.read_bytes() == b"mine") == bool(
            status
        )
    assert len(os.listdir(tmp_path)) == 2


def test_a_picture_is_protected_like_a_cloud(cloud, tmp_path):
    (tmp_path / "mine.png").write_text("mine")
    arguments = ["reduce", cloud, "out.laz", "--percent", 10, "--save-plot", "mine.png"]
    assert "kept as mine.original.png" in optd(*arguments, cwd=tmp_path).stderr
    assert (tmp_path / "mine.original.png").read_text() == "mine"
    assert "kept as" not in optd(*arguments, cwd=tmp_path).stderr  # now it is our own
    assert len(list(tmp_path.glob("*.png"))) == 2

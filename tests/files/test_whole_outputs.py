"""An output appears whole or not at all."""

import os
import resource
import signal
import subprocess
import time

import pytest
from support import (
    BIN,
    optd,
    refusal,
    write_cloud,
)


def test_refusals_are_one_line_and_leave_the_old_output(cloud, tmp_path):
    (out := tmp_path / "out.laz").write_text("older")
    (tmp_path / "cut.laz").write_bytes(cloud.read_bytes()[:9000])
    assert "cut.laz: It is cut short" in refusal(
        "reduce", tmp_path / "cut.laz", out, "--percent", 10, status=1
    )
    assert "gone.laz: No such file" in refusal(
        "reduce", tmp_path / "gone.laz", out, "--percent", 10, status=1
    )
    assert "smallest percent" in refusal(
        "reduce", cloud, out, "--percent", 1, "--max-gap", 2, status=1
    )
    assert "cannot write '.doc'" in refusal(
        "reduce", cloud, tmp_path / "a.doc", "--percent", 1, status=2
    )
    assert (
        "Traceback"
        in optd("reduce", tmp_path / "cut.laz", out, "--percent", 10, "--debug", status=1).stderr
    )
    assert out.read_text() == "older" and len(os.listdir(tmp_path)) == 3


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_the_input_is_never_overwritten(cloud, tmp_path, link):
    link(cloud, tmp_path / "link.laz")
    assert "is the input" in refusal(
        "reduce", cloud, tmp_path / "link.laz", "--percent", 10, status=2
    )


@pytest.mark.parametrize("name", ["out.las", "out.laz", "out.txt"])
def test_a_full_disk_leaves_the_old_output(cloud, tmp_path, name):
    (tmp_path / name).write_text("older")
    limit = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))}
    assert name in refusal("reduce", cloud, tmp_path / name, "--percent", 90, status=1, **limit)
    assert (tmp_path / name).read_text() == "older" and len(os.listdir(tmp_path)) == 2


@pytest.mark.long
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_stop_while_writing_leaves_the_old_output(tmp_path, stop):
    write_cloud(tmp_path / "in.las", 400_000)
    (out := tmp_path / "out.txt").write_text("older")
    arguments = ["reduce", tmp_path / "in.las", out, "--percent"]
    with subprocess.Popen(
        [BIN / "optd", *arguments, "100", "--force"], stderr=subprocess.PIPE, text=True
    ) as process:
        while not list(tmp_path.glob(".optd*")) and process.poll() is None:
            time.sleep(0.005)
        process.send_signal(stop)
        assert "Traceback" not in process.communicate()[1] and process.returncode in (130, -9)
    assert out.read_text() == "older" and (stop == signal.SIGKILL or len(os.listdir(tmp_path)) == 2)
    optd(*arguments, "1", "--force")
    assert len(os.listdir(tmp_path)) == 2


def test_the_trials_of_a_killed_run_are_removed_by_the_next(tmp_path):
    write_cloud(tmp_path / "in.laz", 200_000)
    command = ["reduce", "in.laz", "out.laz", "--size", "300kB", "--method", "surface"]
    with subprocess.Popen([BIN / "optd", *command], cwd=tmp_path) as process:
        while process.poll() is None and not any(tmp_path.glob(".optd-*")):
            time.sleep(0.005)
        process.kill()
    assert [path.is_dir() for path in tmp_path.glob(".optd-*")] == [True]
    optd(*command[:3], "--percent", 1, cwd=tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.laz", "out.laz"]

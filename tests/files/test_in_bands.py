"""A file larger than memory gives the same bytes as in memory."""

import os
import signal
import subprocess

import numpy as np
import pytest
from support import BIN, MAP, kept_rows, las_of, optd, refusal, terrain, write_cloud

from pdal_optd import reduce
from pdal_optd.files import reduce_file as files
from pdal_optd.options import Options


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    xyz = terrain(2_300_000, side=700, decimals=2) + MAP
    xyz[1_000_000:1_200_000] = xyz[:200_000]  # ties that lie in different chunks
    classes = np.random.default_rng(0).choice([1, 2, 7, 9], len(xyz), p=[0.49, 0.5, 0.005, 0.005])
    las_of(xyz, scale=0.01, classification=classes).write(
        path := tmp_path_factory.mktemp("large") / "in.laz"
    )
    return path


@pytest.mark.parametrize(
    "options",
    [
        "--percent 10 --axis y",
        "--percent 99.8 --mark",
        "--count 30000 --only-classes 2,9 --keep-classes 9",
        "--tolerance 0.3 --method visvalingam",
    ],
)
@pytest.mark.long
def test_the_same_output_as_in_memory(large, tmp_path, options):
    flags = [*options.split(), "--json"]  # which also compares the checksums
    held = optd("reduce", large, tmp_path / "held.las", *flags)
    spilled = optd("reduce", large, tmp_path / "spilled.las", *flags, "--memory", "300MB")
    assert "s left" in spilled.stderr and "s left" not in held.stderr
    assert spilled.stdout.replace("spilled.las", "held.las") == held.stdout
    assert (tmp_path / "spilled.las").read_bytes() == (tmp_path / "held.las").read_bytes()
    assert len(os.listdir(tmp_path)) == 2


def test_a_small_uncompressed_file_under_a_tiny_limit(tmp_path):
    las = write_cloud(tmp_path / "in.las")
    said = optd(
        "reduce", tmp_path / "in.las", tmp_path / "out.laz", "--percent", 10, "--memory", "1MB"
    ).stderr
    assert "about 300MB" in said and "s left" in said
    assert (
        kept_rows(tmp_path / "out.laz").tolist()
        == np.flatnonzero(reduce(las, percent=10).mask).tolist()
    )


def test_it_spills_by_itself_when_memory_is_short(large, tmp_path, monkeypatch):
    job = files.FileReduction(large, tmp_path / "out.las", Options(percent=1))
    assert files._memory_to_spill_in(job, job.open()) is None
    monkeypatch.setattr(files, "available_memory", lambda: 310_000_000)
    assert files._memory_to_spill_in(job, job.open()) == 300_000_000


@pytest.mark.long
def test_what_cannot_spill_says_so(large, tmp_path):
    arguments = ["reduce", large, tmp_path / "out.las", "--percent", 1, "--memory"]
    assert "whole cloud" in refusal(
        *arguments, "300MB", "--save-plot", tmp_path / "p.png", status=2
    )
    assert "not a size" in refusal(*arguments, "plenty", status=2)
    assert "densest strips" in optd(*arguments, "300MB", "--strip-width", 5000, status=1).stderr
    assert not os.listdir(tmp_path)


def test_an_interrupt_leaves_no_file(large, tmp_path):
    command = [
        BIN / "optd",
        "reduce",
        large,
        tmp_path / "out.las",
        "--percent",
        "1",
        "--memory",
        "300MB",
        "--temp-dir",
        tmp_path,
    ]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if "s left" in line)
        process.send_signal(signal.SIGINT)
    assert process.returncode == 130 and not os.listdir(tmp_path)

"""optd reduce: many files, a file size, and what it says."""

import json
import os
import pty
import subprocess

import laspy
import numpy as np
import pytest
from support import BIN, NO_PICTURES, kept_rows, optd, optd_json, refusal, write_cloud

from pdal_optd import reduce


def test_files_folders_and_patterns_with_a_bad_one_among_them(tmp_path):
    names = ["one.laz", "tiles/a.LAZ", "tiles/same.las", "more/same.las", "more/b.las"]
    clouds = [write_cloud(tmp_path / name, 1000 + 100 * n, n) for n, name in enumerate(names)]
    (tmp_path / "tiles" / "cut.laz").write_bytes((tmp_path / "one.laz").read_bytes()[:5000])
    (tmp_path / "tiles" / "notes.txt").write_text("flown in May")
    arguments = [
        "reduce",
        "one.laz",
        "tiles",
        "more/*.las",
        "--output-dir",
        "thin",
        "--percent",
        10,
    ]
    done = optd(*arguments, cwd=tmp_path, status=1)
    assert "Reduced 5 of 6 files into thin: 600 of 6,000 points" in done.stdout
    assert done.stderr.count("error: ") == 1 and "cut.laz: It is cut short" in done.stderr
    written = ["one.laz", "a.LAZ", "same-tiles.las", "same-more.las", "b.las"]
    assert sorted(os.listdir(tmp_path / "thin")) == sorted(written)
    for name, las in zip(written, clouds):
        expected = np.flatnonzero(reduce(las, percent=10).mask)
        assert kept_rows(tmp_path / "thin" / name).tolist() == expected.tolist()
    files = json.loads(optd(*arguments, "--json", cwd=tmp_path, status=1).stdout)["files"]
    assert sorted(file.get("points", 0) for file in files) == [0, 100, 110, 120, 130, 140]


def test_a_folder_as_the_output_and_no_input_is_overwritten(cloud, tmp_path):
    write_cloud(tmp_path / "b.laz")
    before = (tmp_path / "b.laz").read_bytes()
    optd("reduce", "in.laz", "thin/", "--percent", 10, cwd=tmp_path)
    assert len(kept_rows(tmp_path / "thin" / "in.laz")) == 500
    for paths, message in (
        (["in.laz", "b.laz", "c.laz"], "--output-dir"),
        (["*.laz", "b.laz"], "--output-dir"),
        (["*.laz", "--output-dir", "."], "is the input"),
        (["*.e57", "--output-dir", "thin"], "No cloud matches"),
    ):
        assert message in refusal("reduce", *paths, "--percent", 10, cwd=tmp_path, status=2)
    assert (tmp_path / "b.laz").read_bytes() == before


@pytest.mark.parametrize(
    ("name", "flags"), [("out.laz", []), ("out.csv", ["--method", "surface"]), ("out.ply", [])]
)
def test_a_size_is_met_to_within_a_tenth(tmp_path, name, flags):
    write_cloud(tmp_path / "in.laz", 20_000)
    facts = optd_json("reduce", "in.laz", name, "--size", "60kB", *flags, cwd=tmp_path)
    assert 54_000 <= (tmp_path / name).stat().st_size <= 60_000
    assert sorted(os.listdir(tmp_path)) == ["in.laz", name]
    method, las = facts["method"], laspy.read(tmp_path / "in.laz")
    assert facts["checksum"] == reduce(las, count=facts["points"], method=method).checksum


def test_sizes_that_cannot_be_met(cloud, tmp_path):
    arguments = ["reduce", cloud, tmp_path / "out.laz", "--size"]
    assert "Give a larger --size" in refusal(*arguments, "0.2kB", status=1)
    assert "does not go with --percent" in refusal(*arguments, "1MB", "--percent", 5, status=2)
    assert os.listdir(tmp_path) == ["in.laz"]
    assert "All points fit" in optd(*arguments, "50MB").stderr
    assert len(kept_rows(tmp_path / "out.laz")) == 5000


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "For a tenth of the points, give --percent 10."),
        ("--max-error 1 --method voxel", "--max-error needs --method tin or surface"),
        ("--percent 5 --mark Intensity", "The name Intensity is taken"),
        ("--percent 5 --strip-width wide", "--strip-width: "),
    ],
)
def test_messages_name_flags(cloud, tmp_path, flags, message):
    assert message in refusal("reduce", cloud, tmp_path / "out.laz", *flags.split(), status=2)


def test_lengths_are_printed_with_their_unit(cloud, tmp_path):
    write_cloud(tmp_path / "feet.laz", crs="EPSG:2994")
    for name, words in (("in.laz", "largest error 30.48 cm"), ("feet.laz", "largest error 1 ft")):
        assert words in optd("reduce", name, "out.laz", "--max-error", "1ft", cwd=tmp_path).stdout


def test_the_help_is_grouped_by_job():
    said = optd("reduce", "--help").stdout
    order = ["How much to keep", "  --size", "What to favour", "  --preserve-trees", "Large files"]
    assert list(map(said.index, order)) == sorted(map(said.index, order))


@pytest.mark.long
@pytest.mark.parametrize(
    ("arguments", "lines"),
    [
        ("reduce in.laz out.laz --percent 10", 1),
        ("reduce in.laz --output-dir thin --count 50", 1),
        ("pipeline --percent 10", 1),
        ("run in.laz -- --dry-run", 1),
        ("reduce in.laz out.laz --percent 10 --method douglas-peucker", 0),
        ("reduce in.laz out.laz --percent 100", 0),
        ("reduce in.laz out.laz --tolerance 1", 0),  # which surface does not take
        ("reduce in.laz out.laz --spacing 5", 0),
    ],
)
def test_a_person_who_names_no_method_is_told_of_surface(cloud, tmp_path, arguments, lines):
    (tmp_path / "config.yaml").write_text("sweep: {percent: 10}" + NO_PICTURES)
    ours, theirs = pty.openpty()
    subprocess.run([BIN / "optd", *arguments.split()], stderr=theirs, cwd=tmp_path, check=True)
    os.write(theirs, b"so that there is something to read")
    assert os.read(ours, 9999).count(b"--method surface") == lines
    assert "--method surface" not in optd(*arguments.split(), cwd=tmp_path).stderr


def test_it_starts_without_a_web_library_or_numbas_extensions(tmp_path):
    write_cloud(tmp_path / "in.laz", 1000)
    (described := tmp_path / "slow-1.dist-info").mkdir()
    (described / "METADATA").write_text("Name: slow\nVersion: 1\n")
    (described / "entry_points.txt").write_text("[numba_extensions]\ninit = slow:init\n")
    (tmp_path / "slow.py").write_text("import pathlib; init = pathlib.Path('extended').touch")
    arguments = "reduce", "in.laz", "out.laz", "--percent", 10, "--force"
    optd(*arguments, cwd=tmp_path)  # compiling does load the extensions
    env = {"PYTHONPATH": str(tmp_path), "PYTHONPROFILEIMPORTTIME": "1"}
    imported = {
        line.split()[-1]
        for line in optd(*arguments, cwd=tmp_path, env=env).stderr.split("\n")
        if line
    }
    assert "laspy.copc" in imported and "urllib3" not in imported
    assert not (tmp_path / "extended").exists()

"""What the commands print, and what they load."""

import laspy
import pytest
from support import BIN, optd, optd_json, run

from pdal_optd.cli.common import print_table


def test_stats_are_the_papers_table(tmp_path):
    (tmp_path / "four.xyz").write_text("0 0 1\n3 0 5\n3 0 6\n3 12 6\n")
    expected = {
        "points": 4,
        "z_min": 1,
        "z_max": 6,
        "z_mean": 4.5,
        "sd": 4.25**0.5,
        "d_average": 4.75,
        "d_max": 12,
    }
    assert optd_json("stats", tmp_path / "four.xyz") == pytest.approx({"format": 1, **expected})


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], "numba numpy"),
        (["reduce", "in.laz", "out.laz", "--percent", "5"], "snakemake matplotlib pandas"),
    ],
)
def test_commands_load_only_what_they_need(cloud, arguments, unwanted):
    imports = run(
        BIN / "python", "-X", "importtime", "-m", "pdal_optd", *arguments, cwd=cloud.parent
    ).stderr
    loaded = {line.split("|")[-1].strip() for line in imports.splitlines()}
    assert "typer" in loaded and not loaded & set(unwanted.split())


def test_doctor(pdal):
    assert "ok filters.python" in " ".join(optd("doctor").stdout.split())
    without = " ".join(optd("doctor", env={"OPTD_PDAL": "absent"}).stdout.split())
    assert "missing PDAL" in without and "conda install" in without and "pdal-plugins" in without


def test_doctor_sees_an_environment_that_is_not_activated(unactivated):
    said = " ".join(unactivated("-m", "pdal_optd", "doctor").split())
    assert "ok filters.python" in said and "not activated" in said
    assert "conda install" not in said


def test_lists_add_up_and_other_repeats_warn(cloud, tmp_path):
    flags = "--only-classes 1 --only-classes=64,9 --percent 5 --percent=100 --axis x --axis x"
    said = optd("reduce", cloud, tmp_path / "out.laz", *flags.split()).stderr
    assert set(laspy.read(tmp_path / "out.laz").classification) == {1, 64}
    assert "--percent is given as 5 and 100. Only 100 counts" in said and "--axis" not in said
    assert "No point has class 9. The classes are 1, 2, 64." in said


def test_a_wide_table_breaks_no_number(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    numbers = [1_234_567_890 + n for n in range(9)]
    print_table([("A rather long name for a cloud, with spaces", *numbers)])
    said = capsys.readouterr().out
    assert max(map(len, said.splitlines())) <= 80 and all(f"{n:,}" in said for n in numbers)

"""LAS and LAZ through the command: nothing changes, nothing is lost, and damage is named."""

import os
import resource
import signal
import struct
import subprocess
import time

import laspy
import numpy as np
import pytest
from support import BIN, MAP, kept_rows, las_of, optd, optd_json, refusal, run, terrain, write_cloud

from pdal_optd import DataError, reduce
from pdal_optd.io import head_start
from pdal_optd.io.clouds import read_cloud
from pdal_optd.las_crs import las_crs
from pdal_optd.units import unit_factors


def patch(path, offset, layout, value):
    content = bytearray(path.read_bytes())
    struct.pack_into(layout, content, offset, value)
    path.write_bytes(content)


@pytest.mark.filterwarnings("ignore:.*waveform")
@pytest.mark.parametrize("suffix", [".las", ".LAZ"])
@pytest.mark.parametrize(
    ("version", "point_format"),
    [
        ("1.1", 0),
        ("1.1", 1),
        ("1.2", 2),
        ("1.2", 3),
        ("1.3", 4),
        ("1.3", 5),
        *(("1.4", n) for n in (1, 6, 7, 8, 9, 10)),
    ],
)
def test_records_and_header_survive(tmp_path, version, point_format, suffix):
    las = las_of(terrain(800) + MAP, point_format, version)
    las.vlrs.append(laspy.VLR("someone", 7, "a note", b"\0\xff\x01"))
    if version == "1.4":
        las.evlrs = laspy.vlrs.vlrlist.VLRList(
            [laspy.VLR("someone", 8, "a long note", b"x" * 70_000)]
        )
    las.write(tmp_path / "in.las")
    source = read_cloud(tmp_path / "in.las")
    mask = reduce(source.cloud, percent=10).mask
    source.write(tmp_path / f"out{suffix}", mask)

    out = laspy.read(tmp_path / f"out{suffix}")
    assert out.points.array.tobytes() == las.points.array[mask].tobytes()
    assert read_cloud(tmp_path / f"out{suffix}").records.tobytes() == out.points.array.tobytes()
    assert (str(out.header.version), out.point_format, out.header.parse_crs().to_epsg()) == (
        version,
        las.point_format,
        25832,
    )
    assert out.header.are_points_compressed == (suffix == ".LAZ")
    assert np.array_equal(
        [out.header.scales, out.header.offsets], [las.header.scales, las.header.offsets]
    )
    assert np.allclose(
        [out.header.mins, out.header.maxs], [out.xyz.min(axis=0), out.xyz.max(axis=0)], rtol=0
    )
    assert (
        out.header.number_of_points_by_return[:3].tolist()
        == np.bincount(out.return_number)[1:].tolist()
    )
    assert out.vlrs.get_by_id("someone")[0].record_data == b"\0\xff\x01"
    assert version != "1.4" or out.evlrs[0].record_data == b"x" * 70_000


def test_the_command_keeps_what_the_api_keeps(cloud, tmp_path):
    facts = optd_json("reduce", cloud, tmp_path / "new" / "out.laz", "--percent", "12,5%")
    result = reduce(laspy.read(cloud), percent=12.5)
    assert kept_rows(tmp_path / "new" / "out.laz").tolist() == np.flatnonzero(result.mask).tolist()
    assert (facts["points"], facts["tolerance"], facts["strip_width"]) == (
        625,
        result.tolerance,
        result.strip_width,
    )


def test_version_1_0_waveforms_and_accents_are_handled(tmp_path):
    write_cloud(old := tmp_path / "old.las", 100, point_format=1, version="1.1")
    patch(old, 25, "B", 0)
    patch(old, 58, "32s", "Géomètre".encode("cp1252"))
    assert "LAS 1.1" in optd("reduce", old, tmp_path / "out.las", "--percent", 10).stderr
    assert "Géomètre".encode("cp1252") in (tmp_path / "out.las").read_bytes()
    write_cloud(waves := tmp_path / "waves.las", 100, point_format=4)
    assert "waveform" in optd("reduce", waves, tmp_path / "out.las", "--percent", 10).stderr


@pytest.mark.parametrize("name", ["empty.las", "empty.laz"])
def test_an_empty_file_is_valid(tmp_path, name):
    las_of(np.empty((0, 3))).write(tmp_path / name)
    optd(
        "reduce",
        tmp_path / name,
        tmp_path / "out.laz",
        "--percent",
        10,
        "--save-plot",
        tmp_path / "p.png",
    )
    assert (
        len(laspy.read(tmp_path / "out.laz")) == 0
        and optd_json("stats", tmp_path / name)["sd"] is None
    )


@pytest.mark.parametrize("point_format", [1, 6])
@pytest.mark.parametrize(("flag", "dimension"), [([], "key_point"), (["Kept"], "Kept")])
def test_mark_keeps_every_point(tmp_path, point_format, flag, dimension):
    las = write_cloud(tmp_path / "in.las", point_format=point_format)
    optd("reduce", tmp_path / "in.las", tmp_path / "out.laz", "--mark", *flag, "--percent", 10)
    out = laspy.read(tmp_path / "out.laz")
    assert (np.asarray(out[dimension]) == reduce(las, percent=10).mask).all()
    assert all(
        np.array_equal(out[name], las[name])
        for name in las.point_format.dimension_names
        if name != dimension
    )


def test_height_units_come_from_geotiff_keys():
    las = las_of(terrain(10), point_format=1, crs="EPSG:26910")
    directory = las.vlrs.get("GeoKeyDirectoryVlr")[0]
    directory.geo_keys.append(laspy.vlrs.known.GeoKeyEntryStruct(4099, 0, 1, 9002))
    assert unit_factors(las_crs(las.header), 0) == (1, 1, 0.3048)


@pytest.mark.parametrize("point_format", [1, 6])
@pytest.mark.parametrize("name", ["in.las", "in.laz"])
def test_a_short_file_is_never_a_smaller_cloud(tmp_path, name, point_format):
    write_cloud(path := tmp_path / name, point_format=point_format)
    whole = path.read_bytes()
    for length in (0, 3, 100, 240, 400, len(whole) // 2, len(whole) - 34, len(whole) - 10):
        path.write_bytes(whole[:length])
        with pytest.raises(DataError, match=name):
            read_cloud(path)
    for claimed in (5001, 5100, 60_000, 2**32 - 1):
        path.write_bytes(whole)
        patch(path, 247 if point_format == 6 else 107, "<I", claimed)
        with pytest.raises(DataError, match="cut short"):
            read_cloud(path)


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


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_stop_while_writing_leaves_the_old_output(tmp_path, stop):
    write_cloud(tmp_path / "in.las", 400_000)
    (out := tmp_path / "out.txt").write_text("older")
    arguments = ["reduce", tmp_path / "in.las", out, "--percent"]
    with subprocess.Popen(
        [BIN / "optd", *arguments, "100"], stderr=subprocess.PIPE, text=True
    ) as process:
        while not list(tmp_path.glob(".optd*")) and process.poll() is None:
            time.sleep(0.005)
        process.send_signal(stop)
        assert "Traceback" not in process.communicate()[1] and process.returncode in (130, -9)
    assert out.read_text() == "older" and (stop == signal.SIGKILL or len(os.listdir(tmp_path)) == 2)
    optd(*arguments, "1")
    assert len(os.listdir(tmp_path)) == 2


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_head_start_reads_the_same_records(tmp_path, monkeypatch):
    las = write_cloud(path := tmp_path / "in.laz", 230_000)
    monkeypatch.setattr(head_start, "_LEAST_FILE_BYTES", 0)
    for wait in (0, 0.05, 1):
        head_start.begin(path)
        time.sleep(wait)
        assert read_cloud(path).records.tobytes() == las.points.array.tobytes()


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

"""LAS and LAZ through the command: nothing changes, nothing is lost, and damage is named."""

import time

import laspy
import numpy as np
import pytest
from support import MAP, kept_rows, las_of, optd, optd_json, patch, read_cloud, terrain, write_cloud

from pdal_optd import DataError, reduce
from pdal_optd.crs.las_header import las_crs
from pdal_optd.crs.units import unit_factors
from pdal_optd.formats import write_output
from pdal_optd.formats.interface import Output
from pdal_optd.formats.las import early_decompression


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
    write_output(source, Output(tmp_path / f"out{suffix}", mask))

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


@pytest.mark.filterwarnings("ignore:.*fork")
def test_early_decompression_reads_the_same_records(tmp_path, monkeypatch):
    las = write_cloud(path := tmp_path / "in.laz", 230_000)
    monkeypatch.setattr(early_decompression, "_LEAST_FILE_BYTES", 0)
    for wait in (0, 0.05, 1):
        early_decompression.begin(path)
        time.sleep(wait)
        assert read_cloud(path).records.tobytes() == las.points.array.tobytes()

"""LAS as careless writers leave it."""

import struct

import laspy
import numpy as np
import pytest
from pyproj import CRS, Transformer
from support import (
    MAP,
    all_columns,
    convert,
    kept_rows,
    las_of,
    patch,
    read_cloud,
    run_pdal,
    surface_error,
    terrain,
    write_cloud,
)

from pdal_optd import DataError, OptdWarning, reduce
from pdal_optd.crs.units import length_unit
from pdal_optd.files.pipelines import pipeline_for
from pdal_optd.options import Options
from pdal_optd.stage import stage, stage_json


def vlr(user, number, data, description=b""):
    return struct.pack("<2x16sHH32s", user, number, len(data), description) + data


def descriptor(kind, name, description=b""):
    return struct.pack("<2xBB32s28xq16xq64x32s", kind, 6, name, -5, 500, description)


def extra_vlr(*descriptors):
    return vlr(b"LASF_Spec", 4, b"".join(descriptors))


def with_vlrs(path, vlrs, extra=b"", version="1.4"):
    """A file of 200 points with these VLRs, and these bytes after each record."""
    las = las_of(terrain(200) + MAP, 1, version, crs=None, extra=False)
    las.write(path)
    (size,) = struct.unpack_from("<H", path.read_bytes(), 94)
    records = b"".join(record.tobytes() + extra for record in las.points.array)
    path.write_bytes(path.read_bytes()[:size] + b"".join(vlrs) + records)
    patch(path, 96, "<IIBH", size + len(b"".join(vlrs)), len(vlrs), 1, 28 + len(extra))
    return records


ECHO, SCORE = descriptor(3, b"echo"), descriptor(1, b"score")
EXTRAS = {
    "two records": ([extra_vlr(ECHO), extra_vlr(SCORE)], "echo", "score"),
    "overlong": ([extra_vlr(ECHO, SCORE, descriptor(3, b"gone"))], "echo", "score"),
    "one name twice": ([extra_vlr(ECHO, descriptor(1, b"echo"))], "echo", "echo_2"),
    "latin-1": ([extra_vlr(descriptor(3, b"echo", b"\xb0"), SCORE)], "echo", "score"),
    "a space": ([extra_vlr(descriptor(3, b"Echo width"), SCORE)], "Echo width", "score"),
    "undescribed": ([extra_vlr(ECHO)], "echo", "ExtraBytes"),
}


@pytest.mark.parametrize("kind", EXTRAS)
def test_extra_bytes_keep_their_bytes_and_names(pdal, tmp_path, kind):
    vlrs, *names = EXTRAS[kind]
    records = with_vlrs(source := tmp_path / "in.las", vlrs, b"\x0b\0\x16")
    convert(source, tmp_path / "all.laz")
    assert read_cloud(tmp_path / "all.laz").records.tobytes() == records
    convert(source, tmp_path / "marked.las", count=50, mark="Kept")
    columns = all_columns(tmp_path / "marked.las")
    assert [columns[name].mean() for name in (*names, "Kept")] == [11, 22, 0.25]
    (described,) = read_cloud(tmp_path / "marked.las").las_header.vlrs
    assert len(described.data) == 3 * 192 and not any(
        d[2] and d[3] & 6 for d in (described.data[n:] for n in (0, 192, 384))
    )
    run_pdal(
        pipeline_for(source, tmp_path / "pdal.las", stage_json(Options(count=50)), None), tmp_path
    )
    piped = all_columns(tmp_path / "pdal.las")
    assert [piped[name.replace(" ", "_")].mean() for name in names] == [11, 22]


@pytest.mark.parametrize("name", ["out.las", "out.laz"])
def test_vlrs_pass_byte_for_byte(tmp_path, name):
    vlrs = [
        vlr(b"ABCDEFGHIJKLMNOP", 1, b"abc", b"x" * 32),
        vlr(b"Vendor", 2, b"", "Höhe".encode("cp1252")),
    ]
    with_vlrs(tmp_path / "in.las", vlrs)
    convert(tmp_path / "in.las", tmp_path / name, percent=50)
    assert (
        b"".join(vlrs) in (tmp_path / name).read_bytes() and len(laspy.read(tmp_path / name)) == 100
    )


@pytest.mark.parametrize("claimed", [0, 1, 50_000, 50_398])
@pytest.mark.parametrize(("name", "point_format"), [("in.las", 1), ("in.laz", 1), ("in.laz", 6)])
def test_a_count_that_is_too_low_is_corrected(tmp_path, name, point_format, claimed):
    las = write_cloud(path := tmp_path / name, 50_400, point_format=point_format)
    patch(path, *((247, "<Q") if point_format == 6 else (107, "<I")), claimed)
    with pytest.warns(OptdWarning, match="holds 50,400"):
        assert read_cloud(path).records.tobytes() == las.points.array.tobytes()


def test_a_count_that_cannot_be_known_is_an_error_and_padding_is_not(tmp_path):
    write_cloud(path := tmp_path / "in.las", 100, point_format=1)
    path.write_bytes(path.read_bytes() + bytes(500))
    assert len(read_cloud(path).cloud) == 100
    path.write_bytes(path.read_bytes()[:-505])
    patch(path, 107, "<I", 0)
    with pytest.raises(DataError, match="cannot be told"):
        read_cloud(path)


def test_laz_without_its_chunk_table(tmp_path):
    las = write_cloud(path := tmp_path / "in.laz", 300, point_format=1)
    (start,) = struct.unpack_from("<I", path.read_bytes(), 96)
    path.write_bytes(path.read_bytes()[: struct.unpack_from("<q", path.read_bytes(), start)[0]])
    patch(path, start, "<q", start)
    assert read_cloud(path).records.tobytes() == las.points.array.tobytes()
    patch(path, 107, "<I", 0)
    with pytest.raises(DataError, match="cannot be told"):
        read_cloud(path)


def test_headers_say_what_the_output_holds(tmp_path):
    source, target = tmp_path / "in.las", tmp_path / "out.las"
    with_vlrs(source, [])
    patch(source, 107, "<I", 200)
    patch(source, 147, "<d", -0.001)
    convert(source, target, percent=50)
    out = laspy.read(target)
    legacy = struct.unpack_from("<6I", target.read_bytes(), 107)
    assert legacy == (100, *np.bincount(out.return_number, minlength=6)[1:])
    assert [out.header.z_min, out.header.z_max] == pytest.approx(
        [out.xyz[:, 2].min(), out.xyz[:, 2].max()]
    )

    write_cloud(source, 100, point_format=3)
    patch(source, 25, "B", 0)
    with pytest.warns(OptdWarning, match="no point format 3"):
        convert(source, target, force=True)
    assert laspy.read(target).header.version == "1.2"

    write_cloud(source, 100, version="1.5", gps_time=np.arange(100) % 4 * np.arange(100.0))
    patch(source, 107, "<I", 100)
    patch(source, 26, "32s", b"")
    convert(source, tmp_path / "new.laz", percent=50)
    assert struct.unpack_from("<6I", (tmp_path / "new.laz").read_bytes(), 107) == (0,) * 6
    assert laspy.read(tmp_path / "new.laz").header.system_identifier == "EXTRACTION"
    every = laspy.read(tmp_path / "new.laz").gps_time
    assert len(times := every[every != 0]) < len(every)
    assert struct.unpack_from("<2d", (tmp_path / "new.laz").read_bytes(), 375) == (
        times.max(),
        times.min(),
    )


def test_unit_keys_win_over_a_metric_code(tmp_path):
    keys = struct.pack(
        "<20H", 1, 1, 0, 4, 1024, 0, 1, 1, 3072, 0, 1, 26954, 3076, 0, 1, 9003, 4099, 0, 1, 9003
    )
    with_vlrs(path := tmp_path / "in.las", [vlr(b"LASF_Projection", 34735, keys)], version="1.2")
    las, crs = laspy.read(path), read_cloud(path).cloud.crs
    assert length_unit(crs) == "ft" and CRS(crs).axis_info[0].unit_name == "US survey foot"
    assert np.nanmax(surface_error(las.xyz, las.xyz[reduce(las, max_error=0.5).mask])) <= 0.5


def test_earth_centred_points_are_ranked_upright(tmp_path):
    xyz = terrain(3000) + np.array([500_000, 5_400_000, 50])
    centred = np.column_stack(Transformer.from_crs(CRS(32632).to_3d(), 4978).transform(*xyz.T))
    mask = reduce(centred, max_error=0.1, crs="EPSG:4978").mask
    assert np.nanmax(surface_error(xyz, xyz[mask])) <= 0.1001 and mask.mean() < 0.6
    with pytest.warns(OptdWarning, match="earth-centred"):
        reduce(centred, percent=10)
    with pytest.warns(OptdWarning, match="points cannot be"):  # a map's, under a wrong CRS
        assert (reduce(xyz, percent=10, crs="EPSG:4978").mask == reduce(xyz, percent=10).mask).all()
    las = las_of(centred, crs=None, scale=1e-5)
    las.vlrs.append(laspy.vlrs.known.WktCoordinateSystemVlr(CRS(4978).to_wkt()))
    las.write(tmp_path / "in.las")
    convert(tmp_path / "in.las", tmp_path / "out.las", max_error=0.1)
    assert np.nanmax(surface_error(xyz, xyz[kept_rows(tmp_path / "out.las")])) <= 0.1001


def test_what_newer_pdal_makes_of_class_12_and_of_invalid_returns():
    x, y, z = terrain(900).T
    overlap, outs = (np.arange(900) % 3 == 0).astype("u1"), {}
    ins = {"X": x, "Y": y, "Z": z, "Classification": 2 - 2 * overlap, "Overlap": overlap}
    stage({"pdalargs": {"percent": 40, "keep_classes": 12}})(ins, outs)
    assert outs["Mask"][::3].all()
    with pytest.warns(OptdWarning, match="No point has class 12"):  # formats 6 to 10 mean the flag
        stage({"pdalargs": {"percent": 40, "keep_classes": 12}})(
            ins | {"ScanChannel": overlap}, outs
        )
    with pytest.warns(OptdWarning, match="300 points"):
        stage({"pdalargs": {"percent": 50}})({"X": x, "Y": y, "Z": z, "Omit": overlap}, outs)
    assert outs["Mask"].sum() == 300 and not outs["Mask"][::3].any()


@pytest.mark.parametrize("spelling", ["normal {}", "normal_{}", "n{}"])
def test_normals_get_the_names_that_ply_has_for_them(tmp_path, spelling):
    las = las_of(terrain(50), extra=False)
    las.add_extra_dims([laspy.ExtraBytesParams(spelling.format(axis), "f4") for axis in "xyz"])
    las.write(tmp_path / "in.las")
    convert(tmp_path / "in.las", tmp_path / "out.ply")
    assert (
        b"float nx\nproperty float ny\nproperty float nz\n" in (tmp_path / "out.ply").read_bytes()
    )

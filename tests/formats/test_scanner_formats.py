"""PLY, PCD, E57 and PTX, without PDAL."""

import struct

import laspy
import numpy as np
import pye57
import pytest
from scipy.spatial.transform import Rotation
from support import MAP, all_columns, convert, read_cloud, run_pdal, terrain, write_cloud

from pdal_optd import DataError, OptdWarning, reduce

XYZ = terrain(400, decimals=3)
TURN = Rotation.from_euler("xz", [10, 70], degrees=True)
pytestmark = pytest.mark.filterwarnings("ignore:.*(coordinate system|more digits|as doubles)")


@pytest.fixture(autouse=True)
def no_pdal(monkeypatch):
    monkeypatch.setenv("OPTD_PDAL", "absent")


def coordinates(path):
    return read_cloud(path).cloud.coordinates().T


def ply(encoding, faces=0):
    order = ">" if "big" in encoding else "<"
    kinds = {"double": "f8", "float": "f4", "uchar": "u1"}
    fields = "double x,double y,double z,float nx,uchar red,uchar green,uchar blue"
    fields += ",float scalar_Classification"
    fields = [field.split() for field in fields.split(",")]
    rows = [(*point, 0.25, 200, 100, 10, 2) for point in (XYZ + MAP).tolist()]
    header = f"ply\nformat {encoding} 1.0\ncomment a scan\nelement vertex 400\n"
    header += "".join(f"property {kind} {name}\n" for kind, name in fields)
    header += f"element face {faces}\nproperty list uchar int vertex_indices\nend_header\n"
    if encoding == "ascii":
        return (
            header + "".join(" ".join(map(str, row)) + "\r\n" for row in rows) + "3 0 1 2\n" * faces
        ).encode()
    body = np.array(rows, [(name, order + kinds[kind]) for kind, name in fields]).tobytes()
    return header.encode() + body + struct.pack(order + "B3i", 3, 0, 1, 2) * faces


@pytest.mark.parametrize("encoding", ["ascii", "binary_little_endian", "binary_big_endian"])
def test_ply_keeps_its_names_and_types(tmp_path, encoding):
    (source := tmp_path / "in.ply").write_bytes(ply(encoding, faces=2))
    with pytest.warns(OptdWarning, match="also has 2 faces"):
        convert(source, tmp_path / "out.ply", percent=25, only_classes=2)
    header = ply(encoding).split(b"element face")[0].replace(b"400", b"100")
    assert (tmp_path / "out.ply").read_bytes().startswith(header + b"end_header")
    assert np.array_equal(
        coordinates(tmp_path / "out.ply"), (XYZ + MAP)[reduce(XYZ, percent=25).mask]
    )
    convert(tmp_path / "out.ply", tmp_path / "marked.ply", count=10, mark="Kept")
    convert(tmp_path / "marked.ply", tmp_path / "out.las")
    las = laspy.read(tmp_path / "out.las")
    assert (las.red[0], las.classification[0], las.NormalX[0], las.Kept.sum()) == (
        51200,
        2,
        0.25,
        10,
    )
    source.write_bytes(ply(encoding)[:-60])
    with pytest.raises(DataError, match=r"cut short|do not fit"):
        read_cloud(source)


def lzf(data):
    """Runs of one byte as references back, and the rest as it is."""
    out, at = b"", 0
    while at < len(data):
        if at and data[at : at + 40] == data[at - 1 : at] * 40:
            out, at = out + bytes([7 << 5, 40 - 9, 0]), at + 40
        else:
            out, at = out + bytes([len(data[at : at + 32]) - 1]) + data[at : at + 32], at + 32
    return out


def pcd(encoding):
    records = np.zeros(400, "f8,f8,f8,u4,2u1")
    records["f0"], records["f1"], records["f2"] = (XYZ + MAP).T
    records["f3"] = 200 << 16 | 100 << 8 | 10
    header = (
        "# .PCD\nVERSION 0.7\nFIELDS x y z rgb _\nSIZE 8 8 8 4 1\nTYPE F F F F U\nCOUNT 1 1 1 1 2\n"
    )
    header += f"WIDTH 20\nHEIGHT 20\nVIEWPOINT 1 2 3 1 0 0 0\nPOINTS 400\nDATA {encoding}\n"
    colour = records["f3"].copy().view("f4")[0]
    by_field = b"".join(records[name].tobytes() for name in records.dtype.names)
    return (
        header.encode()
        + {
            "ascii": "".join(f"{x} {y} {z} {colour:.9g} 0 0\n" for x, y, z in XYZ + MAP).encode(),
            "binary": records.tobytes(),
            "binary_compressed": struct.pack("<II", len(lzf(by_field)), len(by_field))
            + lzf(by_field),
        }[encoding]
    )


@pytest.mark.parametrize("encoding", ["ascii", "binary", "binary_compressed"])
@pytest.mark.parametrize("name", ["out.pcd", "out.ply", "out.csv.gz"])
def test_pcd_keeps_doubles_and_packed_colour(tmp_path, encoding, name):
    (source := tmp_path / "in.pcd").write_bytes(pcd(encoding))
    convert(source, tmp_path / name, percent=50)
    columns = all_columns(tmp_path / name)
    assert list(columns) == ["X", "Y", "Z", "Red", "Green", "Blue"]
    assert [set(columns[name]) for name in ("Red", "Green", "Blue")] == [{200}, {100}, {10}]
    assert np.allclose(
        coordinates(tmp_path / name), (XYZ + MAP)[reduce(XYZ, percent=50).mask], 0, 1e-9
    )


def test_e57_scans_keep_their_poses_and_lose_their_invalid_returns(tmp_path):
    fields = dict(zip(("cartesianX", "cartesianY", "cartesianZ"), XYZ.T.astype("f4").copy()))
    fields |= {
        "intensity": np.linspace(0, 1, 400),
        "cartesianInvalidState": (np.arange(400) < 40) * 2,
    }
    with pye57.E57(str(tmp_path / "in.e57"), "w") as file:
        for turn in (Rotation.identity(), TURN):
            file.write_scan_raw(fields, rotation=np.roll(turn.as_quat(), 1), translation=MAP)
    expected = np.vstack([XYZ[40:], TURN.apply(XYZ[40:])]) + MAP
    assert np.allclose(coordinates(tmp_path / "in.e57"), expected, 0, 1e-4)
    result = convert(tmp_path / "in.e57", tmp_path / "out.e57", percent=50)
    with pye57.E57(str(tmp_path / "out.e57")) as file:
        scans = [file.read_scan(n, intensity=True, ignore_missing_fields=True) for n in range(2)]
        assert np.allclose(file.get_header(1).rotation_matrix, TURN.as_matrix())
    found = np.hstack([[scan[f"cartesian{axis}"] for axis in "XYZ"] for scan in scans]).T
    assert result.input_points == 720 and np.allclose(found, expected[result.mask], 0, 1e-4)
    with pytest.warns(OptdWarning, match="exact values are in OriginalIntensity"):
        convert(tmp_path / "in.e57", tmp_path / "out.las")
    las = laspy.read(tmp_path / "out.las")
    assert las.intensity.max() == 65535 and np.bincount(las.point_source_id).tolist() == [
        0,
        360,
        360,
    ]


@pytest.mark.filterwarnings("ignore:.*8 bits")
@pytest.mark.parametrize("suffix", ["e57", "ply", "pcd", "txt.gz"])
def test_las_comes_back_whole(tmp_path, suffix):
    las = write_cloud(tmp_path / "in.las", 300, point_format=8)
    convert(tmp_path / "in.las", tmp_path / f"other.{suffix}")
    convert(tmp_path / f"other.{suffix}", tmp_path / "back.las")
    back = laspy.read(tmp_path / "back.las")
    assert np.allclose(back.xyz, las.xyz, 0, 1e-9)
    for name in list(las.point_format.dimension_names)[3:]:
        if name == "red" and suffix in ("ply", "pcd"):  # which hold 8 bits, and warn of it
            assert abs(back.red / 256 - las.red / 256).max() <= 1.5
        else:
            assert np.array_equal(back[name], las[name]), name
    assert (back.header.parse_crs() is not None) == (suffix == "e57")


@pytest.mark.parametrize("suffix", ["ply", "pcd"])
def test_pdal_reads_what_is_written(pdal, cloud, tmp_path, suffix):
    convert(cloud, tmp_path / f"all.{suffix}")
    run_pdal([f"all.{suffix}", {"filename": "pdal.csv", "precision": 3}], tmp_path)
    assert np.allclose(coordinates(tmp_path / "pdal.csv"), laspy.read(cloud).xyz, 0, 1e-6)


def ptx():
    text = ""
    for turn, shift in ((np.eye(3), np.zeros(3)), (TURN.as_matrix(), MAP)):
        pose = np.block([[turn.T, np.zeros((3, 1))], [shift, 1]])
        rows = [shift, *turn.T, *pose, *np.c_[XYZ[:18], np.tile([0.5, 200, 100, 10], (18, 1))]]
        text += (
            "4\n5\n" + "".join(" ".join(map(str, row)) + "\n" for row in rows) + "0 0 0 0.5\n" * 2
        )
    return text.encode()


@pytest.mark.parametrize("name", ["out.e57", "out.ply"])
def test_ptx_scans_are_moved_by_their_poses(tmp_path, name):
    (source := tmp_path / "in.ptx").write_bytes(ptx())
    convert(source, tmp_path / name)
    expected = np.vstack([XYZ[:18], TURN.apply(XYZ[:18]) + MAP])
    assert np.allclose(coordinates(tmp_path / name), expected, 0, 1e-8)
    assert set(all_columns(tmp_path / name)["Green"]) == {100}
    source.write_bytes(ptx()[:-10])
    with pytest.raises(DataError, match=r"Scan 2: .*cut short"):
        read_cloud(source)


def test_what_a_format_cannot_hold_is_named(tmp_path):
    write_cloud(tmp_path / "in.las", 50, point_format=7)
    with pytest.warns(OptdWarning) as caught:
        convert(tmp_path / "in.las", tmp_path / "out.pts")
    said = " ".join(str(warning.message) for warning in caught)
    assert "GpsTime, serial" in said and "8 bits" in said and "coordinate system" in said


def test_bpf_that_pdal_would_misread_is_refused(tmp_path):
    (tmp_path / "in.bpf").write_bytes(b"BPF!0003\xb0\0\0\0\3\0\2".ljust(300, b"\0"))
    with pytest.raises(DataError, match="FastLZ"):
        read_cloud(tmp_path / "in.bpf")


def ply_with_lists(encoding):
    """Each vertex's lists have its own length, and the faces come first."""
    order = ">" if "big" in encoding else "<"
    header = (
        f"ply\nformat {encoding} 1.0\nelement face 1\nproperty list uchar int vertex_indices\n"
        "element vertex 400\nproperty double x\nproperty list ushort uint views\n"
        "property double y\nproperty double z\nproperty list uchar float weights\nend_header\n"
    )
    layouts = ["B3i"] + [f"dH{n % 4}IddB{n % 3}f" for n in range(400)]
    rows = [(3, 0, 1, 2)] + [
        (x, n % 4, *[n] * (n % 4), y, z, n % 3, *[0.5] * (n % 3))
        for n, (x, y, z) in enumerate(XYZ.tolist())
    ]
    if encoding == "ascii":
        return header.encode(), [" ".join(map(str, row)).encode() + b"\n" for row in rows]
    return header.encode(), [struct.pack(order + kind, *row) for kind, row in zip(layouts, rows)]


@pytest.mark.filterwarnings("ignore:.*also has 1 face\\. ")
@pytest.mark.parametrize("encoding", ["ascii", "binary_little_endian", "binary_big_endian"])
def test_a_vertex_s_lists_pass_through_to_ply(tmp_path, encoding):
    header, (face, *rows) = ply_with_lists(encoding)
    (source := tmp_path / "in.ply").write_bytes(header + face + b"".join(rows))
    assert np.array_equal(coordinates(source), XYZ)
    kept = convert(source, tmp_path / "out.ply", percent=25).mask
    body = (tmp_path / "out.ply").read_bytes().partition(b"weights\nend_header\n")[2]
    assert body == b"".join(rows[n] for n in np.flatnonzero(kept))
    convert(source, tmp_path / "marked.ply", percent=25, mark="Kept")
    assert np.array_equal(all_columns(tmp_path / "marked.ply")["Kept"], kept)
    with pytest.warns(OptdWarning, match="the list views and the list weights"):
        convert(source, tmp_path / "out.las")
    source.write_bytes(source.read_bytes()[:-3])
    with pytest.raises(DataError, match=r"cut short|do not fit"):
        read_cloud(source)


@pytest.mark.parametrize(
    ("printed", "kind", "colour"),
    [
        ("4.2108e+06", "F", (128, 128, 224)),  # the example in PCL's description of the format
        ("4286611680", "F", (128, 128, 224)),
        ("8421600", "U", (128, 128, 224)),
    ],
)
def test_pcd_colour_in_text(tmp_path, printed, kind, colour):
    header = f"FIELDS x y z rgb\nSIZE 4 4 4 4\nTYPE F F F {kind}\nPOINTS 1\nDATA ascii\n"
    (tmp_path / "in.pcd").write_text(f"{header}1 2 3 {printed}\n")
    columns = all_columns(tmp_path / "in.pcd")
    assert tuple(columns[name][0] for name in ("Red", "Green", "Blue")) == colour


def test_only_pdal_s_own_arrays_have_flags_in_their_classes(tmp_path):
    names = ["Classification", "EdgeOfFlightLine", "ScanDirectionFlag", "ScanAngleRank", "UserData"]
    classes = np.resize([2, 6, 39, 66], 400)
    table = np.c_[XYZ, classes, np.zeros((400, 4))]
    np.savetxt(
        tmp_path / "in.csv", table, "%g", ",", header=",".join([*"XYZ", *names]), comments=""
    )
    convert(tmp_path / "in.csv", tmp_path / "out.las")
    assert np.array_equal(laspy.read(tmp_path / "out.las").classification, classes)
    mapping = dict(zip([*"XYZ", *names], table.T))
    assert np.array_equal(reduce(mapping, percent=100, only_classes=2).mask, classes == 2)
    from_pdal = np.rec.fromarrays(table.T, names=list(mapping))
    assert np.array_equal(reduce(from_pdal, percent=100, only_classes=2).mask, classes % 32 == 2)

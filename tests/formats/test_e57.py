"""What an E57 says beside its coordinates, into E57 and to and from LAS."""

import laspy
import numpy as np
import pye57
import pytest
from e57_files import cartesian, colour_limits, double, integer, scaled, tree_of, write_e57
from other_programs import e57_fields, libe57
from scipy.spatial.transform import Rotation
from support import MAP, all_columns, convert, las_of, optd, optd_json, refusal, terrain

from pdal_optd import OptdWarning

XYZ = terrain(600, decimals=3)
ROWS = np.arange(600)
START = 1.3e9
pytestmark = pytest.mark.filterwarnings("ignore:.*(more digits|exact values|1 photo)")


def station(number=0):
    """As a terrestrial scanner saves it: angles and ranges as scaled integers, on a grid."""
    points = {
        "sphericalRange": (scaled(0, 10**7, 1e-5), 5 + np.sin(ROWS) * 0.1),
        "sphericalAzimuth": (scaled(-(10**7), 10**7, 1e-6), ROWS % 30 * 0.02),
        "sphericalElevation": (scaled(-(10**7), 10**7, 1e-6), ROWS // 30 * 0.02),
        "sphericalInvalidState": (integer(0, 2), 2 * (ROWS % 7 == 0)),
        "rowIndex": (integer(-(2**31), 2**31 - 1), ROWS // 30),
        "columnIndex": (integer(0, 29), ROWS % 30),
        "intensity": (scaled(0, 2047, 1 / 2047), ROWS / 2047),
        "isIntensityInvalid": (integer(0, 1), ROWS % 2),
        "returnIndex": (integer(0, 1), ROWS % 2),
        "returnCount": (integer(0, 2), 2),
        "timeStamp": (double, ROWS / 100),
        "maker:quality": (integer(0, 2**40), ROWS + 2**35),
    }
    turn = dict(zip("wxyz", np.roll(Rotation.from_euler("z", number).as_quat(), 1).tolist()))
    return {
        "name": f"Station {number}",
        "description": "north hall <&>",
        "sensorVendor": "Maker",
        "maker:lens": {"serial": 7},
        "indexBounds": {"rowMinimum": 0, "rowMaximum": 19, "columnMinimum": 0, "columnMaximum": 29},
        "intensityLimits": {"intensityMinimum": 0.0, "intensityMaximum": 1.0},
        "acquisitionStart": {"dateTimeValue": START + 100 * number},
        "pose": {"rotation": turn, "translation": {"x": 20.0 * number, "y": 0.0, "z": 1.5}},
        "points": points,
    }


@pytest.fixture
def stations(tmp_path):
    photo = {"guid": "{photo}", "associatedData3DGuid": "{scan 1}"}
    photo["visualReferenceRepresentation"] = {"jpegImage": bytes(range(256)) * 20}
    extensions = {"maker": "urn:maker"}
    return write_e57(
        tmp_path / "in.e57", station(0), station(1), photos=[photo], extensions=extensions
    )


def test_e57_to_e57_loses_only_points(stations, tmp_path):
    kept = convert(stations, target := tmp_path / "out.e57", percent=30).mask
    before, after = tree_of(stations), tree_of(target)
    assert after["images2D"] == before["images2D"] and after["guid"] != before["guid"]
    for number, scan in before["data3D"].items():
        assert scan.items() <= after["data3D"][number].items()
    assert target.stat().st_size < 0.6 * stations.stat().st_size
    with pye57.E57(str(stations)) as old, pye57.E57(str(target)) as new:
        for scan, mask in enumerate(np.split(kept, 2)):
            fields = e57_fields(new, scan)
            for name, values in e57_fields(old, scan).items():
                assert np.array_equal(fields[name], values[ROWS % 7 != 0][mask]), name


def test_a_scan_of_more_than_one_batch_is_copied_in_order(tmp_path):
    rows = np.arange(600_000)
    points = cartesian(np.c_[rows % 800, rows // 800, np.sin(rows)])
    write_e57(tmp_path / "in.e57", {"points": points | {"rowIndex": (integer(0, 2**20), rows)}})
    kept = convert(tmp_path / "in.e57", tmp_path / "out.e57", percent=5, mark="Kept").mask
    with pye57.E57(str(tmp_path / "out.e57")) as file:
        fields = e57_fields(file)
    assert np.array_equal(fields["rowIndex"], rows) and np.array_equal(fields["optd:Kept"], kept)


def test_a_scan_that_keeps_no_point_is_left_out(stations, tmp_path):
    with pytest.warns(OptdWarning, match="leaves out 1 of 2 scans"):
        convert(stations, tmp_path / "out.e57", count=1)
    tree = tree_of(tmp_path / "out.e57")
    (scan,), (photo,) = tree["data3D"].values(), tree["images2D"].values()
    assert photo.get("associatedData3DGuid", scan["guid"]) == scan["guid"]


@pytest.mark.parametrize("command", ["smooth", "segment"])
def test_smoothing_and_segments_keep_the_stations(stations, tmp_path, command):
    for name in ("out.e57", "out.csv"):
        optd(command, stations, tmp_path / name)
    tree, expected = tree_of(tmp_path / "out.e57"), all_columns(tmp_path / "out.csv")
    assert [scan["name"] for scan in tree["data3D"].values()] == ["Station 0", "Station 1"]
    assert len(tree["images2D"]) == 1
    assert np.allclose(libe57(tmp_path / "out.e57").xyz.T, [expected[a] for a in "XYZ"], 0, 1e-9)
    assert all_columns(tmp_path / "out.e57").keys() == expected.keys()


def test_returns_and_times_go_to_las(stations, tmp_path):
    convert(stations, tmp_path / "out.las")
    las, rows = laspy.read(tmp_path / "out.las"), ROWS[ROWS % 7 != 0]
    assert np.array_equal(las.return_number, np.tile(rows % 2 + 1, 2))
    assert set(las.number_of_returns) == {2}
    assert np.allclose(las.gps_time, START - 1e9 + np.r_[rows / 100, 100 + rows / 100], 0, 1e-6)
    assert las.header.global_encoding.gps_time_type == laspy.header.GpsTimeType.STANDARD
    assert las.RowIndex.dtype.kind == "i"


@pytest.mark.parametrize(("has_dates", "first"), [(True, 3e8), (True, 100), (False, 100)])
def test_returns_and_times_come_from_las_and_go_back(tmp_path, has_dates, first):
    las = las_of(XYZ, gps_time=first + ROWS / 8)
    las.header.global_encoding.gps_time_type = int(has_dates)
    las.write(tmp_path / "in.las")
    convert(tmp_path / "in.las", tmp_path / "out.e57")
    with pye57.E57(str(tmp_path / "out.e57")) as file:
        fields = e57_fields(file)
    assert np.array_equal(fields["returnIndex"] + 1, las.return_number)
    assert np.array_equal(fields["returnCount"], las.number_of_returns)
    start = tree_of(tmp_path / "out.e57")["data3D"]["0"].get("acquisitionStart", {})
    times = start.get("dateTimeValue", 0) + fields["timeStamp"]
    assert np.array_equal(times, las.gps_time + 1e9 * has_dates)
    convert(tmp_path / "out.e57", tmp_path / "back.las")
    back = laspy.read(tmp_path / "back.las")
    assert np.array_equal(back.gps_time, las.gps_time)
    assert back.header.global_encoding.gps_time_type == int(has_dates)
    assert list(back.point_format.extra_dimension_names) == ["serial"]


@pytest.mark.parametrize(("last", "in_a_week"), [(604_000, True), (700_000, False)])
def test_times_beyond_a_week_are_not_week_times(tmp_path, last, in_a_week):
    table = np.c_[XYZ, np.linspace(1, last, 600)]
    np.savetxt(tmp_path / "in.txt", table, "%.3f", header="X Y Z GpsTime", comments="")
    convert(tmp_path / "in.txt", tmp_path / "out.las")
    assert laspy.read(tmp_path / "out.las").header.global_encoding.gps_time_type == (not in_a_week)


def test_a_pose_of_six_digits_keeps_its_station(tmp_path):
    turn, shift = Rotation.from_euler("xz", [1, 37], degrees=True).as_matrix().round(6), MAP
    pose = np.block([[turn.T, np.zeros((3, 1))], [shift, 1]])
    rows = [[30], [20], shift, *turn.T, *pose, *np.c_[XYZ, 0.3 + ROWS / 2000]]
    (tmp_path / "in.ptx").write_text("".join(" ".join(map(str, row)) + "\n" for row in rows))
    convert(tmp_path / "in.ptx", tmp_path / "out.e57")
    scan = tree_of(tmp_path / "out.e57")["data3D"]["0"]
    assert list(scan["pose"]["translation"].values()) == MAP.tolist()
    assert scan["intensityLimits"] == {"intensityMinimum": 0, "intensityMaximum": 1}
    assert np.allclose(libe57(tmp_path / "out.e57").xyz, XYZ @ turn.T + shift, 0, 1e-7)


def scan_with_intensity(low, high, rows=ROWS):
    values = np.rint(low + (high - low) * (0.25 + rows % 2 / 2))
    points = cartesian(XYZ[rows]) | {"intensity": (integer(low, high), values)}
    limits = {"intensityMinimum": low, "intensityMaximum": high}
    return {"points": points, "intensityLimits": limits}


def test_each_scan_s_intensity_is_scaled_by_its_own_limits(tmp_path):
    scans = scan_with_intensity(0, 2047, ROWS[:300]), scan_with_intensity(-2048, 2047, ROWS[300:])
    convert(write_e57(tmp_path / "in.e57", *scans), tmp_path / "out.las")
    shares = laspy.read(tmp_path / "out.las").intensity / 65535
    assert np.allclose(shares, 0.25 + ROWS % 2 / 2, 0, 1e-3)


def test_the_guessed_limits_in_files_of_0_2_0_are_not_believed(tmp_path):
    """It gave the data's own range for intensity, and 16 bits for a LAS file's 8-bit colour."""
    scan = scan_with_intensity(100, 900) | {"colorLimits": colour_limits(65535)}
    scan["points"] |= {f"color{c}": (integer(0, 65535), 200) for c in ("Red", "Green", "Blue")}
    write_e57(tmp_path / "old.e57", scan, extensions={"optd": "urn:pdal-optd:e57-fields"})
    convert(tmp_path / "old.e57", tmp_path / "copy.e57")
    for name in ("old.e57", "copy.e57"):
        convert(tmp_path / name, tmp_path / "out.las")
        las = laspy.read(tmp_path / "out.las")
        assert (set(las.intensity), set(las.red)) == ({300, 700}, {200 * 256})


@pytest.mark.parametrize(("crs", "unit"), [("EPSG:2263", "feet"), ("EPSG:4326", "degrees")])
def test_coordinates_that_are_not_metres_are_warned_of(tmp_path, crs, unit):
    las_of(XYZ / 10, crs=crs).write(tmp_path / "in.las")
    with pytest.warns(OptdWarning, match=f"in metres by its standard, but .* in {unit}"):
        convert(tmp_path / "in.las", tmp_path / "out.e57")


def test_an_e57_is_in_metres_but_gives_no_crs(stations, tmp_path):
    assert optd_json("reduce", stations, tmp_path / "out.las", "--percent", 50)["unit"] == "m"
    assert laspy.read(tmp_path / "out.las").header.parse_crs() is None
    said = optd("reduce", stations, tmp_path / "out.ply", "--spacing", "20cm").stderr
    assert "coordinate system" not in said and "taken to be in metres" not in said
    convert(stations, tmp_path / "out.e57", crs="EPSG:25832")
    assert "25832" in tree_of(tmp_path / "out.e57")["coordinateMetadata"]


def test_without_pye57_the_message_says_how_to_get_it(stations, cloud, tmp_path):
    (site := tmp_path / "site").mkdir()
    (site / "sitecustomize.py").write_text("import sys; sys.modules['pye57'] = None")
    without = {"env": {"PYTHONPATH": str(site)}}
    for files in ((stations, tmp_path / "out.las"), (cloud, tmp_path / "out.e57")):
        said = refusal("reduce", *files, "--percent", 10, status=1, **without)
        assert ".e57" in said and "pip install pye57" in said
    optd("reduce", cloud, tmp_path / "out.ply", "--percent", 10, **without)

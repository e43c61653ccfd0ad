"""What is written opens right in the usual reader of its format."""

import json
import warnings
from functools import partial

import laspy
import numpy as np
import other_programs as programs
import pytest
from e57_files import cartesian, colour_limits, double, integer, write_e57
from support import MAP, convert, las_of, optd, run_pdal, terrain

XYZ = terrain(300, decimals=3)
# No two channels are alike, and the first point is white, so that each range is in full use.
COLOUR = np.random.default_rng(0).uniform([0.7, 0.3, 0], [1, 0.6, 0.2], (300, 3))
COLOUR[0] = 1
INTENSITY = np.random.default_rng(1).integers(0, 65536, 300)
pytestmark = pytest.mark.filterwarnings("ignore::pdal_optd.OptdWarning")


def in_steps(brightest):
    return COLOUR if brightest == 1 else np.rint(COLOUR * brightest)


def las(folder, brightest, xyz=XYZ):
    colours = dict(zip(("red", "green", "blue"), in_steps(brightest).astype(int).T))
    las_of(xyz, 7, crs=None, extra=False, intensity=INTENSITY, **colours).write(folder / "in.las")
    return folder / "in.las"


def table(brightest):
    rows = np.c_[XYZ, INTENSITY, in_steps(brightest)]
    return "".join(" ".join(f"{value:.9g}" for value in row) + "\n" for row in rows)


def ply(folder, kind, brightest):
    fields = ["float x", "float y", "float z", "ushort intensity"]
    fields += [f"{kind} {name}" for name in ("red", "green", "blue")]
    header = "ply\nformat ascii 1.0\nelement vertex 300\n"
    header += "".join(f"property {field}\n" for field in fields) + "end_header\n"
    (folder / "in.ply").write_text(header + table(brightest))
    return folder / "in.ply"


def text(folder, brightest):
    (folder / "in.txt").write_text("X Y Z Intensity R G B\n" + table(brightest))
    return folder / "in.txt"


def e57(folder, *brightest):
    """With a scan for each range."""
    scans = []
    for high, rows in zip(brightest, np.split(np.arange(300), len(brightest))):
        kind = double if high == 1 else integer(0, high)
        colours = zip(("colorRed", "colorGreen", "colorBlue"), in_steps(high)[rows].T)
        points = cartesian(XYZ[rows]) | {name: (kind, values) for name, values in colours}
        points["intensity"] = integer(0, 65535), INTENSITY[rows]
        limits = {"intensityMinimum": 0, "intensityMaximum": 65535}
        scans.append(
            {"points": points, "colorLimits": colour_limits(high), "intensityLimits": limits}
        )
    return write_e57(folder / "in.e57", *scans)


INPUTS = {
    "las-16-bit": partial(las, brightest=65535),
    "las-8-bit": partial(las, brightest=255),
    "ply-uchar": partial(ply, kind="uchar", brightest=255),
    "ply-ushort": partial(ply, kind="ushort", brightest=65535),
    "ply-int": partial(ply, kind="int", brightest=255),
    "ply-float-255": partial(ply, kind="float", brightest=255),
    "ply-float-1": partial(ply, kind="float", brightest=1),
    "text-8-bit": partial(text, brightest=255),
    "text-fractions": partial(text, brightest=1),
    "e57-12-bit": lambda folder: e57(folder, 4095),
    "e57-three-ranges": lambda folder: e57(folder, 255, 65535, 1),
}
READERS = {
    "laz": programs.laszip,
    "e57": programs.libe57,
    "ply": programs.cloudcompare,
    "pts": programs.cloudcompare,
    "pcd": programs.pcl,
}


def assert_right(seen, xyz=XYZ, colour=COLOUR):
    assert seen.xyz.shape == xyz.shape
    assert np.allclose(seen.xyz, xyz, 0, 1e-4)
    assert np.allclose(seen.colour, colour, 0, 1.5 / 255)
    assert np.array_equal(seen.intensity, INTENSITY)


@pytest.mark.parametrize(
    ("kind", "extension"),
    # Within a format, LAS and PLY keep their values as they are.
    [
        (k, e)
        for k in INPUTS
        for e in READERS
        if (k[:3], e) not in (("las", "laz"), ("ply", "ply")) and (k[:4], e) != ("text", "pts")
    ],
)
def test_count_position_colour_and_intensity(tmp_path, kind, extension):
    convert(INPUTS[kind](tmp_path), target := tmp_path / f"out.{extension}")
    assert_right(READERS[extension](target))


@pytest.mark.parametrize(
    ("kind", "name", "reader"),
    [
        ("las-16-bit", "out.las", programs.laszip),
        ("las-16-bit", "out.laz", programs.laszip),
        ("ply-uchar", "out.ply", programs.cloudcompare),
        ("ply-uchar", "out.ply", programs.pcl),
        ("ply-uchar", "out.csv", programs.cloudcompare),
        ("ply-uchar", "out.xyz", programs.cloudcompare),
    ],
)
def test_formats_whose_values_pass_unchanged(tmp_path, kind, name, reader):
    convert(INPUTS[kind](tmp_path), tmp_path / name)
    seen = reader(tmp_path / name)
    assert_right(seen)


@pytest.mark.parametrize(
    ("name", "brightest"),
    [
        ("out.laz", 65535),
        ("out.ply", 255),
        ("out.pcd", 255),
        ("out.csv", 65535),
        ("out.bpf", 65535),
    ],
)
def test_pdal_reads_them_too(pdal, tmp_path, name, brightest):
    convert(las(tmp_path, 65535), tmp_path / name)
    assert_right(programs.pdal(tmp_path / name, brightest))


@pytest.mark.parametrize("extension", ["laz", "e57", "ply", "pts"])
def test_map_coordinates_keep_their_millimetres(tmp_path, extension):
    convert(las(tmp_path, 65535, XYZ + MAP), target := tmp_path / f"out.{extension}")
    assert_right(READERS[extension](target), XYZ + MAP)


def warnings_of(source, target, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        convert(source, target, **options)
    return " ".join(str(warning.message) for warning in caught)


def test_pcd_says_what_pcl_cannot_have(tmp_path):
    target = tmp_path / "out.pcd"
    assert "PCL" not in warnings_of(las(tmp_path, 255), target)
    assert "PCL's tools cannot use doubles" in warnings_of(las(tmp_path, 255, XYZ + MAP), target)
    assert np.allclose(np.loadtxt(target, skiprows=10)[:, :3], XYZ + MAP, 0, 1e-9)
    np.savetxt(tmp_path / "fine.xyz", terrain(300))
    assert "as floats, as PCL needs" in warnings_of(tmp_path / "fine.xyz", target)
    assert np.allclose(programs.pcl(target).xyz, terrain(300), 0, 1e-4)


@pytest.mark.parametrize("name", ["out.ply", "out.pcd", "out.pts"])
def test_lost_bits_of_colour_are_warned_of(tmp_path, name):
    assert "8 bits" in warnings_of(las(tmp_path, 65535), tmp_path / name)
    for factor in (1, 256, 257):
        widened = laspy.read(las(tmp_path, 255))
        for channel in ("red", "green", "blue"):
            widened[channel] = widened[channel] * factor
        widened.write(tmp_path / "wide.las")
        assert "8 bits" not in warnings_of(tmp_path / "wide.las", tmp_path / name)
        seen = READERS[name[-3:]](tmp_path / name)
        assert np.array_equal(np.rint(seen.colour * 255), in_steps(255))


def test_the_range_is_that_of_the_whole_file(tmp_path):
    """The kept points are so dark that their 16-bit colour would pass for 8 bits."""
    cloud = laspy.read(las(tmp_path, 65535))
    for channel in ("red", "green", "blue"):
        cloud[channel] = np.where(cloud.classification == 2, 200, cloud[channel])
    cloud.write(tmp_path / "dark.las")
    for extension in ("ply", "e57"):
        convert(tmp_path / "dark.las", target := tmp_path / f"out.{extension}", only_classes=2)
        assert READERS[extension](target).colour.max() < 0.01


@pytest.mark.parametrize("point_format", [4, 5, 9, 10])
def test_laszip_reads_points_with_waveforms(tmp_path, point_format):
    (cloud := las_of(XYZ, point_format)).write(tmp_path / "in.las")
    convert(tmp_path / "in.las", tmp_path / "out.laz")
    read = laspy.read(tmp_path / "out.laz", laz_backend=laspy.LazBackend.Laszip)
    assert read.points.array.tobytes() == cloud.points.array.tobytes()


def test_pcl_does_not_pad_an_organised_ply(tmp_path):
    source = ply(tmp_path, "uchar", 255)
    grid = "obj_info num_cols 30\nobj_info num_rows 10\nelement vertex"
    source.write_text(source.read_text().replace("element vertex", grid))
    kept = convert(source, tmp_path / "out.ply", percent=50).mask
    assert np.allclose(programs.pcl(tmp_path / "out.ply").xyz, XYZ[kept], 0, 1e-4)


def test_a_pipeline_keeps_8_bit_colour_and_warns_where_pdal_would_not_scale(pdal, tmp_path):
    source = ply(tmp_path, "uchar", 255)
    made = optd("pipeline", source, tmp_path / "out.ply", "--percent", 100)
    run_pdal(json.loads(made.stdout), tmp_path)
    assert_right(programs.cloudcompare(tmp_path / "out.ply"))
    assert "colour" not in made.stderr
    deep = optd("pipeline", las(tmp_path, 65535), tmp_path / "out.ply", "--percent", 100)
    assert "PDAL does not scale colour" in deep.stderr

"""Text clouds as people save them."""

import gzip
import logging
import random
import warnings

import laspy
import numpy as np
import pytest
from support import MAP, convert, optd, read_cloud, refusal, terrain

from pdal_optd import DataError, OptdWarning, UsageError, reduce
from pdal_optd.files.reduce_file import FileReduction, reduce_file
from pdal_optd.formats import write_output
from pdal_optd.formats.interface import Output
from pdal_optd.formats.text import reader as text
from pdal_optd.options import Options

XYZ = (terrain(300) + MAP).round(3)
HEADERS = [
    None,
    ("X", "Y", "Z"),
    ("x", "y", "z"),
    ("//X", "Y", "Z"),
    ('"X"', '"Y"', '"Z"'),
    ("Easting", "Northing", "Height"),
    ("E[m]", "N[m]", "Höhe[m]"),
]


def read(tmp_path, content, columns=None, name="in.txt"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_cloud(tmp_path / name, columns)


def random_layout(seed):
    """The lines of a file, which of them are points, and how it is saved."""
    pick = random.Random(seed).choice
    separator, decimal = pick(
        [
            (" ", "."),
            ("   ", "."),
            ("\t", "."),
            (",", "."),
            (", ", "."),
            (";", ","),
            (";", "."),
            ("\t", ","),
            (" ", ","),
        ]
    )
    header, name, code = (
        pick(HEADERS),
        pick([None, None, "P{}", "{}"]),
        pick([None, "kerb", "Straße", "{}"]),
    )
    if header and header[0] == "//X":
        name = None
    lines = pick([[], [], ["Survey of 3 May 2024, café"], ["# made by hand", ""], [str(len(XYZ))]])
    if header:
        lines = [
            *lines,
            separator.join(["Name"] * bool(name) + list(header) + ["Code"] * bool(code)),
        ]
    gaps, points = pick([[], [""], ["# a note"]]), []
    for n, point in enumerate(XYZ):
        cells = [f"{value:.3f}".replace(".", decimal) for value in point]
        points.append(
            separator.join([name.format(n + 1), *cells] if name else cells)
            + (separator + code.format(n % 7) if code else "")
        )
        lines = [*lines, points[-1], *(gaps if n % 50 == 7 else [])]
    return (
        lines,
        points,
        pick(["\n", "\r\n", "\r"]),
        pick(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
        pick([0, 1, 3]),
    )


@pytest.mark.parametrize("seed", range(150))
def test_any_layout_gives_the_same_points_and_keeps_lines_as_typed(tmp_path, seed, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK_BYTES", 5000)
    lines, points, newline, encoding, ends = random_layout(seed)
    source = read(tmp_path, (newline.join(lines) + newline * ends).encode(encoding))
    assert np.array_equal(source.cloud.coordinates().T, XYZ)
    mask = np.arange(len(XYZ)) % 4 == 3
    write_output(source, Output(tmp_path / "out.txt", mask))
    head = [line.replace("300", "75") for line in lines[: lines.index(points[0])]]
    assert (tmp_path / "out.txt").read_bytes().decode(encoding).split(newline) == [
        *head,
        *points[3::4],
        "",
    ]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("Northing,Easting,Elevation\n2.5,1.5,3\n", [[1.5, 2.5, 3]]),
        ("# x y z\n1 2 3\n", [[1, 2, 3]]),
        ("Point ID X [m] Y [m] Z [m]\n7 1.5 2.5 3.5\n", [[1.5, 2.5, 3.5]]),
        ('X,Y,Z\n"1,5","2,5","3,5"\n', [[1.5, 2.5, 3.5]]),
        ("X;Y;Z\n612.000,5;5.432.000,25;3\n", [[612000.5, 5432000.25, 3]]),
        ('name,x,y,z\n"a, b",1,2,3\n#c,4,5,6\n', [[1, 2, 3]]),
        ("1 1 1 25\n2 2 2 30\n3 3 3 35\n", [[1, 1, 1], [2, 2, 2], [3, 3, 3]]),
        ("1\n1 2 3\n1\n4 5 6\n", [[1, 2, 3], [4, 5, 6]]),
        ("1e3 -2.5E-1 +.5", [[1000, -0.25, 0.5]]),
        ("X Y Z\n", []),
        ("500051.182 28.417 47.502,\n", [[500051.182, 28.417, 47.502]]),
        ("500051.182\t28.417\t47.502;\r\n", [[500051.182, 28.417, 47.502]]),
        ("X;Y;Z\n0,5;1.083;2.000.001\n", [[0.5, 1083, 2000001]]),
        ("X;Y;Z;I\n0.5;28.417;3;1,083\n", [[0.5, 28.417, 3]]),
        ("X;Y;Z;Note\n0.5;28.417;3;1,5\n", [[0.5, 28.417, 3]]),
        ("1,500;2,250;3,125\n", [[1.5, 2.25, 3.125]]),
        ("My first scan\n1 2 3\n", [[1, 2, 3]]),
    ],
)
def test_particular_layouts(tmp_path, content, expected):
    assert read(tmp_path, content).cloud.coordinates().T.tolist() == expected


@pytest.mark.parametrize(
    ("content", "message", "columns", "first"),
    [
        (
            "7 1.5 2.5 3.5\n3 4.5 5.5 6.5\n",
            "may be X or point numbers",
            "name,x,y,z",
            [1.5, 2.5, 3.5],
        ),
        ("7 1.5 2.5 30\n8 4.5 5.5 60\n", "may be X or point numbers", "1,2,3", [7, 1.5, 2.5]),
        (
            "612000,05,5432000,25,300,10\n",
            "separators and decimal signs",
            "x,y,z",
            [612000, 5, 5432000],
        ),
        ("1,1.5,2.5,3.5\n2,4.5,5.5,6.5\n" * 9, "point numbers", "pnezd", [2.5, 1.5, 3.5]),
        ("1,1.5,2.5,3.5\n1,4.5,5.5,6.5\n" * 9, "point numbers", "PENZ", [1.5, 2.5, 3.5]),
        ("".join(f"{n}.25 1.5 2.5 3.5\n" for n in range(9)), "or a time", "2,3,4", [1.5, 2.5, 3.5]),
        ("Nord;Ost;Z\n1;2;3\n", "names no X and Y", "Ost,Nord,Z", [2, 1, 3]),
        ("X,Y,Z,Z\n1.5,2,3,4\n", "no single column", "1,2,4", [1.5, 2, 4]),
    ],
)
def test_ambiguity_is_explained_and_columns_settles_it(tmp_path, content, message, columns, first):
    with pytest.raises(DataError, match=f"in.txt: .*{message}.*--columns"):
        read(tmp_path, content)
    assert read(tmp_path, content, columns).cloud.coordinates()[:, 0].tolist() == first
    with pytest.raises(UsageError, match="does not name three"):
        read(tmp_path, content, "1,2,9")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1.5 2 3\n" * 900 + "1 x 3\n", "Line 901 has 'x' for Y"),
        ("1.5 oops 3\n" + "1.5 2 3\n" * 9, "Line 1 has 'oops'"),
        ("1.5 2 3\n" * 9 + "1 2", "Line 10 ends before Z"),
        ("1.5,2,3,4\n" * 9 + "1,2,3", "cut short"),
        ("5\n1 2 3\n", "claims 5 points"),
        ("", "empty"),
        ("ncols 3\nnrows 1\ncellsize 1\n1 2 3\n", "raster"),
        ("1.500;2,250;3\n", "either sign"),
        # The bytes are in the test's name, which must be the same in every worker.
        (gzip.compress(b"1 2 3\n" * 99, mtime=0)[:-9], "cut short"),
        ("1 2\n3 4\n", "No line holds three numbers"),
        ("1 2 3 " * 1_000_000, "longer than 65,536"),
        ("LASF\0\0\0\0\1\2" * 9, "binary"),
    ],
    ids=lambda value: ascii(value[:20]),
)
def test_bad_text_is_named(tmp_path, content, message):
    with pytest.raises(DataError, match=message):
        read(tmp_path, content)


def test_missing_coordinates_are_counted(tmp_path):
    source = read(tmp_path, "x,y,z\n1,2,3\n4,,6\n#DIV/0!,8,nan\n2,3,4\n")
    with pytest.warns(OptdWarning, match="2 points"):
        assert reduce(source.cloud, percent=100).mask.tolist() == [True, False, False, True]


def test_text_to_las_and_back_loses_no_digit(tmp_path):
    rows = "".join(
        f"{x + 0.00001:.5f},{y:.2f},{z:.4f},{n},{n % 9},{n / 8}\n"
        for n, (x, y, z) in enumerate(XYZ)
    )
    (tmp_path / "in.CSV").write_text("X,Y,Z,Intensity,Class,Depth\n" + rows)
    optd(
        "reduce", tmp_path / "in.CSV", tmp_path / "all.laz", "--percent", 100, "--crs", "EPSG:25832"
    )
    las, table = laspy.read(tmp_path / "all.laz"), np.loadtxt(rows.splitlines(), delimiter=",")
    assert np.allclose(
        np.column_stack([las.xyz, las.intensity, las.classification, las.Depth]),
        table,
        rtol=0,
        atol=1e-8,
    )
    assert las.header.parse_crs().to_epsg() == 25832
    optd("reduce", tmp_path / "all.laz", tmp_path / "back.xyz", "--percent", 100)
    assert np.array_equal(np.loadtxt(tmp_path / "back.xyz", skiprows=1)[:, :4], table[:, :4])


def test_mark_adds_a_column(tmp_path):
    source = read(tmp_path, "X;Y;Z\r\n1;2;3\r\n4;5;6\r\n")
    write_output(source, Output(tmp_path / "out.csv", np.array([False, True]), "Kept"))
    assert (tmp_path / "out.csv").read_bytes() == b"X;Y;Z;Kept\r\n1;2;3;0\r\n4;5;6;1\r\n"


def test_other_formats_say_how_to_get_pdal(tmp_path):
    (tmp_path / "in.bpf").touch()
    assert "conda install" in refusal(
        "reduce",
        tmp_path / "in.bpf",
        tmp_path / "out.laz",
        "--percent",
        5,
        status=1,
        env={"OPTD_PDAL": "absent"},
    )


@pytest.mark.parametrize("target", ["out.csv", "out.laz"])
def test_a_reduction_parses_its_input_once(tmp_path, monkeypatch, target):
    np.savetxt(
        tmp_path / "in.csv", np.c_[terrain(99), np.arange(99)], header="x y z t", comments=""
    )
    parses, loadtxt = [], np.loadtxt
    monkeypatch.setattr(np, "loadtxt", lambda *a, **k: parses.append(1) or loadtxt(*a, **k))
    job = FileReduction(tmp_path / "in.csv", tmp_path / target, Options(count=9))
    with warnings.catch_warnings(action="ignore"):  # of rounding
        reduce_file(job, progress=None)
    assert len(parses) == 1 and len(read_cloud(job.target).columns(slice(None))) >= 4


def test_guessed_columns_are_said(tmp_path, caplog):
    caplog.set_level(logging.INFO, "pdal_optd")
    read(tmp_path, "X Y Z\n1 2 3\n")
    read(tmp_path, "1 2 3\n", "x,y,z")
    assert not caplog.text
    read(tmp_path, "1,1.5,2.5,3.5,GND\n2,4.5,5.5,6.5,GND\n")
    assert "from columns 2, 3 and 4" in caplog.text


def test_gzipped_text_keeps_its_lines(tmp_path):
    (tmp_path / "in.xyz.gz").write_bytes(gzip.compress(b"1 2 3\r\n4.50 5 6\r\n"))
    convert(tmp_path / "in.xyz.gz", tmp_path / "out.xyz.GZ")
    assert gzip.decompress((tmp_path / "out.xyz.GZ").read_bytes()) == b"1 2 3\r\n4.50 5 6\r\n"


def test_eight_bit_colour_is_scaled_for_las(tmp_path):
    (tmp_path / "in.pts").write_text("1\n1 2 3 7 200 100 10\n")
    convert(tmp_path / "in.pts", tmp_path / "out.las")
    las = laspy.read(tmp_path / "out.las")
    assert (las.intensity[0], las.red[0], las.green[0], las.blue[0]) == (7, 51200, 25600, 2560)


def test_gzipped_text_cannot_unpack_without_limit(tmp_path):
    member = gzip.compress(b"1 2 3\n" * 2_000_000)
    (tmp_path / "in.xyz.gz").write_bytes(member * 1000)  # 12 GB
    with pytest.raises(DataError, match="more than 100 times its size"):
        convert(tmp_path / "in.xyz.gz", tmp_path / "out.xyz")

"""Surveyors' point lists and other plain text, whose columns nothing names."""

import logging

import laspy
import numpy as np
import pytest
from cad_files import read_faces, vertices_of
from support import MAP, convert, refusal, terrain

from pdal_optd import OptdWarning
from pdal_optd.files.file_reduction import FileReduction
from pdal_optd.files.reduce_file import reduce_file
from pdal_optd.options import Options

XYZ = (terrain(40) + MAP).round(3)
pytestmark = pytest.mark.filterwarnings("error::pdal_optd.OptdWarning")


def pnezd(descriptions, separator=","):
    rows = zip(range(101, 141), XYZ[:, [1, 0, 2]].tolist(), descriptions * 40)
    return [
        separator.join([str(number), *map(str, nez), words]).strip() for number, nez, words in rows
    ]


def rewritten(folder, lines, name="in.csv", order="pnezd", columns=None):
    (source := folder / name).write_text("\n".join(lines) + "\n")
    target, options = source.with_stem("out"), Options(percent=100.0)
    reduce_file(FileReduction(source, target, options, columns, force=True, output_columns=order))
    return target.read_text().splitlines()


@pytest.mark.parametrize("order", ["pnezd", "penzd"])
@pytest.mark.parametrize("descriptions", [["100", "205"], ["EP", "", "7"]], ids=str)
def test_a_list_that_tells_no_order_comes_back_as_it_was(tmp_path, descriptions, order):
    with pytest.warns(OptdWarning, match="northing or easting .* pnezd or columns: penzd"):
        assert rewritten(tmp_path, lines := pnezd(descriptions), order=order) == lines


def test_the_order_matters_to_a_surface_and_not_to_the_same_lines(tmp_path):
    (source := tmp_path / "in.csv").write_text("\n".join(pnezd(["EP"])))
    convert(source, tmp_path / "out.csv")
    with pytest.warns(
        OptdWarning, match="Column 2 is taken for the easting|No point has class 2"
    ) as said:
        convert(source, tmp_path / "out.xml", crs="metres")
    assert len(said) == 2
    with pytest.warns(OptdWarning, match="No point has class 2"):
        convert(source, tmp_path / "out.xml", "pnezd", crs="metres")
    assert vertices_of(read_faces(tmp_path / "out.xml")) == pytest.approx(np.unique(XYZ, axis=0))


@pytest.mark.parametrize(
    "header",
    [
        "Point Number,Northing,Easting,Elevation,Feature Code",
        "Station,North,East,Elev,Remarks",
        "Pt #,N,E,Z,Desc.",
        "Mark,N,E,RL,Layer",
        "ID,Y,X,Z,Name",
    ],
)
def test_numbers_and_descriptions_under_any_heading(tmp_path, header):
    assert rewritten(tmp_path, [header, *(lines := pnezd(["EP", "CL"]))]) == lines


@pytest.mark.parametrize("heading", ["Code", "Remarks"])
def test_notes_before_the_description(tmp_path, heading):
    lines = pnezd(["EP", "CL"])
    with_notes = [line.replace(",", ",wet,", 1) for line in lines]
    assert rewritten(tmp_path, [f"Point,Notes,N,E,Z,{heading}", *with_notes]) == lines


def test_a_description_of_several_words(tmp_path):
    lines = pnezd(["TOP OF KERB", "TREE", "", "EP 2"], " ")
    assert [line.strip() for line in rewritten(tmp_path, lines, "in.txt", columns="pnezd")] == lines


@pytest.mark.parametrize("has_intensity", [False, True])
def test_colour_without_a_header(tmp_path, caplog, has_intensity):
    caplog.set_level(logging.INFO, "pdal_optd")
    numbers = np.random.default_rng(0).integers(0, (2000, 256, 256, 256), (40, 4))
    np.savetxt(tmp_path / "in.xyz", np.c_[XYZ, numbers[:, 1 - has_intensity :]], "%.12g")
    convert(tmp_path / "in.xyz", tmp_path / "out.laz")
    las = laspy.read(tmp_path / "out.laz")
    assert np.array_equal(np.c_[las.red, las.green, las.blue], 256 * numbers[:, 1:])
    assert np.array_equal(las.intensity, numbers[:, 0] * has_intensity)
    assert "taken for colour" in caplog.text


def test_returns_and_classes_are_no_colour(tmp_path):
    numbers = np.random.default_rng(0).integers(1, (256, 4, 9), (40, 3))
    np.savetxt(tmp_path / "in.xyz", np.c_[XYZ, numbers], "%.12g")
    convert(tmp_path / "in.xyz", tmp_path / "out.laz")
    assert np.array_equal(laspy.read(tmp_path / "out.laz").column6, numbers[:, 2])


@pytest.mark.parametrize("marker", [-9999, -32768, -999])
def test_no_data_is_left_out_unless_the_ground_is_that_low(tmp_path, marker):
    voids = XYZ[:5] * (1, 1, 0) + (0.5, 0, marker)
    np.savetxt(source := tmp_path / "in.xyz", np.vstack([voids, XYZ]), "%.12g")
    with pytest.warns(OptdWarning) as said:
        convert(source, tmp_path / "out.laz")
    assert f"{marker} is taken for no data, at 5 points" in str(said[0].message)
    assert laspy.read(tmp_path / "out.laz").xyz == pytest.approx(XYZ)
    np.savetxt(source, np.vstack([voids, XYZ - (0, 0, 290 - marker)]), "%.12g")
    assert convert(source, tmp_path / "deep.laz").points == 45


@pytest.mark.parametrize("flags", ["o.xml --max-error 20cm", "o.laz --spacing 10m"])
def test_what_looks_like_degrees_takes_no_length_in_plan(tmp_path, flags):
    np.savetxt(tmp_path / "in.xyz", terrain(400) / (1e5, 1e5, 1) + (-122, 36.7, 0), header="x y z")
    said = refusal("reduce", "in.xyz", *flags.split(), cwd=tmp_path, status=2)
    assert "look like degrees" in said and "--crs" in said and len(list(tmp_path.iterdir())) == 1

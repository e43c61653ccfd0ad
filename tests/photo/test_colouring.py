"""Colouring a generated scene, whose photos are made by ray casting."""

import json

import laspy
import numpy as np
import pytest
from photo_scenes import (
    GROUND,
    POLE,
    WALL,
    looking,
    photograph,
    pixels_of,
    pole_in_the_way,
    save_cameras,
    save_table,
    scene,
    table,
)
from PIL import Image
from pyproj import CRS, Transformer
from support import (
    BIN,
    MAP,
    NO_PICTURES,
    PDAL,
    all_columns,
    convert,
    las_of,
    optd,
    optd_json,
    refusal,
    run,
    run_pdal,
    run_with,
)

from pdal_optd import DataError, OptdWarning, colour, reduce, resect
from pdal_optd.files.edit_file import edit_file
from pdal_optd.photo import photo_file
from pdal_optd.photo.colouring import Colouring
from pdal_optd.support.ranges import colour_in_eight_bits, colour_range

EYE = MAP + np.array([1, -2, 1.7])
CAMERA = looking(EYE, MAP + np.array([0, 12, 2]))
XYZ, TRUE = scene(0.12)
XYZ = XYZ.round(3)


@pytest.fixture(scope="module")
def cameras(tmp_path_factory):
    return save_cameras(tmp_path_factory.mktemp("photos"), a=CAMERA)


@pytest.fixture(scope="module")
def expected(cameras):
    return colour(XYZ, cameras)


def rgb_of(path):
    channels = [all_columns(path)[name] for name in ("Red", "Green", "Blue")]
    return np.column_stack([colour_in_eight_bits(own, colour_range(channels)) for own in channels])


@pytest.mark.parametrize("spacing", [0.03, 0.1, 0.2])
def test_a_wall_does_not_take_the_colour_of_the_pole_before_it(cameras, spacing):
    xyz, true = scene(spacing)
    found, (miss, step) = colour(xyz, cameras), pole_in_the_way(EYE, xyz - EYE)
    pixels, got = pixels_of(CAMERA, xyz), ~found.mask[:, 0]
    in_view = (pixels >= 0).all(axis=1) & (pixels < (1200, 800)).all(axis=1)
    assert not got[~in_view].any()
    behind_the_pole = (true == WALL).all(axis=1) & (miss < 0.25) & (xyz[:, 2] < MAP[2] + 4.5)
    assert behind_the_pole.sum() > 50 and got[behind_the_pole].mean() < 0.02
    in_the_open = in_view & ((miss > 0.25 + 1.5 * spacing) | (step > 1))
    for part in (WALL, GROUND):
        own = in_the_open & (true == part).all(axis=1)
        assert (found.data[own] == part).all(axis=1).mean() > 0.97
    front = (true == POLE).all(axis=1) & (xyz[:, 1] < MAP[1] + 8.85)
    assert (found.data[front] == POLE).all(axis=1).mean() > 0.97


def test_each_point_takes_the_photo_that_sees_it_best(tmp_path):
    near = looking(MAP + np.array([-4, 9, 2]), MAP + np.array([-4, 12, 2]))
    aside = looking(MAP + np.array([9, 0, 2]), MAP + np.array([0, 12, 2]))
    path = save_cameras(tmp_path, far=CAMERA, near=near, aside=-3 * aside)
    photograph(aside).save(tmp_path / "aside.png")
    Image.new("RGB", (1200, 800), (9, 9, 9)).save(tmp_path / "near.png")
    wall, found = (TRUE == WALL).all(axis=1), colour(XYZ, path).data
    is_near = (abs(pixels_of(near, XYZ) - (600, 400)) < (599, 399)).all(axis=1)
    assert (found[wall & is_near] == 9).all()
    assert (found[wall & ~is_near] == WALL).all(axis=1).mean() > 0.99


def test_a_distorting_lens_and_points_far_outside_its_view(tmp_path):
    ground = MAP + np.random.default_rng(0).uniform((-6, 8, 0), (6, 14, 5), (20, 3))
    save_table(tmp_path / "c.csv", table(ground, a=pixels_of(CAMERA, ground, k1=-0.2)))
    columns = np.broadcast_to((np.arange(1200) // 5).astype(np.uint8), (800, 1200))
    Image.fromarray(columns).save(tmp_path / "a.png")
    wide = MAP + np.column_stack([np.linspace(-40, 40, 4000), np.full((4000, 2), (12, 2))])
    found, true = (
        colour(wide, resect(tmp_path / "c.csv", "radial")),
        pixels_of(CAMERA, wide, k1=-0.2),
    )
    in_view = (abs(true[:, 0] - 600) < 600) & (abs(wide[:, 0] - MAP[0]) < 15)
    assert np.array_equal(~found.mask[:, 0], in_view)
    assert abs(found.data[in_view, 0] - true[in_view, 0] / 5).max() <= 1


@pytest.mark.parametrize("name", ["a.jpg", "a.png", "a.tif"])
@pytest.mark.parametrize(
    ("orientation", "undo"), [(1, None), (3, "ROTATE_180"), (6, "ROTATE_90"), (8, "ROTATE_270")]
)
def test_formats_and_their_exif_orientation(tmp_path, cameras, expected, name, orientation, undo):
    image, exif = Image.open(cameras.with_name("a.png")), Image.Exif()
    exif[0x0112] = orientation
    (image.transpose(Image.Transpose[undo]) if undo else image).save(tmp_path / name, exif=exif)
    content = {"photo_folder": str(tmp_path), "cameras": {"A": {"matrix": CAMERA}}}
    found = colour(XYZ, content)
    assert np.array_equal(found.mask, expected.mask)
    assert (abs(found.data.astype(int) - expected.data).max(axis=1) < 25).mean() > 0.95


def save_gcp_list(path, head, expected, photo="a.png", pixels=lambda xy: xy):
    ground = XYZ[~expected.mask[:, 0]][::400]
    rows = np.column_stack([ground, pixels(pixels_of(CAMERA, ground))])
    path.write_text("\n".join([head, *(" ".join([*map(str, row), photo]) for row in rows)]))
    return path


@pytest.mark.parametrize("orientation", range(2, 9))
@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_pixels_as_they_are_stored(tmp_path, cameras, expected, name, orientation):
    (exif := Image.Exif())[0x0112] = orientation
    Image.open(cameras.with_name("a.png")).save(tmp_path / name, exif=exif)
    path = save_gcp_list(tmp_path / "gcp_list.txt", "EPSG:25832", expected, name)
    with pytest.warns(OptdWarning, match="OpenDroneMap counts .* pixels: stored"):
        resect(path)
    assert (colour(XYZ, resect(path, pixels="stored")).data == expected.data).mean() > 0.999


def test_a_grey_tiff_that_is_turned(tmp_path, cameras, expected):
    (exif := Image.Exif())[0x0112] = 6
    grey = Image.open(cameras.with_name("a.png")).convert("L")
    grey.transpose(Image.Transpose.ROTATE_90).save(tmp_path / "a.tif", exif=exif)
    grey.save(tmp_path / "b.png")
    turned, plain = (
        colour(XYZ, {"photo_folder": str(tmp_path), "cameras": {n: {"matrix": CAMERA}}})
        for n in "ab"
    )
    assert np.array_equal(turned.data, plain.data) and len(np.unique(plain.data)) > 2


@pytest.mark.parametrize("name", ["a.jpg", "a.tif"])
def test_a_photo_beyond_pillows_limit_is_read_up_to_ours(
    tmp_path, cameras, expected, name, monkeypatch
):
    Image.open(cameras.with_name("a.png")).save(tmp_path / name)
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 1000)
    content = {"photo_folder": str(tmp_path), "cameras": {name: {"matrix": CAMERA}}}
    assert (
        np.array_equal(colour(XYZ, content).mask, expected.mask) and Image.MAX_IMAGE_PIXELS == 1000
    )
    monkeypatch.setattr(photo_file, "_MOST_PIXELS", 900_000)
    with pytest.raises(DataError, match="megapixels, the limit"):
        colour(XYZ, content)


def test_points_that_were_marked_on_a_smaller_copy(tmp_path, cameras, expected):
    path = save_gcp_list(
        tmp_path / "gcp_list.txt", "EPSG:25832", expected, pixels=lambda xy: xy / 2
    )
    with pytest.warns(OptdWarning, match="principal point of a.png, at 300, 200, is far"):
        colour(XYZ, resect(path) | {"photo_folder": str(cameras.parent)})


@pytest.mark.parametrize("is_named", [False, True])
@pytest.mark.parametrize(
    ("own", "scan", "for_heights"),
    [
        ("EPSG:32610", "EPSG:2994", 1 / 0.3048),
        ("EPSG:28355", "EPSG:7855", 1),
        ("EPSG:26915", "EPSG:26915+6360", 3937 / 1200),
    ],
)
def test_control_points_in_another_crs(
    tmp_path, cameras, expected, own, scan, for_heights, is_named
):
    path = save_gcp_list(tmp_path / "gcp_list.txt", own, expected)
    xy = Transformer.from_crs(own, scan, always_xy=True).transform(*XYZ.T[:2])
    las = las_of(np.column_stack([*xy, XYZ[:, 2] * for_heights]), crs=scan)
    found = resect(path, crs=scan if is_named else None) | {"photo_folder": str(cameras.parent)}
    colours = colour(las, found)
    assert (colours.mask == expected.mask).mean() > 0.99
    assert (colours == expected).mean() > 0.99


def test_the_stage_brings_a_cloud_to_its_cameras_crs(pdal, tmp_path, cameras, expected):
    content = json.loads(cameras.read_text()) | {"crs": CRS("EPSG:28355").to_wkt()}
    (tmp_path / "c.json").write_text(json.dumps(content | {"photo_folder": str(cameras.parent)}))
    xy = Transformer.from_crs(28355, 7855, always_xy=True).transform(*XYZ.T[:2])
    las_of(np.column_stack([*xy, XYZ[:, 2]]), crs="EPSG:7855").write(tmp_path / "in.las")
    stage = json.loads(
        optd("pipeline", "--stage", "colour", "--cameras", tmp_path / "c.json").stdout
    )
    run_pdal(
        ["in.las", stage, {"filename": "out.las", "minor_version": 4, "dataformat_id": 7}], tmp_path
    )
    assert (rgb_of(tmp_path / "out.las") == expected.data).mean() > 0.99
    content["crs"] = CRS("+proj=utm +zone=55 +south +ellps=intl").to_wkt()
    with pytest.raises(DataError, match="in GDA2020 / MGA zone 55 and the cameras are in unknown"):
        colour(laspy.read(tmp_path / "in.las"), content | {"photo_folder": str(cameras.parent)})


def test_x_and_y_from_the_centre(tmp_path, cameras, expected):
    ground = XYZ[~expected.mask[:, 0]][::400]
    rows = [
        row | {"x": row["column"] - 600, "y": 400 - row["row"]}
        for row in table(ground, a=pixels_of(CAMERA, ground))
    ]
    rows = [{name: row[name] for name in ("point", *"XYZ", "photo", *"xy")} for row in rows]
    with pytest.warns(OptdWarning, match="pixels from its centre"):
        found = colour(XYZ, resect(rows) | {"photo_folder": str(cameras.parent)})
    assert (found.data == expected.data).mean() > 0.999


@pytest.mark.parametrize(
    ("before", "after"), [(0, 2), (1, 3), (3, 3), (4, 5), (6, 7), (8, 8), (9, 10)]
)
def test_las_gets_the_nearest_format_with_colour_and_nothing_else_changes(
    tmp_path, cameras, expected, before, after
):
    (old := las_of(XYZ, before)).write(tmp_path / "in.las")
    summary = edit_file(
        tmp_path / "in.las", tmp_path / "out.laz", Colouring(str(cameras)), None, False, None
    )
    new, got = (
        laspy.read(tmp_path / "out.laz", laz_backend=laspy.LazBackend.Laszip),
        ~expected.mask[:, 0],
    )
    assert new.point_format.id == after and new.header.parse_crs() == old.header.parse_crs()
    assert np.array_equal(
        np.column_stack([new.red, new.green, new.blue])[got] >> 8, expected.data[got]
    )
    for name in old.point_format.dimension_names:
        rows = ~got if name in ("red", "green", "blue") else slice(None)
        assert np.array_equal(np.asarray(new[name])[rows], np.asarray(old[name])[rows]), name
    assert (
        summary["coloured"]
        == got.sum()
        == len(XYZ) - sum(summary[n] for n in ("behind", "outside", "hidden"))
    )


@pytest.mark.parametrize("has_colour", [False, True])
@pytest.mark.parametrize(
    ("source", "target"),
    [
        ("ply", "ply"),
        ("csv", "csv"),
        ("e57", "e57"),
        ("pcd", "pcd"),
        ("ply", "laz"),
        ("laz", "ply"),
        ("csv", "e57"),
    ],
)
def test_other_formats(tmp_path, cameras, expected, source, target, has_colour):
    grey = (
        dict.fromkeys(("red", "green", "blue"), np.full(len(XYZ), 77 * 256)) if has_colour else {}
    )
    las_of(XYZ, 7 if has_colour else 6, **grey).write(tmp_path / "first.las")
    convert(tmp_path / "first.las", source := tmp_path / f"in.{source}")
    edit_file(
        source, target := tmp_path / f"out.{target}", Colouring(str(cameras)), None, False, None
    )
    assert (rgb_of(target) == expected.filled(77 * has_colour)).all(axis=1).mean() > 0.999


def test_the_command_counts_what_it_leaves_and_names_what_is_wrong(tmp_path):
    behind = np.vstack([XYZ, EYE - (0, 5, 0), EYE - (1, 6, 0)])
    las_of(behind).write(tmp_path / "in.laz")
    save_cameras(tmp_path, a=CAMERA)
    command = ["photo", "color", "in.laz", "out.laz", "--cameras", "cameras.json"]
    assert "2 behind the camera" in optd(*command, cwd=tmp_path).stdout
    assert optd_json(*command, cwd=tmp_path)["hidden"] > 100
    (tmp_path / "out.laz").unlink()
    (photo := tmp_path / "a.png").write_bytes(photo.read_bytes()[:2000])
    assert "a.png" in refusal(*command, cwd=tmp_path, status=1)
    photo.unlink()
    assert "photo a.png is not in" in refusal(*command, cwd=tmp_path, status=1)
    (tmp_path / "cameras.json").write_text('{"format": 2, "cameras": {}}')
    assert "Upgrade" in refusal(*command, cwd=tmp_path, status=1)
    assert not (tmp_path / "out.laz").exists()


def test_a_scan_in_other_coordinates_gets_no_colour(cameras):
    with pytest.warns(OptdWarning, match="No photo sees any"):
        assert colour(XYZ + np.array([0, 900_000, 0]), cameras).mask.all()


@pytest.mark.parametrize("name", ["a.jpg", "a.tif"])
def test_the_ready_pipeline(pdal, tmp_path, name):
    las_of(XYZ, classification=np.ones(len(XYZ), int)).write(tmp_path / "input.laz")
    photograph(CAMERA).save(tmp_path / name, compression="tiff_lzw")
    (path := tmp_path / "cameras.json").write_text(
        json.dumps({"cameras": {name: {"matrix": CAMERA.tolist()}}})
    )
    run_pdal(json.loads(optd("pipeline", "--example", "colour").stdout), tmp_path)
    kept = laspy.read(tmp_path / "reduced.laz")
    assert len(kept) == round(len(XYZ) / 10)
    assert np.array_equal(rgb_of(tmp_path / "reduced.laz"), colour(XYZ, path).data[kept.serial])


@pytest.mark.long
@pytest.mark.parametrize("point_format", [1, 6])
def test_one_config_colours_thins_and_reports(pdal, tmp_path, point_format):
    las_of(XYZ, point_format, classification=np.ones(len(XYZ), int)).write(tmp_path / "in.laz")
    path, result = save_cameras(tmp_path, a=CAMERA), tmp_path / "results/in"
    config = "before: [{type: optd.colour, cameras: cameras.json}]\n"
    config += "sweep: {percent: 10, preserve_colour: true}"
    assert "no colour" not in run_with(config + NO_PICTURES, tmp_path, "in.laz").stderr
    kept, rgb = laspy.read(result / "reduced.laz"), colour(XYZ, path).data
    assert kept.point_format.id == {1: 3, 6: 7}[point_format]
    assert np.array_equal(rgb_of(result / "reduced.laz"), rgb[kept.serial])
    cloud = dict(zip(("X", "Y", "Z", "Red", "Green", "Blue"), [*XYZ.T, *rgb.T]))
    assert np.array_equal(
        kept.serial, np.flatnonzero(reduce(cloud, percent=10, preserve_colour=True).mask)
    )
    run(PDAL, "pipeline", result / "pipeline.json")
    assert np.array_equal(rgb_of(result / "reproduced.laz"), rgb[kept.serial])
    if point_format == 6:
        Image.new("RGB", (1200, 800), (9, 9, 9)).save(tmp_path / "a.png")
        optd("run", "in.laz", cwd=tmp_path)
        assert rgb_of(result / "reduced.laz").max() == 9


def test_a_reduction_imports_nothing_of_this():
    code = (
        "import sys, pdal_optd.cli.app, pdal_optd.config, pdal_optd.files.reduce_file;"
        "pdal_optd.reduce([[0, 0, 0]], count=1);"
        "print([m for m in sys.modules if 'optd.photo' in m])"
    )
    assert run(BIN / "python", "-c", code).stdout == "[]\n"

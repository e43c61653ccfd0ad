"""Our COPC files in other programs, and what they keep of their inputs."""

import json
import os
import shutil
import struct

import laspy
import numpy as np
import pytest
from copc_files import Tree, pages_of, publish
from pyproj import CRS
from support import BIN, MAP, ROOT, convert, las_of, patch, run, run_pdal, terrain, write_cloud
from tree_files import serving

from pdal_optd.errors import OptdWarning
from pdal_optd.formats.copc.hierarchy import Chunk, packed_hierarchy
from pdal_optd.formats.pdal.program import drivers


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """It has several pages, and its birds lie in nodes whose parents are empty."""
    folder, random = tmp_path_factory.mktemp("copc"), np.random.default_rng(0)
    xyz = np.vstack([terrain(60_000), terrain(200_000, 1, 8), random.uniform(0, 100, (150, 3))])
    las = las_of(xyz + MAP, point_format=7, classification=np.repeat([2, 18], [260_000, 150]))
    las.write(folder / "in.laz")
    return las, publish(folder / "in.laz", folder / "out.copc.laz")


@pytest.fixture
def copc_reader(pdal):
    if "readers.copc" not in drivers():
        pytest.skip("this PDAL is older than COPC")


@pytest.mark.parametrize("backend", [laspy.LazBackend.Laszip, laspy.LazBackend.Lazrs])
def test_as_plain_laz_it_has_every_record_once(written, backend):
    las, path = written
    read = laspy.read(path, laz_backend=backend)
    assert read.points.array[np.argsort(read.serial)].tobytes() == las.points.array.tobytes()
    assert np.allclose([read.header.mins, read.header.maxs], [las.xyz.min(0), las.xyz.max(0)], 0)
    assert list(read.header.number_of_points_by_return[:3]) == list(
        np.bincount(las.return_number)[1:]
    )


def test_it_is_laid_out_as_the_specification_says(written):
    las, path = written
    start, pages, info = path.read_bytes()[:589], pages_of(path), Tree(path).info
    assert (start[:4], start[24:26], start[377:381], start[393:395]) == (
        b"LASF",
        b"\1\4",
        b"copc",
        b"\1\0",
    )
    assert start[-88:] == bytes(88) and start[6] & 16 and start[107:131] == bytes(24)
    assert (info.gps_min, info.gps_max) == (las.gps_time.min(), las.gps_time.max())
    assert len(pages) > 1 and max(map(len, pages)) <= 585
    entries = [entry for page in pages for entry in page if entry[6] >= 0]
    keys = {entry[:4] for entry in entries}
    assert len(keys) == len(entries) and sum(entry[6] for entry in entries) == len(las)
    assert all((d - 1, x // 2, y // 2, z // 2) in keys for d, x, y, z in keys if d)
    assert {entry[4:6] for entry in entries if not entry[6]} == {(0, 0)}


def test_the_root_page_of_a_large_file_is_small():
    keys = [(d, x, y, 0) for d in range(8) for x, y in np.ndindex(2**d, 2**d)]
    packed, root_size = packed_hierarchy(dict.fromkeys(keys, Chunk(9, 9, 9)), 1000)
    counts = [entry[6] for entry in struct.iter_unpack("<4iQ2i", packed)]
    assert root_size == 85 * 32 and counts.count(9) == len(keys)


def serials_by_pdal(folder, source, **options):
    reader = {"type": "readers.copc", "filename": str(source), **options}
    run_pdal([reader, {"filename": "read.las", "forward": "all", "extra_dims": "all"}], folder)
    return np.sort(laspy.read(folder / "read.las").serial)


@pytest.mark.parametrize("over_http", [False, True])
def test_pdal_reads_a_level_and_a_window(copc_reader, written, tmp_path, over_http):
    las, path = written
    tree, (left, bottom, _) = Tree(path), MAP + 3.0005
    bounds = f"([{left}, {left + 30}], [{bottom}, {bottom + 20}])"
    is_inside = (
        (tree.xyz[:, :2] > [left, bottom]) & (tree.xyz[:, :2] < [left + 30, bottom + 20])
    ).all(1)
    with serving(path.parent) as server:
        source = f"{server}/{path.name}" if over_http else path
        for options, expected in (
            ({}, np.ones(len(las), bool)),
            ({"resolution": tree.info.spacing / 2 * 1.01}, tree.depths <= 1),
            ({"bounds": bounds}, is_inside),
            (
                {"bounds": bounds, "resolution": tree.info.spacing * 1.01},
                is_inside & (tree.depths == 0),
            ),
        ):
            found = serials_by_pdal(tmp_path, source, **options)
            assert len(found) and np.array_equal(found, np.sort(tree.points.serial[expected]))


def test_the_web_viewers_library_reads_every_node(written):
    modules = BIN.parent / "node_modules"
    if not (shutil.which("node") and (modules / "copc").is_dir()):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("npm's copc is missing")
    _, path = written
    said = run("node", ROOT / "tests/read_copc.js", path, env={"NODE_PATH": str(modules)}).stdout
    found, tree = json.loads(said), Tree(path)
    assert CRS(found["wkt"]).to_epsg() == 25832 and found["pages"] == len(pages_of(path))
    values = np.column_stack(
        [np.ones(len(tree.xyz)), tree.xyz[:, ::2], tree.points.intensity, tree.points.serial]
    )
    sums = np.add.reduceat(values, tree.sizes.cumsum() - tree.sizes)
    keys = [f"{n.key.level}-{n.key.x}-{n.key.y}-{n.key.z}" for n in tree.nodes]
    assert sorted(found["nodes"]) == sorted(keys)
    assert np.allclose([found["nodes"][key] for key in keys], sums, rtol=1e-11, atol=0)


@pytest.mark.parametrize("size", [0, 1])
def test_a_cloud_of_no_point_or_one(copc_reader, tmp_path, size):
    write_cloud(tmp_path / "in.laz", size)
    path = publish(tmp_path / "in.laz", tmp_path / "out.copc.laz")
    assert len(Tree(path).xyz) == len(laspy.read(path)) == size
    assert len(serials_by_pdal(tmp_path, path)) == size


@pytest.mark.parametrize(("old", "new"), enumerate([6, 6, 7, 7, 6, 7, 6, 7, 8, 6, 8]))
def test_each_point_format_keeps_its_values(tmp_path, recwarn, old, new):
    random = np.random.default_rng(old)
    flags = ("synthetic", "key_point", "withheld", "scan_direction_flag", "edge_of_flight_line")
    values = {name: random.integers(0, 2, 2000) for name in flags}
    values |= {
        "classification": random.integers(0, 32, 2000),
        "return_number": random.integers(0, 8, 2000),
    }
    values |= {"scan_angle_rank" if old < 6 else "scan_angle": random.integers(-90, 91, 2000)}
    las = write_cloud(tmp_path / "in.las", 2000, point_format=old, **values)
    read = laspy.read(publish(tmp_path / "in.las", tmp_path / "out.copc.laz"))
    read.points = read.points[np.argsort(read.serial)]
    assert read.point_format.id == new and read.header.parse_crs().to_epsg() == 25832
    assert [type(record).__name__ for record in read.vlrs if "Projection" in record.user_id] == [
        "WktCoordinateSystemVlr"
    ]
    lost = set(las.point_format.dimension_names) - set(read.point_format.dimension_names)
    for name in set(las.point_format.dimension_names) - lost:
        assert np.array_equal(read[name], las[name]), name
    if old < 6:
        assert abs(read.scan_angle * 0.006 - las.scan_angle_rank).max() <= 0.003
    has_waveforms = las.point_format.has_waveform_packet
    assert bool(lost - {"scan_angle_rank"}) == has_waveforms
    assert ["waveforms" in str(own.message) for own in recwarn] == [True] * has_waveforms


def test_other_records_stay_and_copc_can_be_the_input(tmp_path):
    las = las_of(terrain() + MAP)
    las.vlrs.append(laspy.VLR("firm", 7, "job", b"small"))
    las.evlrs = laspy.vlrs.vlrlist.VLRList([laspy.VLR("firm", 8, "log", b"large" * 20_000)])
    las.write(tmp_path / "in.laz")
    once = publish(tmp_path / "in.laz", tmp_path / "once.copc.laz")
    read = laspy.read(twice := publish(once, tmp_path / "twice.copc.laz"))
    records = [*read.vlrs, *read.evlrs]
    assert [own.record_data for own in records if own.user_id == "firm"] == [
        b"small",
        b"large" * 20_000,
    ]
    assert [own.record_id for own in records if own.user_id == "copc"] == [1, 1000]
    assert np.array_equal(np.sort(Tree(twice).points.serial), las.serial)


def test_las_1_5_becomes_1_4_and_its_time_offset_gets_a_warning(tmp_path):
    write_cloud(source := tmp_path / "in.las", version="1.5")
    patch(source, 6, "<H", 1 | 16 | 64)
    with pytest.warns(OptdWarning, match="no place for the offset of the GPS times in in.las"):
        tree = Tree(publish(source, tmp_path / "out.copc.laz"))
    assert str(tree.header.version) == "1.4" and tree.header.global_encoding.value == 1 | 16


@pytest.mark.filterwarnings("ignore::pdal_optd.errors.OptdWarning")
@pytest.mark.parametrize("suffix", ["csv", "ply", "pcd", "e57"])
def test_other_formats_lose_no_more_than_to_laz(tmp_path, suffix):
    write_cloud(tmp_path / "in.laz", point_format=7)
    convert(tmp_path / "in.laz", source := tmp_path / f"in.{suffix}")
    convert(source, tmp_path / "plain.laz")
    plain, tree = laspy.read(tmp_path / "plain.laz"), Tree(publish(source, tmp_path / "a.copc.laz"))
    assert len(plain) == 5000 and np.array_equal(tree.header.scales, plain.header.scales)
    assert np.array_equal(np.sort(tree.points.array), np.sort(plain.points.array))


def test_a_crs_is_stored_where_there_is_none_and_degrees_get_a_warning(tmp_path):
    write_cloud(tmp_path / "bare.laz", crs=None, point_format=1)
    path = publish(tmp_path / "bare.laz", tmp_path / "out.copc.laz", crs="EPSG:25833")
    assert Tree(path).header.parse_crs().to_epsg() == 25833
    with pytest.warns(OptdWarning, match="keeps the points' own CRS"):
        again = publish(path, tmp_path / "again.copc.laz", crs="EPSG:2263")
    assert Tree(again).header.parse_crs().to_epsg() == 25833
    las = las_of(terrain(120_000) * (1e-5, 1e-5, 1) + (9, 49, 0), crs="EPSG:4326", scale=1e-7)
    las.write(tmp_path / "degrees.laz")
    with pytest.warns(OptdWarning, match="in degrees.*Project the points first"):
        tree = Tree(publish(tmp_path / "degrees.laz", tmp_path / "degrees.copc.laz"))
    assert len(tree.xyz) == 120_000


def test_a_mark_is_written_with_its_warning(tmp_path):
    write_cloud(tmp_path / "in.laz", key_point=np.ones(5000, bool))
    with pytest.warns(OptdWarning, match="had keypoint set already"):
        convert(tmp_path / "in.laz", tmp_path / "out.copc.laz", percent=10, mark=True)
    flags = np.asarray(Tree(tmp_path / "out.copc.laz").points.key_point)
    assert (len(flags), flags.sum()) == (5000, 500)

"""Several files into one: nothing moves, or it is refused."""

import laspy
import numpy as np
import pytest
from copc_files import Tree, publish
from support import MAP, all_columns, las_of, optd, refusal, terrain

from pdal_optd.errors import DataError, OptdWarning

FLAGS = ("--survey", "--percent", 20, "--method", "surface")


def write_tile(folder, number, scale=0.001, shift=0.0, extra=None, **options):
    """Tiles lie side by side, each with its own offset. Their serials do not repeat."""
    las = las_of(terrain(3000, number) + MAP + (100 * number, 0, 0), scale=scale, **options)
    las.serial += 3000 * number
    las.points.offsets = las.header.offsets = las.header.offsets + shift
    if extra:
        las.add_extra_dim(extra)
        las[extra.name] = np.arange(3000) % 100
    folder.mkdir(exist_ok=True)
    las.write(path := folder / f"{number}.laz")
    return path


def by_serial(paths, *names):
    files = list(map(laspy.read, paths))
    values = np.vstack([np.column_stack([las[n] for n in ("serial", *names)]) for las in files])
    return values[np.argsort(values[:, 0])]


@pytest.fixture
def tiles(tmp_path):
    folder = tmp_path / "tiles"
    write_tile(folder, 0, point_format=1, scale=0.01)
    write_tile(folder, 1, point_format=3, scale=0.0025, shift=0.1 + 0.2)
    write_tile(folder, 2, point_format=6, shift=0.0004)
    las_of(np.empty((0, 3)), crs=None, scale=1e-9).write(folder / "empty.laz")
    return folder


@pytest.mark.parametrize("name", ["all.laz", "all.copc.laz", "all.ply", "all.csv", "all.e57"])
def test_a_survey_in_one_file_has_the_points_of_its_tiles(tiles, name):
    optd("reduce", tiles, "--output-dir", thin := tiles.parent / "thin", *FLAGS)
    said = optd("reduce", tiles, target := tiles.parent / name, *FLAGS)
    expected = by_serial(thin.iterdir(), "x", "y", "z", "intensity", "gps_time")
    columns = all_columns(target)
    found = np.column_stack([columns[n] for n in ("serial", "X", "Y", "Z", "Intensity", "GpsTime")])
    assert len(found) == 1800 and "Kept 1,800 of 9,000" in said.stdout
    assert np.allclose(found[np.argsort(found[:, 0])], expected, rtol=0, atol=1e-8)
    assert set(columns["serial"][columns["Red"] > 0] // 3000) == {1}
    if name.endswith("laz"):
        assert "There is no colour in 0.laz, 2.laz" in said.stderr
        assert laspy.read(target).header.parse_crs().to_epsg() == 25832


def test_alike_tiles_keep_their_format_and_can_be_marked(tmp_path):
    paths = [write_tile(tmp_path / "tiles", number, point_format=1) for number in range(2)]
    for _ in range(2):  # the second run must not read the first one's output
        optd("reduce", "tiles", "tiles/all.las", *FLAGS, "--mark", "Kept", cwd=tmp_path)
    read = laspy.read(tmp_path / "tiles/all.las")
    assert (read.point_format.id, list(read.header.scales)) == (1, [0.001] * 3)
    assert read.Kept.sum() == 1200 and len(read) == 6000
    assert np.allclose(read.xyz, by_serial(paths, "x", "y", "z")[:, 1:], rtol=0, atol=1e-8)


def test_offsets_that_share_no_grid_are_refused(tmp_path):
    write_tile(tmp_path / "tiles", 0)
    write_tile(tmp_path / "tiles", 1, shift=0.123456789)
    for command in (("reduce", "tiles", "all.laz", *FLAGS), ("copc", "tiles", "all.copc.laz")):
        said = refusal(*command, status=1, cwd=tmp_path)
        assert "without moving" in said and "0.laz" in said and "1.laz 0.001 and 612100.123" in said
    assert [path.name for path in tmp_path.iterdir()] == ["tiles"]


def test_tiles_far_apart_get_an_offset_between_them_or_are_refused(tmp_path):
    def joined(distance):
        for number in range(2):
            las_of(terrain(100) + number * distance, crs=None).write(tmp_path / f"{number}.las")
        return Tree(publish([tmp_path / "0.las", tmp_path / "1.las"], tmp_path / "all.copc.laz"))

    expected = terrain(100, decimals=3)[:, 0]
    assert np.allclose(np.sort(joined(4e6).xyz[:, 0]), np.sort([*expected, *expected + 4e6]), 0)
    with pytest.raises(DataError, match=r"X runs over 5,000,09.*too far for steps of 0.001"):
        joined(5e6)


def test_extra_dimensions_are_joined_by_name(tmp_path):
    def joined(*extras):
        paths = [write_tile(tmp_path, n, extra=extra) for n, extra in enumerate(extras)]
        return [publish(paths, tmp_path / "all.copc.laz")]

    own, extra = np.arange(3000) % 100, laspy.ExtraBytesParams
    with pytest.warns(OptdWarning, match=r"There is no echo in 1.laz. In .*, it is 0"):
        path = joined(extra("echo", "u1"), None, extra("echo", "i1"))
    assert np.array_equal(by_serial(path, "echo")[:, 1], [*own, *0 * own, *own])
    scaled = extra("echo", "u2", scales=np.array([0.5]), offsets=np.array([0.0]))
    with pytest.raises(DataError, match=r"0.laz and 1.laz store the dimension echo in different"):
        joined(extra("echo", "u2"), scaled)


def test_different_crss_are_refused_and_different_times_get_a_warning(tmp_path):
    paths = [write_tile(tmp_path, 0), write_tile(tmp_path, 1, crs="EPSG:25833")]
    with pytest.raises(DataError, match=r"different CRSs: .*32N in 0.laz; .*33N in 1.laz"):
        publish(paths, tmp_path / "all.copc.laz")
    las = laspy.read(write_tile(tmp_path, 1))
    las.header.global_encoding.gps_time_type = laspy.header.GpsTimeType.STANDARD
    las.write(paths[1])
    with pytest.warns(OptdWarning, match="GPS times in 0.laz count within a week"):
        publish(paths, tmp_path / "all.copc.laz")


def test_only_coordinates_from_other_formats_are_ever_rounded(tmp_path):
    exact, free = write_tile(tmp_path, 0, crs=None, extra=None), terrain(500) + MAP + (900, 0, 0)
    np.savetxt(tmp_path / "free.xyz", free, header="x y z", comments="")
    with pytest.warns(OptdWarning) as said:
        tree = Tree(publish([tmp_path / "free.xyz", exact], tmp_path / "all.copc.laz"))
    assert any("X has more digits than one LAS file" in str(own.message) for own in said)
    x = np.sort(tree.xyz[:, 0])
    assert np.allclose(x[:3000], np.sort(laspy.read(exact).x), rtol=0, atol=1e-9)
    assert np.allclose(x[3000:], np.sort(free[:, 0]), rtol=0, atol=1e-6)

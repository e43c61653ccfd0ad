"""The levels of a COPC file, as laspy reads them and SciPy measures them."""

import numpy as np
import pytest
from copc_files import Tree, errors_of, publish
from scipy.spatial import cKDTree
from support import MAP, las_of, terrain, voxel_rows

from pdal_optd.errors import OptdWarning
from pdal_optd.levels import by_shape, nodes, octree, parts, towers


def tree_of(folder, xyz, options=None, **dimensions):
    las_of(xyz + MAP, **dimensions).write(folder / "in.las")
    tree = Tree(publish(folder / "in.las", folder / "out.copc.laz", **(options or {})))
    assert np.array_equal(np.sort(tree.points.serial), np.arange(len(xyz)))
    return tree


def flat_and_rough(size):
    """Its west is a plane, and its east is covered in mounds."""
    x, y = np.random.default_rng(0).uniform(0, 100, (2, size))
    return np.column_stack([x, y, (x > 50) * 0.6 * np.sin(2 * x) * np.sin(2 * y)])


def test_each_level_is_truer_than_a_grid_of_as_many_points(street, tmp_path):
    street.write(tmp_path / "in.las")
    tree = Tree(publish(tmp_path / "in.las", tmp_path / "out.copc.laz"))
    coarse = [depth for depth in range(9) if len(tree.level(depth)) <= len(tree.xyz) / 3]
    assert len(coarse) >= 2
    for depth in coarse:
        level = tree.level(depth)
        blind = tree.xyz[voxel_rows(tree.xyz, len(level))]
        mesh, gap = errors_of(tree.xyz, level) / errors_of(tree.xyz, blind)
        assert mesh < 0.8 and gap < 1.2 and 0.95 < tree.fill(depth) < 1.1


def test_objects_get_more_of_each_level_but_never_swallow_it(street, tmp_path):
    street.write(tmp_path / "in.las")
    plain = Tree(publish(tmp_path / "in.las", tmp_path / "plain.copc.laz"))
    favoured = Tree(publish(tmp_path / "in.las", tmp_path / "o.copc.laz", preserve_objects=True))
    for depth in (0, 1):
        before, after = (
            np.mean(np.asarray(tree.points.classification)[tree.depths <= depth] == 14)
            for tree in (plain, favoured)
        )
        assert 1.7 * before < after < 1 / 3 and 0.95 < favoured.fill(depth) < 1.1


@pytest.mark.parametrize("name", ["colour", "intensity"])
def test_a_painted_line_gets_more_of_the_root(tmp_path, name):
    xyz = terrain(120_000) * (1, 1, 0)
    paint = np.where(abs(xyz[:, 0] - 40) < 0.6, 60_000, 9000)
    fields = dict.fromkeys(("red", "green", "blue") if name == "colour" else [name], paint)
    before, after = (
        np.sum(
            abs(tree_of(tmp_path, xyz, own, point_format=7, **fields).level(0)[:, 0] - MAP[0] - 40)
            < 1
        )
        for own in ({}, {f"preserve_{name}": True})
    )
    assert after > 1.5 * before


def test_noise_and_duplicates_are_in_the_deepest_level(tmp_path):
    random, ground = np.random.default_rng(0), terrain(150_000, decimals=3)
    birds = random.uniform(0, 100, (300, 3))
    xyz = np.vstack([birds, ground[:50], ground, ground[:5000]])
    classes = np.repeat([18, 7, 2], [300, 50, 155_000])
    withheld = np.arange(len(xyz)) % 1000 == 999
    tree = tree_of(tmp_path, xyz, classification=classes, withheld=withheld)
    depths = tree.depths[np.argsort(tree.points.serial)]
    is_last = (classes != 2) | withheld
    assert depths.max() >= 2 and (depths[is_last] == depths.max()).all()
    coarse = tree.level(depths.max() - 1)
    assert len(np.unique(coarse, axis=0)) == len(coarse)
    assert depths[350:400].min() < depths.max(), "noise at its place does not hold a point back"

    tree = tree_of(tmp_path, xyz, {"noise": "rank"}, classification=classes)
    assert (tree.points.serial[tree.depths == 0] < 300).sum() > 200
    tree = tree_of(tmp_path, xyz[280:], {"noise": "isolated"})
    in_the_air = tree.xyz[:, 2] > MAP[2] + 12
    assert in_the_air.sum() > 10 and (tree.depths[in_the_air] == tree.depths.max()).all()


def odd_clouds():
    random = np.random.default_rng(0)
    dense = terrain(400_000, 1, side=5) + np.array([40, 40, 0])
    yield "dense middle", np.vstack([terrain(160_000), dense])
    yield "heap", np.vstack([terrain(20_000), np.full((320_000, 3), 5.0)])
    yield "one place", np.ones((160_000, 3))
    yield "solid", random.uniform(0, 30, (400_000, 3))
    yield "twice", np.tile(terrain(120_000, decimals=3), (2, 1))
    yield "nearly twice", np.vstack([terrain(120_000), terrain(120_000) + 0.001])
    yield "wall", terrain(160_000)[:, ::-1] * (0, 1, 1)


@pytest.mark.parametrize("xyz", [pytest.param(xyz, id=name) for name, xyz in odd_clouds()])
def test_no_node_is_too_large_and_they_are_few(tmp_path, xyz):
    tree = tree_of(tmp_path, xyz)
    assert tree.sizes.max() <= 150_000 and len(tree.nodes) < 700
    assert 0.8 < tree.fill(0) < 1.25


def test_a_heap_that_no_depth_can_hold_gets_a_warning(tmp_path, monkeypatch):
    monkeypatch.setattr(nodes, "DEEPEST", 1)
    with pytest.warns(OptdWarning, match="a node of 159,999 points at one place"):
        tree_of(tmp_path, np.ones((160_000, 3)))


def test_a_point_at_the_origin_only_adds_levels_above(tmp_path):
    xyz = np.vstack([terrain(150_000), [-MAP]])
    with pytest.warns(OptdWarning, match="far from all the rest"):
        tree = tree_of(tmp_path, xyz, scale=0.01)
    assert tree.depths.max() > 15 and len(tree.nodes) < 100
    assert 0.95 < tree.fill(tree.depths.max() - 2) < 1.05


@pytest.fixture
def in_small_parts(monkeypatch):
    """Gives the parts of each pass, so that a test can see where the seams are."""
    passes, rectangles = [], by_shape.Layer.rectangles

    def watched(layer, points):
        boxes = rectangles(layer, points)
        passes.extend([boxes] * (points >= parts.PART_POINTS))
        return boxes

    def apply():
        monkeypatch.setattr(by_shape.Layer, "rectangles", watched)
        monkeypatch.setattr(parts, "PART_POINTS", 34_000)
        monkeypatch.setattr(by_shape, "_WINDOWS_PER_PART", 8)
        monkeypatch.setattr(by_shape, "_WINDOWS", 12)
        monkeypatch.setattr(towers, "TOWER_POINTS", 20_000)
        monkeypatch.setattr(octree, "_SHARED_NODES_AT_ONCE", 2)
        return passes

    return apply


def test_parts_give_as_good_levels_and_no_seam(tmp_path, in_small_parts):
    xyz = flat_and_rough(400_000)
    whole = tree_of(tmp_path, xyz)
    passes = in_small_parts()
    parted = tree_of(tmp_path, xyz)
    assert len(passes[0]) == 12 and len(passes[1]) > 1
    for depth in (0, 1):
        assert 0.85 < parted.fill(depth) < 1.15
        more = len(parted.level(depth)) / len(whole.level(depth))
        ratios = errors_of(whole.xyz, parted.level(depth)) / errors_of(
            whole.xyz, whole.level(depth)
        )
        assert (ratios * more ** np.array([1, 0.5]) < 1.1).all()
        # The rough half gets more than the plane, although they lie in different parts.
        shares = [np.mean(tree.level(depth)[:, 0] > MAP[0] + 50) for tree in (whole, parted)]
        assert shares[0] > 0.55 and shares[1] == pytest.approx(shares[0], abs=0.03)

    # Beside the seams along X, the points are no denser and the gaps no wider than elsewhere.
    depth = next(d for d in range(5) if len(parted.level(d + 1)) > len(xyz) / 2)
    seams = np.unique([box[0, 1] for box in passes[0]])[1:] * 0.001 + parted.header.offsets[1]
    spacing = parted.info.spacing / 2**depth
    is_near = abs(parted.xyz[:, 1, None] - seams).min(axis=1) < spacing
    is_kept, gaps = parted.depths <= depth, cKDTree(parted.level(depth)).query(parted.xyz)[0]
    assert is_near.sum() > 3000
    assert is_kept[is_near].mean() == pytest.approx(is_kept.mean(), rel=0.05)
    assert np.percentile(gaps[is_near], 99) < 1.1 * np.percentile(gaps, 99)


@pytest.mark.filterwarnings("ignore:The least memory")
def test_the_file_is_the_same_through_the_disk(street, tmp_path, in_small_parts):
    street.write(source := tmp_path / "in.las")
    passes = in_small_parts()
    options = {"preserve_objects": True, "preserve_colour": True, "noise": "isolated"}
    files = [
        publish(source, tmp_path / f"{memory}.copc.laz", memory, **options) for memory in (None, 1)
    ]
    assert len(passes[0]) > 2 and files[0].read_bytes() == files[1].read_bytes()
    tree = Tree(files[1])
    assert np.array_equal(np.sort(tree.xyz, axis=0), np.sort(street.xyz, axis=0))
    assert tree.sizes.max() <= 150_000 and 0.8 < tree.fill(1) < 1.25
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "1.copc.laz",
        "None.copc.laz",
        "in.las",
    ]

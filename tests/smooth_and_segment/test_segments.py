"""Segments, against a plain version of the paper's steps and on a box."""

from collections import defaultdict
from itertools import combinations

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import MAP, terrain

from pdal_optd import segment
from pdal_optd.methods.interface import COLOUR_DISTANCES
from pdal_optd.smooth_and_segment.segments.merging import merged
from pdal_optd.smooth_and_segment.segments.voxel_graph import ColourWeighting, VoxelGraph


def degrees_between(one, other):
    return np.degrees(np.arccos(min(one @ other / np.linalg.norm(one) / np.linalg.norm(other), 1)))


def textbook_graph(xyz, colour, size, share, form):
    """Each voxel is named by its first row."""
    members, voxels, edges = defaultdict(list), {}, {}
    for row, point in enumerate(xyz):
        members[tuple(point // size)].append(row)
    for cell, rows in members.items():
        centre = xyz[rows].mean(axis=0)
        normal = np.linalg.svd(xyz[rows] - centre)[2][2] * (len(rows) > 3)
        voxels[rows[0]] = np.array(cell), centre, normal, colour[rows].mean(axis=0)
    for (one, a), (other, b) in combinations(voxels.items(), 2):
        if abs(a[0] - b[0]).max() <= 1:
            line = (a[1] - b[1]) / max(np.linalg.norm(a[1] - b[1]), size / 2)
            bend = np.mean([np.degrees(np.arcsin(abs(line @ normal))) for normal in (a[2], b[2])])
            edges[one, other] = (
                bend,
                np.linalg.norm(a[3] - b[3]),
                degrees_between(a[3] + 1, b[3] + 1),
            )
    bend, plain, angle = np.array(list(edges.values())).T
    plain *= 90 / plain.max()
    apart = {
        "euclidean": plain,
        "angle": angle,
        "arithmetic": (plain + angle) / 2,
        "geometric": np.sqrt(plain * angle),
        "harmonic": 2 / (1 / plain + 1 / angle),
    }[form]
    return dict(zip(edges, (1 - share) * bend + share * apart))


def textbook_segments(weights, scale):
    segments = {voxel: frozenset([voxel]) for edge in weights for voxel in edge}
    inner = defaultdict(float)
    for edge in sorted(weights, key=weights.get):
        one, other = (segments[voxel] for voxel in edge)
        if one != other and all(weights[edge] <= inner[s] + scale / len(s) for s in (one, other)):
            inner[one | other] = weights[edge]
            segments |= dict.fromkeys(one | other, one | other)
    return set(segments.values())


@pytest.mark.parametrize("form", COLOUR_DISTANCES)
def test_the_graph_and_its_segments_are_the_textbook_ones(form):
    xyz = terrain(6000) + np.array([0, 0, 4])
    colour = np.random.default_rng(0).uniform(0, 60, xyz.shape) + (xyz[:, :1] > 40) * [150, 0, 20]
    graph = VoxelGraph.of(xyz.T.copy(), list(colour.T), 9.0)
    names = np.unique(graph.of_point, return_index=True)[1]
    weights = graph.weights(ColourWeighting(0.3, form))
    expected = textbook_graph(xyz, colour, 9.0, 0.3, form)
    assert dict(zip(map(tuple, np.sort(names[graph.edges.T])), weights)) == pytest.approx(expected)
    labels = merged(len(names), graph.edges, weights, 12)
    found = {frozenset(names[labels == label]) for label in set(labels)}
    assert found == textbook_segments(expected, 12) and len(found) > 3


def box(turn):
    """Its top is half red, and all else grey. Also returns each point's face."""
    random = np.random.default_rng(0)
    xyz, faces = random.uniform(0, 2, (30_000, 3)), np.arange(30_000) % 6
    xyz[np.arange(30_000), faces // 2] = 2 * (faces % 2)
    faces[(faces == 5) & (xyz[:, 0] < 1)] = 6
    colour = np.where(faces == 6, [[200], [30], [30]], 128) + random.integers(0, 8, (3, 30_000))
    xyz = Rotation.from_rotvec(turn).apply(xyz + random.normal(0, 0.002, xyz.shape)) + MAP
    return dict(zip(("X", "Y", "Z", "Red", "Green", "Blue"), [*xyz.T, *colour])), faces


def agreement(labels, faces):
    return sum(np.bincount(faces[labels == label]).max() for label in set(labels)) / len(faces)


@pytest.mark.parametrize("turn", [(0, 0, 0), (0, 0, 0.5), (0.3, 0.9, -0.4)])
def test_a_box_has_seven_segments_with_colour_and_six_without(turn):
    points, faces = box(turn)
    for form in COLOUR_DISTANCES:
        labels = segment(points, colour_distance=form)
        assert set(labels) == set(range(1, 8)) and agreement(labels, faces) > 0.97
    labels = segment({name: points[name] for name in "XYZ"})
    assert set(labels) == set(range(1, 7)) and agreement(labels, faces.clip(max=5)) > 0.97
    assert (segment(points, attribute_weight=0) == labels).all()
    assert (np.diff(np.bincount(labels)[1:]) <= 0).all()


def test_odd_clouds_and_points_that_take_no_part():
    assert segment(np.empty((0, 3))).shape == (0,)
    assert segment(np.ones((50, 3))).tolist() == [1] * 50
    classes = np.resize([2, 7, 2, 5], 5000)
    labels = segment(dict(zip("XYZ", terrain().T), Classification=classes), only_classes=[2, 7])
    assert ((labels > 0) == (classes == 2)).all()

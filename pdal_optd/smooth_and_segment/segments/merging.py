"""Cut the voxel graph into segments, by Felzenszwalb and Huttenlocher's graph segmentation (2004).

Small or thin segments, called slivers, mostly lie along folds. Their points are then given one by
one to the neighbouring segment that they fit best.
"""

import numpy as np
from scipy.spatial import cKDTree

from pdal_optd.kernels.disjoint_sets import find_root
from pdal_optd.kernels.jit import kernel
from pdal_optd.kernels.threads import thread_count
from pdal_optd.smooth_and_segment.segments.voxel_graph import ColourWeighting, VoxelGraph

_LEAST_CORE = 0.08  # a segment is a sliver if a smaller share of its voxels touch no other segment
_LEAST_VOXELS = 6
_REACH = 3.0  # in voxels: how far from a segment a sliver's point may be, to join it
_RIVALS = 8


@kernel
def _merge(
    edges: np.ndarray, weights: np.ndarray, scale: float, facts: np.ndarray, parents: np.ndarray
) -> None:
    """Join the vertices along `edges` (2, n), whose `weights` ascend, and leave roots in `parents`.

    `facts` (2, vertices) is scratch space for each segment's size (1 at first) and its heaviest
    edge.
    """
    sizes, heaviest = facts[0], facts[1]
    for n in range(len(weights)):
        one, other = find_root(parents, edges[0, n]), find_root(parents, edges[1, n])
        allowed = min(heaviest[one] + scale / sizes[one], heaviest[other] + scale / sizes[other])
        if one != other and weights[n] <= allowed:
            one, other = min(one, other), max(one, other)
            parents[other], heaviest[one] = one, weights[n]
            sizes[one] += sizes[other]
    for member in range(len(parents)):
        parents[member] = find_root(parents, member)


def merged(count: int, edges: np.ndarray, weights: np.ndarray, scale: float) -> np.ndarray:
    """For each of `count` vertices, the first vertex of its segment."""
    order, parents = np.argsort(weights, kind="stable"), np.arange(count)
    facts = np.stack([np.ones(count), np.zeros(count)])
    _merge(edges.take(order, axis=1), weights[order], float(scale), facts, parents)
    return parents


def _outside_slivers(graph: VoxelGraph, labels: np.ndarray) -> np.ndarray:
    """The voxels that are in no sliver."""
    edges, core, sizes = graph.edges, graph.plain.copy(), np.bincount(labels)
    core[edges[:, (labels[edges[0]] != labels[edges[1]]) & graph.plain[edges].all(axis=0)]] = False
    return ((np.bincount(labels, core) > _LEAST_CORE * sizes) & (sizes >= _LEAST_VOXELS))[labels]


def _most_alike(
    graph: VoxelGraph, rows: np.ndarray, voxels: np.ndarray, weighting: ColourWeighting
) -> np.ndarray:
    """For each point, the one of `voxels` near by that suits it best; -1 if none is near."""
    xyz, tree = graph.xyz[:, rows].T, cKDTree(graph.centres[voxels])
    reach = _REACH * graph.size
    distances, near = tree.query(xyz, _RIVALS, distance_upper_bound=reach, workers=thread_count())
    point, rival = np.nonzero(np.isfinite(distances))
    voxel = voxels[near[point, rival]]
    off = abs(np.einsum("nc,nc->n", xyz[point] - graph.centres[voxel], graph.normals[voxel]))
    angles = np.degrees(np.arctan(off / graph.size)) + distances[point, rival] / reach
    costs = np.full(near.shape, np.inf)
    costs[point, rival] = graph.mixed(angles, graph.colour_of(rows[point]), voxel, weighting)
    return np.append(voxels, -1)[near[np.arange(len(rows)), costs.argmin(axis=1)]]


def segments_of(graph: VoxelGraph, weighting: ColourWeighting, scale: float) -> np.ndarray:
    """A label per point: 1 for the largest segment, and so on."""
    edges = graph.edges
    # A voxel on a fold is never joined to a plain one, or it would link the two faces.
    alike = graph.plain[edges[0]] == graph.plain[edges[1]]
    of_voxel = merged(len(graph.plain), edges[:, alike], graph.weights(weighting)[alike], scale)
    labels, outside_slivers = of_voxel[graph.of_point], _outside_slivers(graph, of_voxel)
    # A voxel on a fold or a change of colour holds points of both sides.
    loose = np.flatnonzero(~outside_slivers[graph.of_point])
    if len(loose) and outside_slivers.any():
        most_alike = _most_alike(graph, loose, np.flatnonzero(outside_slivers), weighting)
        labels[loose] = np.where(most_alike >= 0, of_voxel[most_alike], labels[loose])
    places = np.argsort(-np.bincount(labels), kind="stable").argsort()
    return (places + 1).astype(np.uint32)[labels]

"""The graph that segmenting cuts: voxels with a centre, a normal and a colour, and weighted edges.

An edge's weight is the angle between two voxels' planes, mixed with their colours' distance.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from pdal_optd.kernels import colours
from pdal_optd.kernels.cell_table import CELL_STEPS
from pdal_optd.kernels.cells import cell_ids
from pdal_optd.kernels.jit import kernel
from pdal_optd.kernels.normals import normal_of
from pdal_optd.kernels.threads import chunks

_LEAST_POINTS = 4  # for a normal
_THINNEST = 0.01  # of a voxel's size
_EVENEST = 4.0  # of 255
_UNUSUAL = 1.5
# To 13 of the 26 neighbours; the other 13 edges are those neighbours' own.
_AHEAD = [s for offset in product((-1, 0, 1), repeat=3) if (s := np.dot(offset, CELL_STEPS)) > 0]


@kernel
def _normals(spreads: np.ndarray, normals: np.ndarray) -> None:
    """Fill `normals` (n, 3) from `spreads` (6, n), the covariances xx, xy, xz, yy, yz and zz."""
    for n in range(len(normals)):
        xx, xy, xz = spreads[0, n], spreads[1, n], spreads[2, n]
        yy, yz, zz = spreads[3, n], spreads[4, n], spreads[5, n]
        normals[n, 0], normals[n, 1], normals[n, 2] = normal_of(xx, yy, zz, xy, xz, yz)


def _usual(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Which voxels' values are not far above their neighbours' geometric mean."""
    ends, logs = edges.ravel(), np.log(values)
    sums = np.bincount(ends, logs[edges[::-1].ravel()], len(values))
    return (logs - np.log(_UNUSUAL)) * np.bincount(ends, minlength=len(values)) <= sums


class ColourWeighting(NamedTuple):
    colour_share: float
    colour_distance: str


@dataclass(frozen=True)
class VoxelGraph:
    """The points (3, n) and their voxels. From `centres` on, each array has a row per voxel."""

    xyz: np.ndarray
    colour: list[np.ndarray] | None  # per point
    size: float
    of_point: np.ndarray
    centres: np.ndarray
    normals: np.ndarray  # 0 where the points span no plane
    colours: np.ndarray | None
    plain: np.ndarray  # whether it has a plane, and neither a fold nor a change of colour in it
    edges: np.ndarray  # shaped (2, n)

    @staticmethod
    def of(xyz: np.ndarray, colour: list[np.ndarray] | None, size: float) -> "VoxelGraph":
        cells, of_point, counts = np.unique(
            cell_ids(xyz, size), return_inverse=True, return_counts=True
        )

        def mean(values: np.ndarray) -> np.ndarray:
            return np.bincount(of_point, values) / counts

        centres = np.stack(list(map(mean, xyz)))
        offsets = xyz - centres[:, of_point]
        spreads = np.stack([mean(a * b) for a, b in combinations_with_replacement(offsets, 2)])
        normals = np.empty((len(cells), 3))
        _normals(spreads, normals)
        normals[counts < _LEAST_POINTS] = 0
        edges = []
        for step in _AHEAD:
            found = np.searchsorted(cells, cells + step).clip(max=len(cells) - 1)
            there = np.flatnonzero(cells[found] == cells + step)
            edges.append([there, found[there]])
        pairs = np.hstack(edges)
        thickness = np.sqrt(mean(np.einsum("cn,nc->n", offsets, normals[of_point]) ** 2))
        plain = normals.any(axis=1) & _usual(thickness + _THINNEST * size, pairs)
        means = None
        if colour:
            means = np.column_stack(list(map(mean, colour)))
            mottle = sum(mean((own - its[of_point]) ** 2) for own, its in zip(colour, means.T))
            plain &= _usual(np.sqrt(mottle) + _EVENEST, pairs)
        return VoxelGraph(
            xyz, colour, size, of_point, centres.T.copy(), normals, means, plain, pairs
        )

    def _angles(self, edges: np.ndarray) -> np.ndarray:
        """By how many degrees the line between two centres leaves their planes, on average."""
        line = self.centres[edges[1]] - self.centres[edges[0]]
        # A face on a voxel's wall has centres on both sides of it, which only noise sets apart.
        line /= np.maximum(np.linalg.norm(line, axis=1, keepdims=True), self.size / 2)
        sines = [abs(np.einsum("nc,nc->n", line, self.normals[end])) for end in edges]
        return np.degrees(np.arcsin(np.minimum(sines, 1))).mean(axis=0)

    def colour_of(self, rows: np.ndarray) -> np.ndarray | None:
        return np.column_stack([channel[rows] for channel in self.colour]) if self.colour else None

    def mixed(
        self,
        angles: np.ndarray,
        own: np.ndarray | None,
        voxels: np.ndarray,
        weighting: ColourWeighting,
    ) -> np.ndarray:
        """`angles`, with the distances from the `own` colours to those of `voxels`."""
        if own is None or self.colours is None:
            return angles
        apart = colours.distances(own, self.colours[voxels], weighting.colour_distance)
        return (1 - weighting.colour_share) * angles + weighting.colour_share * apart

    def weights(self, weighting: ColourWeighting) -> np.ndarray:
        runs = chunks(self.edges.shape[1])
        angles = np.concatenate([np.empty(0), *(self._angles(self.edges[:, at]) for at in runs)])
        own = None if self.colours is None else self.colours[self.edges[0]]
        return self.mixed(angles, own, self.edges[1], weighting)

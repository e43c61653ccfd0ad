"""Sparse voxels that hold the moments of their points, for finding objects.

Moments are sums over points: of 1, X, Y, Z, their products, and intensity. They add up when voxels
are merged, and give any group's mean and covariance. A voxel is half as high as it is wide. Its id
sorts by layer, then row, then column, so a walk through them needs only a few layers at a time.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pdal_optd.kernels.disjoint_sets import number_roots, unite
from pdal_optd.kernels.jit import inline, int64, kernel, uint64
from pdal_optd.kernels.sorting import position_bits, sort_bits

ROW, LAYER = 1 << 12, 1 << 24
# Around a voxel lie three rows of three, in each of the layers that are so many above its own.
_LAYERS_AROUND = np.array([0, -1, 1, -2, 2])
_MOST_AROUND = 9 * len(_LAYERS_AROUND)
_HELD_LAYERS = 8
_MOST_LAYERS = 1 << 14
_GROUND_CELL = 8  # in voxels: the side of the squares in which the ground's height is estimated
COUNT, X, Y, Z, XX, YY, ZZ, XY, XZ, YZ, INTENSITY, INTENSITY_SQUARED = range(12)


class Walk(NamedTuple):
    """Scratch space for `gather_neighbours`, which must be given voxels in ascending order.

    It holds the few layers around the present voxel as a full grid, in which each place is found
    without a search. A layer takes the room of the one _HELD_LAYERS below it.
    """

    grid: np.ndarray  # (layer, row, column): the index of the voxel there, or -1
    held: np.ndarray  # the first voxel in the grid, and the first after it
    near: np.ndarray  # the neighbours that it found last

    @staticmethod
    def through(ids: np.ndarray) -> "Walk":
        shape = _HELD_LAYERS, (ids & LAYER - 1).max() // ROW + 2, (ids & ROW - 1).max() + 2
        near = np.zeros(_MOST_AROUND + 1, np.int64)
        return Walk(np.full(shape, -1, np.int32), np.zeros(2, np.int64), near)


class Lines(NamedTuple):
    """The lines that a detector fits around voxels. Those that continue each other are united."""

    voxels: np.ndarray  # per line: the index of its voxel
    fits: np.ndarray  # (lines, 7): its centre and direction, as the detector lays them out
    parents: np.ndarray  # per line: a forest of disjoint sets
    of_voxel: np.ndarray  # per voxel: its line, or -1

    @staticmethod
    def for_up_to(lines: int, voxels: int) -> "Lines":
        own, parents = np.empty((2, lines), np.int32)
        return Lines(own, np.empty((lines, 7)), parents, np.full(voxels, -1, np.int32))


@kernel
def _add_points(
    labels: np.ndarray, xyz: np.ndarray, intensity: np.ndarray, sums: np.ndarray
) -> None:
    """Add each point's moments to the row of `sums` (groups, 12) that its label names.

    `xyz` is shaped (3, n), and `labels` and `intensity` (n,).
    """
    for n in range(len(labels)):
        x, y, z, i = xyz[0, n], xyz[1, n], xyz[2, n], intensity[n]
        terms = (1.0, x, y, z, x * x, y * y, z * z, x * y, x * z, y * z, i, i * i)
        for term in range(12):
            sums[labels[n], term] += terms[term]


@kernel
def _add_rows(labels: np.ndarray, moments: np.ndarray, sums: np.ndarray) -> None:
    """Add each row of `moments` (n, 12) to the row of `sums` that its label names, unless -1."""
    for n in range(len(labels)):
        if labels[n] >= 0:
            for term in range(12):
                sums[labels[n], term] += moments[n, term]


def moments_of_points(
    labels: np.ndarray, count: int, xyz: np.ndarray, intensity: np.ndarray
) -> np.ndarray:
    sums = np.zeros((count, 12))
    _add_points(labels, np.ascontiguousarray(xyz), intensity, sums)
    return sums


def merge_moments(labels: np.ndarray, count: int, moments: np.ndarray) -> np.ndarray:
    """Sum by label, leaving out the label -1."""
    sums = np.zeros((count, 12))
    _add_rows(labels, moments, sums)
    return sums


def covariance(moments: np.ndarray, a: int, b: int, product: int) -> np.ndarray:
    """The covariance of the columns `a` and `b`, whose products are summed in `product`."""
    count = moments[:, COUNT]
    return (moments[:, product] - moments[:, a] * moments[:, b] / count) / count


def centres(moments: np.ndarray) -> np.ndarray:
    return moments[:, X : Z + 1] / moments[:, :1]


@inline
def id_at(x: float, y: float, z: float, size: float) -> int:
    """The id of the voxel at a place, whose coordinates must not be negative.

    Two columns and rows are left empty at the low side, so that no neighbour's id wraps around.
    """
    layer = min(int64(2 * z / size), _MOST_LAYERS - 1)
    return layer * LAYER + (int64(y / size) + 2) * ROW + int64(x / size) + 2


@inline
def first_from(ids: np.ndarray, voxel_id: int) -> int:
    """The index of the first id that is not below `voxel_id`, by binary search."""
    low, high = 0, len(ids)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if ids[middle] < voxel_id else (low, middle)
    return low


@inline
def _place_in_grid(voxel_id: int) -> tuple[int, int, int]:
    whole = uint64(voxel_id)
    layer, row = whole // uint64(LAYER), whole % uint64(LAYER) // uint64(ROW)
    return layer % uint64(_HELD_LAYERS), row, whole % uint64(ROW)


@inline
def gather_neighbours(ids: np.ndarray, voxel: int, most: int, walk: Walk) -> int:
    """Fill `walk.near` with the voxels around one, itself too, and return how many they are.

    It stops soon after finding more than `most`.
    """
    grid, held, near = walk
    own_layer = ids[voxel] // LAYER
    while ids[held[0]] < (own_layer - 2) * LAYER:
        grid[_place_in_grid(ids[held[0]])] = -1
        held[0] += 1
    held[1] = max(held[0], held[1])
    while held[1] < len(ids) and ids[held[1]] < (own_layer + 3) * LAYER:
        grid[_place_in_grid(ids[held[1]])] = held[1]
        held[1] += 1
    count, (_, own_row, own_column) = 0, _place_in_grid(ids[voxel])
    for step in _LAYERS_AROUND:
        layer = uint64(own_layer + step & _HELD_LAYERS - 1)
        for row in (own_row, own_row - uint64(1), own_row + uint64(1)):
            for column in range(3):
                other = grid[layer, row, own_column + uint64(column - 1)]
                near[uint64(count)] = other
                count += other >= 0
        if count > most:
            break
    return count


@kernel
def _voxel_ids(xyz: np.ndarray, size: float, ids: np.ndarray) -> None:
    """Fill `ids` (n,) with the voxel of each point in `xyz` (3, n), for voxels `size` wide."""
    for n in range(len(ids)):
        ids[n] = id_at(xyz[0, n], xyz[1, n], xyz[2, n], size)


@kernel
def _number(packed: np.ndarray, shift: int, labels: np.ndarray) -> int:
    """Number the distinct ids in the sorted array `packed`, and return how many there are.

    Each entry has an id from the bit `shift` up, and a point's index below. `labels` gets each
    point's number, and the front of `packed` is overwritten with the distinct ids.
    """
    count = 0
    for n in range(len(packed)):
        voxel_id, position = packed[n] >> shift, packed[n] & (1 << shift) - 1
        if not count or voxel_id != packed[count - 1]:
            packed[count] = voxel_id
            count += 1
        labels[position] = count - 1
    return count


def distinct(ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same as `np.unique(ids, return_inverse=True)`, but quicker."""
    shift, labels = position_bits(len(ids)), np.empty(len(ids), np.int32)
    bits = int(ids.max()).bit_length()
    if shift + bits > 63:
        unique, inverse = np.unique(ids, return_inverse=True)
        return unique, inverse.astype(np.int32)
    packed = sort_bits(ids << shift | np.arange(len(ids)), shift, bits)
    return packed[: _number(packed, shift, labels)], labels


@kernel
def _connect(ids: np.ndarray, steps: np.ndarray, parents: np.ndarray) -> None:
    """Unite in the forest `parents` those voxels, by their sorted `ids`, that touch.

    A voxel touches the three that lie around each of the `steps` before its id.
    """
    for step in steps:
        cursor = 0
        for n in range(len(ids)):
            while cursor < n and ids[cursor] < ids[n] - step - 1:
                cursor += 1
            other = cursor
            while other < n and ids[other] <= ids[n] - step + 1:
                unite(parents, n, other)
                other += 1


def components(ids: np.ndarray, layers: int) -> tuple[np.ndarray, int]:
    """Label voxels that touch sideways, or lie over each other within so many layers."""
    below = [layer * LAYER + row * ROW for layer in range(1, layers + 1) for row in (-1, 0, 1)]
    labels = np.arange(len(ids), dtype=np.int32)
    _connect(ids, np.array([0, ROW, *below]), labels)
    return labels, number_roots(labels)


def _doubled(ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ids of the voxels of twice the size, and the index among them of each of the given."""
    return distinct((ids >> 1 & ~(ROW // 2 | LAYER // 2)) + ROW + 1)


class Cells(NamedTuple):
    """The same as `Voxels`, before their moments are summed."""

    size: float
    ids: np.ndarray
    of_point: np.ndarray

    @staticmethod
    def of(xyz: np.ndarray, size: float) -> "Cells":
        ids = np.empty(xyz.shape[1], np.int64)
        _voxel_ids(xyz, size, ids)
        return Cells(size, *distinct(ids))

    def coarser(self) -> "Cells":
        ids, labels = _doubled(self.ids)
        return Cells(2 * self.size, ids, labels.take(self.of_point))


class Voxels(NamedTuple):
    """The occupied voxels of one size."""

    size: float  # their width
    ids: np.ndarray  # ascending
    moments: np.ndarray  # (voxels, 12), with the columns from COUNT on
    of_point: np.ndarray  # the index of each point's voxel

    @staticmethod
    def of(xyz: np.ndarray, intensity: np.ndarray, cells: Cells) -> "Voxels":
        size, ids, of_point = cells
        return Voxels(size, ids, moments_of_points(of_point, len(ids), xyz, intensity), of_point)

    def coarser(self) -> "Voxels":
        """The voxels of twice the size."""
        ids, labels = _doubled(self.ids)
        moments = merge_moments(labels, len(ids), self.moments)
        return Voxels(2 * self.size, ids, moments, labels.take(self.of_point))


@kernel
def _sum_around(
    ids: np.ndarray, values: np.ndarray, tried: np.ndarray, walk: Walk, sums: np.ndarray
) -> None:
    """Add to `sums` (tried, k) the `values` (voxels, k) of the voxels around each `tried` one."""
    for n in range(len(tried)):
        for other in walk.near[: gather_neighbours(ids, tried[n], _MOST_AROUND, walk)]:
            for column in range(values.shape[1]):
                sums[n, column] += values[other, column]


def sums_around(voxels: Voxels, values: np.ndarray, tried: np.ndarray) -> np.ndarray:
    """For each `tried` voxel, in ascending order, the summed `values` of it and its neighbours."""
    sums = np.zeros((len(tried), values.shape[1]))
    _sum_around(voxels.ids, values, tried.astype(np.int64), Walk.through(voxels.ids), sums)
    return sums


@kernel
def _spread(ids: np.ndarray, values: np.ndarray, walk: Walk, sums: np.ndarray) -> None:
    """Add each voxel's entry in `values` to the `sums` of the voxels around it."""
    for voxel in range(len(ids)):
        if values[voxel]:
            for other in walk.near[: gather_neighbours(ids, voxel, _MOST_AROUND, walk)]:
                sums[other] += values[voxel]


def sparse_sums_around(voxels: Voxels, values: np.ndarray) -> np.ndarray:
    """As `sums_around` for all voxels and one column. It is quick where most `values` are 0."""
    _spread(voxels.ids, values, Walk.through(voxels.ids), sums := np.zeros_like(values))
    return sums


def off_the_ground(voxels: Voxels) -> np.ndarray:
    """The indices of the voxels that lie five layers or more above the ground near them.

    Only those can be wires: scan lines on a road are thin and straight too.
    """
    layers = voxels.ids // LAYER
    rows = (voxels.ids & LAYER - 1) // (ROW * _GROUND_CELL)
    columns = (voxels.ids & ROW - 1) // _GROUND_CELL
    side = int(max(rows.max(), columns.max())) + 1
    empty = np.iinfo(np.int32).max
    lowest = np.full((side + 2) ** 2, empty)
    np.minimum.at(lowest, (rows + 1) * (side + 2) + columns + 1, layers)
    around = sliding_window_view(lowest.reshape(side + 2, -1), (3, 3)).reshape(side, side, 9)
    around = np.sort(around)
    # Where there are enough cells around, take the third lowest: reflections lie under the road.
    ground = np.where(around[..., 5] < empty, around[..., 2], around[..., 0])
    return np.flatnonzero(layers >= ground[rows, columns] + 5)

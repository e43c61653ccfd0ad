"""Tell which points a photo sees, by splatting their discs into a depth buffer.

The buffer is a pyramid: a large disc goes into a coarse level, where it covers only a few cells. A
point is hidden if a disc over its pixel is nearer than its own surface could be. That allowance
grows where the surface is seen at a glancing angle, or a road would hide itself.

Discs that close a surface also stick out beyond its edge. So a point counts as hidden only if four
places around it are too, at a share of the hiding disc's radius. That is a morphological closing.
"""

import math
from typing import NamedTuple

import numpy as np

from pdal_optd.kernels.jit import inline, int64, kernel, uint64
from pdal_optd.kernels.threads import chunks, in_parallel, thread_count
from pdal_optd.photo.cameras_file import Photo
from pdal_optd.photo.surfels import NORMAL_LENGTH, Surfels

# What became of a point. Of all photos' verdicts, the largest counts.
BEHIND, OUTSIDE, HIDDEN, COLOURED = range(4)
_MOST_CELLS = 4_000_000  # in the finest level; a larger photo gets several pixels per cell
_LEVELS = 7
_WIDEST = 4.0  # a disc's radius in cells, above which it goes into the next level
_RUN = 8  # cells in a row of the widest disc
_MOST_BUFFERS = 4
_AROUND = 0.42  # the share of a disc's radius that is taken off again at an edge
# A cell holds the bits of a float32 distance, whose order is that of whole numbers. The last few of
# them hold the disc's radius in pixels instead, as a float with three bits after its leading one.
_RADIUS_BITS, _RADIUS_SHIFT, _ONE, _EMPTY = 127, 20, 0x3F800000, 0x7F000000
_LEAST_COSINE = 0.04  # of the angle between a ray and a normal
_GLANCING_LINE = 0.2  # the cosine for points along a line, which may be a scan line on a road
_ALLOWANCE = 1.3  # times the depth that a point's own surface gains across a disc
_NOISE = 0.003  # of the distance: allowed beside that, for the scan's noise


class View(NamedTuple):
    """A photo's camera, for the surfels' coordinates."""

    matrix: np.ndarray  # (3, 4): to column and row without distortion, and to the distance ahead
    position: tuple[float, float, float]
    focal: float  # in pixels
    principal: tuple[float, float]
    distortion: tuple[float, float]
    # Beyond this squared distance from the principal point, in focal lengths, the distortion's
    # polynomial turns back, and would bring points into the picture that lie far outside.
    fold: float
    size: tuple[int, int]
    cell: int  # the side of a cell of the finest level, in pixels

    @staticmethod
    def of(photo: Photo, origin: np.ndarray) -> "View":
        turn, (k1, k2) = photo.matrix[:, :3], photo.distortion
        matrix = np.column_stack([turn, photo.matrix @ [*origin, 1]])
        focal = float(np.linalg.norm(np.cross(turn[0], turn[2])))
        folds = [root.real for root in np.roots([5 * k2, 3 * k1, 1]) if root.real > 0 == root.imag]
        return View(
            matrix,
            tuple(np.linalg.solve(turn, -matrix[:, 3])),
            focal,
            tuple(turn[:2] @ turn[2]),
            photo.distortion,
            float(min(folds, default=math.inf)),
            photo.size,
            math.ceil(math.sqrt(math.prod(photo.size) / _MOST_CELLS)),
        )


class Colours(NamedTuple):
    """What the photos so far have given each surfel."""

    rgb: np.ndarray  # (n, 3), uint8
    sharpness: np.ndarray  # float32: pixels per unit of its surface, in the best photo so far
    verdicts: np.ndarray  # uint8

    def take(self, rows: slice) -> "Colours":
        return Colours(self.rgb[rows], self.sharpness[rows], self.verdicts[rows])


@inline
def _project(view: View, xyz: np.ndarray, n: int) -> tuple[float, float, float]:
    """A point's column, row and distance ahead."""
    m, x, y, z = view.matrix, xyz[n, 0], xyz[n, 1], xyz[n, 2]
    ahead = m[2, 0] * x + m[2, 1] * y + m[2, 2] * z + m[2, 3]
    right = (m[0, 0] * x + m[0, 1] * y + m[0, 2] * z + m[0, 3]) / ahead - view.principal[0]
    down = (m[1, 0] * x + m[1, 1] * y + m[1, 2] * z + m[1, 3]) / ahead - view.principal[1]
    square = (right * right + down * down) * (1 / view.focal**2)
    stretch = 1 + square * (view.distortion[0] + square * view.distortion[1])
    stretch = stretch if square < view.fold else math.nan
    return view.principal[0] + right * stretch, view.principal[1] + down * stretch, ahead


@inline
def _sight(view: View, surfels: Surfels, n: int, for_a_line: float) -> tuple[float, float]:
    """A surfel's distance, and the cosine between its normal and the ray. A line has no normal."""
    xyz, normal = surfels.xyz[n], surfels.normals[n]
    x, y, z = xyz[0] - view.position[0], xyz[1] - view.position[1], xyz[2] - view.position[2]
    distance = math.sqrt(x * x + y * y + z * z)
    if not (normal[0] or normal[1] or normal[2]):
        return distance, for_a_line
    facing = abs(x * normal[0] + y * normal[1] + z * normal[2]) / NORMAL_LENGTH
    return distance, max(facing / distance, _LEAST_COSINE)


@inline
def _packed(ahead: float, radius: float) -> int:
    code = min((np.float32(max(radius, 1.0)).view(np.int32) - _ONE) >> _RADIUS_SHIFT, _RADIUS_BITS)
    return int64(np.float32(ahead).view(np.int32)) & ~_RADIUS_BITS | code


@inline
def _cell_at(view: View, depths: np.ndarray, column: float, row: float) -> int:
    column, row = min(max(column, 0), view.size[0]), min(max(row, 0), view.size[1])
    return depths[int64(row / view.cell), int64(column / view.cell)]


@inline
def _is_hidden(view: View, depths: np.ndarray, column: float, row: float, nearest: float) -> bool:
    """Whether a pixel and its surroundings have discs that are not even `nearest` ahead."""
    limit, own = np.float32(max(nearest, 0.0)).view(np.int32), _cell_at(view, depths, column, row)
    if own >= limit:
        return False
    step = _AROUND * np.int32(((own & _RADIUS_BITS) << _RADIUS_SHIFT) + _ONE).view(np.float32)
    for right, down in ((step, 0.0), (-step, 0.0), (0.0, step), (0.0, -step)):
        if _cell_at(view, depths, column + right, row + down) >= limit:
            return False
    return True


@kernel
def _splat(view: View, surfels: Surfels, levels: tuple[np.ndarray, ...]) -> None:
    """Lower each cell of the `levels` (row, column) to the nearest disc that covers it."""
    for n in range(len(surfels.radii)):
        column, row, ahead = _project(view, surfels.xyz, n)
        radius = min(
            surfels.radii[n] * view.focal / ahead, _WIDEST * view.cell * 2 ** (_LEVELS - 1)
        )
        if not (
            ahead > 0
            and -radius < column < view.size[0] + radius
            and -radius < row < view.size[1] + radius
        ):
            continue
        # Seen aslant, a disc is an ellipse. It is drawn as a circle of that area.
        radius *= math.sqrt(_sight(view, surfels, n, 1.0)[1])
        level, scale, packed = 0, 1 / view.cell, np.int32(_packed(ahead, radius))
        while radius * scale > _WIDEST and level < _LEVELS - 1:
            level, scale = level + 1, scale / 2
        depths, x, y = levels[level], column * scale - 0.5, row * scale - 0.5
        radius = max(radius * scale, 0.71)  # which reaches at least the centre of its own cell
        first = min(max(math.ceil(x - _WIDEST), 0), depths.shape[1] - _RUN)
        left, top = np.float32(first - x), max(math.ceil(y - radius), 0)
        for j in range(top, min(math.floor(y + radius) + 1, depths.shape[0])):
            cells, reach = depths[uint64(j), first:], np.float32(radius * radius - (j - y) ** 2)
            for i in range(_RUN):  # always as many, and with no branch, so that they go at once
                across = left + np.float32(i)
                cells[i] = min(cells[i], packed if across * across < reach else np.int32(_EMPTY))


@kernel
def _lower(fine: np.ndarray, coarse: np.ndarray) -> None:
    """Lower each cell of `fine` to the one over it in `coarse`, whose cells are twice as wide."""
    for j in range(fine.shape[0]):
        for i in range(min(fine.shape[1], 2 * coarse.shape[1])):
            fine[j, i] = min(fine[j, i], coarse[j >> 1, i >> 1])


def depth_buffer(view: View, surfels: Surfels) -> np.ndarray:
    """For each cell, the nearest disc: its distance ahead, and its radius. Shaped (row, column)."""

    def of_some(rows: slice) -> np.ndarray:
        sides = [view.cell << level for level in range(_LEVELS)]
        shapes = [(view.size[1] // side + 1, view.size[0] // side + _RUN) for side in sides]
        levels = tuple(np.full(shape, _EMPTY, np.int32) for shape in shapes)
        _splat(view, surfels.take(rows), levels)
        for level in reversed(range(_LEVELS - 1)):
            _lower(levels[level], levels[level + 1])
        return levels[0]

    count = len(surfels.radii)
    depths, *others = in_parallel(
        of_some, chunks(count, count // min(thread_count(), _MOST_BUFFERS) + 1)
    )
    for other in others:
        np.minimum(depths, other, out=depths)
    return depths


@kernel
def paint(
    view: View, surfels: Surfels, depths: np.ndarray, pixels: np.ndarray, colours: Colours
) -> int:
    """Give the surfels that this photo sees better than any before their pixel's colour.

    `depths` is from `depth_buffer`, and `pixels` is shaped (row, column, 3). It changes `colours`,
    and returns how many surfels the photo sees.
    """
    xyz, seen = surfels.xyz, 0
    for n in range(len(xyz)):
        column, row, ahead = _project(view, xyz, n)
        if not (ahead > 0 and 0 <= column < view.size[0] and 0 <= row < view.size[1]):
            colours.verdicts[n] = max(colours.verdicts[n], OUTSIDE if ahead > 0 else BEHIND)
            continue
        distance, cosine = _sight(view, surfels, n, _GLANCING_LINE)
        across = surfels.radii[n] + ahead * view.cell / view.focal
        nearest = ahead - _ALLOWANCE * across / cosine - _NOISE * ahead
        if _is_hidden(view, depths, column, row, nearest):
            colours.verdicts[n] = max(colours.verdicts[n], HIDDEN)
            continue
        seen, sharpness = seen + 1, view.focal / distance * math.sqrt(cosine)
        if sharpness > colours.sharpness[n]:
            colours.sharpness[n], colours.verdicts[n] = sharpness, COLOURED
            for channel in range(3):
                colours.rgb[n, channel] = pixels[int64(row), int64(column), channel]
    return seen

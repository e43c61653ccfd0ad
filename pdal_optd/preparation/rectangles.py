"""Divide the plan into rectangles of about equally many points: a k-d tree over a sample."""

from typing import NamedTuple

import numpy as np

from pdal_optd.cloud import Cloud
from pdal_optd.kernels.jit import kernel, uint64
from pdal_optd.kernels.threads import chunks, in_parallel

_POINTS_PER_TASK = 1 << 15


class Split(NamedTuple):
    """A node of the k-d tree. Each of its halves is another node, or a rectangle's number."""

    axis: int
    start: float  # the coordinate at which the upper half starts
    lower: "Split | int"
    upper: "Split | int"


def divided(sample: np.ndarray, count: int, first: int = 0) -> Split | int:
    """Divide a sample, shaped (2, n), into `count` rectangles that are numbered from `first`."""
    if count == 1 or not sample.shape[1]:
        return first
    axis = int(np.ptp(np.quantile(sample, [0.05, 0.95], axis=1), axis=0).argmax())
    half = count // 2
    start = float(np.quantile(sample[axis], half / count))
    below = sample[axis] < start
    lower = divided(sample[:, below], half, first)
    return Split(axis, start, lower, divided(sample[:, ~below], count - half, first + half))


def _as_rows(node: Split | int, rows: list[tuple[float, ...]]) -> int:
    """Add a node and those under it to `rows`. Returns its row, or -1 - n for the rectangle n."""
    if isinstance(node, int):
        return -1 - node
    rows.append((node.axis, node.start, _as_rows(node.lower, rows), _as_rows(node.upper, rows)))
    return len(rows) - 1


@kernel
def _descend(
    links: np.ndarray, starts: np.ndarray, root: int, xy: np.ndarray, numbers: np.ndarray
) -> None:
    """Fill `numbers` (n,) with the rectangle of each point in `xy` (2, n).

    `links` (nodes, 3) has each node's axis and its two halves, as `_as_rows` names them.
    """
    for n in range(len(numbers)):
        node = root
        while node >= 0:
            is_upper = xy[uint64(links[uint64(node), 0]), n] >= starts[uint64(node)]
            node = links[uint64(node), uint64(1 + is_upper)]
        numbers[n] = -1 - node


def rectangles_at(tree: Split | int, cloud: Cloud, rows: np.ndarray) -> np.ndarray:
    """The rectangle that each of the `rows` lies in."""
    nodes: list[tuple[float, ...]] = []
    root, numbers = _as_rows(tree, nodes), np.empty(len(rows), np.int32)
    table = np.reshape(nodes, (-1, 4))
    links, starts = np.ascontiguousarray(table[:, [0, 2, 3]], np.int64), table[:, 1].copy()

    def of_run(at: slice) -> None:
        _descend(links, starts, root, cloud.coordinates(rows[at])[:2], numbers[at])

    in_parallel(of_run, chunks(len(rows), _POINTS_PER_TASK))
    return numbers


def boxes_of(node: Split | int, box: np.ndarray) -> list[np.ndarray]:
    """The rectangles within a `box`, each as its low and its high corner, shaped (2, 2)."""
    if isinstance(node, int):
        return [box]
    lower, upper = box.copy(), box.copy()
    lower[1, node.axis] = upper[0, node.axis] = node.start
    return boxes_of(node.lower, lower) + boxes_of(node.upper, upper)

"""Order the nodes' points so that they compress well. LAZ stores each as a step from the last.

Airborne points do best in the order in which they were scanned. Those without times, or from many
passes, often do better from neighbour to neighbour. A trial tells which it is.
"""

from collections.abc import Callable

import lazrs
import numpy as np

from pdal_optd.kernels.threads import in_parallel
from pdal_optd.levels.octree import Node
from pdal_optd.support.spill import records_at

_TRIAL_POINTS = 3000
_Order = Callable[[Node], np.ndarray]


def _as_read(node: Node) -> np.ndarray:
    return node.as_read


def _by_time(node: Node) -> np.ndarray:
    return node.as_read[np.argsort(node.records["gps_time"][node.as_read], kind="stable")]


def _by_neighbours(node: Node) -> np.ndarray:
    return np.arange(len(node.records))


def _trial_of(node: Node) -> Node:
    """A compact piece from the node's middle, so that each order is tried on the same points."""
    start = max(len(node.records) - _TRIAL_POINTS, 0) // 2
    rows = node.as_read[(node.as_read >= start) & (node.as_read < start + _TRIAL_POINTS)]
    return Node(node.key, node.records[start : start + _TRIAL_POINTS], rows - start)


def in_order_to_compress(nodes: list[Node], layout: lazrs.LazVlr) -> list[np.ndarray]:
    """Each node's records. The largest node of each depth is tried for all of that depth."""

    def best_order(node: Node) -> _Order:
        trial = _trial_of(node)

        def size(order: _Order) -> int:
            records = records_at(trial.records, order(trial))
            return len(lazrs.compress_points(layout, records.view(np.uint8), False))

        return min((_as_read, _by_time, _by_neighbours), key=size)

    largest = {node.key[0]: node for node in sorted(nodes, key=lambda node: len(node.records))}
    orders = {depth: best_order(node) for depth, node in largest.items()}
    return in_parallel(lambda node: records_at(node.records, orders[node.key[0]](node)), nodes)

"""Divide the plan into rectangles of about equally many points: a k-d tree over a sample."""

from typing import NamedTuple

import numpy as np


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


def rectangles_at(node: Split | int, xy: np.ndarray) -> np.ndarray:
    """The rectangle that each point lies in."""
    if isinstance(node, int):
        return np.full(xy.shape[1], node)
    below, numbers = xy[node.axis] < node.start, np.empty(xy.shape[1], np.int64)
    numbers[below] = rectangles_at(node.lower, xy[:, below])
    numbers[~below] = rectangles_at(node.upper, xy[:, ~below])
    return numbers


def boxes_of(node: Split | int, box: np.ndarray) -> list[np.ndarray]:
    """The rectangles within a `box`, each as its low and its high corner, shaped (2, 2)."""
    if isinstance(node, int):
        return [box]
    lower, upper = box.copy(), box.copy()
    lower[1, node.axis] = upper[0, node.axis] = node.start
    return boxes_of(node.lower, lower) + boxes_of(node.upper, upper)

"""Disjoint sets, as trees in which each member has a parent."""

import numpy as np

from pdal_optd.kernels.jit import inline


@inline
def find_root(parents: np.ndarray, member: int) -> int:
    while parents[member] != member:
        parents[member] = parents[parents[member]]
        member = parents[member]
    return member


@inline
def unite(parents: np.ndarray, one: int, other: int) -> None:
    one, other = find_root(parents, one), find_root(parents, other)
    parents[max(one, other)] = min(one, other)

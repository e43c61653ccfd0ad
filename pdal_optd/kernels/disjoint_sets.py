"""Disjoint sets (union-find) with path halving. `parents` has each member's parent in its tree."""

import numpy as np

from pdal_optd.kernels.jit import inline, kernel


@inline
def find_root(parents: np.ndarray, member: int) -> int:
    """The member that stands for the whole set. The path to it is shortened on the way."""
    while parents[member] != member:
        parents[member] = parents[parents[member]]
        member = parents[member]
    return member


@inline
def unite(parents: np.ndarray, one: int, other: int) -> None:
    """Merge two members' sets. The least member becomes the root, whatever the order of merging."""
    one, other = find_root(parents, one), find_root(parents, other)
    parents[max(one, other)] = min(one, other)


@kernel
def number_roots(parents: np.ndarray) -> int:
    """Turn a forest in which parents come first into labels from 0. Returns their number."""
    count = 0
    for n in range(len(parents)):
        if parents[n] == n:
            parents[n] = count
            count += 1
        else:
            parents[n] = parents[parents[n]]
    return count

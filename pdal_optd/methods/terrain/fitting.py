"""Run the search on points in local coordinates: to choose vertices, or only to add some."""

import math

import numpy as np

from pdal_optd.kernels.delaunay import triangulate
from pdal_optd.kernels.lattice import lattice_for, sites_of
from pdal_optd.methods.terrain.breathing import grow_until
from pdal_optd.methods.terrain.search import Search
from pdal_optd.methods.tin.insertion import order_one_by_one
from pdal_optd.methods.tin.order import hull_with_area


def search_on(
    xyz: np.ndarray,
    is_vertex: np.ndarray,
    is_fixed: np.ndarray,
    max_error: float | None,
    sample: np.ndarray | None,
) -> tuple[Search | None, np.ndarray]:
    """A search among the points `xyz` (3, n), unless they lie on a line; and each site's point."""
    sites, order = sites_of(xyz, lattice_for(xyz), sample)
    order, count = order.astype(np.uint32), xyz.shape[1]
    del xyz  # frees its memory for the search
    sites, hull = hull_with_area(sites, seeds := np.flatnonzero(is_vertex[order]))
    if len(sites) > count:
        return None, order
    return Search(triangulate(sites, hull, seeds), sites, is_fixed[order], max_error), order


def lower_squares(
    xyz: np.ndarray,
    is_vertex: np.ndarray,
    excess: float,
    max_error: float | None = None,
    sample: np.ndarray | None = None,
) -> np.ndarray:
    """The mask of `xyz` (3, n) with more vertices, to take `excess` off the squared errors."""
    search, order = search_on(xyz, is_vertex, is_vertex, max_error, sample)
    is_vertex, step = is_vertex.copy(), 1
    if search is not None:
        before = search.squares
        grow_until(search, before - excess)
        left = search.squares - (before - excess)
        if search.squares < before:
            is_vertex[order[search.vertices()]] = True
        # The search makes no edit that puts four vertices on a circle, as on a full grid all do.
        # Greedy insertion then goes about half of the way, if the squares fall as 1 / count².
        room = min(search.count, len(order) - search.count + 1)
        step = math.ceil(room * left / (4 * (before + excess))) if left > excess / 2 else 0
    if step:
        greedy = order_one_by_one(xyz, is_vertex, needed=step, sample=sample)
        is_vertex[greedy.rows[greedy.inserted[:step]]] = True
    return is_vertex

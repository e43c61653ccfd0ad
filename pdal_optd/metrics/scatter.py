"""How noisy the kept points are on flat places, beside the original ones.

A flat place is the 300 original points nearest to one that is drawn at random, if they lie near a
plane. A point's height over that plane is divided by the standard deviation of those 300 heights.
The original points then have an RMS of 1, and the kept points' RMS is the measure `scatter`.
"""

from typing import NamedTuple

import numpy as np

from pdal_optd.kernels.lanes import LANES
from pdal_optd.kernels.threads import chunks, in_parallel

PLACES = 2000  # how many are tried in a whole cloud
_POINTS_PER_PLACE = 300
_FLAT = 0.01  # the most variance across the plane, as a share of that along its shorter side
_EXACTLY_FLAT = 1e-14  # below this share there is only the arithmetic's rounding to measure
_LEAVES_SEARCHED = 80  # around each place, which is four times what its points would fill
_PLACES_PER_TASK = 100


class FlatPlaces(NamedTuple):
    """The points within flat places. One that lies in several is listed for each."""

    rows: np.ndarray
    heights: np.ndarray  # in the place's standard deviations


def _on_flat_places(
    xyz: np.ndarray, original: np.ndarray, centres: np.ndarray, leaves: np.ndarray
) -> FlatPlaces:
    """The points around those `centres` that are flat. `leaves` has a row of leaves for each."""
    rows = (leaves[:, :, None] * LANES + np.arange(LANES)).reshape(len(leaves), -1)
    exists, rows = rows < len(xyz), np.minimum(rows, len(xyz) - 1)
    local = xyz[rows] - centres[:, None]
    squares = np.where(exists, np.einsum("pni,pni->pn", local, local), np.inf)
    of_originals = np.where(original[rows], squares, np.inf)
    nearest = np.argpartition(of_originals, _POINTS_PER_PLACE - 1)[:, :_POINTS_PER_PLACE]
    places = np.arange(len(rows))[:, None]
    reach, own = of_originals[places, nearest].max(axis=1), local[places, nearest]

    middles = own.mean(axis=1, keepdims=True)
    own -= middles
    variances, axes = np.linalg.eigh(own.transpose(0, 2, 1) @ own / _POINTS_PER_PLACE)
    across, along = variances[:, 0], variances[:, 1]
    flat = np.isfinite(reach) & (across < _FLAT * along) & (across > _EXACTLY_FLAT * along)
    heights = ((local - middles)[flat] @ axes[flat, :, :1])[:, :, 0] / np.sqrt(across[flat, None])
    # Kept points may have been read from another file, so they are found by distance and not by
    # row.
    within = squares[flat] <= reach[flat, None]
    return FlatPlaces(rows[flat][within], heights[within])


def _nearest_leaves(xyz: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """For each centre, a row of the leaves whose bounding boxes are nearest.

    A k-d tree finds boxes by their middles. A long box can reach a centre from far away, so each
    class of sizes is searched on its own.
    """
    from scipy.spatial import cKDTree  # here, since a reduction alone never needs it

    starts = np.arange(0, len(xyz), LANES)
    low, high = np.minimum.reduceat(xyz, starts), np.maximum.reduceat(xyz, starts)
    sizes = np.frexp((high - low).max(axis=1))[1]  # each class is twice as long as the last

    def nearest_of(size: int) -> np.ndarray:
        own = np.flatnonzero(sizes == size)
        tree = cKDTree((low[own] + high[own]) / 2, balanced_tree=False, compact_nodes=False)
        return own[tree.query(centres, range(1, min(_LEAVES_SEARCHED, len(own)) + 1))[1]]

    leaves = np.hstack(in_parallel(nearest_of, np.unique(sizes).tolist()))
    apart = np.maximum(low[leaves] - centres[:, None], centres[:, None] - high[leaves]).clip(0)
    order = np.einsum("pni,pni->pn", apart, apart).argsort(axis=1, kind="stable")
    return np.take_along_axis(leaves, order[:, :_LEAVES_SEARCHED], axis=1)


def flat_places(xyz: np.ndarray, original: np.ndarray, centres: np.ndarray) -> FlatPlaces:
    """Around those of the `centres` where the `original` points, a mask of `xyz`, are flat.

    `xyz` is in k-d order. Both it and `centres` are shaped (n, 3).
    """
    if not len(centres) or np.count_nonzero(original) < _POINTS_PER_PLACE:
        return FlatPlaces(np.empty(0, np.int64), np.empty(0))
    leaves = _nearest_leaves(xyz, centres)
    found = in_parallel(
        lambda at: _on_flat_places(xyz, original, centres[at], leaves[at]),
        chunks(len(centres), _PLACES_PER_TASK),
    )
    return FlatPlaces(*map(np.concatenate, zip(*found)))

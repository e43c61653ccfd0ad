"""Draw points as discs as large as their spacing (splatting).

With dots of one size, a tenth of the points covers a tenth of the picture, and a surface that is
all there looks faded.
"""

import numpy as np
from scipy.spatial import cKDTree

_NEIGHBOURS = 3
_RADIUS = 0.75  # times the mean distance to those neighbours, which just closes a surface
_LARGEST_RADIUS = 7  # pixels, so that a lone point does not become a blot


def disc_radii(xyz: np.ndarray) -> np.ndarray:
    """Each point's radius. The points are in one unit, and shaped (3, n) or (2, n)."""
    if xyz.shape[1] <= _NEIGHBOURS:
        return np.zeros(xyz.shape[1])
    tree = cKDTree(xyz.T, balanced_tree=False, compact_nodes=False)
    return _RADIUS * tree.query(xyz.T, range(2, _NEIGHBOURS + 2))[0].mean(axis=1)


def top_discs(
    shape: tuple[int, int], pixels: np.ndarray, radii: np.ndarray, squeeze: float = 1.0
) -> np.ndarray:
    """For each pixel of a picture, the last of the discs that cover it, or -1.

    `pixels` (n, 2) has each disc's row and column, and `radii` are in pixels' widths. A pixel's
    height is `squeeze` times its width.
    """
    reach = _LARGEST_RADIUS
    top = np.full((shape[0] + 2 * reach, shape[1] + 2 * reach), -1)
    discs = np.flatnonzero(((pixels >= 0) & (pixels < shape)).all(axis=1))
    discs = discs[np.argsort(-radii[discs], kind="stable")]
    middles, negative_radii = (pixels[discs] + reach) @ (top.shape[1], 1), -radii[discs]
    for down, right in np.subtract(list(np.ndindex(2 * reach + 1, 2 * reach + 1)), reach):
        if np.hypot(down, right) <= reach:
            wide = np.searchsorted(negative_radii, -np.hypot(down * squeeze, right), "right")
            np.maximum.at(top.ravel(), middles[:wide] + down * top.shape[1] + right, discs[:wide])
    return top[reach:-reach, reach:-reach]

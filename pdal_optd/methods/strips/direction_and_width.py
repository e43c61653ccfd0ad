"""Choose the strips' direction and width from a sample, where the user leaves them at auto."""

import math

import numpy as np

from pdal_optd.kernels.cell_table import CELL_STEPS
from pdal_optd.kernels.cells import cell_ids
from pdal_optd.kernels.footprint import Footprint, occupied_cells
from pdal_optd.methods.interface import Strips

_WIDTH_PER_KEPT_SPACING = 0.8
_GRAIN = 1.75  # ground that bends this much more one way than the other has kerbs or ditches
_LEAST_POINTS_ACROSS = 100
_LARGEST_SHARE_OF_ENDS = 0.25
# Round widths let near percentages share a ranking, and survive a small change to the input.
_ROUND_WIDTHS = (1, 1.25, 1.6, 2, 2.5, 3.2, 4, 5, 6.3, 8, 10)


def round_width(width: float) -> float:
    exponent = math.floor(math.log10(width))
    step = min(_ROUND_WIDTHS, key=lambda step: abs(math.log10(width / step) - exponent))
    return float(f"{step}e{exponent}")


def ideal_width(spacing: float, share: float) -> float:
    """The width for keeping this `share` of the points: a little under the kept ones' spacing."""
    return round_width(_WIDTH_PER_KEPT_SPACING * spacing / math.sqrt(share))


def _strip_count(footprint: Footprint, axis: str, width: float) -> int:
    return occupied_cells(footprint.sample, Strips(axis, width).cell)


def _bending(footprint: Footprint) -> dict[str, float]:
    """How much the lowest surface bends along each axis, with steps such as walls capped."""
    side = footprint.cell
    ids = cell_ids(footprint.sample, (side, side, math.inf))
    cells, of_point = np.unique(ids, return_inverse=True)
    floor = np.full(len(cells), np.inf)
    np.minimum.at(floor, of_point, footprint.sample[2])
    bending = {}
    for axis, step in zip("xy", CELL_STEPS):
        before = np.searchsorted(cells, cells - step).clip(max=len(cells) - 1)
        after = np.searchsorted(cells, cells + step).clip(max=len(cells) - 1)
        flanked = (cells[before] == cells - step) & (cells[after] == cells + step)
        bends = abs(floor[before] + floor[after] - 2 * floor)[flanked].clip(max=side / 2)
        bending[axis] = float((bends**2).mean()) if len(bends) > 100 else math.nan
    return bending


def automatic_axis(footprint: Footprint) -> str:
    """Strips cross kerbs and ditches, which a profile along them cannot see.

    Where the ground has no such grain, or the cloud is narrow, they run the long way, which
    makes the fewest strip ends.
    """
    counts = {axis: _strip_count(footprint, axis, footprint.cell) for axis in "xy"}
    long, short = "yx" if counts["y"] < 0.9 * counts["x"] else "xy"
    bending = _bending(footprint)
    points_across = footprint.count / counts[short] * footprint.spacing / footprint.cell
    has_grain = bending[short] > _GRAIN * bending[long] + (1e-4 * footprint.cell) ** 2
    return short if has_grain and points_across > _LEAST_POINTS_ACROSS else long


def automatic_width(footprint: Footprint, axis: str, share: float) -> float:
    """The ideal width, or more if the strips' two ends would take too much of the budget."""
    width = ideal_width(footprint.spacing, share)
    affordable = max(_LARGEST_SHARE_OF_ENDS * share * footprint.count / 2, 2)
    while _strip_count(footprint, axis, width) > affordable:
        width = round_width(width * 1.26)
    return width

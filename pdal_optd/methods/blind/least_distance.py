"""Poisson-disk thinning: in the file's order, keep each point that has no kept one within the
spacing.
"""

import numpy as np

from pdal_optd.kernels.points import Points
from pdal_optd.methods.gap import net_rows
from pdal_optd.methods.interface import Parts

_JUST_UNDER = 1 - 1e-10  # a point at exactly the spacing is kept, whatever rounding makes of it


def spaced_rows(points: Points, spacing: float, around: np.ndarray | None = None) -> np.ndarray:
    """The rows to keep. `around` (3, n) has points of other parts that are kept already."""
    return net_rows(points, spacing * _JUST_UNDER, np.empty((3, 0)) if around is None else around)


def mend_seams(parts: Parts, spacing: float) -> None:
    """Thin the parts again one after another, each around the points that earlier ones kept."""
    earlier: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
    for name, (low, high) in parts.boxes.items():
        points, _ = parts.read(name)
        low, high = low[:, None] - spacing, high[:, None] + spacing
        near = [xyz for xyz, a, b in earlier if ((a <= high) & (b >= low)).all()]
        around = np.hstack([np.empty((3, 0)), *near])
        rows = spaced_rows(points, spacing, around[:, ((around >= low) & (around <= high)).all(0)])
        earlier.append((points.local(rows), low, high))
        mask = parts.required(name)
        mask[rows] = True
        parts.keep(name, mask)

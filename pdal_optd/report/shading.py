"""Draw a surface from above, with each triangle lit from the north-west and tinted by height."""

from dataclasses import dataclass

import numpy as np
from PIL import Image, ImageDraw

from pdal_optd.cad.check_points import Check
from pdal_optd.core.result import Outcome

_PIXELS = 1400  # along the longer side
_LIGHT = np.array([-0.5, 0.5, 0.5**0.5])
_USUAL_SLOPE = 0.35  # flatter ground is drawn as if it were this steep, so that its shape shows
_TINTS = np.array([[122, 168, 132], [214, 205, 150], [190, 140, 105]])  # from low to high


@dataclass(frozen=True)
class Delivered:
    """The surface that a run wrote."""

    files: list[str]
    box: np.ndarray  # (2, 3): the low and the high corner
    outcome: Outcome  # with the figures that were measured on its triangles
    checks: list[Check]  # on the whole scan and on the surface; or none


def _colours(xyz: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Red, green and blue for each triangle, by Lambert's law."""
    a, b, c = (xyz.T[corner] for corner in triangles.T)
    normals = np.cross(b - a, c - a)
    slopes = normals[:, :2] / np.maximum(normals[:, 2:], 1e-12)
    usual = np.average(np.hypot(*slopes.T).clip(max=1), weights=normals[:, 2].clip(1e-12))
    slopes *= np.clip(_USUAL_SLOPE / max(usual, 1e-9), 1, 10)
    light = (slopes @ _LIGHT[:2] + _LIGHT[2]) / np.sqrt(1 + np.square(slopes).sum(axis=1))
    ends = np.linspace(xyz[2].min(), xyz[2].max(), len(_TINTS))
    tints = np.column_stack([np.interp((a + b + c)[:, 2] / 3, ends, tint) for tint in _TINTS.T])
    return (tints * (0.3 + 0.85 * light.clip(0))[:, None]).clip(0, 250).astype(np.uint8)


def shaded(xyz: np.ndarray, triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The box around the vertices `xyz` (3, n), and its picture, whose first row is the south."""
    box = np.array([xyz.min(axis=1), xyz.max(axis=1)])
    size = (box[1] - box[0])[:2]
    shape = np.maximum(size / size.max() * _PIXELS, 2).astype(int)
    corners = ((xyz[:2].T - box[0, :2]) / size * (shape - 1e-3)).astype(np.int16)[triangles]
    colours, picture = _colours(xyz, triangles), np.full((*shape[::-1], 3), 255, np.uint8)
    # A triangle whose corners lie in neighbouring pixels covers no others, and needs no drawing.
    small = np.ptp(corners, axis=1).max(axis=1) <= 1
    picture[corners[small, :, 1], corners[small, :, 0]] = colours[small, None]
    pen = ImageDraw.Draw(image := Image.fromarray(picture))
    for outline, colour in zip(corners[~small].reshape(-1, 6), colours[~small]):
        pen.polygon(outline.tolist(), tuple(colour.tolist()))
    return box, np.asarray(image)

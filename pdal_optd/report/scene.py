"""A sample in 3D: the data for the page's interactive viewer, and still images from the
same side.
"""

import base64
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from PIL import Image

from pdal_optd.report.colouring import Colouring
from pdal_optd.report.discs import disc_radii, top_discs

BACKGROUND = (244, 247, 249)
_PITCH = math.radians(32)
_TURN = math.radians(28)  # the view is turned this far from facing the long side
_STEPS = 2**15 - 1
_STILL = (620, 400)


class Scene:
    """Points scaled to the unit sphere, and a direction of view. `xyz` (3, n) is in one unit."""

    def __init__(self, xyz: np.ndarray) -> None:
        low, high = np.quantile(xyz, [0.0005, 0.9995], axis=1)
        self.radius = float(np.linalg.norm(high - low)) / 2 or 1.0
        self.xyz = (xyz - (low + high)[:, None] / 2) / self.radius
        plan = self.xyz[0] + 1j * self.xyz[1]
        plan = plan[abs(plan) < 2]
        self.yaw = _TURN - float(np.angle(((plan - plan.mean()) ** 2).sum())) / 2

    def _seen(self) -> np.ndarray:
        """Each point's place on the screen: to the right, upward and toward the eye."""
        plan = (self.xyz[0] + 1j * self.xyz[1]) * np.exp(1j * self.yaw)
        side = (plan.imag + 1j * self.xyz[2]) * np.exp(1j * _PITCH)
        return np.stack([plan.real, side.imag, -side.real])

    def _frame(self) -> np.ndarray:
        return np.quantile(self._seen()[:2], [0.0005, 0.9995], axis=1)

    def stills(self, rgb: np.ndarray, masks: list[np.ndarray]) -> list[Image.Image]:
        """An image of the points in each of the `masks`, in their colours `rgb` (n, 3)."""
        seen, (low, high), size = self._seen(), self._frame(), np.array(_STILL)
        zoom = 0.94 * (size / np.maximum(high - low, 1e-9)).min()
        pixels = ((seen[:2].T - (low + high) / 2) * (zoom, -zoom) + size / 2).astype(int)
        order = seen[2].argsort()
        images = []
        for mask in masks:
            rows = order[mask[order]]
            radii = np.maximum(zoom * disc_radii(self.xyz[:, rows]), 1)
            nearest = top_discs((size[1], size[0]), pixels[rows, ::-1], radii)
            images.append(
                Image.fromarray(np.vstack([rgb[rows], BACKGROUND]).astype(np.uint8)[nearest])
            )
        return images

    def for_viewer(self, kept: np.ndarray, colourings: Mapping[str, Colouring]) -> dict[str, Any]:
        def packed(values: np.ndarray) -> str:
            return base64.b64encode(np.ascontiguousarray(values).tobytes()).decode()

        steps = np.rint(self.xyz.T.clip(-2, 2) * (_STEPS / 2)).astype("<i2")
        return {
            "xyz": packed(steps),
            "step": 2 / _STEPS,
            "radius": self.radius,
            "kept": packed(np.packbits(kept)),
            "radii": packed(
                np.rint(disc_radii(self.xyz[:, kept]).clip(0, 2) * (_STEPS / 2)).astype("<i2")
            ),
            "yaw": self.yaw,
            "pitch": _PITCH,
            "frame": self._frame().tolist(),
            "colourings": {
                name: {"values": packed(own.values), "palette": own.palette, **own.legend}
                for name, own in colourings.items()
            },
        }

"""Scale control points to about 1, around 0, and bring the cameras back to the table's units.

Map coordinates in the millions would otherwise leave the equations no precision. Ground and image
each have one scale for all photos, so that their errors keep their proportions.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pdal_optd.photo import camera
from pdal_optd.photo.control import Control

_LEAST_NOISE = 0.3  # pixels; no point is marked more precisely
_SPREAD_IN_PIXELS = 1000  # points marked in another unit are taken to spread over so many


def _middle_and_spread(places: np.ndarray) -> tuple[np.ndarray, float]:
    """By medians, which a mistyped point does not move."""
    middle = np.median(places, axis=0)
    return middle, float(np.median(np.linalg.norm(places - middle, axis=1))) or 1.0


@dataclass(frozen=True)
class Scaling:
    ground_middle: np.ndarray
    ground: float  # the length that becomes 1
    image_middles: dict[str, np.ndarray]  # by photo
    image: float
    y_up: bool

    @staticmethod
    def of(control: Control) -> "Scaling":
        names = dict.fromkeys(control.photos)
        photos = {p: _middle_and_spread(control.image[control.photos == p]) for p in names}
        middles = {photo: middle for photo, (middle, _) in photos.items()}
        spread = max(spread for _, spread in photos.values())
        return Scaling(*_middle_and_spread(control.ground), middles, spread, control.y_up)

    @property
    def noise(self) -> float:
        """The least standard deviation to expect of a scaled image coordinate."""
        return _LEAST_NOISE / (max(self.image, _SPREAD_IN_PIXELS) if self.y_up else self.image)

    @property
    def flip(self) -> np.ndarray:
        """The factors between the table's image axes and ours, of which the second runs down."""
        return np.array([1, -1 if self.y_up else 1])

    def applied_to(self, control: Control) -> Control:
        middles = np.array([self.image_middles[photo] for photo in control.photos])
        ground = (control.ground - self.ground_middle) / self.ground
        return replace(control, ground=ground, image=(control.image - middles) / self.image)

    def camera_record(
        self, photo: str, parameters: np.ndarray, marked: np.ndarray, is_mirrored: bool
    ) -> dict[str, Any]:
        """A camera as cameras.json has it. `marked` are its control points in the image, scaled."""
        to_image, from_ground = np.diag([self.image, self.image, 1.0]), np.eye(4)
        to_image[:2, 2], from_ground[:3, 3] = self.image_middles[photo], -self.ground_middle
        to_image[:2] *= self.flip[:, None]
        from_ground[3, 3] = self.ground
        matrix = to_image @ camera.matrices(parameters) @ from_ground * (-1 if is_mirrored else 1)
        marked = marked @ to_image[:2, :2] + to_image[:2, 2]
        return {
            "matrix": matrix.tolist(),
            "position": (camera.centres(parameters) * self.ground + self.ground_middle).tolist(),
            "focal_length": float(parameters[camera.FOCAL] * self.image),
            "principal_point": (to_image[:2] @ [*parameters[camera.PRINCIPAL], 1]).tolist(),
            "distortion": parameters[camera.K1 :].tolist(),
            "mirrored": is_mirrored,
            "control_box": [marked.min(axis=0).tolist(), marked.max(axis=0).tolist()],
        }

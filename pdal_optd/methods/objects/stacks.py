"""Sections and stacks, from which poles and signs are recognised.

A section is a connected set of voxels in one layer. A stack is a set of sections that lie over each
other.
"""

from dataclasses import dataclass

import numpy as np

from pdal_optd.methods.objects import voxels as v

LINKED_LAYERS = 2  # sections join across a gap, as a layer may fall between two scan lines
_UNIFORM = 12**0.5  # the length of a uniform distribution whose standard deviation is 1
_LEAST_SECTIONS = 3  # fewer always lie on a line


def ramp(values: np.ndarray, nothing: float, full: float) -> np.ndarray:
    """A score that goes linearly from 0 at the value `nothing` to 1 at the value `full`."""
    return np.clip((values - nothing) / (full - nothing), 0, 1)


def plan_size(xx: np.ndarray, yy: np.ndarray, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Length and thickness in plan, from variances."""
    mean, swing = (xx + yy) / 2, np.sqrt(((xx - yy) / 2) ** 2 + xy**2)
    length = _UNIFORM * np.sqrt(np.maximum(mean + swing, 0))
    thickness = _UNIFORM * np.sqrt(np.maximum(mean - swing, 0))
    return length, thickness


def plan_variances(moments: np.ndarray) -> list[np.ndarray]:
    """The variances of X and Y, and their covariance, for each row of `moments`."""
    return [
        v.covariance(moments, *terms)
        for terms in ((v.X, v.X, v.XX), (v.Y, v.Y, v.YY), (v.X, v.Y, v.XY))
    ]


@dataclass(frozen=True)
class Stacks:
    """Some sections, joined where they lie over each other. The last four have a row per stack."""

    of_voxel: np.ndarray  # each voxel's stack, or -1
    points: np.ndarray  # the moments of the stack's points
    # The moments of its sections' centres, which density does not skew. The columns for intensity
    # hold the sections' radii.
    axis: np.ndarray
    bottom: np.ndarray
    top: np.ndarray

    @staticmethod
    def of(
        voxels: v.Voxels, section_of: np.ndarray, sections: np.ndarray, chosen: np.ndarray
    ) -> "Stacks":
        """Stack the `chosen` sections.

        `sections` has their moments, and `section_of` each voxel's.
        """
        members = np.flatnonzero(chosen[section_of])
        labels, count = v.components(voxels.ids[members], LINKED_LAYERS)
        of_section = np.full(len(sections), -1, np.int32)
        of_section[section_of[members]] = labels
        tall = np.bincount(of_section[chosen], minlength=count) >= _LEAST_SECTIONS
        renumbered = np.append(np.where(tall, np.cumsum(tall) - 1, -1), -1).astype(np.int32)
        of_section, count = renumbered[of_section], int(tall.sum())
        labels, sections = of_section[of_section >= 0], sections[of_section >= 0]
        centres = v.centres(sections).T
        bottom, top = np.full(count, np.inf), np.full(count, -np.inf)
        np.minimum.at(bottom, labels, centres[2])
        np.maximum.at(top, labels, centres[2])
        variance = sum(plan_variances(sections)[:2])
        axis = v.moments_of_points(labels, count, centres, np.sqrt(np.maximum(variance, 0)))
        return Stacks(
            of_section[section_of], v.merge_moments(labels, count, sections), axis, bottom, top
        )

    def like_intensity(self) -> np.ndarray:
        """A factor for the score: above 1 where intensity is even, as on metal, else below 1."""
        mean = self.points[:, v.INTENSITY] / self.points[:, v.COUNT]
        variance = v.covariance(self.points, v.INTENSITY, v.INTENSITY, v.INTENSITY_SQUARED)
        unevenness = np.sqrt(np.maximum(variance, 0)) / np.maximum(abs(mean), 1e-12)
        return np.where(mean != 0, 1.25 - 0.4 * ramp(unevenness, 0.1, 0.6), 1)

    def per_voxel(self, values: np.ndarray) -> np.ndarray:
        """For each voxel, its stack's entry in `values`; 0 outside any stack."""
        return np.append(values, 0)[self.of_voxel]

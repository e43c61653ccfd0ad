"""Poles and signs: things whose horizontal sections stand free, are thin, and stack up.

A wall or a hedge has long sections, a tree's crown has thick ones, and leaves do not line up.
"""

from dataclasses import dataclass

import numpy as np

from pdal_optd.methods.objects import voxels as v
from pdal_optd.methods.objects.rods import CLAIMED_SCORE, rods_from

_WIDEST_POST = 1.5  # lengths are in voxels
_WIDEST_COLUMN = 3.5
_WIDEST_PLATE = 12.0
_LINKED_LAYERS = 2  # one layer may fall between two scan lines
_UNIFORM = 12**0.5  # the length of a uniform spread with a standard deviation of 1
_LEAST_SECTIONS = 3  # fewer always lie on a line

# A post's score. Each pair is a ramp, from the value that scores 0 to the one that scores 1.
_SLENDERNESS_OCTAVES = (0.6, 4.5)  # log2 of height over girth: from a stump to a mast
_TILT = (0.5, 0.1)  # the lean's squared tangent: from 35° to 18° off the vertical
_WOBBLE = (0.35, 0.15)  # voxels by which its sections' centres stray from its axis
_POINTS = (3, 9)  # in the whole post
# Its girth is its diameter, plus two standard deviations of wobble on either side, plus doubt.
_WOBBLES_IN_GIRTH = 4
# Any three leaves line up: few sections, or few points, must be that much straighter.
_DOUBT_OF_ONE_SECTION = 0.5  # voxels of girth, shared out among the sections
_DOUBT_OF_ONE_POINT = 1.5  # and among the points
# The voxel's size is the free space around it: a lone bollard need not be as slim as a mast.
_RADII_OF_USUAL_SPACE = 4
_FREE_SPACE_RANGE = (0.6, 2.5)  # times the usual space
# What is stout and has hundreds of points, such as a tree, survives thinning without help.
_DOUBLINGS_PER_SLENDERNESS = 3  # of its number of points

# A plate's score, in ramps likewise.
_PLATE_THICKNESS = (0.4, 0.2)  # over its length
_PLATE_HEIGHT = (0.15, 0.3)  # over its length: a rail or a beam is lower
_PLATE_SIZE = (4, 2.5)  # over the height of its post

# The rod with which a post claims its foot. Radius and wobble are standard deviations.
_ROD_RADII = 1.4
_ROD_WOBBLES = 1.5
_ROD_SLACK = 20  # parts of a voxel, of which it gets one more for the scanner's noise
_ROD_LEAST_SCORE = 0.1
_ROD_WIDEST_RADIUS = 0.3  # voxels; a wider post would claim the ground around it
_ROD_LEAST_SLENDERNESS = 2.5  # height times score, over the rod's radius


def ramp(values: np.ndarray, nothing: float, full: float) -> np.ndarray:
    return np.clip((values - nothing) / (full - nothing), 0, 1)


def _plan_size(xx: np.ndarray, yy: np.ndarray, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Length and thickness in plan, from variances."""
    mean, swing = (xx + yy) / 2, np.sqrt(((xx - yy) / 2) ** 2 + xy**2)
    length = _UNIFORM * np.sqrt(np.maximum(mean + swing, 0))
    thickness = _UNIFORM * np.sqrt(np.maximum(mean - swing, 0))
    return length, thickness


def _plan_variances(moments: np.ndarray) -> list[np.ndarray]:
    return [
        v.covariance(moments, *terms)
        for terms in ((v.X, v.X, v.XX), (v.Y, v.Y, v.YY), (v.X, v.Y, v.XY))
    ]


@dataclass(frozen=True)
class Stacks:
    """Chosen sections, joined where they lie over each other."""

    of_voxel: np.ndarray  # -1 outside any stack
    points: np.ndarray  # moments of each stack's points
    axis: np.ndarray  # and of its sections' centres, which density does not skew
    bottom: np.ndarray
    top: np.ndarray

    @staticmethod
    def of(
        voxels: v.Voxels, section_of: np.ndarray, sections: np.ndarray, chosen: np.ndarray
    ) -> "Stacks":
        members = np.flatnonzero(chosen[section_of])
        labels, count = v.components(voxels.keys[members], _LINKED_LAYERS)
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
        variance = sum(_plan_variances(sections)[:2])
        axis = v.moments_of_points(labels, count, centres, np.sqrt(np.maximum(variance, 0)))
        return Stacks(
            of_section[section_of], v.merge_moments(labels, count, sections), axis, bottom, top
        )

    def like_intensity(self) -> np.ndarray:
        """Above 1 where intensity is even, below where it varies, and 1 where there is none."""
        mean = self.points[:, v.INTENSITY] / self.points[:, v.COUNT]
        variance = v.covariance(self.points, v.INTENSITY, v.INTENSITY, v.INTENSITY_SQUARED)
        unevenness = np.sqrt(np.maximum(variance, 0)) / np.maximum(abs(mean), 1e-12)
        return np.where(mean != 0, 1.25 - 0.4 * ramp(unevenness, 0.1, 0.6), 1)

    def per_voxel(self, values: np.ndarray) -> np.ndarray:
        return np.append(values, 0)[self.of_voxel]


def _posts(stacks: Stacks, size: float) -> tuple[np.ndarray, np.ndarray]:
    """Each stack's score as a post, and the rods of the good ones."""
    axis = stacks.axis
    sections, points = axis[:, v.COUNT], stacks.points[:, v.COUNT]
    height = stacks.top - stacks.bottom + size / 2
    rise = np.maximum(v.covariance(axis, v.Z, v.Z, v.ZZ), 1e-9 * size**2)
    lean = np.stack([v.covariance(axis, v.X, v.Z, v.XZ), v.covariance(axis, v.Y, v.Z, v.YZ)]) / rise
    tilt = (lean**2).sum(axis=0)
    wobble = np.sqrt(np.maximum(sum(_plan_variances(axis)[:2]) - tilt * rise, 0))
    radius = axis[:, v.INTENSITY] / sections  # an axis keeps its sections' radii in that place

    doubt = size * (_DOUBT_OF_ONE_SECTION / sections + _DOUBT_OF_ONE_POINT / points)
    girth = 2 * radius + _WOBBLES_IN_GIRTH * wobble + doubt
    free_space = np.clip(size / (_RADII_OF_USUAL_SPACE * radius + doubt), *_FREE_SPACE_RANGE)
    slenderness = height / girth * stacks.like_intensity() * np.sqrt(free_space)
    score = ramp(np.log2(slenderness), *_SLENDERNESS_OCTAVES)
    score *= ramp(tilt, *_TILT)
    score *= ramp(wobble / size, *_WOBBLE)
    score *= ramp(points, *_POINTS)
    score *= slenderness > np.log2(points) / _DOUBLINGS_PER_SLENDERNESS

    direction = np.vstack([lean, np.ones(len(tilt))]) / np.sqrt(1 + tilt)
    centre = v.centres(axis)
    centre += (direction * ((stacks.top + stacks.bottom) / 2 - centre[:, 2])).T
    foot = _ROD_RADII * radius + _ROD_WOBBLES * wobble + size / _ROD_SLACK
    rods = rods_from(centre, direction.T, height / 2 + size, foot, CLAIMED_SCORE * score)
    claims = (score > _ROD_LEAST_SCORE) & (radius < _ROD_WIDEST_RADIUS * size)
    return score, rods[claims & (foot < height * score / _ROD_LEAST_SLENDERNESS)]


def _plates(stacks: Stacks, posts: Stacks, post_scores: np.ndarray, voxels: v.Voxels) -> np.ndarray:
    """A plate counts as much as the post that it stands over, unless it dwarfs that post."""
    length, thickness = _plan_size(*_plan_variances(stacks.points))
    height = stacks.top - stacks.bottom + voxels.size / 2
    flat = ramp(thickness / np.minimum(length, 2 * height), *_PLATE_THICKNESS)
    flat *= ramp(height / length, *_PLATE_HEIGHT)
    support = np.zeros(len(flat))
    on_post = np.flatnonzero(posts.per_voxel(post_scores) > 0)
    for layer in range(_LINKED_LAYERS + 1):
        wanted = voxels.keys[on_post] + layer * v.LAYER
        above = np.searchsorted(voxels.keys, wanted).clip(max=len(voxels.keys) - 1)
        meets = (voxels.keys[above] == wanted) & (stacks.of_voxel[above] >= 0)
        plate, post = stacks.of_voxel[above[meets]], posts.of_voxel[on_post[meets]]
        post_height = posts.top[post] - posts.bottom[post] + voxels.size / 2
        carried = ramp(np.maximum(length, height)[plate] / post_height, *_PLATE_SIZE)
        carried *= posts.bottom[post] < stacks.bottom[plate]
        np.maximum.at(support, plate, carried * np.sqrt(post_scores[post]))
    return flat * support


def find_uprights(voxels: v.Voxels) -> tuple[np.ndarray, np.ndarray]:
    """A score per voxel, and a rod per pole."""
    section_of, count = v.components(voxels.keys, 0)
    sections = v.merge_moments(section_of, count, voxels.moments)
    length, thickness = _plan_size(*_plan_variances(sections))
    length, thickness = length / voxels.size, thickness / voxels.size

    posts = Stacks.of(voxels, section_of, sections, length <= _WIDEST_POST)
    post_scores, rods = _posts(posts, voxels.size)
    flat = (length > 0.6 * _WIDEST_POST) & (length <= _WIDEST_PLATE) & (thickness < 0.35 * length)
    plates = Stacks.of(voxels, section_of, sections, flat & (sections[:, v.COUNT] > 3))
    plate_scores = _plates(plates, posts, post_scores, voxels)
    columns = Stacks.of(
        voxels, section_of, sections, (length <= _WIDEST_COLUMN) & (sections[:, v.COUNT] > 3)
    )
    column_scores, _ = _posts(columns, voxels.size)
    found = ((posts, post_scores), (plates, plate_scores), (columns, column_scores))
    return np.max([stacks.per_voxel(scores) for stacks, scores in found], axis=0), rods

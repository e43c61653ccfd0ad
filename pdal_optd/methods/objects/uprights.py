"""Find poles, trunks and signs: things whose horizontal sections stand free, are thin, and stack
up.

A wall or a hedge has long sections, a tree's crown has thick ones, and leaves do not line up. A
stack of small sections is called a post here, one of larger sections a column, and a stack of long,
thin sections a plate.
"""

import numpy as np

from pdal_optd.methods.objects import voxels as v
from pdal_optd.methods.objects.rods import CLAIMED_SCORE, Detections, rods_from
from pdal_optd.methods.objects.stacks import LINKED_LAYERS, Stacks, plan_size, plan_variances, ramp

_WIDEST_POST = 1.5  # the longest section of each kind, in voxels
_WIDEST_COLUMN = 3.5
_WIDEST_PLATE = 12.0
# A post's score. Each pair is a ramp, from the value that scores 0 to the one that scores 1.
_SLENDERNESS_OCTAVES = (0.6, 4.5)  # log2 of height over girth: from a stump to a mast
_TILT = (0.5, 0.1)  # the lean's squared tangent: from 35° to 18° off the vertical
_WOBBLE = (0.35, 0.15)  # voxels by which its sections' centres stray from its axis
_POINTS = (3, 9)  # in the whole post
# Its girth is its diameter, plus two standard deviations of wobble on either side, plus doubt.
_WOBBLES_IN_GIRTH = 4
# Any three leaves line up. So a post with few sections or few points gets more girth: its doubt.
_DOUBT_OF_ONE_SECTION = 0.5  # in voxels, to be divided by the number of sections
_DOUBT_OF_ONE_POINT = 1.5  # in voxels, to be divided by the number of points
# A post that is found in large voxels has much free space around it, and gets a higher score. So a
# lone bollard need not be as slim as a mast.
_RADII_OF_USUAL_SPACE = 4
_FREE_SPACE_RANGE = (0.6, 2.5)  # times the usual space
# A stout thing with hundreds of points, such as a tree, survives thinning without help. So the
# slenderness must exceed the log2 of the number of points, divided by this.
_DOUBLINGS_PER_SLENDERNESS = 3

# A plate's score, in ramps likewise.
_PLATE_THICKNESS = (0.4, 0.2)  # as a share of its length
_PLATE_HEIGHT = (0.15, 0.3)  # as a share of its length; a rail or a beam is lower
_PLATE_SIZE = (4, 2.5)  # in heights of its post

# The rod with which a post claims its foot. Radius and wobble are standard deviations.
_ROD_RADII = 1.4
_ROD_WOBBLES = 1.5
_ROD_SLACK = 20  # the rod is wider by a voxel over this, for the scanner's noise
_ROD_LEAST_SCORE = 0.1
_ROD_WIDEST_RADIUS = 0.3  # in voxels; a wider post would claim the ground around it
_ROD_LEAST_SLENDERNESS = 2.5  # height times score, over the rod's radius
# A clear post also gets a shaft: a longer rod, which follows it through foliage and behind signs.
_SHAFT_LEAST_SCORE = 0.1
_SHAFT_LEAST_SECTIONS = 4
_SHAFT_REACH = 2.0  # in heights of the post, from its middle
_SHAFT_RADII = 1.8
_SHAFT_SCORE = 0.5  # as a share of the post's score
# With `trunks`, girth does not count against a post.
_TRUNK_SCORE = 0.5
_TRUNK_SLENDERNESS = (1.2, 3.0)  # height over girth
# A radius in point spacings; a stouter stack must carry a crown, or it may be a whole tree.
_SLIM_TRUNK = 6


def _may_be_trunks(stacks: Stacks, voxels: v.Voxels, spacing: float) -> np.ndarray:
    """Which stacks are slim, or have other points well above their top."""
    layers, places = np.divmod(voxels.ids, v.LAYER)
    _, column_of = np.unique(places, return_inverse=True)
    highest, over = np.zeros(len(layers), np.int64), np.zeros(len(stacks.top) + 1, np.int64)
    np.maximum.at(highest, column_of, layers)
    np.maximum.at(over, stacks.of_voxel, highest[column_of])
    carries = over[:-1] * voxels.size / 2 > stacks.top + (stacks.top - stacks.bottom) / 3
    return carries | (stacks.axis[:, v.INTENSITY] < _SLIM_TRUNK * spacing * stacks.axis[:, v.COUNT])


def _posts(
    stacks: Stacks, size: float, trunks: np.ndarray | bool
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Each stack's score as a post; and the rods of the good ones, first for feet, then shafts."""
    axis = stacks.axis
    sections, points = axis[:, v.COUNT], stacks.points[:, v.COUNT]
    height = stacks.top - stacks.bottom + size / 2
    rise = np.maximum(v.covariance(axis, v.Z, v.Z, v.ZZ), 1e-9 * size**2)
    lean = np.stack([v.covariance(axis, v.X, v.Z, v.XZ), v.covariance(axis, v.Y, v.Z, v.YZ)]) / rise
    tilt = (lean**2).sum(axis=0)
    wobble = np.sqrt(np.maximum(sum(plan_variances(axis)[:2]) - tilt * rise, 0))
    radius = axis[:, v.INTENSITY] / sections  # see `Stacks.axis`

    doubt = size * (_DOUBT_OF_ONE_SECTION / sections + _DOUBT_OF_ONE_POINT / points)
    girth = 2 * radius + _WOBBLES_IN_GIRTH * wobble + doubt
    free_space = np.clip(size / (_RADII_OF_USUAL_SPACE * radius + doubt), *_FREE_SPACE_RANGE)
    slenderness = height / girth * stacks.like_intensity() * np.sqrt(free_space)
    score = ramp(np.log2(slenderness), *_SLENDERNESS_OCTAVES)
    score *= slenderness > np.log2(points) / _DOUBLINGS_PER_SLENDERNESS
    score = np.maximum(score, _TRUNK_SCORE * trunks * ramp(height / girth, *_TRUNK_SLENDERNESS))
    score *= ramp(tilt, *_TILT)
    score *= ramp(wobble / size, *_WOBBLE)
    score *= ramp(points, *_POINTS)

    direction = np.vstack([lean, np.ones(len(tilt))]) / np.sqrt(1 + tilt)
    centre = v.centres(axis)
    centre += (direction * ((stacks.top + stacks.bottom) / 2 - centre[:, 2])).T
    foot = _ROD_RADII * radius + _ROD_WOBBLES * wobble + size / _ROD_SLACK
    rods = rods_from(centre, direction.T, height / 2 + size, foot, CLAIMED_SCORE * score)
    claims = (score > _ROD_LEAST_SCORE) & (radius < _ROD_WIDEST_RADIUS * size)
    feet = rods[claims & (foot < height * score / _ROD_LEAST_SLENDERNESS)]
    sure = (score > _SHAFT_LEAST_SCORE) & (sections >= _SHAFT_LEAST_SECTIONS)
    width = _SHAFT_RADII * radius + _ROD_WOBBLES * wobble + size / _ROD_SLACK
    shafts = rods_from(centre, direction.T, _SHAFT_REACH * height, width, _SHAFT_SCORE * score)
    return score, [feet, shafts[sure]]


def _plates(stacks: Stacks, posts: Stacks, post_scores: np.ndarray, voxels: v.Voxels) -> np.ndarray:
    """Each stack's score as a sign. It needs a post under it, which it must not dwarf."""
    length, thickness = plan_size(*plan_variances(stacks.points))
    height = stacks.top - stacks.bottom + voxels.size / 2
    flat = ramp(thickness / np.minimum(length, 2 * height), *_PLATE_THICKNESS)
    flat *= ramp(height / length, *_PLATE_HEIGHT)
    support = np.zeros(len(flat))
    on_post = np.flatnonzero(posts.per_voxel(post_scores) > 0)
    for layer in range(LINKED_LAYERS + 1):
        wanted = voxels.ids[on_post] + layer * v.LAYER
        above = np.searchsorted(voxels.ids, wanted).clip(max=len(voxels.ids) - 1)
        meets = (voxels.ids[above] == wanted) & (stacks.of_voxel[above] >= 0)
        plate, post = stacks.of_voxel[above[meets]], posts.of_voxel[on_post[meets]]
        post_height = posts.top[post] - posts.bottom[post] + voxels.size / 2
        carried = ramp(np.maximum(length, height)[plate] / post_height, *_PLATE_SIZE)
        carried *= posts.bottom[post] < stacks.bottom[plate]
        np.maximum.at(support, plate, carried * np.sqrt(post_scores[post]))
    return flat * support


def find_uprights(voxels: v.Voxels, spacing: float, plates: bool, trunks: bool) -> Detections:
    """A score per voxel, and a rod per pole."""
    section_of, count = v.components(voxels.ids, 0)
    sections = v.merge_moments(section_of, count, voxels.moments)
    length, thickness = plan_size(*plan_variances(sections))
    length, thickness = length / voxels.size, thickness / voxels.size

    posts = Stacks.of(voxels, section_of, sections, length <= _WIDEST_POST)
    post_scores, rods = _posts(
        posts, voxels.size, trunks and _may_be_trunks(posts, voxels, spacing)
    )
    columns = Stacks.of(
        voxels, section_of, sections, (length <= _WIDEST_COLUMN) & (sections[:, v.COUNT] > 3)
    )
    column_scores, (_, column_shafts) = _posts(
        columns, voxels.size, trunks and _may_be_trunks(columns, voxels, spacing)
    )
    whole = np.maximum(posts.per_voxel(post_scores), columns.per_voxel(column_scores))
    if plates:
        flat = (length > 0.6 * _WIDEST_POST) & (length <= _WIDEST_PLATE)
        flat &= (thickness < 0.35 * length) & (sections[:, v.COUNT] > 3)
        stacks = Stacks.of(voxels, section_of, sections, flat)
        whole = np.maximum(whole, stacks.per_voxel(_plates(stacks, posts, post_scores, voxels)))
    return Detections(whole, np.vstack([*rods, column_shafts]))

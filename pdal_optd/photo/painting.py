"""Colour a cloud from its photos, one photo at a time."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from pdal_optd.cloud import Cloud
from pdal_optd.errors import warn
from pdal_optd.kernels.threads import chunks, in_parallel
from pdal_optd.photo.cameras_file import Photo
from pdal_optd.photo.same_ground import in_crs_of_cameras
from pdal_optd.photo.surfels import Surfels, surfels_of
from pdal_optd.photo.visibility import COLOURED, Colours, View, depth_buffer, paint
from pdal_optd.smooth_and_segment.interface import Done, Edit
from pdal_optd.support.ranges import (
    COLOURS,
    EIGHT_BITS,
    SIXTEEN_BITS,
    colour_in_sixteen_bits,
    colour_range,
)
from pdal_optd.version import __version__

_SHARE_FOR_SURFELS = 0.35  # of the time
_FATES = ("behind", "outside", "hidden", "coloured")  # in the order of the verdicts
_A_SPECK = 3  # pixels; a cloud that looks no larger lies somewhere else altogether


def _local(cloud: Cloud, usable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `usable` points as float32 (3, n), measured from their middle; and that middle."""
    rows = np.flatnonzero(usable)
    middle = np.median(cloud.coordinates(rows[:: len(rows) // 1000 + 1]), axis=1)
    xyz = np.empty((3, len(rows)), np.float32)
    in_parallel(
        lambda at: np.subtract(cloud.coordinates(rows[at]), middle[:, None], xyz[:, at]),
        chunks(len(rows), 1 << 16),
    )
    return xyz, middle


def _is_a_speck(view: View, surfels: Surfels) -> bool:
    some = surfels.xyz[:: len(surfels.xyz) // 1000 + 1]
    nearest = np.linalg.norm(some - view.position, axis=1).min()
    return bool(0 < np.linalg.norm(np.ptp(some, axis=0)) * view.focal < _A_SPECK * nearest)


def _paint_all(
    photos: list[Photo], surfels: Surfels, middle: np.ndarray, done: Done
) -> tuple[Colours, dict[str, int]]:
    """The surfels' colours, and how many each photo sees."""
    count, seen = len(surfels.radii), dict.fromkeys((photo.name for photo in photos), 0)
    colours = Colours(
        np.zeros((count, 3), np.uint8), np.zeros(count, np.float32), np.zeros(count, np.uint8)
    )

    def paint_run(view: View, depths: np.ndarray, pixels: np.ndarray, at: slice) -> int:
        return paint(view, surfels.take(at), depths, pixels, colours.take(at))

    with ThreadPoolExecutor(1) as decoder:
        for number, photo in enumerate(photos, 1):
            if not _is_a_speck(view := View.of(photo, middle), surfels):
                decoding, depths = decoder.submit(photo.pixels), depth_buffer(view, surfels)
                work = partial(paint_run, view, depths, decoding.result())
                seen[photo.name] = sum(in_parallel(work, chunks(count, 1 << 16)))
                del decoding, work  # frees this photo before the next is decoded
            done(_SHARE_FOR_SURFELS + (1 - _SHARE_FOR_SURFELS) * number / len(photos))
    return colours, seen


def _channels(cloud: Cloud, rows: np.ndarray, rgb: np.ndarray) -> dict[str, np.ndarray]:
    """Red, green and blue for all points, where `rows` get `rgb` and the others stay as they were.

    They are in the range of the cloud's own colour. Without any, they are uint8.
    """
    old, steps = (
        cloud.colour or (np.zeros(len(cloud), np.uint8),) * 3,
        np.arange(256, dtype=np.uint8),
    )
    is_black = not any(channel.any() for channel in old)
    if is_black and old[0].dtype != np.uint16:
        old = (np.zeros(len(cloud), np.uint8),) * 3
    own = SIXTEEN_BITS if is_black and old[0].dtype == np.uint16 else colour_range(old)
    own = EIGHT_BITS if old[0].dtype == np.uint8 else own
    scaled = (
        colour_in_sixteen_bits(steps, EIGHT_BITS)
        if own == SIXTEEN_BITS
        else steps * (own.high / 255)
    )
    channels = {name: channel.copy() for name, channel in zip(COLOURS, old)}
    for number, channel in enumerate(channels.values()):
        channel[rows] = scaled.astype(channel.dtype)[rgb[:, number]]
    return channels


def colour_cloud(cloud: Cloud, photos: list[Photo], done: Done) -> tuple[Edit, np.ndarray]:
    """The new colours and their summary; and the mask of the points that got one."""
    usable, coloured = cloud.usable(), np.zeros(len(cloud), np.bool_)
    rows, rgb, counts = np.empty(0, np.uint32), np.empty((0, 3), np.uint8), [0] * len(_FATES)
    seen: Mapping[str, int] = {}
    if usable.any():
        xyz, middle = _local(in_crs_of_cameras(cloud, photos[0].crs), usable)
        surfels, order = surfels_of(xyz)
        del xyz
        done(_SHARE_FOR_SURFELS)
        colours, seen = _paint_all(photos, surfels, middle, done)
        del surfels
        counts = [int(np.count_nonzero(colours.verdicts == n)) for n in range(len(_FATES))]
        got = colours.verdicts == COLOURED
        rows, rgb = order[got], colours.rgb[got]
        rows = rows if usable.all() else np.flatnonzero(usable)[rows]
        coloured[rows] = True
    if blind := [name for name, count in seen.items() if not count]:
        cause = "Check that the control points are in the scan's coordinates, and have its CRS."
        if len(blind) == len(seen):
            warn(f"No photo sees any of these points, so none is coloured. {cause}")
        else:
            warn(f"{len(blind)} of the photos see none of the points: {', '.join(blind[:8])}.")
    summary: dict[str, Any] = {"format": 1, "version": __version__, "points": int(usable.sum())}
    summary |= dict(zip(_FATES, counts)) | {"seen_by": dict(seen)}
    return Edit(_channels(cloud, rows, rgb), lambda stored: summary), coloured

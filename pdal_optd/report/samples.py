"""The samples that a report is drawn from.

Their size is bounded, and several tiles' can be merged.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pdal_optd.cloud import Cloud, concatenate
from pdal_optd.core.result import Outcome
from pdal_optd.parts.store import Arrays, prefixed
from pdal_optd.parts.windows import WINDOW_POINTS, Windows

SHOWN_POINTS = 400_000
_COMPARED_POINTS, _LEAST_WINDOWS = 1_000_000, 8
_KEPT_PER_WINDOW = 1600
# The samples: one spread over the cloud, a close-up, and windows to thin blindly for comparison.
_NAMES = ("overview", "close", "windows")
_CLOSE_UP_POINTS = 90_000
_PLACES_TRIED = 24  # the close-up is sought in a grid of so many places a side


def _close_up(cloud: Cloud, rows: np.ndarray) -> np.ndarray:
    """A square around the place with points at the most heights, such as a mast, tree or house."""
    count = min(_CLOSE_UP_POINTS, len(rows) // 5 + 1)
    xyz = cloud.coordinates(rows[:: len(rows) // 200_000 + 1])
    low, high = np.quantile(xyz, [0.001, 0.999], axis=1)[:, :, None]
    steps = ((xyz - low) / np.maximum(high - low, 1e-12)).clip(0, 1 - 1e-9) * _PLACES_TRIED
    places = steps[0].astype(int) * _PLACES_TRIED + steps[1].astype(int)
    boxes = np.bincount(places * 2 * _PLACES_TRIED + (2 * steps[2]).astype(int))
    heights = np.bincount(
        np.flatnonzero(boxes > 1) // (2 * _PLACES_TRIED), minlength=places.max() + 1
    )
    central = -np.hypot(*(steps[:2] / _PLACES_TRIED - 0.5))  # settles ties, and keeps off the edge
    best = places[(heights[places] * (1 + central / 2) + central / 100).argmax()]
    centre = np.median(xyz[:2, places == best], axis=1)
    reach = np.quantile(abs(xyz[:2].T - centre).max(axis=1), count / len(rows), method="lower")
    return rows[cloud.inside(centre - reach, centre + reach)[rows]][: 2 * _CLOSE_UP_POINTS]


def compared_windows(cloud: Cloud, rows: np.ndarray, outcome: Outcome, tile: str = "") -> Windows:
    """The windows in which the `outcome`, which is that of all tiles, is set beside blind thinning.

    They grow as its share falls. Else the kept points beyond their rims would be missed within.
    """
    per_kept = (points := max(outcome.input_points, 1)) / max(outcome.points, 1)
    size = np.clip(_KEPT_PER_WINDOW * per_kept, WINDOW_POINTS, _COMPARED_POINTS / _LEAST_WINDOWS)
    return Windows.of(cloud, rows, _COMPARED_POINTS / points, tile, int(size))


class ShownRows(NamedTuple):
    """The original's rows that a report shows. They are the same for every candidate."""

    overview: np.ndarray
    close: np.ndarray

    @staticmethod
    def of(cloud: Cloud, rows: np.ndarray, share: float, close_up: bool) -> "ShownRows":
        chances = np.random.default_rng(0).random(len(rows), np.float32)
        return ShownRows(
            rows[chances < share], _close_up(cloud, rows) if close_up and len(rows) else rows[:0]
        )

    @property
    def rows(self) -> np.ndarray:
        return np.concatenate(self)


class Sample(NamedTuple):
    cloud: Cloud
    values: Arrays  # per point: `kept`; and the errors `in_3d` and `vertical`, or else `inner`

    def take(self, rows: np.ndarray) -> "Sample":
        return Sample(self.cloud.take(rows), {name: v[rows] for name, v in self.values.items()})


@dataclass(frozen=True)
class FileSummary:
    """An input file and its reduced copy. A box is its low and its high corner, shaped (2, 3)."""

    name: str
    sha256: str
    before: int  # points
    considered: int  # those of them that pass `only_classes` and `only_area`
    after: int
    bytes_before: int  # 0 for a cloud at an address
    bytes_after: int
    extent: np.ndarray | None  # the box around its points; None without any
    box: np.ndarray | None  # the same without strays


@dataclass(frozen=True)
class ReportSamples:
    by_name: dict[str, Sample]  # for each of _NAMES
    files: list[FileSummary]

    @staticmethod
    def of(
        cloud: Cloud,
        mask: np.ndarray,
        shown: ShownRows,
        errors: Arrays,
        windows: Windows,
        file: FileSummary,
    ) -> "ReportSamples":
        """Take the samples of one file. `errors` has those of the `shown` rows."""
        both = Sample(cloud.take(shown.rows), {"kept": mask[shown.rows], **errors})
        close = np.arange(len(both.cloud)) >= len(shown.overview)
        compared = Sample(
            cloud.take(windows.rows), {"kept": mask[windows.rows], "inner": windows.inner}
        )
        return ReportSamples(
            {"overview": both.take(~close), "close": both.take(close), "windows": compared}, [file]
        )

    def as_arrays(self) -> Arrays:
        """The samples, to be stored."""
        arrays: Arrays = {}
        for name, (cloud, values) in self.by_name.items():
            arrays |= prefixed(name, cloud.as_arrays()) | prefixed(f"{name}_values", values)
        return arrays

    @staticmethod
    def stored(group: Callable[[str], Arrays], file: FileSummary) -> "ReportSamples":
        """The reverse of `as_arrays`. `group` gives the stored arrays that have a prefix."""
        samples = {n: Sample(Cloud.from_arrays(group(n)), group(f"{n}_values")) for n in _NAMES}
        return ReportSamples(samples, [file])

    @staticmethod
    def merged(tiles: list["ReportSamples"]) -> "ReportSamples":
        samples = {}
        for name, first in tiles[0].by_name.items():
            parts = [tile.by_name[name] for tile in tiles if len(tile.by_name[name].cloud)] or [
                first
            ]
            values = {
                key: np.concatenate([part.values[key] for part in parts]) for key in first.values
            }
            samples[name] = Sample(concatenate([part.cloud for part in parts]), values)
        return ReportSamples(samples, [file for tile in tiles for file in tile.files])

"""The bounded samples that a report is drawn from. Those of several tiles merge."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pdal_optd.cloud import Cloud, concatenate
from pdal_optd.parts.scan import inside, prefixed, unprefixed
from pdal_optd.parts.store import Arrays, Facts
from pdal_optd.parts.windows import Windows

SHOWN_POINTS = 400_000
COMPARED_POINTS = 1_000_000
_CLOSE_UP_POINTS = 90_000
_PLACES_TRIED = 24  # along each side, for the close-up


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
    return rows[inside(cloud, centre - reach, centre + reach)[rows]][: 2 * _CLOSE_UP_POINTS]


class ShownRows(NamedTuple):
    """Rows of the original. They are the same for every candidate, before and after."""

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
class ReportSamples:
    by_name: dict[str, Sample]  # overview, close and windows
    files: list[dict[str, Any]]

    @staticmethod
    def of(
        cloud: Cloud,
        mask: np.ndarray,
        shown: ShownRows,
        errors: Arrays,
        windows: Windows,
        file: Facts,
    ) -> "ReportSamples":
        """`errors` are those of the shown rows."""
        both = Sample(cloud.take(shown.rows), {"kept": mask[shown.rows], **errors})
        close = np.arange(len(both.cloud)) >= len(shown.overview)
        compared = Sample(
            cloud.take(windows.rows), {"kept": mask[windows.rows], "inner": windows.inner}
        )
        return ReportSamples(
            {"overview": both.take(~close), "close": both.take(close), "windows": compared}, [file]
        )

    def as_arrays(self) -> tuple[Facts, Arrays]:
        facts: Facts = {"files": self.files, "samples": {}}
        arrays: Arrays = {}
        for name, sample in self.by_name.items():
            own, points = sample.cloud.as_arrays()
            facts["samples"][name] = own | {"values": list(sample.values)}
            arrays |= prefixed(name, points | sample.values)
        return facts, arrays

    @staticmethod
    def from_arrays(facts: Facts, arrays: Arrays) -> "ReportSamples":
        samples = {}
        for name, own in facts["samples"].items():
            its = unprefixed({key: v for key, v in arrays.items() if key.startswith(f"{name}.")})
            samples[name] = Sample(
                Cloud.from_arrays(own, its), {key: its[key] for key in own["values"]}
            )
        return ReportSamples(samples, facts["files"])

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

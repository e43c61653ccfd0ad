"""`Scan`: the points that a surface stands for. They may be too many to hold, so come in pieces."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdal_optd.cloud import Cloud
from pdal_optd.core.subsets import subsets_of
from pdal_optd.crs.units import is_geographic, unit_factors
from pdal_optd.errors import UsageError, setting, silently
from pdal_optd.formats.columns import decimals_of
from pdal_optd.kernels.lattice import finest_factor
from pdal_optd.options import Options
from pdal_optd.preparation.assignment import assign_to_rules
from pdal_optd.preparation.crs_check import box_of, looks_like_degrees
from pdal_optd.preparation.participants import Participants

# Gives each piece of a cloud as it is stored, with the mask of its kept points. It may be called
# several times.
Pieces = Callable[[], Iterable[tuple[Cloud, np.ndarray]]]
LINE_DECIMALS = 6  # of X and Y, where lines cross and end
_LEAST_DECIMALS = 4  # of the lattice, since the dropped points may have more than the kept ones


def check_map_coordinates(cloud: Cloud, crs: str | None) -> None:
    """Refuse a cloud whose X and Y are no lengths on a map. `crs` overrides its own."""
    crs, other_way = crs or cloud.crs, ""
    if is_geographic(crs):
        fault = "are degrees"
    elif cloud.is_earth_centred(crs):
        fault = "are earth-centred"
    elif (sample := cloud.sample()).size and looks_like_degrees(crs, box_of(sample)):
        fault, other_way = (
            "look like degrees",
            f" If they are not, give {setting('crs', 'metres')}.",
        )
    else:
        return
    raise UsageError(
        f"Its coordinates {fault}, and a CAD surface needs a map's.{other_way} Project it first, "
        "with your own CRS in: pdal translate in.laz projected.laz reprojection "
        "--filters.reprojection.out_srs=EPSG:32632"
    )


class Frame:
    """Local coordinates in which X and Y are whole numbers, and heights have the map's unit.

    Points that lie on a line in the file then do so exactly, and form no triangle.
    """

    def __init__(self, xyz: np.ndarray, crs: str | None, has_lines: bool) -> None:
        self.origin = np.floor(xyz.min(axis=1))[:, None]
        self.height_factor = unit_factors(crs, 0)[2]
        self.factor = finest_factor(xyz[:2] - self.origin[:2])  # takes a length to the lattice
        if has_lines:
            self.factor = 10.0**LINE_DECIMALS
        elif (places := decimals_of(xyz[:2].ravel())) is not None:
            self.factor = min(10.0 ** max(places, _LEAST_DECIMALS), self.factor)
        self._scale = np.array([[self.factor], [self.factor], [self.height_factor]])

    def local(self, xyz: np.ndarray) -> np.ndarray:
        """For points (3, n), or (2, n) without heights."""
        local = (xyz - self.origin[: len(xyz)]) * self._scale[: len(xyz)]
        np.rint(local[:2], out=local[:2])
        return local

    def on_map(self, local: np.ndarray) -> np.ndarray:
        return local / self._scale[: len(local)] + self.origin[: len(local)]


class ScanPoints(NamedTuple):
    """Some of the scan's points."""

    xyz: np.ndarray  # (3, n), in the file's coordinates with Z up
    ids: np.ndarray  # their numbers, counted through all pieces
    subsets: np.ndarray  # which of the options' reductions each belongs to

    def take(self, which: np.ndarray) -> "ScanPoints":
        return ScanPoints(*(values[..., which] for values in self))

    @staticmethod
    def joined(each: Iterable["ScanPoints"]) -> "ScanPoints":
        none = ScanPoints(np.empty((3, 0)), np.empty(0, np.int64), np.empty(0, np.uint8))
        return ScanPoints(*(np.concatenate(values, axis=-1) for values in zip(none, *each)))


def _shaping_rows(cloud: Cloud, options: Options) -> tuple[np.ndarray, list[np.ndarray]]:
    """Each point's reduction; and for each of those, the rows that the surface stands for."""
    with silently():  # the reduction gave these warnings
        if not options.rules:
            return np.zeros(len(cloud), np.uint8), [Participants.of(cloud, options).points.rows()]
        indices, _ = assign_to_rules(cloud, options)
        return indices, [
            subset.shaping_rows(cloud, indices)[: 0 if subset.options.percent == 0 else None]
            for subset in subsets_of(options)
        ]


class Piece(NamedTuple):
    stored: Cloud
    cloud: Cloud  # with Z up
    mask: np.ndarray
    first_id: int
    indices: np.ndarray  # these two are as `_shaping_rows` gives them
    rows: list[np.ndarray]

    def points(self, rows: np.ndarray) -> ScanPoints:
        ids = rows.astype(np.int64) + self.first_id
        return ScanPoints(self.cloud.coordinates(rows), ids, self.indices[rows])


class Scan:
    def __init__(self, pieces: Pieces, options: Options) -> None:
        self._pieces, self.options = pieces, options
        self.crs = options.crs  # or else, once a piece has been read, its own
        self.only_piece: Piece | None = None  # is held, once it is known to be the only one

    def __iter__(self) -> Iterator[Piece]:
        if self.only_piece:
            yield self.only_piece
            return
        first_id, options, piece = 0, self.options, None
        for stored, mask in self._pieces():
            check_map_coordinates(stored, options.crs)
            cloud = stored.turned(options.up, options.crs)
            self.crs = self.crs or cloud.crs
            yield (piece := Piece(stored, cloud, mask, first_id, *_shaping_rows(cloud, options)))
            first_id += len(stored)
        self.only_piece = piece if piece and not piece.first_id else None

    def beyond_the_area(self) -> Iterator[np.ndarray]:
        """Each piece's points (3, n), with those that only `only_area` left out."""
        for piece in self:
            rows = piece.rows
            if self.options.only_area:
                _, rows = _shaping_rows(piece.cloud, replace(self.options, only_area=None))
            if len(every := np.concatenate(rows)):
                yield piece.cloud.coordinates(every)

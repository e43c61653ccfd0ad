"""`Cloud`: the dimensions that a reduction reads, whatever form the points arrive in.

The functions at the end make one from LAS records, from PDAL's arrays, or from what a user passes
to the Python API. They copy as little as they can.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pdal_optd.crs.geocentric import on_the_earth, upright
from pdal_optd.crs.las_header import las_crs
from pdal_optd.crs.units import LOCAL_METRES, is_geocentric, is_geographic
from pdal_optd.errors import DataError, UsageError, named, warn
from pdal_optd.kernels.threads import chunks, in_parallel

_CHANNELS = ("red", "green", "blue")
ATTRIBUTES = ("colour", "intensity")
EXTRAS = ("classes", "withheld", "intensity", *_CHANNELS)
# PDAL's LAS reader always gives these. Points that lack one came from elsewhere.
_FROM_LAS = frozenset(
    ("classification", "edgeofflightline", "scandirectionflag", "scananglerank", "userdata")
)
# For each choice of `up`: the stored axis and the sign that become X, Y and Z. Each is a rotation.
TURNS = {
    "z": ((0, 1), (1, 1), (2, 1)),
    "y": ((0, 1), (2, -1), (1, 1)),
    "x": ((2, -1), (1, 1), (0, 1)),
}
_LARGEST_COORDINATE = 1e15  # larger values are no-data markers


@dataclass(frozen=True)
class Cloud:
    """A cloud's points. Each array has an entry per point, and is None where the cloud lacks it.

    Coordinates are `columns * scale + offset`. The columns are int32 or float64, of any stride.
    """

    columns: tuple[np.ndarray, ...]
    scale: tuple[float, ...] = (1.0, 1.0, 1.0)
    offset: tuple[float, ...] = (0.0, 0.0, 0.0)
    classes: np.ndarray | None = None
    withheld: np.ndarray | None = None
    intensity: np.ndarray | None = None
    crs: str | None = None
    red: np.ndarray | None = None
    green: np.ndarray | None = None
    blue: np.ndarray | None = None

    @property
    def colour(self) -> tuple[np.ndarray, ...] | None:
        if self.red is None or self.green is None or self.blue is None:
            return None
        return self.red, self.green, self.blue

    def varying(self, *attributes: str) -> list[str]:
        """Those of the `attributes`, colour and intensity, that differ between points."""
        channels = {
            "colour": self.colour,
            "intensity": self.intensity is not None and [self.intensity],
        }
        return [name for name in attributes if any(map(_varies, channels[name] or ()))]

    def extras(self) -> dict[str, Any]:
        """The arrays that it has beside the coordinates, by name."""
        return {name: getattr(self, name) for name in EXTRAS if getattr(self, name) is not None}

    def __len__(self) -> int:
        return len(self.columns[0])

    def coordinates(self, rows: Any = slice(None)) -> np.ndarray:
        """The X, Y and Z of `rows`, as the file means them, shaped (3, n)."""
        return np.stack([c[rows] * s + o for c, s, o in zip(self.columns, self.scale, self.offset)])

    def usable(self) -> np.ndarray:
        """Which rows have finite coordinates."""
        usable = np.ones(len(self), np.bool_)

        def check(chunk: slice) -> None:
            for column in self.columns:
                usable[chunk] &= abs(column[chunk]) < _LARGEST_COORDINATE

        if self.columns[0].dtype.kind == "f":
            in_parallel(check, chunks(len(self), 1 << 16))
        return usable

    def sample(self) -> np.ndarray:
        """Up to a thousand of its usable points, shaped (3, n)."""
        rows = np.flatnonzero(self.usable())
        return self.coordinates(rows[:: len(rows) // 1000 + 1])

    def is_earth_centred(self, crs: str | None) -> bool:
        """Whether both the CRS and the coordinates say so. `crs` overrides the cloud's own."""
        if not is_geocentric(crs or self.crs) or not self.usable().any():
            return False
        if not (true := on_the_earth(self.sample())):
            warn("The CRS is earth-centred, but the points cannot be. Z is taken as their height.")
        return true

    def turned(self, up: str, crs: str | None = None) -> "Cloud":
        """The cloud rotated so that its stored axis `up` is Z. `crs` overrides its own."""
        if up == "z":
            return self
        if is_geographic(crs or self.crs) or is_geocentric(crs or self.crs):
            raise UsageError(
                f"Its CRS is in degrees or earth-centred, which says what is up. "
                f"Leave out {named('up')}."
            )
        turn = TURNS[up]
        return replace(
            self,
            columns=tuple(self.columns[n] if sign > 0 else -self.columns[n] for n, sign in turn),
            scale=tuple(self.scale[n] for n, _ in turn),
            offset=tuple(sign * self.offset[n] for n, sign in turn),
        )

    def upright(self, crs: str | None, up: str = "z") -> "Cloud":
        """The cloud with Z as its height: turned for `up`, or flattened if it is earth-centred.

        It gets `crs`, if that is given.
        """
        if up != "z" or not self.is_earth_centred(crs):
            return replace(self.turned(up, crs), crs=crs or self.crs)
        centre = np.median(self.sample(), axis=1).round()
        with np.errstate(all="ignore"):
            columns = tuple(upright(self.coordinates(), centre))
        return replace(
            self, columns=columns, scale=Cloud.scale, offset=Cloud.offset, crs=LOCAL_METRES
        )

    def as_arrays(self) -> dict[str, np.ndarray]:
        """All of it as plain arrays, to be stored. `from_arrays` is the reverse."""
        frame = {"crs": self.crs or "", "scale": self.scale, "offset": self.offset}
        arrays = {name: np.array(value) for name, value in frame.items()}
        return arrays | {"xyz": np.stack(self.columns), **self.extras()}

    @staticmethod
    def from_arrays(arrays: Mapping[str, Any]) -> "Cloud":
        extras = {name: arrays[name] for name in EXTRAS if name in arrays}
        scale, offset = (tuple(map(float, arrays[name])) for name in ("scale", "offset"))
        crs = str(arrays["crs"] or "") or None
        return Cloud(tuple(arrays["xyz"]), scale, offset, crs=crs, **extras)

    def inside(self, low: Any, high: Any) -> np.ndarray:
        """Which points lie within a box in plan, whose corners are in the file's coordinates."""
        within = np.ones(len(self), np.bool_)
        for at in chunks(len(self)):
            for axis in range(2):
                values = self.columns[axis][at] * self.scale[axis] + self.offset[axis]
                within[at] &= (values >= low[axis]) & (values <= high[axis])
        return within

    def take(self, rows: Any) -> "Cloud":
        taken = {name: values[rows] for name, values in self.extras().items()}
        return replace(self, columns=tuple(column[rows] for column in self.columns), **taken)


def _varies(values: np.ndarray) -> bool:
    some = (values[:: len(values) // 1000 + 1], values)  # a sample nearly always tells
    return bool(len(values)) and any(np.fmin.reduce(part) < np.fmax.reduce(part) for part in some)


def concatenate(clouds: list[Cloud]) -> Cloud:
    """One cloud of several. A dimension that only some of them have is 0 in the others."""
    extras = [cloud.extras() for cloud in clouds]
    joined: dict[str, Any] = {
        name: np.concatenate(
            [own.get(name, np.zeros(len(cloud), np.bool_)) for cloud, own in zip(clouds, extras)]
        )
        for name in set().union(*extras)
    }
    first = clouds[0]
    if all((cloud.scale, cloud.offset) == (first.scale, first.offset) for cloud in clouds):
        columns = np.stack([np.concatenate(axis) for axis in zip(*(c.columns for c in clouds))])
        return Cloud(tuple(columns), first.scale, first.offset, crs=first.crs, **joined)
    xyz = np.hstack([cloud.coordinates() for cloud in clouds])
    return Cloud(tuple(xyz), crs=first.crs, **joined)


def from_records(records: np.ndarray, header: Any, crs: str | None = None) -> Cloud:
    """A cloud from raw LAS point records. `header` is anything with their scales and offsets."""
    legacy = "raw_classification" in (records.dtype.names or ())
    flags = records["raw_classification" if legacy else "classification_flags"]
    bit = 128 if legacy else 4
    classes, withheld = np.empty(len(records), np.uint8), np.zeros(len(records), np.bool_)

    def unpack(chunk: slice) -> bool:
        own = flags[chunk].copy()
        classes[chunk] = own & 31 if legacy else records["classification"][chunk]
        # Most files have no withheld points, and memory that is never written costs nothing.
        if any_withheld := bool((own & bit).any()):
            withheld[chunk] = own & bit
        return any_withheld

    any_withheld = any(in_parallel(unpack, chunks(len(records))))
    columns = tuple(records[axis] for axis in "XYZ")
    scale, offset = tuple(header.scales), tuple(header.offsets)
    if min(scale) <= 0:
        columns = tuple(
            column * step + start for column, step, start in zip(columns, scale, offset)
        )
        scale, offset = Cloud.scale, Cloud.offset
    return Cloud(
        columns,
        scale,
        offset,
        classes,
        withheld if any_withheld else None,
        records["intensity"],
        crs,
        *(records[name] for name in _CHANNELS if name in (records.dtype.names or ())),
    )


def flags_in_class(names: Any) -> bool:
    """Before 2.6, PDAL leaves the flags of point formats 0 to 5 in Classification's top bits."""
    lower = {name.lower() for name in names}
    has_own_flags = "classflags" in lower or "withheld" in lower
    return lower >= _FROM_LAS and not has_own_flags


def from_dimensions(
    dimensions: Mapping[str, np.ndarray], crs: str | None = None, from_pdal: bool = False
) -> Cloud:
    """A cloud from arrays under PDAL's dimension names, in any letter case.

    PDAL's versions mix a LAS point's class and flags in different ways. That is undone only for
    arrays that come `from_pdal` itself.
    """
    by_name = {name.lower(): values for name, values in dimensions.items()}
    if not {"x", "y", "z"} <= set(by_name):
        raise DataError(
            f"The points need X, Y and Z, but have {', '.join(dimensions) or 'nothing'}."
        )
    classes, withheld = by_name.get("classification"), by_name.get("withheld")
    if classes is not None:
        if classes.dtype != np.uint8:
            classes = np.nan_to_num(classes).clip(0, 255).astype(np.uint8)
        if from_pdal and flags_in_class(by_name):
            classes, withheld = classes & 31, classes >> 7
        elif from_pdal and "overlap" in by_name and "scanchannel" not in by_name:
            # From 2.6, PDAL reads class 12 of point formats 0 to 5 as class 0 with this flag.
            classes = np.where((classes == 0) & (by_name["overlap"] != 0), 12, classes).astype(
                np.uint8
            )
    if "classflags" in by_name:
        withheld = by_name["classflags"].astype(np.uint8) & 4
    columns = tuple(np.asarray(by_name[axis], np.float64) for axis in "xyz")
    # readers.e57 passes invalid returns on, at 0, 0, 0.
    if "omit" in by_name and by_name["omit"].any():
        columns = tuple(np.where(by_name["omit"] != 0, np.nan, column) for column in columns)
    return Cloud(
        columns,
        classes=classes,
        withheld=withheld != 0 if withheld is not None and withheld.any() else None,
        intensity=by_name.get("intensity"),
        crs=crs,
        red=by_name.get("red"),
        green=by_name.get("green"),
        blue=by_name.get("blue"),
    )


def as_cloud(points: Any) -> Cloud:
    """A cloud from an (n, 3) array, a PDAL structured array, or laspy's data or points."""
    if isinstance(points, Cloud):
        return points
    if hasattr(points, "header") and hasattr(points, "points"):
        return from_records(points.points.array, points.header, las_crs(points.header))
    if hasattr(points, "point_format") and hasattr(points, "scales"):
        return from_records(points.array, points)
    if isinstance(points, Mapping):
        return from_dimensions({name: np.asarray(values) for name, values in points.items()})
    if getattr(getattr(points, "dtype", None), "names", None):
        return from_dimensions({name: points[name] for name in points.dtype.names}, from_pdal=True)
    expected = "Give an (n, 3) array of numbers, a PDAL structured array or laspy data."
    try:
        array = np.asarray(points, np.float64)
    except (TypeError, ValueError):
        raise DataError(f"A {type(points).__name__} holds no points. {expected}") from None
    if array.shape != (0,) and (array.ndim != 2 or array.shape[1] != 3):
        raise DataError(f"The points have the shape {array.shape}. {expected}")
    return Cloud(tuple(array.reshape(-1, 3).T))

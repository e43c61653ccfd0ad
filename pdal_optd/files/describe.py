"""What `optd stats` says of a file: its own figures, or its errors against an original."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pdal_optd.cloud import Cloud
from pdal_optd.crs.units import crs_name, height_unit, is_geographic, length_unit
from pdal_optd.errors import DataError, UsageError, about, note, silently, suggestion, warn
from pdal_optd.formats import open_cloud
from pdal_optd.formats.columns import LAS_NAMES
from pdal_optd.formats.interface import Source
from pdal_optd.kernels.threads import chunks
from pdal_optd.metrics.columns import KEPT_CLASS
from pdal_optd.metrics.reference import Reference
from pdal_optd.metrics.two_files import measure_against
from pdal_optd.options import KEY_POINT, Options
from pdal_optd.preparation.area_check import Overlap, check_only_area, in_area
from pdal_optd.preparation.participants import classes_in, warn_of_absent_classes, warn_of_unusable
from pdal_optd.preparation.prepared import Prepared
from pdal_optd.report.numbers import Scale, Units, percent
from pdal_optd.report.words import plain_label
from pdal_optd.support.las_classes import class_name
from pdal_optd.support.lengths import significant

_READ_AT_ONCE = 2_000_000


class Original(NamedTuple):
    """The file that `--reference` names."""

    source: Source
    points: int  # how many of them take part


def _counted(cloud: Cloud, options: Options) -> np.ndarray:
    """The mask of the points that take part."""
    counted = cloud.usable()
    if options.only_classes and cloud.classes is not None:
        counted &= np.isin(cloud.classes, options.only_classes)
    if options.only_area:
        counted &= in_area(cloud.turned(options.up, options.crs), options.only_area, options.crs)
    return counted


def _checked(cloud: Cloud, options: Options) -> None:
    warn_of_unusable(len(cloud) - int(cloud.usable().sum()))
    warn_of_absent_classes(classes_in(cloud.classes, options), options)
    if options.only_area:
        upright = cloud.turned(options.up, options.crs)
        overlap = Overlap.of(upright, in_area(upright, options.only_area, options.crs))
        check_only_area(options.only_area, overlap, options.crs or cloud.crs)


def read_original(path: Path, columns: str | None, options: Options) -> Original:
    source = open_cloud(path, columns)
    _checked(source.cloud, options)
    return Original(source, int(_counted(source.cloud, options).sum()))


def _marks(source: Source) -> dict[str, np.ndarray]:
    """The dimensions that could be a mark, having only 0 and 1, each with the points
    that it sets.
    """
    marks: dict[str, list[np.ndarray]] = {}
    others = {*"XYZ", *LAS_NAMES} - {"KeyPoint"}
    for at in chunks(len(source.cloud), _READ_AT_ONCE):
        mask = np.zeros(len(source.cloud), np.bool_)
        mask[at] = True
        for name, values in source.columns(mask).items():
            if name not in others and ((values == 0) | (values == 1)).all():
                marks.setdefault(name, []).append(values != 0)
            else:
                others.add(name)
    return {name: np.concatenate(parts) for name, parts in marks.items() if name not in others}


def _named_mark(source: Source, wanted: str) -> np.ndarray:
    marks = {name.lower(): mask for name, mask in _marks(source).items()}
    if wanted.lower() not in marks:
        way_out = suggestion(wanted, marks) if marks else "Leave out --mark."
        raise DataError(f"It has no mark {wanted}. {way_out}")
    return marks[wanted.lower()]


def _evident_mark(source: Source, original: Source) -> np.ndarray | None:
    """The one mark that the original lacks, or has on other points; None if there is none."""
    ours, theirs = _marks(source), _marks(original)
    new = [
        n for n, m in ours.items() if m.any() and not (n in theirs and np.array_equal(m, theirs[n]))
    ]
    if len(new) > 1:
        raise UsageError(f"It has the marks {' and '.join(new)}. Name one with --mark.")
    if new:
        flag = KEY_POINT if new[0] == "KeyPoint" else new[0]
        note(f"{source.path} has all points, so its marked ones count, as with --mark {flag}.")
        return ours[new[0]]
    if any(mask.any() and not ours.get(name, mask[:0]).any() for name, mask in theirs.items()):
        warn(f"{original.path} has a mark and {source.path} has none. Are the two swapped?")
    return None


@dataclass(frozen=True)
class Description:
    cloud: Cloud  # the points that count
    crs: str | None
    measures: dict[str, float | None]
    marks: dict[str, int]

    def _place(self, prepared: Prepared) -> Iterator[tuple[str, str]]:
        yield "CRS", crs_name(self.crs) or "none"
        if not len(self.cloud):
            return
        unit, xy = length_unit(prepared.crs), self.cloud.coordinates()[:2]
        decimals, symbol = (7, "°") if is_geographic(self.crs) else (3, unit)
        for axis, values in zip("XY", xy):
            yield (
                f"Extent in {axis}",
                f"{values.min():,.{decimals}f} to {values.max():,.{decimals}f} {symbol}",
            )
        if area := prepared.overview.footprint.area:
            square = f"{unit}²" if unit else "square unit"
            yield "Area covered", f"{significant(area)} {square}" + "s" * (not unit)
            yield "Density", f"{significant(len(self.cloud) / area)} points per {square}"

    def rows(self) -> Iterator[tuple[str, str]]:
        """The labels and values to print."""
        with silently():
            prepared = Prepared(self.cloud, Options(crs=self.crs, noise="rank"))
        units = Units(length_unit(prepared.crs), height_unit(prepared.crs))
        yield from self._place(prepared)
        for column, value in self.measures.items():
            if column != "surface_sample" and not KEPT_CLASS.fullmatch(column):
                scale = Scale.of(column, [value], units)
                finer = scale.unit != "%" and isinstance(value, float)
                yield (
                    plain_label(column, {}),
                    scale._replace(decimals=scale.decimals + finer).text(value),
                )
        counts = np.bincount(
            [] if self.cloud.classes is None else self.cloud.classes, minlength=256
        )
        for code in range(256):
            kept = self.measures.get(f"kept_class_{code}")
            if counts[code] or kept is not None:
                share = (
                    percent(100 * counts[code] / len(self.cloud))
                    if kept is None
                    else f"{percent(kept)} kept"
                )
                title = f"Class {code}, {class_name(code)}".removesuffix(f", class {code}")
                yield title, f"{counts[code]:,} ({share})"
        for name, count in self.marks.items():
            yield f"Marked as {name}", f"{count:,}"


def describe(
    path: Path, columns: str | None, options: Options, original: Original | None
) -> Description:
    """Measure a file. If it has a mark, only the marked points count."""
    source = open_cloud(path, columns)
    with about(path):
        cloud, marks = source.cloud, {}
        mask = _named_mark(source, options.mark) if options.mark else None
        if original is None:
            _checked(cloud, options)
            if mask is None:
                marks = {name: int(own.sum()) for name, own in _marks(source).items() if own.any()}
        elif mask is None and _counted(cloud, options).sum() == original.points:
            mask = _evident_mark(source, original.source)
        cloud = cloud if mask is None else cloud.take(mask)
        if original is None:
            measures = Reference.of(cloud, options).describe().own_columns()
        elif (points := int(_counted(cloud, options).sum())) > original.points:
            raise UsageError(
                f"It has more points than its reference ({points:,} against {original.points:,}), "
                "so the two look swapped. "
                f"Try: optd stats {original.source.path} --reference {path}"
            )
        else:
            measures = measure_against(original.source.cloud, cloud, options).columns()
    crs = options.crs or cloud.crs or (original.source.cloud.crs if original else None)
    return Description(cloud.take(_counted(cloud, options)), crs, measures, marks)

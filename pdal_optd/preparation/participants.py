"""Sort a cloud's points by their role: those that shape the result, noise, and those left out."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import product

import numpy as np

from pdal_optd.cloud import ATTRIBUTES, Cloud
from pdal_optd.errors import DataError, named, warn
from pdal_optd.kernels import keys as key
from pdal_optd.kernels.footprint import sample_positions, sample_rows
from pdal_optd.kernels.points import EVERY_ROW, Points, stored_frame
from pdal_optd.kernels.threads import chunks, in_parallel
from pdal_optd.options import Options
from pdal_optd.preparation.area_check import Overlap, in_area
from pdal_optd.preparation.strays import isolated_rows
from pdal_optd.support.las_classes import GROUND, HOW_TO_CLASSIFY, NOISE_CLASSES


def _how_to_get_ground(options: Options) -> str:
    return f" {HOW_TO_CLASSIFY}" if GROUND in options.only_classes else ""


def among(classes: np.ndarray, codes: Iterable[int]) -> np.ndarray:
    """Which points have one of the class `codes`. It is quicker than `np.isin`."""
    found = np.zeros(len(classes), np.bool_)
    for chunk, code in product(chunks(len(classes)), codes):
        found[chunk] |= classes[chunk] == code
    return found


@dataclass(frozen=True)
class Participants:
    """A cloud's points, by the role that they have in a reduction."""

    cloud: Cloud
    points: Points  # its `active` rows shape the result
    noise: np.ndarray  # the rows that shape nothing, and are the first to be dropped
    of_kept_classes: np.ndarray  # the rows that `keep_classes` requires
    unusable: int  # how many rows have no finite coordinates
    extremes: tuple[int, ...] = ()  # the rows of the whole cloud's lowest and highest point
    overlap: Overlap = field(default_factory=Overlap)  # how its points lie to `only_area`
    # The rows of a sample by place, where the result is not to depend on the points' order.
    sampled: np.ndarray | None = None

    @staticmethod
    def of(cloud: Cloud, options: Options) -> "Participants":
        eligible = cloud.usable()
        unusable = len(cloud) - int(np.count_nonzero(eligible))
        noise = required = np.empty(0, np.int64)
        if cloud.classes is None and (options.only_classes or options.keep_classes):
            raise DataError(
                "The points have no classification. Leave out "
                f"{named('only_classes')} and {named('keep_classes')}.{_how_to_get_ground(options)}"
            )
        overlap = Overlap()
        if options.only_area:
            eligible &= in_area(cloud, options.only_area, options.crs)
            overlap = Overlap.of(cloud, eligible)
        if cloud.classes is not None and options.only_classes:
            eligible &= among(cloud.classes, options.only_classes)
        if cloud.classes is not None and options.keep_classes:
            required = np.flatnonzero(eligible & among(cloud.classes, options.keep_classes))
        if options.noise != "rank":
            noisy = [] if cloud.classes is None else [among(cloud.classes, NOISE_CLASSES)]
            noisy += [] if cloud.withheld is None else [cloud.withheld]
            noise = np.flatnonzero(reduce(np.logical_or, noisy) if noisy else [])
            noise = noise[eligible[noise]]
            eligible[noise] = False
        points = Points(cloud.columns, stored_frame(cloud.scale, cloud.offset), eligible)
        if options.noise == "isolated":
            isolated = isolated_rows(cloud, points, options.crs or cloud.crs)
            noise, eligible[isolated] = np.union1d(noise, isolated), False
        points = replace(points, active=EVERY_ROW if eligible.all() else eligible)
        return Participants(cloud, points, noise, required, unusable, overlap=overlap)

    @property
    def size(self) -> int:
        """The number that a percentage is taken of."""
        return self.points.active_count() + len(self.noise)

    def in_frame(self, frame: np.ndarray, extremes: tuple[int, ...] = ()) -> "Participants":
        """The same points, measured in the whole cloud's local `frame`."""
        return replace(self, points=replace(self.points, frame=frame), extremes=extremes)

    def sample(self) -> np.ndarray:
        """An even sample of the active points, in the file's own coordinates, shaped (3, n)."""
        if self.sampled is not None:
            return self.cloud.coordinates(self.sampled)
        positions = sample_positions(self.points.active_count())
        return self.cloud.coordinates(sample_rows(self.points, positions))


def override_keys(
    keys: np.ndarray, noise: np.ndarray, required: np.ndarray, first_row: int = 0
) -> None:
    """Put noise last and required points first, whatever the method gave them."""
    keys[noise] = key.NOISE | key.scattered(noise + first_row)
    keys[required] = key.REQUIRED


def classes_of(classes: np.ndarray | None) -> set[int]:
    if classes is None:
        return set()
    counts = in_parallel(lambda at: np.bincount(classes[at], minlength=256), chunks(len(classes)))
    return set(np.flatnonzero(sum(counts)).tolist())


def classes_in(classes: np.ndarray | None, options: Options) -> set[int]:
    """The classes that occur, if the options name any; otherwise they need not be counted."""
    return classes_of(classes) if options.only_classes or options.keep_classes else set()


def warn_of_absent_classes(present: set[int], options: Options) -> None:
    there = f"The classes are {', '.join(map(str, sorted(present)))}."
    if present and options.only_classes and not present & set(options.only_classes):
        wanted = " or ".join(map(str, options.only_classes))
        warn(f"No point is selected: none has class {wanted}. {there}{_how_to_get_ground(options)}")
    elif present and (absent := sorted({*options.only_classes, *options.keep_classes} - present)):
        warn(f"No point has class {' or '.join(map(str, absent))}. {there}")


def warn_of_unusable(count: int) -> None:
    if count:
        warn(
            f"{count:,} points have NaN, infinite or invalid coordinates. "
            "They are never kept, nor counted."
        )


def attributes_in(cloud: Cloud, options: Options) -> set[str]:
    """Those of colour and intensity that the options preserve, and that differ between points."""
    asked = [name for name in ATTRIBUTES if getattr(options, f"preserve_{name}")]
    return set(cloud.varying(*asked))


def extras_read_by(options: Options) -> list[str]:
    """The names of a cloud's arrays, beside its coordinates, that can shape a ranking."""
    names, reductions = ["classes", "withheld"], options.reductions()
    if any(own.seeks_objects or own.preserve_intensity for own in reductions):
        names.append("intensity")
    if any(own.preserve_colour for own in reductions):
        names += ["red", "green", "blue"]
    return names


def warn_of_absent_attributes(present: set[str], options: Options) -> None:
    for name in ATTRIBUTES:
        if getattr(options, f"preserve_{name}") and name not in present:
            warn(
                f"The points have no {name}, or all the same, "
                f"so {named(f'preserve_{name}')} changes nothing."
            )

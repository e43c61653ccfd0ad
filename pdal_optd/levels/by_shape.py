"""Choose each level from the one below it.

A large layer is thinned in parts, with the thresholds that a sample of all of it gave. So each part
gets as many points as its shape needs.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pdal_optd.cloud import EXTRAS, Cloud
from pdal_optd.core.steps import attributes_to_preserve
from pdal_optd.kernels.cube_order import FINEST, count_of_cubes, in_cube_order
from pdal_optd.kernels.keys import GOLDEN_RATIO
from pdal_optd.kernels.points import OFFSET, SCALE, UNIT, Points
from pdal_optd.levels import parts
from pdal_optd.levels.cubes import Root
from pdal_optd.levels.layer import Layer
from pdal_optd.levels.parts import Part, remade
from pdal_optd.methods.interface import Task
from pdal_optd.methods.surface.level import fit_level, repeat_level
from pdal_optd.options import Options
from pdal_optd.preparation.overview import Overview
from pdal_optd.preparation.strays import isolated_rows
from pdal_optd.support.progress import Done
from pdal_optd.support.spill import Workspace, joined_records, records_at

NO_OBJECT = 255
_QUICK_POINTS = 1_000_000  # a level that is chosen from no more gets more rounds
_MARGIN_CUBES = 3
_MARGIN_SPACINGS = 64  # for objects and for lone points
_WINDOWS, _WINDOWS_PER_PART = 32, 64
_TURNS_PER_LEVEL = 6  # so finely a level's share for objects can be met
_OBJECT_SHARE = 1 / 3  # of a level, at most
_FINER_FOR_OBJECTS = 2  # they get a point in each cube of a level so much finer, if that fits
# A point with the first score is surely an object's. A lower one comes up to so many levels later.
_SURE, _LATER_IN_DOUBT = 0.6, 3
_NO_ROWS = np.empty(0, np.int64)


@dataclass
class Chooser:
    """Works on layers whose records have X, Y and Z, and a `Cloud`'s other arrays by name."""

    root: Root
    overview: Overview
    options: Options
    workspace: Workspace

    def __post_init__(self) -> None:
        self._objects_by_turn = np.zeros(NO_OBJECT, np.int64)  # how many have had it by then
        self._last_turn = NO_OBJECT

    def _cloud(self, records: np.ndarray) -> Cloud:
        extras = {name: records[name] for name in EXTRAS if name in (records.dtype.names or ())}
        scale, offset = (tuple(self.overview.frame[row]) for row in (SCALE, OFFSET))
        columns = tuple(records[axis].copy() for axis in "XYZ")
        return Cloud(columns, scale, offset, crs=self.overview.crs, **extras)

    @property
    def _margin_of_spacings(self) -> np.ndarray:
        per_step = self.root.scale[:2] * self.overview.frame[UNIT, :2]
        return _MARGIN_SPACINGS * self.overview.footprint.spacing / per_step

    def without_isolated(self, layer: Layer, done: Done) -> Layer:
        def others(part: Part) -> np.ndarray:
            cloud = self._cloud(records := part.records)
            lone = isolated_rows(cloud, Points(cloud.columns), cloud.crs, self.overview.sample)
            return records_at(records, np.delete(np.arange(len(records)), lone))

        return remade(layer, self._margin_of_spacings, others, self.workspace, done)

    def with_objects(self, layer: Layer, done: Done) -> Layer:
        """Give the points of poles, signs and wires a `turn`. Any first few are evenly spread."""
        from pdal_optd.methods.objects.search import Sought, object_scores

        def marked(part: Part) -> np.ndarray:
            records = part.records
            cloud, spacing = self._cloud(records), self.overview.footprint.spacing
            points = Points(cloud.columns, self.overview.frame)
            sought = Sought(roadside=True, trunks=False)
            scores = object_scores(points, cloud.intensity, spacing, sought, by_place=True)
            rows = np.flatnonzero(scores > 0)
            cubes = self.root.cubes([column[rows] for column in cloud.columns])
            order, partings = in_cube_order(cubes, np.arange(len(rows)))
            chance = np.arange(len(rows)) * GOLDEN_RATIO % 1
            doubt = np.interp(scores[rows[order]], (0, _SURE), (_LATER_IN_DOUBT, 0))
            records["turn"][rows[order]] = (partings + chance + doubt) * _TURNS_PER_LEVEL
            return records

        result = remade(layer, self._margin_of_spacings, marked, self.workspace, done)
        for box in result.rectangles(parts.PART_POINTS):
            turns = np.bincount(result.within(box)["turn"], minlength=NO_OBJECT + 1)
            self._objects_by_turn += turns[:NO_OBJECT].cumsum()
        return result

    def _task(self, records: np.ndarray) -> Task:
        cloud = self._cloud(records)
        has_objects = "turn" in (records.dtype.names or ())
        return Task(
            points=Points(cloud.columns, self.overview.frame),
            required=np.flatnonzero(records["turn"] < self._last_turn) if has_objects else _NO_ROWS,
            objects=_NO_ROWS,
            spacing=self.overview.footprint.spacing,
            strips=None,
            coverage=0,
            bound=None,
            needed=None,
            budget=None,
            attributes=attributes_to_preserve(cloud, self.options),
            classes=cloud.classes,
        )

    def _windows(self, layer: Layer, level: int) -> np.ndarray:
        """A sample at the layer's full density, of whole cubes so that those can be counted."""
        boxes = layer.rectangles(parts.PART_POINTS // _WINDOWS_PER_PART)
        spread = np.argsort(np.arange(len(boxes)) * GOLDEN_RATIO % 1)
        chosen = [boxes[number] for number in np.sort(spread[:_WINDOWS])]
        low, side = self.root.low[:2], self.root.cube_side(level) / self.root.scale[:2]
        whole = [low + np.rint((box - low) / side) * side for box in chosen]
        is_fit = [
            ((own[1] - own[0]) <= 2 * (box[1] - box[0])).all() for own, box in zip(whole, chosen)
        ]
        windows = joined_records(
            [
                np.empty(0, layer.dtype),
                *(layer.within(box) for box, fit in zip(whole, is_fit) if fit),
            ]
        )
        # Where a cube is wider than a window, none is whole.
        return windows if len(windows) else joined_records(list(map(layer.within, chosen)))

    def _cubes_of(self, records: np.ndarray, level: int) -> int:
        cubes = self.root.cubes([records[axis] for axis in "XYZ"], level) << FINEST - level
        return int(count_of_cubes(in_cube_order(cubes, np.arange(len(records)))[1])[level])

    def level(self, layer: Layer, level: int, count: int, done: Done) -> Layer:
        """About `count` of the layer's points. The levels must be asked for from fine to coarse."""
        affordable = int(self._objects_by_turn.searchsorted(_OBJECT_SHARE * count, "right"))
        wanted = (level + _FINER_FOR_OBJECTS + 1) * _TURNS_PER_LEVEL
        self._last_turn = min(affordable, wanted, self._last_turn)
        spacing = self.root.cube_side(level) * self.overview.frame[UNIT].max()
        fit = partial(fit_level, spacing=spacing, is_coarse=len(layer) <= _QUICK_POINTS)

        def alone(part: Part) -> np.ndarray:
            return records_at(part.records, fit(replace(self._task(part.records), budget=count))[0])

        if parts.is_one_part(layer):
            return remade(layer, np.zeros(2), alone, self.workspace, done)
        sample = self._windows(layer, level)
        _, tuning = fit(replace(self._task(sample), budget=self._cubes_of(sample, level)))
        del sample

        def as_tuned(part: Part) -> np.ndarray:
            task = self._task(part.records)
            task = replace(task, required=np.append(task.required, np.flatnonzero(part.is_kept)))
            return records_at(part.records, repeat_level(task, tuning, part.is_settled))

        margin = _MARGIN_CUBES * self.root.cube_side(level) / self.root.scale[:2]
        return remade(layer, margin, as_tuned, self.workspace, done)

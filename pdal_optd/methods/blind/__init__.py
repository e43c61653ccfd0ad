"""The usual ways of thinning, which are blind to shape: random, Poisson-disk, and one per cell.

With a `spacing` they work as in other tools. With a budget, they also meet an exact count.
"""

from abc import abstractmethod
from typing import TYPE_CHECKING

from pdal_optd.methods.interface import BUDGETS, Answer, Method, Parts, Task

if TYPE_CHECKING:
    import numpy as np

    from pdal_optd.kernels.points import Points


class _Blind(Method):
    options: tuple[str, ...] = BUDGETS

    def bytes_per_point(self, cut_is_known: bool) -> int:
        return 30

    def default_coverage(self, objects: bool) -> float:
        return 0


class Random(_Blind):
    name = "random"
    purpose = "by chance"
    way = "at random"

    def rank(self, task: Task) -> Answer:
        from pdal_optd.methods.blind.ranking import as_scanned, keys_by_chance

        return Answer(keys_by_chance(as_scanned(task)), is_covered=True)


class _Spaced(_Blind):
    """A method that picks points at some spacing. For a budget, that spacing is searched."""

    options = (*BUDGETS, "spacing")
    fitted_to_criterion = True

    @abstractmethod
    def pick(self, points: "Points", spacing: float) -> "np.ndarray":
        """The rows that the method keeps at this spacing."""

    def rank(self, task: Task) -> Answer:
        from pdal_optd.methods.blind.ranking import rank_task

        return rank_task(task, self.pick)

    def mend_seams(self, parts: Parts, bound: float) -> int:
        from pdal_optd.methods.blind.ranking import pick_among_parts

        pick_among_parts(parts, self.pick, bound)
        return 0


class Poisson(_Spaced):
    name = "poisson"
    purpose = "a least distance"
    way = "at a least distance from each other"

    def pick(self, points: "Points", spacing: float) -> "np.ndarray":
        from pdal_optd.methods.blind.least_distance import spaced_rows

        return spaced_rows(points, spacing)

    def mend_seams(self, parts: Parts, bound: float) -> int:
        from pdal_optd.methods.blind.least_distance import mend_seams

        mend_seams(parts, bound)
        return 0


class Voxel(_Spaced):
    name = "voxel"
    purpose = "the first in each cube"
    way = "one for each cube of a grid"

    def pick(self, points: "Points", spacing: float) -> "np.ndarray":
        from pdal_optd.methods.blind.one_per_cell import one_per_cell

        return one_per_cell(points, spacing)


class Centroid(_Spaced):
    name = "centroid"
    purpose = "nearest each cube's centroid"
    way = "as the nearest to the centroid in each cube of a grid"

    def pick(self, points: "Points", spacing: float) -> "np.ndarray":
        from pdal_optd.methods.blind.centroids import nearest_to_centroids

        return nearest_to_centroids(points, spacing)

    def ignores_order(self, for_bound: bool) -> bool:
        return True

    def rank(self, task: Task) -> Answer:
        from pdal_optd.methods.blind.ranking import rank_task

        return rank_task(task, self.pick, quick_pick=Voxel().pick)

    def mend_seams(self, parts: Parts, bound: float) -> int:
        from pdal_optd.methods.blind.centroids import pick_among_parts

        pick_among_parts(parts, bound)
        return 0


class _InPlan(_Spaced):
    """One point for each square of a grid in plan: the one with the least `sign` times Z."""

    keeps_extremes = False  # the highest point, a treetop, does not belong among the lowest
    sign: int

    def pick(self, points: "Points", spacing: float) -> "np.ndarray":
        from pdal_optd.methods.blind.one_per_cell import one_per_cell

        return one_per_cell(points, spacing, self.sign)


class Lowest(_InPlan):
    name = "lowest"
    purpose = "the lowest in each plan cell"
    way = "as the lowest in each cell of a grid"
    sign = 1


class Highest(_InPlan):
    name = "highest"
    purpose = "the highest in each"
    way = "as the highest in each cell of a grid"
    sign = -1

"""The method `tin`, for terrain: grow a triangulated surface by the point farthest from it."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from pdal_optd.methods.interface import (
    BUDGETS,
    Answer,
    Limits,
    Method,
    Parts,
    Significance,
    Task,
    Tuning,
)

if TYPE_CHECKING:
    from pdal_optd.kernels.points import Points


class Tin(Method):
    name = "tin"
    purpose = "ground"
    way = "to keep the terrain’s heights"
    options = (*BUDGETS, "max_error", "coverage", "fewest")
    significance = Significance.VERTICAL_ERROR
    is_for_terrain = True
    puts_duplicates_last = True

    def rank(self, task: Task) -> Answer:
        from pdal_optd.methods.tin.ranking import rank_task

        return rank_task(task)

    def ignores_order(self, for_bound: bool) -> bool:
        """The points for an error are the same in every release, and their ties go by row."""
        return not for_bound

    def bytes_per_point(self, cut_is_known: bool) -> int:
        return 100 if cut_is_known else 400

    def warm_up(self, points: "Points") -> None:
        from pdal_optd.methods.tin.batches import warm_up

        warm_up(points)

    def tune_coverage(self, rank_sample: Callable[[], Tuning | None]) -> Tuning | None:
        """The errors at which the sample inserted its coverage points, for all parts to follow."""
        return rank_sample()

    def default_coverage(self, objects: bool) -> float:
        return min(100 / 6, super().default_coverage(objects))

    def mend_seams(self, parts: Parts, bound: float) -> int:
        from pdal_optd.methods.tin.seams import mend_seams

        return mend_seams(parts, Limits(bound)).misses

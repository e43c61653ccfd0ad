"""The method `surface`: keep the points from which a mesher would build the truest mesh.

It is a local search that exchanges kept and dropped points. Start with ranking.py, which lists the
steps. docs/method.md explains them.
"""

from typing import TYPE_CHECKING

from pdal_optd.methods.interface import BUDGETS, Answer, Method, Parts, Task

if TYPE_CHECKING:
    from pdal_optd.kernels.points import Points


class Surface(Method):
    name = "surface"
    purpose = "whole clouds in 3D"
    way = "to keep the shape in 3D"
    options = (*BUDGETS, "max_error", "coverage", "preserve_colour", "preserve_intensity")
    fitted_to_criterion = True

    def rank(self, task: Task) -> Answer:
        from pdal_optd.methods.surface.ranking import rank_task

        return rank_task(task)

    def ignores_order(self, for_bound: bool) -> bool:
        return True

    def bytes_per_point(self, cut_is_known: bool) -> int:
        return 65

    def warm_up(self, points: "Points") -> None:
        from pdal_optd.methods.surface.warm_up import warm_up

        warm_up(points)

    def default_coverage(self, objects: bool) -> float:
        """It can be high: here coverage only limits the gaps, and reserves no points."""
        return 50

    def mend_seams(self, parts: Parts, bound: float) -> int:
        from pdal_optd.methods.surface.seams import mend_seams

        mend_seams(parts, bound)
        return 0

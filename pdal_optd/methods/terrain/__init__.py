"""The method `terrain`: the original points whose TIN has the least squared vertical error.

It is a local search that starts from `tin`'s points. Start with ranking.py; docs/method.md explains
the steps.
"""

from typing import TYPE_CHECKING

from pdal_optd.methods.interface import BUDGETS, Answer, Method, Task

if TYPE_CHECKING:
    from pdal_optd.kernels.points import Points


class Terrain(Method):
    name = "terrain"
    purpose = "ground, by RMSE"
    way = "to fit the terrain by least squares"
    options = (*BUDGETS, "rms_error")
    is_for_terrain = True
    fitted_to_criterion = True

    def rank(self, task: Task) -> Answer:
        from pdal_optd.methods.terrain.ranking import rank_task

        return rank_task(task)

    def ignores_order(self, for_bound: bool) -> bool:
        return True

    def bytes_per_point(self, cut_is_known: bool) -> int:
        return 110 if cut_is_known else 250

    def warm_up(self, points: "Points") -> None:
        from pdal_optd.methods.terrain.ranking import warm_up

        warm_up(points)

    def default_coverage(self, objects: bool) -> float:
        """A gap over ground that is flat costs nothing."""
        return 0

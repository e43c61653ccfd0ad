"""Shape in 3D: keep the points from which a mesher would build the truest mesh."""

from pdal_optd.methods.interface import BUDGETS, Answer, Method, Parts, Task


class Surface(Method):
    name = "surface"
    purpose = "whole clouds in 3D"
    way = "to keep the shape in 3D"
    criteria = (*BUDGETS, "max_error")
    significance_name = None  # it orders the points, but bounds no error
    sees_attributes = True
    covers_itself = True
    fitted_to_criterion = True
    bytes_per_point = 65

    def rank(self, task: Task) -> Answer:
        from pdal_optd.methods.surface.ranking import rank_task

        return rank_task(task)

    def default_coverage(self, objects: bool) -> float:
        """It only limits the gaps: the points still go where they help, and objects come first."""
        return 50

    def mend_seams(self, parts: Parts, bound: float) -> int:
        from pdal_optd.methods.surface.seams import mend_seams

        mend_seams(parts, bound)
        return 0

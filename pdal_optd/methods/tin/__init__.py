"""Terrain: grow a triangulated surface (a TIN) by the point that lies farthest from it."""

from pdal_optd.methods.interface import BUDGETS, Answer, Method, Parts, Task


class Tin(Method):
    name = "tin"
    purpose = "terrain"
    way = "to keep the terrain’s heights"
    criteria = (*BUDGETS, "max_error")
    significance_name = "largest error"
    is_for_terrain = True
    ranks_by_error = True
    covers_itself = True  # as the surface grows, since any later addition would change it
    paces_coverage = True
    bytes_per_point = 100
    in_full = 4

    def rank(self, task: Task) -> Answer:
        from pdal_optd.methods.tin.insertion import rank_task

        return rank_task(task)

    def default_coverage(self, objects: bool) -> float:
        return min(100 / 6, super().default_coverage(objects))

    def mend_seams(self, parts: Parts, bound: float) -> int:
        from pdal_optd.methods.tin.seams import mend_seams

        return mend_seams(parts, bound)

"""OptD as published: cut the cloud into strips, and simplify each strip's height profile.

The source is Błaszczak-Bąk and colleagues (2019, 2020); see CITATION.cff. Start with profiles.py.
"""

from pdal_optd.methods.interface import BUDGETS, Answer, Method, Significance, Task


class _StripMethod(Method):
    options = (*BUDGETS, "tolerance", "strip_width", "axis", "coverage")
    way = "where the height profile bends"

    def bytes_per_point(self, cut_is_known: bool) -> int:
        return 20


class DouglasPeucker(_StripMethod):
    name = "douglas-peucker"
    purpose = "strips, the quickest"
    significance = Significance.DISTANCE

    def rank(self, task: Task) -> Answer:
        from pdal_optd.methods.strips.douglas_peucker import rank_profiles
        from pdal_optd.methods.strips.profiles import rank_strips

        return Answer(rank_strips(task, rank_profiles, stops_early=True))


class Visvalingam(_StripMethod):
    name = "visvalingam"
    purpose = "strips, by area"
    significance = Significance.AREA

    def rank(self, task: Task) -> Answer:
        from pdal_optd.methods.strips.profiles import rank_strips
        from pdal_optd.methods.strips.visvalingam import rank_profiles

        return Answer(rank_strips(task, rank_profiles, stops_early=False))

"""Terrain: grow a triangulated surface (a TIN) by the point that lies farthest from it."""

from pdal_optd.methods.interface import Answer, Method, Task, TileReader


class Tin(Method):
    name = "tin"
    purpose = "terrain"
    criteria = ("percent", "count", "max_error")
    significance_name = "largest error"
    covers_itself = True  # as the surface grows, since any later addition would change it
    margin = 96
    bytes_per_point = 150

    def rank(self, task: Task) -> Answer:
        from pdal_optd.methods.tin.insertion import rank_task

        return rank_task(task)

    def default_coverage(self, objects: bool) -> float:
        return min(100 / 6, super().default_coverage(objects))

    def mend_between_tiles(
        self, tiles: list[str], read: TileReader, max_error: float
    ) -> dict[str, list[int]]:
        from pdal_optd.methods.tin.across_tiles import mend_between_tiles

        return mend_between_tiles(tiles, read, max_error)

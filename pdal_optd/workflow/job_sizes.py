"""How much work goes into one job, and the threads and the memory that a job asks for."""

import math

from pdal_optd.config import Config
from pdal_optd.files.memory import bytes_to_rank
from pdal_optd.parts import TUNING_POINTS
from pdal_optd.support.digest import digest

_POINTS_PER_THREAD = 250_000
_POINTS_PER_BATCH = 45_000_000  # points times candidates in one measuring job
_TILE_BATCHES = 16  # a survey has about so many jobs per step, within these sizes
_POINTS_PER_TILE_BATCH = (250_000, 5_000_000)
_POINTS_TO_OPEN = 3_000  # opening a tile takes as long as so many points
_MOST_THREADS = 8
_BASE_MB = 500
_BYTES_TO_HOLD = 110  # per point: its record, its coordinates, and their copy with the margin
_BYTES_TO_MEASURE = 180
_BYTES_PER_KEPT = 50  # per kept point, in the one job that cuts a survey
_SAFETY = 1.5  # times the memory that a method declares
MB_FOR_COPC = 1500  # a larger cloud goes through the disk
POINTS_OF_UNSEEN = _POINTS_PER_TILE_BATCH[1]  # an input that is yet to be made gets its own jobs


def candidate_batches(keys: list[str], points: int) -> dict[str, list[str]]:
    """The candidates of each job that measures a cloud of so many `points`, by the job's name."""
    size = _POINTS_PER_BATCH // (points + 500_000) or 1
    return {digest(keys[n : n + size]): keys[n : n + size] for n in range(0, len(keys), size)}


def tile_batches(sizes: dict[str, int]) -> dict[str, list[str]]:
    """The tiles of each job, by its name. Small tiles share one; a lone tile lends its own name."""
    costs = {tile: points + _POINTS_TO_OPEN for tile, points in sizes.items()}
    least, most = _POINTS_PER_TILE_BATCH
    limit = min(max(sum(costs.values()) // _TILE_BATCHES, least), most)
    batches: list[list[str]] = []
    held = math.inf
    for tile, cost in costs.items():
        if (held := held + cost) > limit:
            batches.append([])
            held = cost
        batches[-1].append(tile)
    return {f"tiles-{digest(tiles)}" if tiles[1:] else tiles[0]: tiles for tiles in batches}


def threads(sizes: list[int]) -> int:
    return min(max(math.ceil(sum(sizes) / _POINTS_PER_THREAD), 1), _MOST_THREADS)


def memory_mb(config: Config, sizes: list[int], work: str, whole_survey: bool) -> int:
    """For a job that is to rank, measure or search clouds of these `sizes`, one at a time."""
    each, points = _BYTES_TO_MEASURE, max(sizes)
    if work != "measure":
        most = max(bytes_to_rank(options, config.survey) for options in config.candidates)
        each = _BYTES_TO_HOLD + int(_SAFETY * most) + each * (work == "search")
    # The survey's own jobs also hold the sample and the kept points, taken as a tenth of all.
    if whole_survey:
        total = sum(sizes)
        points = max(points, min(total, TUNING_POINTS)) + total // 10 * _BYTES_PER_KEPT // each
    return _BASE_MB + points * each // 10**6

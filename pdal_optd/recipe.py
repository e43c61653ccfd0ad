"""A ranking, step by step, with every automatic choice already made."""

from dataclasses import dataclass, field

import numpy as np

from pdal_optd.errors import DataError, UsageError
from pdal_optd.options import Options
from pdal_optd.population import Population, override_keys
from pdal_optd.ranking import keys as key
from pdal_optd.ranking.coverage import block_size, coverage_levels
from pdal_optd.ranking.layout import Footprint
from pdal_optd.ranking.points import Points
from pdal_optd.ranking.strips import Strips, rank_strips
from pdal_optd.ranking.threshold import Part, levels_needed

MAX_STRIPS = 10**9
MAX_POINTS = 2**31 - 1
_NOMINAL_SHARE = 0.1  # sizes the strips where the criterion names no share


@dataclass(frozen=True)
class Recipe:
    options: Options
    spacing: float
    strips: Strips | None  # method tin has none

    @property
    def width(self) -> float | None:
        return self.strips.width if self.strips else None

    @property
    def axis(self) -> str | None:
        return self.strips.axis if self.strips else None

    @property
    def covers(self) -> bool:
        return self.options.max_gap == "auto" and self.options.bound is None

    @property
    def floor(self) -> int:
        """The least key that the criterion can keep."""
        return 0 if self.options.bound is None else key.first_key_above(self.options.bound)


@dataclass(frozen=True)
class Ranked:
    part: Part
    # Points under or over a vertex of the TIN: its row, and how far they are from it.
    stacked_on: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    stacked_by: np.ndarray = field(default_factory=lambda: np.empty(0))


def coverage_share(options: Options) -> float:
    """The most of a budget that `max_gap: auto` takes; less where objects need it."""
    return 0.11 if options.preserve_objects else 0.25


def share_of(options: Options, size: int) -> float:
    budget = options.budget(size)
    return _NOMINAL_SHARE if budget is None else max(budget, 1) / max(size, 1)


def check_lengths(options: Options, span: float) -> None:
    for name in ("strip_width", "max_gap"):
        length = getattr(options, name)
        if isinstance(length, float) and span / length > MAX_STRIPS:
            raise UsageError(
                f"{name} {length:g} cuts a cloud {span:g} across into more than {MAX_STRIPS:,} "
                "strips. Give a larger length, in the file's units, or auto."
            )


def choose_recipe(options: Options, footprint: Footprint, size: int, span: float) -> Recipe:
    check_lengths(options, span)
    if options.method == "tin":
        return Recipe(options, footprint.spacing, None)
    axis = footprint.axis if options.axis == "auto" else options.axis
    width = options.strip_width
    width = footprint.width(axis, share_of(options, size)) if isinstance(width, str) else width
    return Recipe(options, footprint.spacing, Strips(axis, width))


def _terrain(points: Points, recipe: Recipe, seeds: np.ndarray, needed: int | None) -> Ranked:
    from pdal_optd.ranking.tin import rank_terrain

    rows = points.rows()
    seeded = np.zeros(len(points), np.bool_)
    seeded[seeds] = True
    levels = None
    if recipe.covers:  # mixed in as the surface grows, since any later addition would change it
        leaders = None if needed is None else needed + len(seeds) + 1
        levels = coverage_levels(points, block_size(recipe.spacing), leaders)[rows]
    keys = np.zeros(len(points), np.int64)
    keys[rows], under, distance = rank_terrain(
        points.local(rows), seeded[rows], levels, recipe.floor, needed
    )
    return Ranked(Part(keys, np.zeros(len(keys), np.uint8)), rows[under], distance)


def rank_population(
    population: Population,
    recipe: Recipe,
    extremes: list[int],
    intensity: np.ndarray | None,
    needed: int | None = None,
    own: int | None = None,
) -> Ranked:
    """Key every point. With `needed`, the keys are good for cuts of up to that many points.

    Rows from `own` on are a tile's surroundings: they shape the ranking, but guarantee nothing.
    """
    points, options = population.points, recipe.options
    if len(points) > MAX_POINTS:
        raise DataError(f"A ranking holds up to {MAX_POINTS:,} points. Use --memory, or tiles.")
    if not points.active_count():
        keys = np.zeros(len(points), np.int64)
        override_keys(keys, population.noise, population.required)
        return Ranked(Part(keys, np.zeros(len(keys), np.uint8)))
    staying = np.append(population.required, extremes).astype(np.int64)
    if isinstance(options.max_gap, float):
        from pdal_optd.ranking.gap import gap_net

        inner = points.first(own or len(points))
        staying = np.append(staying, gap_net(inner, options.max_gap, staying[staying < len(inner)]))
    objects = object_keys = np.empty(0, np.int64)
    if options.preserve_objects:
        from pdal_optd.ranking.objects import rank_objects

        objects, object_keys = rank_objects(points, intensity, recipe.spacing)

    if recipe.strips is None:
        ranked = _terrain(points, recipe, np.append(staying, objects), needed)
    else:
        keys = rank_strips(points, recipe.strips, options.method, recipe.floor, needed)
        ranked = Ranked(Part(keys, np.zeros(len(keys), np.uint8)))
    keys = ranked.part.keys
    keys[objects] = object_keys
    override_keys(keys, population.noise, population.required)
    keys[staying], keys[extremes] = key.REQUIRED, key.EXTREME
    if recipe.strips is None or not recipe.covers:
        return ranked
    leaders = (
        None if needed is None else levels_needed(ranked.part, needed, coverage_share(options))
    )
    return Ranked(Part(keys, coverage_levels(points, block_size(recipe.spacing), leaders)))

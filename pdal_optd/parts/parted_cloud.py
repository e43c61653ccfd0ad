"""The steps of a reduction in parts: scan each, agree on a grid, rank each, and cut them as one.

Each step runs those before it, as far as their results are not in the store. So jobs can share
the work out, and a changed part repeats only what depends on it.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from pdal_optd.cloud import Cloud, concatenate
from pdal_optd.core.required import RequiredPoints
from pdal_optd.core.settings import automatic_coverage
from pdal_optd.errors import BudgetError, silently
from pdal_optd.methods.interface import Tuning
from pdal_optd.options import Options
from pdal_optd.parts.grid import grid_of, ranking_for, resolved
from pdal_optd.parts.object_budget import Room
from pdal_optd.parts.ranking import on_the_grid, pace_from, rank_part, staying_in, tuning_from
from pdal_optd.parts.scan import inside, scan, unprefixed
from pdal_optd.parts.shared_cut import SharedCut, unpacked
from pdal_optd.parts.store import TUNING_POINTS, WHOLE, Address, Arrays, Facts, Store, digest
from pdal_optd.parts.windows import Windows
from pdal_optd.preparation.terrain_check import warn_unless_terrain

_PACING_POINTS = 500_000
_CHECKED_POINTS = 100_000  # for whether the cloud is one height per place
_SETTING_ASIDE = ("preserve_objects", "preserve_trees", "keep_classes", "max_gap")


def population_of(options: Options) -> Options:
    """The same for all candidates in which the same points take part."""
    return Options(
        only_classes=options.only_classes, noise=options.noise, crs=options.crs, up=options.up
    )


class PartedCloud:
    def __init__(
        self,
        stamps: Mapping[str, str],
        read: Callable[[str], Cloud],
        store: Store,
        titles: Mapping[str, str] | None = None,
        tuning_points: int = TUNING_POINTS,
        known: Facts | None = None,
    ) -> None:
        """A part's stamp changes with its points. `titles` name the parts in messages.

        What is `known` of the whole takes the place of the grid's own estimates.
        """
        self.stamps, self._read, self.store = stamps, read, store
        self._titles, self._tuning_points = titles or stamps, tuning_points
        self._known = known or {}
        self._facts: dict[Address, Facts] = {}

    @cached_property
    def stamp(self) -> str:
        return digest(list(self.stamps.items()))

    def read(self, name: str, options: Options) -> Cloud:
        """With the vertical axis as Z, as all that is stored of a part has it."""
        return self._read(name).turned(options.up, options.crs)

    def shared(
        self, kind: str, options: Options, make: Callable[[], tuple[Facts, Arrays]]
    ) -> Facts:
        """The facts of a step for the whole cloud."""
        key = Address(WHOLE, kind, digest(options.given()), self.stamp)
        if key not in self._facts:
            self._facts[key] = self.store.facts(self.store.made(key, make))
        return self._facts[key]

    def scan(self, name: str, options: Options) -> Address:
        population, chance = population_of(options), int(digest(name), 16) / 16**10
        key = Address(name, "scans", digest(population.given()), self.stamps[name])
        turned = replace(population, up="z")
        return self.store.made(key, lambda: scan(self.read(name, options), turned, chance))

    def _scanned(self, name: str, options: Options, prefix: str) -> Cloud:
        key = self.scan(name, options)
        arrays = unprefixed(self.store.arrays(key, f"{prefix}."))
        return Cloud.from_arrays(self.store.facts(key)["cloud"], arrays)

    def windows(self, name: str, options: Options) -> Windows:
        return Windows(**unprefixed(self.store.arrays(self.scan(name, options), "windows.")))

    def grid(self, options: Options) -> Facts:
        def make() -> tuple[Facts, Arrays]:
            scans = {name: self.store.facts(self.scan(name, options)) for name in self.stamps}
            return grid_of(scans, self._titles, options.crs) | self._known, {}

        return self.shared("grids", population_of(options), make)

    def sampled_share(self, options: Options, points: int) -> float:
        """For a sample of patches with about so many points."""
        grid = self.grid(options)
        return float(min(grid["sampled"], points / max(grid["size"], 1)))

    def _sample(
        self, options: Options, most: int = TUNING_POINTS
    ) -> tuple[Cloud, np.ndarray | None]:
        share, clouds, inner = self.sampled_share(options, min(most, self._tuning_points)), [], []
        for name in self.stamps:
            windows = self.windows(name, options)
            clouds.append(self._scanned(name, options, "sample").take(windows.chances < share))
            inner.append(windows.fewer(share).inner)
        return concatenate(clouds), np.concatenate(inner) if share < 1 else None

    def settings(self, options: Options) -> Facts:
        """A candidate's options in the cloud's unit, and how its parts are to be ranked."""

        def make() -> tuple[Facts, Arrays]:
            plain = resolved(options, self.grid(options))
            ranking = ranking_for(plain, self.grid(options))
            warn_unless_terrain(
                plain,
                lambda: set(self.grid(options)["classes"]),
                lambda: on_the_grid(self._sample(options, _CHECKED_POINTS)[0], ranking)[0].points,
            )
            if plain.ranker.fitted_to_criterion and "percent" in ranking["options"]:
                room = self._room(options, plain)
                ranking["tuning"] = tuning_from(*self._sample(options), ranking, room)
                ranking["least_object"] = room.least_object
            elif plain.ranker.paces_coverage and automatic_coverage(plain):
                ranking["tuning"] = self._pace(options, ranking)
            return {"options": plain.given(), "ranking": ranking}, {}

        return self.shared("settings", options, make)

    def _pace(self, options: Options, ranking: Facts) -> Tuning | None:
        def make() -> tuple[Facts, Arrays]:
            return {"tuning": pace_from(self._sample(options, _PACING_POINTS)[0], ranking)}, {}

        return self.shared("paces", Options.read(ranking["options"], False), make)["tuning"]

    def _room(self, options: Options, plain: Options) -> Room:
        names, size = self.stamps if options.fits_what_is_left else (), self.grid(options)["size"]
        parts = [self.store.facts(self.staying(name, options)) for name in names]
        return Room.of(parts, plain.budget(size) or 0, size, automatic_coverage(plain))

    def _key_around(self, name: str, kind: str, options: Options, ranking: Facts) -> Address:
        stamps = [self.stamps[other] for other in self._around(name, options)]
        return Address(name, kind, digest(ranking["options"]), digest([ranking, stamps]))

    def ranking_key(self, name: str, options: Options) -> Address:
        return self._key_around(name, "rankings", options, self.settings(options)["ranking"])

    def _around(self, name: str, options: Options) -> list[str]:
        return list(self.grid(options)["neighbours"].get(name, [name]))

    def _with_margin(self, name: str, options: Options) -> tuple[Cloud, slice]:
        """The part among its neighbours' edges, and its own rows there."""

        def edge_of(other: str) -> Cloud:
            box, edge = self.grid(options)["boxes"][name], self._scanned(other, options, "edge")
            low, high = np.array([box["low"][:2], box["high"][:2]])
            return edge.take(inside(edge, low - box["margin"], high + box["margin"]))

        around = self._around(name, options)
        clouds = [self.read(name, options) if other == name else edge_of(other) for other in around]
        start = sum(map(len, clouds[: (place := around.index(name))]))
        return concatenate(clouds), slice(start, start + len(clouds[place]))

    def staying(self, name: str, options: Options) -> Address:
        """It is found ahead of the ranking where a method's tuning must know of it."""
        own = {option: getattr(options, option) for option in _SETTING_ASIDE}
        with silently():
            plain = replace(population_of(options), **own).in_units_of(self.grid(options)["crs"])
        ranking = ranking_for(plain, self.grid(options))
        key = self._key_around(name, "staying", options, ranking)
        return self.store.made(key, lambda: staying_in(*self._with_margin(name, options), ranking))

    def rank(self, name: str, options: Options) -> Address:
        def make() -> tuple[Facts, Arrays]:
            ranking, staying, seconds = self.settings(options)["ranking"], None, 0.0
            if options.fits_what_is_left:
                key = self.staying(name, options)
                staying = RequiredPoints(**self.store.arrays(key)).from_key(ranking["least_object"])
                seconds = self.store.facts(key)["seconds"]
            facts, arrays = rank_part(*self._with_margin(name, options), ranking, staying)
            return facts | {"seconds": facts["seconds"] + seconds}, arrays

        return self.store.made(self.ranking_key(name, options), make)

    def key_of(self, name: str, kind: str, options: Options) -> Address:
        """For what a part has of a candidate once it is cut, which depends on all parts."""
        return Address(name, kind, digest(options.given()), self.stamp)

    def cut(self, options: Options) -> Facts:
        """With a `note`, if the budget cannot pay for the candidate's guarantees."""

        def make() -> tuple[Facts, Arrays]:
            settings, rankings = (
                self.settings(options),
                {n: self.rank(n, options) for n in self.stamps},
            )
            plain, grid = Options.read(settings["options"]), self.grid(options)
            read = partial(self.read, options=options)
            cut = SharedCut(self.store, rankings, read, grid, settings["ranking"], plain)
            try:
                facts = cut.make()
            except BudgetError as error:
                return {"note": str(error)}, {}
            for name, (bits, size) in cut.masks.items():
                self.store.put(self.key_of(name, "masks", options), {"size": size}, {"bits": bits})
            return facts, {}

        return self.shared("cuts", options, make)

    def mask(self, name: str, options: Options) -> np.ndarray:
        self.cut(options)
        key = self.key_of(name, "masks", options)
        return unpacked(self.store.arrays(key)["bits"], self.store.facts(key)["size"])

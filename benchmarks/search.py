"""The bee colony's front beside a grid's and random search's. `make search DATA=folder`."""

import argparse
from collections.abc import Callable
from functools import cache
from itertools import product
from pathlib import Path

import laspy
import numpy as np
from harness import allow_tin_on_whole_clouds

from pdal_optd.cli.street_scene import street_scene
from pdal_optd.cloud import as_cloud
from pdal_optd.core.steps import reduce_cloud
from pdal_optd.metrics.reference import Reference
from pdal_optd.options import Options
from pdal_optd.search.bee_colony import Colony, Fitness
from pdal_optd.search.space import Axis, Choice, Range

EVALUATIONS, SEEDS = 60, range(5)
Space = dict[str, Axis]
# Each has the measure to set against the number of points, and the grid's steps per option.
SPACES: dict[str, tuple[str, Space, tuple[int, ...]]] = {
    "strips": (
        "tin_rmse",
        {
            "percent": Range(1, 30),
            "strip_width": Range(0.1, 5),
            "coverage": Range(0, 90),
            "method": Choice(["douglas-peucker", "visvalingam"]),
        },
        (5, 3, 2, 2),
    ),
    "methods": (
        "mesh_rmse",
        {
            "percent": Range(1, 30),
            "coverage": Range(0, 90),
            "method": Choice(["douglas-peucker", "tin", "surface"]),
            "preserve_objects": Choice([False, True]),
        },
        (5, 2, 3, 2),
    ),
}


def hypervolume(costs: np.ndarray) -> float:
    """Of two costs, in the square from 0 to 1."""
    x, y = costs[costs[:, 0].argsort()].clip(max=1).T
    return float(np.diff(x, append=1) @ (1 - np.minimum.accumulate(y)))


def measurer(las: laspy.LasData) -> Callable[[Options], dict]:
    cloud = as_cloud(las)
    reference = Reference.of(cloud, Options())
    return cache(
        lambda options: reference.compare(reduce_cloud(cloud, options).mask).statistics.columns()
    )


def compare(title: str, measure: Callable[[Options], dict], kind: str) -> None:
    column, space, steps = SPACES[kind]

    def decode(place: np.ndarray) -> Options:
        given = {name: axis.at(float(at)) for (name, axis), at in zip(space.items(), place)}
        return Options.read(given).effective()

    def costs(options: Options) -> list[float]:
        return [measure(options)["points"], measure(options)[column]]

    ordered = [isinstance(axis, Range) for axis in space.values()]
    grid = list(map(decode, np.array(list(product(*(np.linspace(0, 1, n) for n in steps))))))
    runs = {
        "bee colony": [
            Colony(ordered, decode, lambda o: Fitness(costs(o)), EVALUATIONS, seed).run()
            for seed in SEEDS
        ],
        "random": [
            list(map(decode, np.random.default_rng(seed).random((EVALUATIONS, len(space)))))
            for seed in SEEDS
        ],
        "grid": [grid],
    }
    # The square runs from 0 to the most points, and to the grid's median error at the fewest.
    fewest = [costs(options)[1] for options in grid if options.percent == grid[0].percent]
    corner = np.array([costs(grid[-1])[0], np.median(fewest)])
    print(f"{title}, {kind}: points against {column}; mean, least and largest hypervolume")
    for name, found in runs.items():
        volumes = [hypervolume(np.array(list(map(costs, run))) / corner) for run in found]
        print(
            f"  {name:<12}{np.mean(volumes):8.3f}{min(volumes):8.3f}{max(volumes):8.3f}", flush=True
        )


def main() -> None:
    allow_tin_on_whole_clouds()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with town.laz and street.laz")
    data = parser.parse_args().data
    clouds = {name: laspy.read(data / f"{name}.laz") for name in ("town", "street") if data}
    for title, las in (clouds or {"generated street": street_scene(80_000)}).items():
        measure = measurer(las)
        for kind in SPACES:
            compare(title, measure, kind)


if __name__ == "__main__":
    main()

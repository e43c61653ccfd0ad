"""Time and memory by a cloud's size and shape. `make growth CLOUD=big.laz PARTS=size`."""

import tempfile
from pathlib import Path

import laspy
import numpy as np
from harness import (
    OPTD,
    Cost,
    given_or_generated,
    point_count,
    race,
    read_arguments,
    run_once,
    thinning,
    tile,
    verdict,
    write_xyz,
)

METHODS = ("default", "surface", "surface, 30 cm", "tin")
SHAPE_POINTS = 5_000_000


def compare(name: str, cost: Cost, points: int, usual: Cost, its_points: int, limit: float) -> None:
    verdict(f"{name}: time per point", cost.seconds / points / (usual.seconds / its_points), limit)
    verdict(f"{name}: memory per point", cost.peak / points / (usual.peak / its_points), limit)


def first_million(cloud: Path, folder: Path) -> Path:
    las = laspy.read(cloud)
    las.points = las.points[np.arange(min(10**6, len(las)))]
    las.write(path := folder / "million.laz")
    return path


def size(cloud: Path, folder: Path, runs: int) -> None:
    """From a million points to the whole cloud."""
    million = first_million(cloud, folder)
    for name in METHODS:
        commands = {
            f"{name}, {path.stem}": thinning(name, path, folder) for path in (million, cloud)
        }
        small, large = race(commands, runs, warm_up=False).values()
        compare(name, large, point_count(cloud), small, point_count(million), 1.3)


def spill(cloud: Path, folder: Path, runs: int) -> None:
    """From a million points to ten times the cloud, on disk."""
    paths = first_million(cloud, folder), tile(laspy.read(cloud), folder / "tenfold.laz", 2, 5)
    commands = {
        f"surface with --memory 1.5GB, {path.stem}": [
            *thinning("surface", path, folder),
            "--memory",
            "1.5GB",
        ]
        for path in paths
    }
    commands[f"surface in memory, {cloud.stem}"] = thinning("surface", cloud, folder)
    small, large, held = race(commands, runs, warm_up=False).values()
    compare(
        "surface with --memory", large, point_count(paths[1]), small, point_count(paths[0]), 1.3
    )
    verdict("Its time per point against that in memory", large.seconds / 10 / held.seconds, 1.5)


def shapes(cloud: Path, folder: Path, runs: int) -> None:
    """Clouds that are hard for one algorithm or another, against the usual one."""
    n, random = np.arange(SHAPE_POINTS), np.random.default_rng(0)
    x, y, zero = n % 2500 * 0.2, n // 2500 * 0.2, np.zeros(len(n))
    # The density falls with the square of the range, by 1,000 from 2 m to 63 m.
    around = 2 * 1000 ** (random.random(len(n)) / 2) * np.exp(2j * np.pi * n / len(n))
    coordinates = {
        "plane": (x, y, 0.1 * x + 0.05 * y),
        "sawtooth": (x, y, n % 2),
        "one long strip": (n * 0.01, zero, np.sin(n / 3000) + random.normal(0, 0.05, len(n))),
        "line": (n * 0.01, n * 0.02, n * 0.005),
        "one growing sawtooth": (n * 0.01, zero, n % 2 * n * 0.001),
        "duplicates": (zero, zero, zero),
        "dense at the scanner": (around.real, around.imag, 0.3 * np.sin(around.real)),
    }
    files = {
        name: write_xyz(folder / f"{name}.laz", np.stack(xyz, axis=1))
        for name, xyz in coordinates.items()
    }
    for method in METHODS:
        commands = {
            f"{method}, {name}": thinning(method, path, folder)
            for name, path in ({"usual": cloud} | files).items()
        }
        usual, *costs = race(commands, runs, warm_up=False).values()
        for name, cost in zip(files, costs):
            compare(f"{method}, {name}", cost, SHAPE_POINTS, usual, point_count(cloud), 3)


PARTS = {"size": size, "shapes": shapes, "spill": spill}


def main() -> None:
    arguments = read_arguments(
        __doc__, tuple(PARTS), cloud="LAS or LAZ; default: 10.4 million generated points"
    )
    with tempfile.TemporaryDirectory(dir=".", prefix=".bench-") as scratch:
        cloud = given_or_generated(arguments.cloud, folder := Path(scratch).absolute())
        run_once([*OPTD, "doctor", "--compile"])  # the wide shapes need kernels of their own
        for part in arguments.parts:
            PARTS[part](cloud, folder, arguments.runs)


if __name__ == "__main__":
    main()

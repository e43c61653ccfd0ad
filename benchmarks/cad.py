"""The way to CAD: `fewest`, areas, and writing surfaces. `make cad CLOUD=big.laz DATA=folder`."""

import statistics
import tempfile
import time
from pathlib import Path

import laspy
import numpy as np
import shapely
from harness import OPTD, machine, race, read_arguments, reduction, tile, verdict, write_xyz

import pdal_optd
from pdal_optd.cli.street_scene import street_scene


def _timed(las: laspy.LasData, **options: object) -> tuple[int, float]:
    started = time.perf_counter()
    return pdal_optd.reduce(las, only_classes=2, **options).points, time.perf_counter() - started


def fewest(data: Path | None, runs: int) -> None:
    """Points and time with `fewest`, as multiples of those without. Reading is left out."""
    paths = (
        [next(data.rglob(f"{name}.laz")) for name in ("hills", "forest", "town")] if data else []
    )
    for name, las in ({p.stem: laspy.read(p) for p in paths} or {"street": street_scene()}).items():
        for bound in ("5cm", "10cm", "25cm"):
            pairs = [
                np.divide(_timed(las, max_error=bound, fewest=True), _timed(las, max_error=bound))
                for _ in range(2 * runs + 1)
            ]
            slower = statistics.median(pair[1] for pair in pairs)
            print(f"  {name}, {bound}: {pairs[0][0]:.2f} of the points, {slower:.1f} of the time")


def areas(cloud: Path, folder: Path, runs: int) -> None:
    with laspy.open(cloud) as file:
        low, high = file.header.mins[:2], file.header.maxs[:2]
    angles = np.linspace(0, 2 * np.pi, 10_000, endpoint=False)
    radii = {
        "wavy": 0.9 + 0.08 * np.sin(40 * angles),
        "jagged": np.random.default_rng(0).uniform(0.6, 1, 10_000),
    }
    commands = {"default": reduction(cloud, folder)}
    for name, radius in radii.items():
        ring = radius[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
        (path := folder / f"{name}.wkt").write_text(
            shapely.Polygon(low + (ring + 1) / 2 * (high - low)).wkt
        )
        commands[name] = reduction(cloud, folder, "--only-area", str(path))
    costs = race(commands, runs)
    for name in radii:
        verdict(
            f"A {name} polygon against the default",
            costs[name].seconds / costs["default"].seconds,
            1.5,
        )


def surfaces(folder: Path, runs: int) -> None:
    x, y = np.random.default_rng(0).random((2, 500_000)) * 1000
    source = write_xyz(folder / "ground.laz", np.column_stack([x, y, 5 * np.sin(x / 40)]))
    flags = ["--percent", 100, "--crs", "metres", "--force"]
    race(
        {
            f"a million triangles as {kind}": [
                *OPTD,
                "reduce",
                source,
                folder / f"out.{kind}",
                *flags,
            ]
            for kind in ("xml", "dxf")
        },
        runs,
    )


def main() -> None:
    arguments = read_arguments(
        __doc__,
        ("fewest", "areas", "surfaces"),
        cloud="LAS or LAZ; default: 10.4 million generated points",
        data="the folder with hills, forest and town; default: the generated street",
    )
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:
        if "fewest" in arguments.parts:
            fewest(arguments.data, arguments.runs)
        if "areas" in arguments.parts:
            cloud = arguments.cloud or tile(street_scene(), Path(scratch, "streets.laz"), 2, 8)
            areas(cloud.absolute(), Path(scratch), arguments.runs)
        if "surfaces" in arguments.parts:
            surfaces(Path(scratch), arguments.runs)


if __name__ == "__main__":
    main()

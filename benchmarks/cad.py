"""The way to CAD: its methods, areas and surfaces. `make cad CLOUD=big.laz DATA=folder`."""

import statistics
import tempfile
import time
from pathlib import Path

import laspy
import numpy as np
import shapely
from harness import OPTD, machine, race, read_arguments, reduction, tile, verdict, write_xyz
from scipy.interpolate import LinearNDInterpolator

import pdal_optd
from pdal_optd.cli.street_scene import street_scene

_METHODS = ("tin", "terrain")


def _grounds(data: Path | None) -> dict[str, laspy.LasData]:
    if data is None:
        return {"street": street_scene()}
    return {n: laspy.read(next(data.rglob(f"{n}.laz"))) for n in ("hills", "forest", "town")}


def _timed(las: laspy.LasData, **options: object) -> tuple[int, float]:
    started = time.perf_counter()
    return pdal_optd.reduce(las, only_classes=2, **options).points, time.perf_counter() - started


def fewest(data: Path | None, runs: int) -> None:
    """Points and time with `fewest`, as multiples of those without. Reading is left out."""
    for name, las in _grounds(data).items():
        for bound in ("5cm", "10cm", "25cm"):
            pairs = [
                np.divide(_timed(las, max_error=bound, fewest=True), _timed(las, max_error=bound))
                for _ in range(2 * runs + 1)
            ]
            slower = statistics.median(pair[1] for pair in pairs)
            print(f"  {name}, {bound}: {pairs[0][0]:.2f} of the points, {slower:.1f} of the time")


def _rmse(vertices: np.ndarray, xyz: np.ndarray) -> float:
    """By SciPy's triangulation, which shares no code with the product."""
    origin = vertices.min(axis=0)
    tin = LinearNDInterpolator((vertices - origin)[:, :2], vertices[:, 2])
    xyz = xyz[np.lexsort([xyz[:, 0], xyz[:, 1] // 5])]  # which keeps its walks short
    return float(np.sqrt(np.nanmean((tin((xyz - origin)[:, :2]) - xyz[:, 2]) ** 2)))


def least_squares(data: Path | None) -> None:
    """`terrain` beside `tin`: on all points, on a tenth that neither saw, and for tin's RMSE."""
    for name, las in _grounds(data).items():
        xyz = las.xyz[las.classification == 2]
        is_unseen = np.random.default_rng(0).random(len(xyz)) < 0.1
        for percent in (2, 10):

            def rmses(given: np.ndarray, judged: np.ndarray, percent: int = percent) -> list[float]:
                masks = (pdal_optd.reduce(given, percent=percent, method=m).mask for m in _METHODS)
                return [_rmse(given[mask], judged) for mask in masks]

            (of_tin, own), unseen = rmses(xyz, xyz), rmses(xyz[~is_unseen], xyz[is_unseen])
            mask = pdal_optd.reduce(xyz, rms_error=of_tin).mask
            print(
                f"  {name}, {percent} %: RMSE {own / of_tin:.2f}, "
                f"unseen {unseen[1] / unseen[0]:.2f}; "
                f"{100 * mask.mean() / percent:.2f} of the points for "
                f"{_rmse(xyz[mask], xyz) / of_tin:.3f} of the RMSE"
            )


def _rolling(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Hills at every scale, each half as wide and half as high as the last."""
    random, z = np.random.default_rng(1), np.zeros_like(x)
    for width in 200 / 2 ** (np.arange(28) / 4):
        angle, phase = random.uniform(0, 2 * np.pi, 2)
        z += width / 40 * np.sin((x * np.cos(angle) + y * np.sin(angle)) / width + phase)
    return z


def large_ground(folder: Path, runs: int) -> None:
    random, count = np.random.default_rng(0), 5_000_000
    x, y = random.random((2, count)) * 1000
    xyz = np.column_stack([x, y, _rolling(x, y) + random.normal(0, 0.02, count)])
    source = write_xyz(folder / "ground.laz", xyz[np.lexsort([x, y // 1])])
    flags = ["--percent", 2, "--force", "--method"]
    costs = race(
        {m: [*OPTD, "reduce", source, folder / "out.laz", *flags, m] for m in _METHODS}, runs
    )
    verdict("terrain against tin", costs["terrain"].seconds / costs["tin"].seconds, 3)


def beside_delatin() -> None:
    """On a DEM of a million cells. Delatin's triangles are measured by its own largest error."""
    from pydelatin import Delatin

    y, x = np.mgrid[:1000, :1000].astype(float)
    xyz, bound = np.column_stack([x.ravel(), y.ravel(), (z := _rolling(x, y)).ravel()]), 0.1
    pdal_optd.reduce(xyz[:9000], rms_error=bound, max_error=bound)  # loads the kernels
    started, mesh = time.perf_counter(), Delatin(z, max_error=bound)
    seconds, (column, row, height) = time.perf_counter() - started, mesh.vertices.astype(float).T
    rmse = _rmse(np.column_stack([column, len(z) - 1 - row, height]), xyz)
    print(f"  pydelatin: {len(row):,} vertices, {seconds:.1f} s, RMSE {rmse:.4f}")
    for options in ({}, {"fewest": True}, {"rms_error": rmse}):
        started, result = time.perf_counter(), pdal_optd.reduce(xyz, max_error=bound, **options)
        print(
            f"  {result.method} {options}: {result.points:,} vertices, "
            f"{time.perf_counter() - started:.1f} s, RMSE {_rmse(xyz[result.mask], xyz):.4f}"
        )
    started, result = time.perf_counter(), pdal_optd.reduce(xyz, rms_error=rmse)
    print(
        f"  terrain for that RMSE alone: {result.points:,} vertices, "
        f"{time.perf_counter() - started:.1f} s, largest error {result.largest_error:.3f}"
    )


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
        ("terrain", "large", "delatin", "fewest", "areas", "surfaces"),
        cloud="LAS or LAZ; default: 10.4 million generated points",
        data="the folder with hills, forest and town; default: the generated street",
    )
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:
        if "terrain" in arguments.parts:
            least_squares(arguments.data)
        if "large" in arguments.parts:
            large_ground(Path(scratch), arguments.runs)
        if "delatin" in arguments.parts:
            beside_delatin()
        if "fewest" in arguments.parts:
            fewest(arguments.data, arguments.runs)
        if "areas" in arguments.parts:
            cloud = arguments.cloud or tile(street_scene(), Path(scratch, "streets.laz"), 2, 8)
            areas(cloud.absolute(), Path(scratch), arguments.runs)
        if "surfaces" in arguments.parts:
            surfaces(Path(scratch), arguments.runs)


if __name__ == "__main__":
    main()

"""COPC beside PDAL's and untwine's. `make copc CLOUD=big.laz DATA=folder UNTWINE=program`."""

import tempfile
from collections import defaultdict
from pathlib import Path

import laspy
import numpy as np
from harness import (
    OPTD,
    Command,
    machine,
    race,
    read_arguments,
    reduction,
    run_once,
    tile,
    verdict,
)
from picture import draw

import pdal_optd
from pdal_optd.cli.street_scene import street_scene
from pdal_optd.cloud import as_cloud
from pdal_optd.formats.pdal.program import find_pdal
from pdal_optd.metrics.reference import Reference
from pdal_optd.options import Options

_MEASURES = ("mesh_rmse", "nearest_rmse", "tin_rmse")  # the last only where there is ground


def _writers(source: Path, folder: Path, untwine: Path | None) -> dict[str, Command]:
    """Each writes `<its name>.copc.laz` in the folder."""
    forward = ["--writers.copc.forward=all", "--writers.copc.extra_dims=all"]
    commands: dict[str, Command] = {
        "optd": [*OPTD, "copc", source, folder / "optd.copc.laz", "--force"],
        "pdal": [find_pdal(), "translate", source, folder / "pdal.copc.laz", *forward],
    }
    if untwine:
        commands["untwine"] = [untwine, "-i", source, "-o", folder / "untwine.copc.laz"]
    return commands


def _from_the_top(path: Path) -> tuple[laspy.LasData, list[int]]:
    """A file's points, level after level; and where each level ends."""
    with laspy.CopcReader.open(path) as reader:
        header, levels = reader.header, []
        while sum(map(len, levels)) < header.point_count:
            levels.append(reader.query(level=len(levels)).array)
    points = laspy.PackedPointRecord(np.concatenate(levels), header.point_format)
    return laspy.LasData(header, points), np.cumsum(list(map(len, levels))).tolist()


def levels(clouds: list[Path], folder: Path, untwine: Path | None) -> None:
    """Each level with up to a third of the points, beside `centroid` at the same count."""
    ratios, sizes = defaultdict(list), defaultdict(list)
    for cloud in clouds:
        for name, command in _writers(cloud, folder, untwine).items():
            run_once(command)
            sizes[name].append((path := folder / f"{name}.copc.laz").stat().st_size)
            las, ends = _from_the_top(path)
            reference = Reference.of(as_cloud(las), Options())
            for end in (end for end in ends if end <= len(las) / 3):
                blind = pdal_optd.reduce(las, count=end, method="centroid").mask
                own, peer = (
                    reference.compare(mask).statistics.columns()
                    for mask in (np.arange(len(las)) < end, blind)
                )
                for measure in _MEASURES if (las.classification == 2).any() else _MEASURES[:-1]:
                    ratios[name, measure].append(own[measure] / peer[measure])
    for name in sizes:
        ratios[name, "size, to the last writer's"] = np.divide(sizes[name], [*sizes.values()][-1])
    for (name, measure), values in sorted(ratios.items()):
        mean = np.exp(np.log(values).mean())
        print(f"  {name}, {measure}: {mean:.2f} ({min(values):.2f} to {max(values):.2f})")


def speed(cloud: Path, folder: Path, untwine: Path | None, runs: int) -> None:
    costs = race({"default": reduction(cloud, folder)} | _writers(cloud, folder, untwine), runs)
    verdict("COPC against the default", costs["optd"].seconds / costs["default"].seconds, 4.5)
    verdict("Its peak in GB", costs["optd"].peak / 1e9, 1.3)


def scale(cloud: Path, folder: Path) -> None:
    large, target = tile(laspy.read(cloud), folder / "large.laz", 5, 2), folder / "optd.copc.laz"
    commands = {
        "in memory": [*OPTD, "copc", cloud, target, "--force"],
        "ten times as many": [*OPTD, "copc", large, target, "--force", "--memory", "1.5GB"],
    }
    small, tenfold = race(commands, 1, warm_up=False).values()
    verdict("Time per point through the disk", tenfold.seconds / 10 / small.seconds, 1.3)


def picture(folder: Path, target: Path) -> None:
    """The README's: PDAL's level with about a thirtieth of the points, and ours with no more."""
    (street := street_scene(3_000_000)).write(source := folder / "street.las")
    commands = _writers(source, folder, None)
    commands["optd"] += ["--preserve-objects", "--preserve-colour"]

    def level(name: str, points: int) -> laspy.LasData:
        run_once(commands[name])
        las, ends = _from_the_top(folder / f"{name}.copc.laz")
        return las[: min(ends, key=lambda end: abs(np.log(end / points)))]

    theirs = level("pdal", len(street) // 30)
    # The two lay other grids. One withheld point widens our root cube, until the counts agree.
    street.withheld[0], low = True, street.x.min()
    length = street.x.max() - low
    while len(ours := level("optd", len(theirs))) > len(theirs):
        length *= 1.005 * np.sqrt(len(ours) / len(theirs))
        street.x[0] = low + length
        street.write(source)
    panels = {f"PDAL: {len(theirs):,} points": theirs, f"pdal-optd: {len(ours):,} points": ours}
    draw(panels, [5, 5], target)


def main() -> None:
    arguments = read_arguments(
        __doc__,
        ("levels", "speed", "scale"),
        cloud="LAS or LAZ; default: 10.4 million generated points",
        data="a folder of clouds; default: the generated street",
        untwine="that program, which comes with QGIS",
        picture="only draw the README's picture into this file",
    )
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if arguments.picture:
            return picture(folder, arguments.picture)
        if "levels" in arguments.parts:
            street_scene().write(street := folder / "street.laz")
            clouds = sorted(arguments.data.glob("*.laz")) if arguments.data else [street]
            levels(clouds, folder, arguments.untwine)
        cloud = arguments.cloud or tile(street_scene(), folder / "streets.laz", 2, 8)
        if "speed" in arguments.parts:
            speed(cloud.absolute(), folder, arguments.untwine, arguments.runs)
        if "scale" in arguments.parts:
            scale(cloud.absolute(), folder)
    return None


if __name__ == "__main__":
    main()

"""Speed and memory beside the blind thinners. `make bench CLOUD=big.laz PARTS="others small"`."""

import shutil
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import laspy
import numba
import numpy as np
from harness import (
    OPTD,
    cloudcompare,
    machine,
    pdal_command,
    point_count,
    race,
    read_arguments,
    reduction,
    run_once,
    tile,
    verdict,
    write_xyz,
)

import pdal_optd
from pdal_optd.cli.street_scene import street_scene
from pdal_optd.formats.pdal.program import find_pdal
from pdal_optd.formats.ply.file import write_ply
from pdal_optd.kernels.threads import in_parallel
from pdal_optd.options import Options
from pdal_optd.stage import stage_json

FLOOR = (
    "import laspy, sys; las = laspy.read(sys.argv[1]); las.points = las.points[::10].copy(); "
    "las.write(sys.argv[2])"
)
MASK_ONLY = (
    "import numpy\ndef f(ins, outs):\n outs['Mask'] = m = numpy.zeros(len(ins['X']), bool); "
    "m[::10] = 1; return True"
)

OURS = {
    "default": [],
    "coverage 65": ["--coverage", "65"],
    "preserve_objects": ["--preserve-objects"],
    "tin": ["--method", "tin"],
    "surface": ["--method", "surface"],
    "surface, objects": ["--method", "surface", "--preserve-objects"],
    "preserve_intensity": ["--preserve-intensity"],
    "voxel": ["--method", "voxel"],
    "centroid": ["--method", "centroid"],
    "poisson": ["--method", "poisson"],
}


def warm_up(folder: Path) -> None:
    """Compile the kernels, on a file large enough to need them all."""
    if not (path := folder / "warm.laz").exists():
        street_scene(300_000).write(path)
        for flags in OURS.values():
            run_once(reduction(path, folder, *flags))


@dataclass
class Bench:
    cloud: Path
    folder: Path
    runs: int

    def others(self) -> None:
        """Every method beside the laspy floor, PDAL's filters and CloudCompare, as installed."""
        xyz = laspy.read(self.cloud).xyz.T.copy()
        cell, radius = (
            pdal_optd.reduce(xyz.T, percent=10, method=name).spacing
            for name in ("voxel", "poisson")
        )
        commands = {
            "laspy floor": [sys.executable, "-c", FLOOR, self.cloud, self.folder / "floor.laz"],
            **{name: reduction(self.cloud, self.folder, *flags) for name, flags in OURS.items()},
        }
        stages = {
            "filters.voxeldownsize": {"cell": cell, "mode": "first"},
            "filters.voxelcentroidnearestneighbor": {"cell": cell},
            "filters.sample": {"radius": radius},
        }
        for name, options in stages.items() if find_pdal() else ():
            commands[name] = pdal_command(self.cloud, {"type": name, **options}, self.folder)
        if shutil.which("CloudCompare"):  # Debian's reads no LAZ, so it is spared decompressing
            write_ply(
                ply := self.folder / "in.ply",
                dict(zip("xyz", xyz - xyz.min(axis=1, keepdims=True))),
            )
            save = ["-C_EXPORT_FMT", "PLY", "-SAVE_CLOUDS", "FILE", self.folder / "spaced.ply"]
            commands["CloudCompare, PLY to PLY"] = cloudcompare(
                "-O", ply, "-SS", "SPATIAL", radius, *save
            )
        warm_up(self.folder)
        costs = race(commands, self.runs, warm_up=False)
        if find_pdal():
            print(f"  (filters.sample: {point_count(self.folder / 'pdal.laz') / xyz.shape[1]:.1%})")
        default = costs["default"]
        for name, limit in (
            ("coverage 65", 1.2),
            ("preserve_objects", 3),
            ("tin", 4),
            ("surface", 4),
        ):
            verdict(f"{name} against the default", costs[name].seconds / default.seconds, limit)
        for name, other, limit in (
            ("preserve_intensity", "surface", 1.5),
            ("voxel", "filters.voxeldownsize", 1),
            ("centroid", "filters.voxelcentroidnearestneighbor", 0.5),
            ("poisson", "filters.sample", 1),
        ):
            if other in costs:
                verdict(
                    f"{name} against {other}", costs[name].seconds / costs[other].seconds, limit
                )
        verdict("tin: peak GB", costs["tin"].peak / 1e9, 1.5)
        for name, limit in (("default", 60), ("surface", 120)):
            verdict(f"{name}: peak bytes a point", costs[name].peak / xyz.shape[1], limit)

    def floor(self) -> None:
        """The default and the floor alone, often enough to tell a few percent apart."""
        commands = {
            "laspy floor": [sys.executable, "-c", FLOOR, self.cloud, self.folder / "floor.laz"],
            "default": reduction(self.cloud, self.folder),
        }
        floor, default = race(commands, 5 * self.runs).values()
        verdict("The default against the laspy floor", default.seconds / floor.seconds, 1.2)

    def filter(self) -> None:
        stages = {
            "a filter that only returns a mask": {
                "type": "filters.python",
                "module": "mask",
                "function": "f",
                "source": MASK_ONLY,
            },
            "the OptD filter": stage_json(Options(percent=10)),
        }
        commands = {
            name: pdal_command(self.cloud, stage, self.folder) for name, stage in stages.items()
        }
        floor, ours = race(commands, self.runs).values()
        verdict(
            "The filter against one that only returns a mask", ours.seconds / floor.seconds, 1.15
        )

    def threads(self) -> None:
        cloud = laspy.read(self.cloud)
        spin = numba.njit(nogil=True)(
            lambda values: sum([np.sin(values + n).sum() for n in range(4000)])
        )
        works: dict[str, Callable[[], object]] = {
            "ranking": lambda: pdal_optd.rank(cloud),
            "arithmetic alone": lambda: in_parallel(spin, [np.arange(1000.0)] * 16),
        }
        speed_ups: dict[str, list[float]] = {name: [] for name in works}
        for _ in range(2 * self.runs + 1):
            for name, work in works.items():
                seconds = []
                for numba.config.NUMBA_NUM_THREADS in (1, 2):
                    start = time.perf_counter()
                    work()
                    seconds.append(time.perf_counter() - start)
                speed_ups[name].append(seconds[0] / seconds[1])
        ranking, arithmetic = (statistics.median(gains[1:]) for gains in speed_ups.values())
        print(f"  a second thread gains {ranking:.2f} in ranking, {arithmetic:.2f} in arithmetic")
        verdict("The one gain against the other", ranking / arithmetic, 0.9, at_least=True)

    def growth(self) -> None:
        cloud = laspy.read(self.cloud)
        cloud.points = cloud.points[np.arange(len(cloud) // 10)]
        cloud.write(tenth := self.folder / "tenth.laz")
        warm_up(self.folder)
        for name, options in OURS.items():
            commands = {
                f"{name}, a tenth": reduction(tenth, self.folder, *options),
                f"{name}, all": reduction(self.cloud, self.folder, *options),
            }
            small, large = race(commands, self.runs, warm_up=False).values()
            verdict(f"{name}: time for 10 times the points", large.seconds / small.seconds, 12)
            verdict(f"{name}: memory for 10 times the points", large.peak / small.peak, 12)

    def shapes(self) -> None:
        size = 5_000_000
        n, random = np.arange(size), np.random.default_rng(0)
        x, y, zero = n % 2500 * 0.2, n // 2500 * 0.2, np.zeros(size)
        # The density falls with the square of the range, by 1,000 from 2 m to 63 m.
        around = 2 * 1000 ** (random.random(size) / 2) * np.exp(2j * np.pi * n / size)
        shapes = {
            "plane": (x, y, 0.1 * x + 0.05 * y),
            "sawtooth": (x, y, n % 2),
            "one long strip": (n * 0.01, zero, np.sin(n / 3000) + random.normal(0, 0.05, size)),
            "line": (n * 0.01, n * 0.02, n * 0.005),
            "one growing sawtooth": (n * 0.01, zero, n % 2 * n * 0.001),
            "duplicates": (zero, zero, zero),
            "dense at the scanner": (around.real, around.imag, 0.3 * np.sin(around.real)),
        }
        files = {
            name: write_xyz(self.folder / f"{name}.laz", np.stack(xyz, axis=1))
            for name, xyz in shapes.items()
        }
        warm_up(self.folder)
        for method in ("default", "surface"):
            commands = {
                f"{method}, {name}": reduction(path, self.folder, *OURS[method])
                for name, path in ({"usual": self.cloud} | files).items()
            }
            usual, *costs = race(commands, self.runs, warm_up=False).values()
            for name, cost in zip(shapes, costs):
                ratio = cost.seconds / size / (usual.seconds / point_count(self.cloud))
                verdict(f"{method}: time per point, {name}", ratio, 3)

    def small(self) -> None:
        street_scene(1000).write(path := self.folder / "small.laz")
        commands = {
            "import numba, laspy": [sys.executable, "-c", "import numba, laspy"],
            "1,000 points": reduction(path, self.folder),
            "optd --help": [*OPTD, "--help"],
        }
        imports, ours, _ = race(commands, 3 * self.runs).values()
        verdict("A 1,000-point file against the imports", ours.seconds / imports.seconds, 2)

    def text(self) -> None:
        np.savetxt(
            path := self.folder / "cloud.txt", laspy.read(self.cloud).xyz[:3_000_000], "%.3f"
        )
        parse = [sys.executable, "-c", "import numpy, sys; numpy.loadtxt(sys.argv[1])", path]
        race(
            {
                "numpy.loadtxt alone": parse,
                "optd reduce, text to text": [
                    *OPTD,
                    "reduce",
                    path,
                    self.folder / "out.txt",
                    "--percent",
                    10,
                ],
            },
            self.runs,
        )


PARTS = (
    "others",
    "floor",
    "filter",
    "threads",
    "growth",
    "shapes",
    "small",
    "text",
)


def main() -> None:
    arguments = read_arguments(
        __doc__, PARTS, cloud="LAS or LAZ; default: 10.4 million generated points"
    )
    with tempfile.TemporaryDirectory() as scratch:
        cloud = arguments.cloud or tile(street_scene(), Path(scratch, "streets.laz"), 2, 8)
        print(f"{cloud.name}: {point_count(cloud):,} points, LAZ to LAZ, 10 %; {machine()}")
        for part in arguments.parts:
            if part == "filter" and not find_pdal():
                print(f"PDAL is not installed, so the part {part} is left out.")
                continue
            getattr(Bench(cloud.absolute(), Path(scratch), arguments.runs), part)()


if __name__ == "__main__":
    main()

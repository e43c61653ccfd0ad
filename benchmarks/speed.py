"""Speed and memory beside the blind thinners. `make bench CLOUD=big.laz PARTS="floor small"`."""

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
    machine,
    pdal_command,
    point_count,
    race,
    read_arguments,
    reduction,
    tile,
    verdict,
    write_xyz,
)

import pdal_optd
from pdal_optd.cli.street_scene import street_scene
from pdal_optd.formats.pdal.program import find_pdal
from pdal_optd.kernels.threads import in_parallel
from pdal_optd.metrics.baselines import voxel_size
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


@dataclass
class Bench:
    cloud: Path
    folder: Path
    runs: int

    def floor(self) -> None:
        floor = [sys.executable, "-c", FLOOR, self.cloud, self.folder / "floor.laz"]
        costs = race(
            {
                "laspy: read, every tenth point, write": floor,
                "optd reduce": reduction(self.cloud, self.folder),
            },
            self.runs,
        )
        base, ours = costs.values()
        verdict("optd reduce against the laspy floor", ours.seconds / base.seconds, 1.35)
        verdict("Peak memory, bytes a point", ours.peak / point_count(self.cloud), 60)

    def pdal(self) -> None:
        xyz = laspy.read(self.cloud).xyz.T.copy()
        cell = voxel_size(xyz, xyz.shape[1] // 10)
        stages = {
            "filters.decimation": {"step": 10},
            "filters.voxeldownsize": {"cell": cell, "mode": "first"},
            "filters.sample": {"radius": 0.72 * cell},
        }
        commands = {
            name: pdal_command(self.cloud, {"type": name, **options}, self.folder)
            for name, options in stages.items()
        }
        for name in list(stages)[1:]:
            race({name: commands[name]}, 1, warm_up=False)
            print(
                f"  (it keeps {100 * point_count(self.folder / 'pdal.laz') / xyz.shape[1]:.1f} %)"
            )
        costs = race(
            commands | {"optd reduce": reduction(self.cloud, self.folder)}, self.runs, warm_up=False
        )
        for name in stages:
            verdict(
                f"optd reduce against {name}", costs["optd reduce"].seconds / costs[name].seconds, 1
            )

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
        print(
            "  arithmetic alone gains "
            f"{statistics.median(speed_ups['arithmetic alone'][1:]):.2f} times on this machine"
        )
        verdict(
            "The ranking on 2 threads against 1",
            statistics.median(speed_ups["ranking"][1:]),
            1.7,
            at_least=True,
        )

    def growth(self) -> None:
        cloud = laspy.read(self.cloud)
        cloud.points = cloud.points[np.arange(len(cloud) // 10)]
        cloud.write(tenth := self.folder / "tenth.laz")
        for name, options in (
            ("default", []),
            ("preserve_objects", ["--preserve-objects"]),
            ("tin", ["--method", "tin"]),
        ):
            commands = {
                f"{name}, a tenth": reduction(tenth, self.folder, *options),
                f"{name}, all": reduction(self.cloud, self.folder, *options),
            }
            small, large = race(commands, self.runs).values()
            verdict(f"{name}: time for 10 times the points", large.seconds / small.seconds, 12)
            verdict(f"{name}: memory for 10 times the points", large.peak / small.peak, 12)

    def _option(self, name: str, *options: str) -> None:
        usual, other = race(
            {
                "default": reduction(self.cloud, self.folder),
                name: reduction(self.cloud, self.folder, *options),
            },
            self.runs,
        ).values()
        verdict(f"{name} against the default", other.seconds / usual.seconds, 3)

    def objects(self) -> None:
        self._option("preserve_objects", "--preserve-objects")

    def tin(self) -> None:
        self._option("tin", "--method", "tin")

    def shapes(self) -> None:
        size = 5_000_000
        n, random = np.arange(size), np.random.default_rng(0)
        x, y, zero = n % 2500 * 0.2, n // 2500 * 0.2, np.zeros(size)
        shapes = {
            "plane": (x, y, 0.1 * x + 0.05 * y),
            "sawtooth": (x, y, n % 2),
            "one long strip": (n * 0.01, zero, np.sin(n / 3000) + random.normal(0, 0.05, size)),
            "one long sawtooth": (n * 0.01, zero, n % 7),
            "one growing sawtooth": (n * 0.01, zero, n % 2 * n * 0.001),
            "duplicates": (zero, zero, zero),
        }
        files = {
            name: write_xyz(self.folder / f"{name}.laz", np.stack(xyz, axis=1))
            for name, xyz in shapes.items()
        }
        costs = race(
            {
                name: reduction(path, self.folder)
                for name, path in ({"usual": self.cloud} | files).items()
            },
            self.runs,
        )
        usual = costs["usual"].seconds / point_count(self.cloud)
        for name in shapes:
            verdict(f"Time per point, {name}", costs[name].seconds / size / usual, 3)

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
    "floor",
    "pdal",
    "filter",
    "threads",
    "growth",
    "objects",
    "tin",
    "shapes",
    "small",
    "text",
)


def main() -> None:
    arguments = read_arguments(__doc__, PARTS, "LAS or LAZ; default: 10.4 million generated points")
    with tempfile.TemporaryDirectory() as scratch:
        cloud = arguments.cloud or tile(street_scene(), Path(scratch, "streets.laz"), 2, 8)
        print(f"{cloud.name}: {point_count(cloud):,} points, LAZ to LAZ, 10 %; {machine()}")
        for part in arguments.parts:
            if part in ("pdal", "filter") and not find_pdal():
                print(f"PDAL is not installed, so the part {part} is left out.")
                continue
            getattr(Bench(cloud.absolute(), Path(scratch), arguments.runs), part)()


if __name__ == "__main__":
    main()

"""Speed and memory beside the blind thinners. `make bench CLOUD=big.laz PARTS="others small"`."""

import shutil
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import laspy
import numpy as np
from harness import (
    OPTD,
    Command,
    after_removing,
    cloudcompare,
    fresh_run,
    given_or_generated,
    of_release,
    pdal_command,
    point_count,
    race,
    read_arguments,
    reduction,
    run_once,
    thinning,
    verdict,
    warm_up,
)

import pdal_optd
from pdal_optd.cli.street_scene import street_scene
from pdal_optd.formats.pdal.program import find_pdal
from pdal_optd.formats.ply.file import write_ply
from pdal_optd.options import Options
from pdal_optd.stage import stage_json
from pdal_optd.support.free_memory import usable_cores
from pdal_optd.support.package_data import TEMPLATES

FLOOR = (
    "import laspy, sys; las = laspy.read(sys.argv[1]); las.points = las.points[::10].copy(); "
    "las.write(sys.argv[2])"
)
MASK_ONLY = (
    "import numpy\ndef f(ins, outs):\n outs['Mask'] = m = numpy.zeros(len(ins['X']), bool); "
    "m[::10] = 1; return True"
)

TARGETS = {
    "surface": 2.1,
    "surface, 1 %": 1.6,
    "surface, objects": 2.8,
    "surface, 30 cm": 6,
    "tin": 2.5,
    "centroid": 1,
}
BESIDE_OTHERS = (
    "default",
    "coverage 65",
    "preserve_objects",
    "surface",
    "preserve_intensity",
    "voxel",
    "centroid",
    "poisson",
)


@dataclass
class Bench:
    cloud: Path
    folder: Path
    runs: int
    earlier: Path | None
    wrench: Path | None

    def targets(self) -> None:
        """The methods that choose best, as multiples of the default's time."""
        commands = {name: thinning(name, self.cloud, self.folder) for name in ("default", *TARGETS)}
        commands["optd run, template basic"] = fresh_run(
            TEMPLATES / "basic.yaml", self.folder, self.cloud
        )
        warm_up(self.folder)
        run_once(fresh_run(TEMPLATES / "basic.yaml", self.folder, self.folder / "warm.laz"))
        costs = race(commands, self.runs, warm_up=False)
        for name, limit in (TARGETS | {"optd run, template basic": 8}).items():
            verdict(
                f"{name} against the default", costs[name].seconds / costs["default"].seconds, limit
            )
        for name in ("surface", "tin"):
            verdict(f"{name}: peak GB", costs[name].peak / 1e9, 0.9)

    def _wrench_commands(self, radius: float) -> dict[str, Command]:
        """It uses several cores only on tiles, so it is also given those, cut in advance."""
        with laspy.open(self.cloud) as file:
            side = float((file.header.maxs - file.header.mins)[:2].max()) / 4
        tiles, thin = self.folder / "tiles.vpc", [self.wrench, "thin", "--mode=sample"]
        thin += [f"--step-sample={radius}", f"--threads={usable_cores()}"]
        run_once(
            [
                self.wrench,
                "tile",
                f"--length={side}",
                f"--output={tiles}",
                "--output-format=laz",
                self.cloud,
            ]
        )
        return {
            "pdal_wrench thin": [*thin, "-i", self.cloud, "-o", self.folder / "wrench.laz"],
            "pdal_wrench thin, from tiles": [
                *thin,
                "-i",
                tiles,
                "-o",
                self.folder / "wrench.vpc",
                "--output-format=laz",
            ],
        }

    def others(self) -> None:
        """Every method beside the laspy floor, PDAL's filters and CloudCompare, as installed."""
        xyz = laspy.read(self.cloud).xyz.T.copy()
        cell, radius = (
            pdal_optd.reduce(xyz.T, percent=10, method=name).spacing
            for name in ("voxel", "poisson")
        )
        commands = {
            "laspy floor": [sys.executable, "-c", FLOOR, self.cloud, self.folder / "floor.laz"],
            **{name: thinning(name, self.cloud, self.folder) for name in BESIDE_OTHERS},
        }
        stages = {
            "filters.voxeldownsize": {"cell": cell, "mode": "first"},
            "filters.voxelcentroidnearestneighbor": {"cell": cell},
            "filters.sample": {"radius": radius},
        }
        for name, options in stages.items() if find_pdal() else ():
            commands[name] = pdal_command(self.cloud, {"type": name, **options}, self.folder)
        commands |= self._wrench_commands(radius) if self.wrench else {}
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
        for name, limit in (("coverage 65", 1.2), ("preserve_objects", 3)):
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
        verdict("The default: peak bytes a point", default.peak / xyz.shape[1], 60)

    def floor(self) -> None:
        """The default, the floor and any earlier release; often enough to tell them apart."""
        commands = {
            "laspy floor": [sys.executable, "-c", FLOOR, self.cloud, self.folder / "floor.laz"],
            "default": reduction(self.cloud, self.folder),
        }
        if self.earlier:
            commands["the earlier release"] = of_release(self.earlier, commands["default"])
        floor, default, *earlier = race(commands, 3 * self.runs).values()
        for its in earlier:
            verdict("The default against the earlier release", default.seconds / its.seconds, 1)
        verdict("The default against the laspy floor", default.seconds / floor.seconds, 1.3)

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

    def first(self) -> None:
        """What an empty cache of compiled code costs, beside any earlier release."""
        street_scene(300_000).write(path := self.folder / "first.laz")
        commands = {name: thinning(name, path, self.folder) for name in ("surface", "tin")}
        commands["optd demo"] = after_removing(
            demo := self.folder / "demo", [*OPTD, "demo", "-o", demo]
        )
        cache = self.folder / "cache"
        for name, command in commands.items():
            releases = {"": command}
            if self.earlier:
                releases[", earlier"] = of_release(self.earlier, command)
            extra = []
            for release, its in releases.items():
                cached = ["env", f"NUMBA_CACHE_DIR={cache}", *its]
                both = {f"{name}{release}, first": after_removing(cache, cached), "  again": cached}
                first, again = race(both, self.runs, warm_up=False).values()
                extra.append(first.seconds - again.seconds * (name != "optd demo"))
            if self.earlier:
                verdict(f"{name}: against the earlier release", extra[0] / extra[1], 0.5)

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
    "targets",
    "others",
    "floor",
    "filter",
    "first",
    "small",
    "text",
)


def main() -> None:
    arguments = read_arguments(
        __doc__,
        PARTS,
        cloud="LAS or LAZ; default: 10.4 million generated points",
        earlier="a checkout of an earlier release, to time beside this one",
        wrench="pdal_wrench, which comes with QGIS",
    )
    with tempfile.TemporaryDirectory() as scratch:
        cloud = given_or_generated(arguments.cloud, Path(scratch))
        for part in arguments.parts:
            if part == "filter" and not find_pdal():
                print(f"PDAL is not installed, so the part {part} is left out.")
                continue
            getattr(
                Bench(cloud, Path(scratch), arguments.runs, arguments.earlier, arguments.wrench),
                part,
            )()


if __name__ == "__main__":
    main()

"""The workflow, surveys and files larger than memory. `make scale CLOUD=forest.laz PARTS=spill`."""

import math
import tempfile
import time
from dataclasses import dataclass, replace
from pathlib import Path

import laspy
import numpy as np
from harness import (
    OPTD,
    Command,
    fresh_run,
    machine,
    point_count,
    race,
    read_arguments,
    reduction,
    tile,
    verdict,
)

from pdal_optd import reduce
from pdal_optd.cli.street_scene import write_scene
from pdal_optd.cloud import as_cloud
from pdal_optd.errors import silently
from pdal_optd.files.file_reduction import FileReduction
from pdal_optd.files.reduce_file import reduce_file
from pdal_optd.metrics.reference import Reference
from pdal_optd.options import Options
from pdal_optd.support.package_data import TEMPLATES

FOUR_SHARES = "sweep: {percent: [2, 5, 10, 20]}\nobjectives: {points: min, gap_max: min}"
SURVEY = "survey: true\nsweep:\n  percent: {}"
IN_PARTS = [
    ("mesh_rmse", {"method": "surface"}),
    ("tin_rmse", {"method": "surface"}),
    ("mesh_rmse", {"method": "surface", "preserve_objects": True}),
    ("mesh_rmse", {"method": "surface", "smooth": "svd"}),
    ("intensity_rmse", {"preserve_intensity": True}),
    ("mesh_rmse", {"preserve_objects": True}),
    ("tin_rmse", {"method": "tin", "only_classes": 2}),
    ("nearest_rmse", {"method": "poisson"}),
]


def recursive_douglas_peucker(profile: np.ndarray, tolerance: float) -> int:
    """How many inner points stay."""
    if len(profile) < 3:
        return 0
    run, rise = profile[-1] - profile[0]
    inner = profile[1:-1] - profile[0]
    distances = abs(inner[:, 0] * rise - inner[:, 1] * run) / (math.hypot(run, rise) or 1)
    if distances[split := int(distances.argmax())] <= tolerance:
        return 0
    return 1 + sum(
        recursive_douglas_peucker(side, tolerance)
        for side in (profile[: split + 2], profile[split + 1 :])
    )


@dataclass
class Bench:
    cloud: Path
    folder: Path
    runs: int
    tiles: Path | None
    large: Path | None

    def _fresh_run(self, config: Path, *arguments: object) -> Command:
        return fresh_run(config, self.folder, *arguments)

    def paper(self) -> None:
        """The papers' procedure: simplify every strip, count, adjust the tolerance, and repeat."""
        one, job = race(
            {
                "optd reduce": reduction(self.cloud, self.folder),
                "seven candidates and the report": self._fresh_run(
                    TEMPLATES / "paper.yaml", self.cloud
                ),
            },
            self.runs,
        ).values()
        verdict("The paper's job against one reduction", job.seconds / one.seconds, 20)
        ours = reduce(laspy.read(self.cloud), percent=10)  # for its strips
        xyz, along = laspy.read(self.cloud).xyz, "xy".index(ours.axis)
        for percent in (10, 60):
            started, low, high, rounds, kept = time.perf_counter(), 1e-3, 100.0, 0, 0.0
            strip = (xyz[:, 1 - along] - xyz[:, 1 - along].min()) // ours.strip_width
            order = np.lexsort((xyz[:, 2], xyz[:, along], strip))
            profiles = np.split(
                xyz[order][:, [along, 2]], np.flatnonzero(np.diff(strip[order])) + 1
            )
            while abs(kept - percent) > 0.05 and rounds < 30:
                tolerance, rounds = math.sqrt(low * high), rounds + 1
                kept = (
                    100
                    * sum(
                        min(len(p), 2) + recursive_douglas_peucker(p, tolerance) for p in profiles
                    )
                    / len(xyz)
                )
                low, high = (tolerance, high) if kept > percent else (low, tolerance)
            print(
                f"  the papers' search for {percent} %: "
                f"{time.perf_counter() - started:.1f} s, {rounds} rounds, {kept:.2f} % kept"
            )

    def _mosaic(self, name: str, points: float) -> Path:
        copies = points / point_count(self.cloud)
        across = round(math.sqrt(copies))
        return tile(laspy.read(self.cloud), self.folder / name, across, math.ceil(copies / across))

    def workflow(self) -> None:
        """Whole runs against one reduction of the same points."""
        (strips := self.folder / "strips.yaml").write_text(FOUR_SHARES)
        (survey := self.folder / "survey.yaml").write_text(SURVEY.format(10))
        large = self._mosaic("mosaic.laz", 1e7) if self.large is None else self.large
        for cloud, limit in ((self.cloud, 8), (large, 12)):
            print(f"  {point_count(cloud):,} points")
            commands = {
                "optd reduce": reduction(cloud, self.folder),
                "four shares with strips": self._fresh_run(strips, cloud),
                "the template basic, with surface": self._fresh_run(
                    TEMPLATES / "basic.yaml", cloud
                ),
            }
            one, four, _ = race(commands, self.runs, warm_up=cloud != large).values()
            verdict("Four shares against one reduction", four.seconds / one.seconds, limit)
        verdict("Their largest process, GB", four.peak / 1e9, 1.5)
        if self.tiles:
            commands = {
                "optd reduce, of the merged tiles": reduction(
                    self._merged(self.tiles), self.folder
                ),
                "the survey, one candidate": self._fresh_run(survey, self.tiles),
            }
            one, tiled = race(commands, self.runs).values()
            verdict("The survey against one reduction", tiled.seconds / one.seconds, 10)

    def _merged(self, tiles: Path) -> Path:
        first, *others = map(laspy.read, sorted(tiles.glob("*.laz")))
        with laspy.open(merged := self.folder / "merged.laz", "w", header=first.header) as writer:
            for las in (first, *others):
                writer.write_points(las.points)
        return merged

    def seams(self) -> None:
        """Errors in parts, over those in memory."""
        whole = as_cloud(las := laspy.read(self.cloud))
        for column, given in IN_PARTS:
            if "preserve_intensity" in given and not whole.varying("intensity"):
                continue
            if column == "tin_rmse" and 2 not in whole.classes:
                continue
            options, out = Options.read({"percent": 10, **given}), self.folder / "marked.las"
            with silently():
                reduce_file(
                    FileReduction(
                        self.cloud, out, replace(options, mark="Kept"), memory=1, force=True
                    )
                )
            masks = laspy.read(out).Kept > 0, reduce(las, percent=10, **given).mask
            reference = Reference.of(whole, options)
            parts, held = (reference.compare(mask).statistics.columns()[column] for mask in masks)
            verdict(f"{column} with {given}", parts / held, 1.05)

    def spill(self) -> None:
        large = self._mosaic("large.laz", 1e8)
        print(f"  {point_count(large):,} points")
        commands = {
            "in memory": reduction(large, self.folder),
            "--memory 1GB": [
                *OPTD,
                "reduce",
                large,
                self.folder / "spilled.laz",
                "--percent",
                10,
                "--memory",
                "1GB",
            ],
        }
        held, spilled = race(commands, 1, warm_up=False).values()
        verdict("Peak memory, GB", spilled.peak / 1e9, 1.5)
        verdict("Time against in memory", spilled.seconds / held.seconds, 2)
        print(
            "  the same bytes:",
            (self.folder / "out.laz").read_bytes() == (self.folder / "spilled.laz").read_bytes(),
        )
        flags = ["--method", "surface", "--preserve-objects", "--memory", "1.5GB"]
        (parts,) = race({" ".join(flags): reduction(large, self.folder, *flags)}, 1, False).values()
        verdict("Peak memory, GB", parts.peak / 1e9, 1.5)
        print(f"  {point_count(self.folder / 'out.laz'):,} points are kept")

    def _tiles(self, name: str, cloud: laspy.LasData, count: int) -> Path:
        (folder := self.folder / name).mkdir()
        steps, side = [int(np.ptp(cloud[axis])) + 1 for axis in "XY"], math.ceil(math.sqrt(count))
        for number in range(count):
            moved = laspy.LasData(cloud.header.copy(), cloud.points.copy())
            moved.X, moved.Y = (
                moved.X + steps[0] * (number % side),
                moved.Y + steps[1] * (number // side),
            )
            moved.write(folder / f"{number}.laz")
        return folder

    def survey(self) -> None:
        (config := self.folder / "survey.yaml").write_text(SURVEY.format(10))
        small = laspy.read(self.cloud)
        small.points = small.points[np.arange(2000)]
        thousand = self._tiles("thousand", small, 1000)
        race({"dry run, 1,000 tiles": self._fresh_run(config, thousand, "--", "-n")}, 1, False)
        large = laspy.read(self._mosaic("tile.laz", 3e6))
        count = math.ceil(1e8 / len(large))
        command = self._fresh_run(config, self._tiles("many", large, count))
        (cost,) = race({f"{count} tiles of {len(large):,} points": command}, 1, False).values()
        verdict("µs per point", 1e6 * cost.seconds / (count * len(large)), 2)


PARTS = ("paper", "workflow", "seams", "spill", "survey")


def main() -> None:
    arguments = read_arguments(
        __doc__,
        PARTS,
        cloud="LAZ of under a million points; default: generated",
        large="LAZ of about ten million; default: copies of the other",
        tiles="a folder with a small survey",
    )
    with tempfile.TemporaryDirectory(dir=".", prefix=".bench-") as scratch:
        if not (cloud := arguments.cloud):
            write_scene(cloud := Path(scratch, "street.laz"))
        print(f"{cloud.name}: {point_count(cloud):,} points; {machine()}")
        folder = Path(scratch).absolute()
        bench = Bench(cloud.absolute(), folder, arguments.runs, arguments.tiles, arguments.large)
        for part in arguments.parts:
            getattr(bench, part)()


if __name__ == "__main__":
    main()

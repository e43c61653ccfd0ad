"""The workflow, surveys and files larger than memory. `make scale CLOUD=forest.laz PARTS=spill`."""

import math
import os
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import laspy
import numpy as np
from harness import (
    OPTD,
    Command,
    machine,
    point_count,
    race,
    read_arguments,
    reduction,
    run_once,
    tile,
    verdict,
)

from pdal_optd import reduce
from pdal_optd.cli.street_scene import write_scene
from pdal_optd.support.package_data import TEMPLATES

PAPERS_POINTS = 1.134e9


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

    def _fresh_run(self, config: Path, *arguments: object) -> Command:
        return [
            "sh",
            "-c",
            'rm -rf "$0"; exec "$@"',
            self.folder / "run",
            *OPTD,
            "run",
            "-c",
            config,
            "-o",
            self.folder / "run",
            *arguments,
        ]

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
        (config := self.folder / "survey.yaml").write_text("survey: true\nsweep: {percent: 1}\n")
        small = laspy.read(self.cloud)
        small.points = small.points[np.arange(2000)]
        large = laspy.read(self._mosaic("tile.laz", 3e6))
        few, many = self._tiles("few", small, 4), self._tiles("many", large, 4)
        run_once(self._fresh_run(config, few))
        idle, busy = race(
            {
                "4 tiles of 2,000 points": self._fresh_run(config, few),
                f"4 tiles of {len(large):,} points": self._fresh_run(config, many),
            },
            1,
            warm_up=False,
        ).values()
        cores, jobs = len(os.sched_getaffinity(0)), 4 * 4 + 7
        per_job, per_point = idle.seconds / jobs, (busy.seconds - idle.seconds) / (4 * len(large))
        print(f"  {per_job:.2f} s per job and {per_point * 1e6:.2f} µs per point, on {cores} cores")
        hours = (PAPERS_POINTS * per_point + (4 * 1000 + 7) * per_job) / 3600
        print(f"  an estimate for {PAPERS_POINTS:.3g} points in 1,000 tiles: {hours:.1f} h")
        race(
            {
                "dry run, 1,000 tiles": self._fresh_run(
                    config, self._tiles("thousand", small, 1000), "--", "--dry-run"
                )
            },
            1,
            warm_up=False,
        )


PARTS = ("paper", "spill", "survey")


def main() -> None:
    arguments = read_arguments(__doc__, PARTS, "LAZ of under a million points; default: generated")
    with tempfile.TemporaryDirectory(dir=".", prefix=".bench-") as scratch:
        if not (cloud := arguments.cloud):
            write_scene(cloud := Path(scratch, "street.laz"))
        print(f"{cloud.name}: {point_count(cloud):,} points; {machine()}")
        for part in arguments.parts:
            getattr(Bench(cloud.absolute(), Path(scratch).absolute(), arguments.runs), part)()


if __name__ == "__main__":
    main()

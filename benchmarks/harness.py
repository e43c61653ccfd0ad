"""Time whole processes against each other, and make the clouds to time them on."""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import laspy
import numpy as np

from pdal_optd.cli.street_scene import street_scene
from pdal_optd.formats.pdal.program import find_pdal, pdal_version
from pdal_optd.version import __version__

# An installed package has its bytecode. Without it, each timed run would parse all sources anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

Command = list[object]
OPTD: Command = [Path(sys.executable).with_name("optd")]
REDUCTIONS = {
    "default": "--percent 10",
    "coverage 65": "--percent 10 --coverage 65",
    "preserve_objects": "--percent 10 --preserve-objects",
    "tin": "--percent 10 --method tin",
    "surface": "--percent 10 --method surface",
    "surface, 1 %": "--percent 1 --method surface",
    "surface, objects": "--percent 10 --method surface --preserve-objects",
    "surface, 30 cm": "--method surface --max-error 0.3",
    "preserve_intensity": "--percent 10 --preserve-intensity",
    "voxel": "--percent 10 --method voxel",
    "centroid": "--percent 10 --method centroid",
    "poisson": "--percent 10 --method poisson",
}
# A child's peak memory counts that of the process that forked it, so a small one does the forking.
_TIMER = """
import contextlib, ctypes, os, sys, time
ctypes.CDLL(None).prctl(36, 1, 0, 0, 0)  # PR_SET_CHILD_SUBREAPER: orphans become its children
start = time.perf_counter()
silent = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
process = os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ, file_actions=silent)
_, status, usage = os.wait4(process, 0)
seconds, usages = time.perf_counter() - start, [usage]
with contextlib.suppress(ChildProcessError):  # a workflow's workers end as orphans
    while True:
        usages.append(os.wait4(-1, 0)[2])
busy = sum(usage.ru_utime + usage.ru_stime for usage in usages)
print(seconds, max(usage.ru_maxrss for usage in usages) * 1024, busy)
sys.exit(status != 0)
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    peak: float
    busy: float  # seconds of all cores together


def run_once(command: Command) -> Cost:
    done = subprocess.run(
        [sys.executable, "-S", "-c", _TIMER, *map(str, command)], capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(f"{command} failed:\n{done.stderr}")
    return Cost(*map(float, done.stdout.split()))


def allow_tin_on_whole_clouds() -> None:
    """The comparisons give it more than terrain on purpose, so its warnings would be clutter."""
    warnings.filterwarnings("ignore", "tin (is for|makes)")


def race(commands: dict[str, Command], runs: int, warm_up: bool = True) -> dict[str, Cost]:
    """Medians of runs taken in turn, so that a busy spell on the machine hits all alike."""
    rounds = [
        {name: run_once(command) for name, command in commands.items()}
        for _ in range(runs + warm_up)
    ][warm_up:]
    costs = {
        name: Cost(
            statistics.median(r[name].seconds for r in rounds),
            statistics.median(r[name].peak for r in rounds),
            statistics.median(r[name].busy for r in rounds),
        )
        for name in commands
    }
    for name, cost in costs.items():
        print(f"  {name:<44}{cost.seconds:8.2f} s{cost.peak / 1e6:8.0f} MB", flush=True)
    return costs


def verdict(measure: str, value: float, limit: float, at_least: bool = False) -> None:
    met = value >= limit if at_least else value <= limit
    print(
        f"{measure}: {value:.3g} (target at {'least' if at_least else 'most'} {limit:g}: "
        f"{'met' if met else 'MISSED'})",
        flush=True,
    )


def reduction(source: Path, folder: Path, *options: object) -> Command:
    return [*OPTD, "reduce", source, folder / "out.laz", "--percent", 10, *options]


def thinning(name: str, source: Path, folder: Path) -> Command:
    """One of the REDUCTIONS."""
    return [*OPTD, "reduce", source, folder / "out.laz", *REDUCTIONS[name].split()]


def warm_up(folder: Path) -> None:
    """Compile the kernels, on a file large enough to need them all."""
    if not (path := folder / "warm.laz").exists():
        street_scene(1_100_000).write(path)
        for name in REDUCTIONS:
            run_once(thinning(name, path, folder))


def after_removing(folder: Path, command: Command) -> Command:
    return ["sh", "-c", 'rm -rf "$0"; exec "$@"', folder, *command]


def fresh_run(config: Path, folder: Path, *arguments: object) -> Command:
    run = folder / "run"
    return after_removing(run, [*OPTD, "run", "-c", config, "-o", run, *arguments])


def of_release(checkout: Path, command: Command) -> Command:
    """The same command, run by the code in another checkout."""
    return ["env", "PYTHONSAFEPATH=1", f"PYTHONPATH={checkout.absolute()}", *command]


def pdal_command(source: Path, stage: dict[str, object], folder: Path) -> Command:
    writer = {"type": "writers.las", "filename": str(folder / "pdal.laz"), "forward": "all"}
    with tempfile.NamedTemporaryFile("w", suffix=".json", dir=folder, delete=False) as file:
        json.dump([{"type": "readers.las", "filename": str(source)}, stage, writer], file)
    return [find_pdal(), "pipeline", file.name]


def cloudcompare(*arguments: object) -> Command:
    silent = ["-SILENT", "-AUTO_SAVE", "OFF"]
    return ["env", "QT_QPA_PLATFORM=offscreen", "CloudCompare", *silent, *arguments]


def point_count(path: Path) -> int:
    with laspy.open(path) as reader:
        return int(reader.header.point_count)


def clouds_in(folder: Path | None) -> dict[str, Path]:
    """The LAZ files in a `folder`, by their names."""
    found = {path.stem: path for path in folder.glob("*.laz")} if folder else {}
    if folder and not found:
        sys.exit(f"{folder} has no .laz files. Name the folder that holds the clouds.")
    return found


def tile(cloud: laspy.LasData, target: Path, across: int, along: int) -> Path:
    """Write copies of a cloud side by side."""
    steps = [int(np.ptp(cloud.points.array[axis])) + 1 for axis in "XY"]
    with laspy.open(target, "w", header=cloud.header) as writer:
        for place in range(across * along):
            shifted = cloud.points.copy()
            for axis, step, shift in zip("XY", steps, divmod(place, along)):
                shifted.array[axis] += step * shift
            writer.write_points(shifted)
    return target


def given_or_generated(cloud: Path | None, folder: Path) -> Path:
    """The `cloud`, or else 10.4 million points of generated streets."""
    cloud = cloud or tile(street_scene(), folder / "streets.laz", 2, 8)
    print(f"{cloud.name}: {point_count(cloud):,} points, LAZ to LAZ; {machine()}")
    return cloud.absolute()


def write_xyz(target: Path, xyz: np.ndarray) -> Path:
    cloud = laspy.create(point_format=1)
    cloud.header.scales = np.full(3, 0.001)
    cloud.xyz = xyz
    cloud.write(target)
    return target


def machine() -> str:
    pdal = f"PDAL {pdal_version()}" if find_pdal() else "no PDAL"
    return (
        f"{len(os.sched_getaffinity(0))} cores, Python {sys.version.split()[0]}, {pdal}, "
        f"pdal-optd {__version__}, {time.strftime('%Y-%m-%d')}"
    )


def read_arguments(
    description: str | None, parts: tuple[str, ...], **paths: str
) -> argparse.Namespace:
    """`paths` says what kind of file or folder each flag wants."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"default: all of {', '.join(parts)}")
    for flag, meaning in paths.items():
        parser.add_argument(f"--{flag}", type=Path, help=meaning)
    parser.add_argument("--runs", type=int, default=3)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")
    arguments.parts = arguments.parts or parts
    return arguments

"""The survey workflow on as many points as the 2020 paper has. `make billion POINTS=2e8`."""

import argparse
import csv
import math
import os
import struct
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import laspy
import numpy as np
from harness import fresh_run, machine, point_count, run_once

from pdal_optd.cli.street_scene import POLE, ROAD, SIGN, WIRE, street_scene

PAPERS_POINTS = 1.134e9
CONFIG = "survey: true\nsweep: {percent: 1, method: surface, preserve_objects: true}"
OBJECTS = {"poles": POLE, "signs": SIGN, "wires": WIRE}
_TILE_POINTS, _KINDS_OF_TILE = 5_000_000, 4
_OFFSETS, _BOUNDS = 155, 179  # where a LAS header has them, as doubles in the order X, Y, Z
_SECONDS_PER_LOOK = 1


def moved(laz: bytes, step: np.ndarray) -> bytearray:
    """The same file elsewhere. Only its header changes, which spares compressing it again."""
    copy = bytearray(laz)
    for start, steps in ((_OFFSETS, step), (_BOUNDS, step.repeat(2))):
        layout = f"<{len(steps)}d"
        struct.pack_into(layout, copy, start, *(struct.unpack_from(layout, laz, start) + steps))
    return copy


def write_tiles(folder: Path, points: float) -> np.ndarray:
    """Generated streets side by side, in a square. Returns how many points each class has."""
    count = math.ceil(points / _TILE_POINTS)
    across, classes = math.ceil(math.sqrt(count)), np.zeros(256, int)
    folder.mkdir()
    for kind in range(min(_KINDS_OF_TILE, count)):
        street = street_scene(_TILE_POINTS, seed=kind)
        street.write(first := folder / "first.laz")
        laz, (length, width, _) = first.read_bytes(), np.round(np.ptp(street.xyz, axis=0))
        road = np.array(street.z)[street.classification == ROAD]  # in the order of its length
        climb = np.round(np.median(road[-1000:]) - np.median(road[:1000]), 2)
        first.unlink()
        for number in (numbers := range(kind, count, _KINDS_OF_TILE)):
            along, aside = divmod(number, across)
            step = np.array([along * length, aside * width, along * climb])
            (folder / f"{number}.laz").write_bytes(moved(laz, step))
        classes += len(numbers) * np.bincount(street.classification, minlength=256)
    return classes


def bytes_in(folder: Path) -> int:
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(FileNotFoundError):  # a job has just removed it
                total += os.lstat(os.path.join(parent, name)).st_size
    return total


def memory_of_all_programs() -> int:
    """The machine's, without the files that it caches."""
    return 1024 * int(Path("/proc/meminfo").read_text().split("AnonPages:")[1].split()[0])


@dataclass
class Peaks:
    memory: int = 0
    disk: int = 0


@contextmanager
def watching(folder: Path) -> Iterator[Peaks]:
    """The most that the `folder` holds, and that all processes together take more than before."""
    peaks, before, over = Peaks(), memory_of_all_programs(), threading.Event()

    def watch() -> None:
        while not over.wait(_SECONDS_PER_LOOK):
            peaks.memory = max(peaks.memory, memory_of_all_programs() - before)
            peaks.disk = max(peaks.disk, bytes_in(folder))

    (watcher := threading.Thread(target=watch)).start()
    try:
        yield peaks
    finally:
        over.set()
        watcher.join()


def print_what_is_kept(result: Path, classes: np.ndarray) -> None:
    """Counted in the written tiles, and not taken from the run's own figures."""
    kept = np.zeros(256, int)
    for tile in result.rglob("*.laz"):
        kept += np.bincount(laspy.read(tile).classification, minlength=256)
    shares = ", ".join(f"{name} {kept[c] / classes[c]:.0%}" for name, c in OBJECTS.items())
    print(f"  kept: {kept.sum():,} points, or {kept.sum() / classes.sum():.4%}; of {shares}")
    with (result / "candidates.csv").open(encoding="utf-8-sig") as table:
        (row,) = csv.DictReader(table)
    print(f"  mesh_rmse {float(row['mesh_rmse']):.4f}, tin_rmse {float(row['tin_rmse']):.4f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=float, default=PAPERS_POINTS)
    wanted = parser.parse_args().points
    with tempfile.TemporaryDirectory(dir=".", prefix=".bench-") as scratch:
        folder = Path(scratch).absolute()
        (config := folder / "survey.yaml").write_text(CONFIG)
        classes = write_tiles(tiles := folder / "tiles", wanted)
        sizes = [point_count(tile) for tile in tiles.iterdir()]
        print(f"{sum(sizes):,} points in {len(sizes)} tiles of {bytes_in(tiles) / 1e9:.1f} GB")
        print(machine(), flush=True)
        with watching(run := folder / "run") as peaks:
            cost = run_once(fresh_run(config, folder, tiles))
        print(f"  {cost.seconds / 60:.1f} min, with {cost.busy / cost.seconds:.1f} cores busy")
        print(f"  memory: {peaks.memory / 1e9:.2f} GB, and {cost.peak / 1e9:.2f} in one process")
        print(f"  disk: {peaks.disk / 1e9:.2f} GB, and {bytes_in(run) / 1e9:.2f} at the end")
        print_what_is_kept(run / "survey", classes)
        print(f"  {1e6 * cost.seconds / sum(sizes):.2f} µs per point")


if __name__ == "__main__":
    main()

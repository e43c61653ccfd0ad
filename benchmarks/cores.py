"""How much of a reduction is serial, and what a second core gains. `make cores CLOUD=big.laz`."""

import os
import statistics
import sys
import tempfile
from pathlib import Path

from harness import (
    OPTD,
    given_or_generated,
    race,
    read_arguments,
    run_once,
    thinning,
    verdict,
    warm_up,
)

METHODS = ("default", "surface", "surface, objects", "surface, 30 cm", "tin")
WITH_TARGET = ("surface", "tin")


def gain(cloud: Path, folder: Path, runs: int) -> None:
    """From outside: one core against two, and how long one of the two stands idle."""
    if len(os.sched_getaffinity(0)) < 2:
        sys.exit("This needs two cores.")
    for name in METHODS:
        commands = {
            f"{name}, --cores {n}": [*thinning(name, cloud, folder), "--cores", n] for n in (1, 2)
        }
        one, two = race(commands, runs, warm_up=False).values()
        idle = (2 * two.seconds - two.busy) / two.busy
        print(
            f"{name}: a second core gains {one.seconds / two.seconds:.2f}, "
            f"and idles for {idle:.0%} of the work"
        )


def serial(cloud: Path, folder: Path, runs: int) -> None:
    """From inside: the share of a run on one core that no number of cores could shorten."""
    timed = [
        sys.executable,
        Path(__file__).with_name("divisible_time.py"),
        record := folder / "divisible",
    ]
    for name in METHODS:
        shares = []
        for _ in range(runs):
            cost = run_once([*timed, *thinning(name, cloud, folder)[len(OPTD) :], "--cores", 1])
            divisible, importing = map(float, record.read_text().split())
            shares.append((1 - divisible / cost.seconds, importing / cost.seconds))
        share, of_start = map(statistics.median, zip(*shares))
        print(f"{name}: {share:.0%} is serial, of which {of_start:.0%} comes before reading")
        if name in WITH_TARGET:
            verdict(f"{name}: the serial share", share, 0.15)


PARTS = {"gain": gain, "serial": serial}


def main() -> None:
    arguments = read_arguments(
        __doc__, tuple(PARTS), cloud="LAS or LAZ; default: 10.4 million generated points"
    )
    with tempfile.TemporaryDirectory() as scratch:
        cloud = given_or_generated(arguments.cloud, folder := Path(scratch))
        warm_up(folder)
        for part in arguments.parts:
            PARTS[part](cloud, folder, arguments.runs)


if __name__ == "__main__":
    main()

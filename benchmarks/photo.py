"""Colouring a large cloud from ten photos of 20 megapixels, and finding the cameras of a strip.

`make photo CLOUD=big.laz`.
"""

import json
import tempfile
from argparse import Namespace
from pathlib import Path

import laspy
import numpy as np
from harness import OPTD, machine, race, read_arguments, reduction, tile, verdict
from PIL import Image

from pdal_optd.cli.street_scene import street_scene

SIZE, FOCAL = (5472, 3648), 3650


def save_flight(cloud: Path, path: Path, sees_all: bool) -> Path:
    """Cameras that look straight down in two rows, each on the whole cloud or on a part of it."""
    with laspy.open(cloud) as file:
        low, high = file.header.mins, file.header.maxs
    height = (high - low)[:2].max() * (1.3 if sees_all else 0.45)
    calibration = np.array([[FOCAL, 0, SIZE[0] / 2], [0, FOCAL, SIZE[1] / 2], [0, 0, 1]])
    turn, cameras = np.diag([1, -1, -1]), {}
    for number in range(10):
        place = np.array([(number % 5 + 0.5) / 5, (number // 5 + 0.5) / 2])
        place = 0.4 + 0.2 * place if sees_all else place
        position = [*low[:2] + place * (high - low)[:2], high[2] + height]
        matrix = calibration @ np.column_stack([turn, -turn @ position])
        cameras[f"{number}.jpg"] = {"matrix": matrix.tolist()}
    path.write_text(json.dumps({"format": 1, "cameras": cameras}))
    return path


def save_strip(path: Path, photos: int) -> Path:
    """A control table for a flight along a line, with 18 points in each photo and each in three."""
    random, lines = np.random.default_rng(0), ["point,X,Y,Z,photo,column,row"]
    count = 6 * photos + 12
    ground = np.c_[2.0 * np.arange(count), random.uniform((-25, 0), (25, 15), (count, 2))].round(3)
    for photo in range(photos):
        for point in range(6 * photo, 6 * photo + 18):
            right, up, height = ground[point] - (12 * photo + 17, 0, 60)
            pixels = np.array(SIZE) / 2 + FOCAL * np.array([right, -up]) / -height
            cells = *ground[point], f"{photo}.jpg", *random.normal(pixels, 0.5).round(1)
            lines.append(",".join(map(str, (f"P{point}", *cells))))
    path.write_text("\n".join(lines))
    return path


def time_resection(runs: int) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        strips = {count: save_strip(Path(scratch, f"{count}.csv"), count) for count in (30, 100)}
        commands = {
            f"{count} photos": [*OPTD, "photo", "resect", table, table.with_suffix(".json")]
            for count, table in strips.items()
        }
        verdict(
            "Seconds for 100 photos", race(commands, runs, warm_up=False)["100 photos"].seconds, 60
        )


def time_colouring(arguments: Namespace) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder, random = Path(scratch), np.random.default_rng(0)
        cloud = (arguments.cloud or tile(street_scene(), folder / "streets.laz", 2, 8)).absolute()
        for number in range(10):
            blots = random.integers(0, 256, (SIZE[1] // 8, SIZE[0] // 8, 3), np.uint8)
            Image.fromarray(blots).resize(SIZE).save(folder / f"{number}.jpg", quality=90)
        commands = {"default": reduction(cloud, folder)}
        for name, sees_all in (("a part in each photo", False), ("all in each photo", True)):
            cameras = save_flight(cloud, folder / f"{sees_all}.json", sees_all)
            commands[name] = [
                *OPTD,
                "photo",
                "colour",
                cloud,
                folder / "rgb.laz",
                "--force",
                "--cameras",
                cameras,
            ]
        print(machine())
        (_, default), *others = race(commands, arguments.runs, warm_up=False).items()
    for name, cost in others:
        verdict(f"With {name}, against the default", cost.seconds / default.seconds, 5)
        verdict("Its peak GB", cost.peak / 1e9, 1.5)


def main() -> None:
    parts = ("colour", "resect")
    arguments = read_arguments(__doc__, parts, cloud="LAS or LAZ; default: generated points")
    if "colour" in arguments.parts:
        time_colouring(arguments)
    if "resect" in arguments.parts:
        time_resection(arguments.runs)


if __name__ == "__main__":
    main()

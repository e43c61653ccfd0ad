"""What survives, beside random, voxel and Poisson thinning at the same count.

`make quality DATA=folder` also takes the .laz files of a folder. docs/benchmarks.md says what the
clouds with the names below are.
"""

import argparse
import math
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import laspy
import numpy as np
from harness import cloudcompare, machine

from pdal_optd import reduce
from pdal_optd.cli import street_scene as scene
from pdal_optd.cloud import as_cloud
from pdal_optd.formats.ply.file import write_ply
from pdal_optd.kernels.points import Points, stored_frame
from pdal_optd.methods.gap import gap_net
from pdal_optd.metrics.baselines import random_rows, voxel_rows, voxel_size
from pdal_optd.metrics.measure import Measured, compare
from pdal_optd.options import Options

KITTI = {"poles": 82, "signs": 83, "road": 73}
GENERATED = {"poles": scene.POLE, "signs": scene.SIGN, "wires": scene.WIRE, "road": scene.ROAD}
FOR_OBJECTS: dict[str, dict[str, Any]] = {
    "surface, objects": {"method": "surface", "preserve_objects": True},
    "preserve_objects": {"preserve_objects": True},
    "default": {},
}
FOR_TERRAIN: dict[str, dict[str, Any]] = {"tin": {"method": "tin"}, "default": {}}
FOR_3D: dict[str, dict[str, Any]] = {
    "surface": {"method": "surface"},
    "coverage 65": {"coverage": 65},
    "default": {},
    "tin": {"method": "tin"},
}
IN_3D = ("surface_rmse", "nearest_rmse", "gap_max")


def poisson_rows(xyz: np.ndarray, count: int) -> np.ndarray:
    """A least distance, as in PDAL's filters.sample, searched for until it keeps `count`."""
    points = Points(tuple(xyz), stored_frame(steps=1e6))
    radius = 0.7 * voxel_size(xyz, count)
    for _ in range(12):
        rows = gap_net(points, radius, np.empty(0, np.int64))
        if count <= len(rows) <= 1.005 * count:
            break
        radius *= (len(rows) / count / 1.0025) ** 0.55
    return rows[random_rows(len(rows), min(count, len(rows)))]


def picks(
    cloud: Any, ours: dict[str, dict[str, Any]], **options: Any
) -> tuple[Measured, dict[str, np.ndarray]]:
    original = Measured.of(as_cloud(cloud), Options.read(options))
    picked = {
        name: np.flatnonzero(reduce(cloud, **options, **more).mask[original.rows])
        for name, more in ours.items()
    }
    count = len(picked["default"])
    return original, picked | {
        "random": random_rows(len(original.rows), count),
        "voxel": voxel_rows(original.xyz, count),
        "Poisson": poisson_rows(original.xyz, count),
    }


def thinnings(
    cloud: Any, ours: dict[str, dict[str, Any]], **options: Any
) -> Iterator[tuple[str, dict[str, Any]]]:
    original, picked = picks(cloud, ours, **options)
    for name, rows in picked.items():
        yield name, compare(original, original.subset(rows)).tally.columns()


def in_3d(title: str, cloud: Any) -> None:
    measured = dict(thinnings(cloud, FOR_3D, percent=10))
    voxel = measured.pop("voxel")
    print(f"\n{title} at 10 %, over voxel's ({voxel['surface_rmse']:.3g}): {', '.join(IN_3D)}")
    for name, measures in measured.items():
        ratios = "".join(f"{measures[column] / voxel[column]:8.2f}" for column in IN_3D)
        print(f"  {name:<18}{ratios}", flush=True)


def second_opinion(title: str, cloud: Any) -> None:
    """CloudCompare's distance to the least-squares plane of the 8 nearest kept points."""
    print(f"\n{title} at 10 %: RMS of CloudCompare's cloud-to-cloud distance")
    original, picked = picks(cloud, FOR_3D, percent=10)
    with tempfile.TemporaryDirectory() as scratch:
        whole, some = Path(scratch, "whole.ply"), Path(scratch, "some.ply")
        write_ply(whole, dict(zip("xyz", original.xyz)))
        for name, rows in picked.items():
            write_ply(some, dict(zip("xyz", original.xyz[:, rows])))
            command = cloudcompare("-O", whole, "-O", some, "-C2C_DIST", "-MODEL", "LS", "KNN", 8)
            said = subprocess.run(list(map(str, command)), capture_output=True, text=True).stdout
            (found,) = re.findall(r"Mean distance = (\S+) / std deviation = (\S+)", said)
            print(f"  {name:<18}{math.hypot(*map(float, found)):8.4f}", flush=True)


def objects(title: str, cloud: Any, classes: dict[str, int], percent: float) -> None:
    print(f"\n{title} at {percent} %: {', '.join(classes)} kept (%), largest gap, surface RMSE")
    for name, measures in thinnings(cloud, FOR_OBJECTS, percent=percent):
        shares = "".join(f"{measures[f'kept_class_{code}']:8.1f}" for code in classes.values())
        print(
            f"  {name:<18}{shares}{measures['gap_max']:9.2f}{measures['surface_rmse']:9.4f}",
            flush=True,
        )


def terrain(title: str, cloud: Any) -> None:
    for percent in (2, 10, 50):
        print(f"\n{title}, ground only, at {percent} %: RMSE, largest error")
        for name, measures in thinnings(cloud, FOR_TERRAIN, percent=percent, only_classes=2):
            print(f"  {name:<18}{measures['tin_rmse']:8.3f}{measures['tin_max']:8.2f}", flush=True)


def turned(las: laspy.LasData, degrees: float) -> dict[str, np.ndarray]:
    plan = (las.xyz[:, :2] - las.header.mins[:2]) @ [1, 1j] * np.exp(1j * np.radians(degrees))
    return {"X": plan.real, "Y": plan.imag, "Z": las.z, "Classification": las.classification}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    data = parser.parse_args().data
    real = {path.stem: path for path in data.glob("*.laz")} if data else {}
    print(machine())
    for name, path in sorted(real.items()):
        in_3d(name, laspy.read(path))
    for name in sorted(real.keys() & {"pumps", "town"}) if shutil.which("CloudCompare") else ():
        second_opinion(name, laspy.read(real[name]))
    if "corridor" in real:
        corridor = laspy.read(real["corridor"])
        objects("corridor", corridor, {"wires": 14}, 10)
        objects("corridor turned by 45°", turned(corridor, 45), {"wires": 14}, 10)
    for name in sorted(real.keys() & {"street", "highway"}):
        objects(name, laspy.read(real[name]), KITTI, 10)
    for name in sorted(real.keys() & {"hills", "forest", "town"}):
        terrain(name, laspy.read(real[name]))
    street = scene.street_scene()
    in_3d("generated street", street)
    objects("generated street", street, GENERATED, 2)


if __name__ == "__main__":
    main()

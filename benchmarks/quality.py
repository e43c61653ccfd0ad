"""What survives, beside random, voxel and Poisson thinning at the same count.

`make quality DATA=folder` also takes corridor, street, highway, hills, forest and town (.laz) from
a folder, if they are there. docs/benchmarks.md says what those clouds are.
"""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import laspy
import numpy as np
from harness import machine

from pdal_optd import reduce
from pdal_optd.cli import street_scene as scene
from pdal_optd.cloud import as_cloud
from pdal_optd.formats.pdal.exchange import read_through_pdal, write_ply
from pdal_optd.formats.pdal.program import find_pdal
from pdal_optd.metrics.baselines import random_rows, voxel_rows, voxel_size
from pdal_optd.metrics.measure import Measured, compare
from pdal_optd.options import Options

KITTI = {"poles": 82, "signs": 83, "road": 73}
GENERATED = {"poles": scene.POLE, "signs": scene.SIGN, "wires": scene.WIRE, "road": scene.ROAD}
FOR_OBJECTS: dict[str, dict[str, Any]] = {
    "preserve_objects": {"preserve_objects": True},
    "default": {},
    "as published": {"max_gap": "off"},
}
FOR_TERRAIN: dict[str, dict[str, Any]] = {"tin": {"method": "tin"}, "default": {}}


def poisson_rows(xyz: np.ndarray, count: int) -> np.ndarray:
    """PDAL's filters.sample, with its radius searched for until it keeps `count` to within 2 %."""
    radius = 0.7 * voxel_size(xyz, count)
    with tempfile.TemporaryDirectory() as folder:
        write_ply(
            path := Path(folder, "in.ply"),
            dict(zip("XYZ", xyz)) | {"row": np.arange(xyz.shape[1], dtype=np.uint32)},
        )
        for _ in range(10):
            stages = [
                {"type": "readers.ply", "filename": str(path)},
                {"type": "filters.sample", "radius": radius},
            ]
            rows = read_through_pdal(stages)[0]["row"]
            if count <= len(rows) <= 1.02 * count:
                break
            radius *= (len(rows) / count / 1.01) ** 0.55
    return np.sort(rows[random_rows(len(rows), min(count, len(rows)))])


def thinnings(
    cloud: Any, ours: dict[str, dict[str, Any]], **options: Any
) -> Iterator[tuple[str, dict[str, Any]]]:
    original = Measured.of(as_cloud(cloud), Options.read(options))
    picked = {
        name: np.flatnonzero(reduce(cloud, **options, **more).mask[original.rows])
        for name, more in ours.items()
    }
    count = len(picked["default"])
    picked |= {
        "random": random_rows(len(original.rows), count),
        "voxel": voxel_rows(original.xyz, count),
    }
    if find_pdal():
        picked["filters.sample"] = poisson_rows(original.xyz, count)
    for name, rows in picked.items():
        yield name, compare(original, original.subset(rows)).tally.columns()


def objects(title: str, cloud: Any, classes: dict[str, int], percent: float) -> None:
    print(f"\n{title} at {percent} %: {', '.join(classes)} kept (%), largest gap")
    for name, measures in thinnings(cloud, FOR_OBJECTS, percent=percent):
        shares = "".join(f"{measures[f'kept_class_{code}']:8.1f}" for code in classes.values())
        print(f"  {name:<18}{shares}{measures['gap_max']:9.2f}", flush=True)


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
    for degrees in (0, 45, 90) if "corridor" in real else ():
        objects(
            f"corridor turned by {degrees}°",
            turned(laspy.read(real["corridor"]), degrees),
            {"wires": 14},
            10,
        )
    for name in sorted(real.keys() & {"street", "highway"}):
        objects(name, laspy.read(real[name]), KITTI, 10)
    for name in sorted(real.keys() & {"hills", "forest", "town"}):
        terrain(name, laspy.read(real[name]))
    street = scene.street_scene(5_000_000)
    share = np.isin(street.classification, (scene.POLE, scene.SIGN)).mean()
    objects(
        f"generated street, 5 million points of which {share:.2%} are poles and signs,",
        street,
        GENERATED,
        1,
    )
    terrain("generated street", scene.street_scene())


if __name__ == "__main__":
    main()

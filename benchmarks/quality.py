"""What survives, beside centroid, voxel, Poisson and random thinning at the same count.

`make quality DATA=folder` also takes the .laz files of a folder. docs/benchmarks.md says what the
clouds with the names below are.
"""

import argparse
import math
import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import laspy
import numpy as np
from harness import allow_tin_on_whole_clouds, cloudcompare, clouds_in, machine
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from pdal_optd import rank, reduce
from pdal_optd.cli import street_scene as scene
from pdal_optd.cloud import as_cloud
from pdal_optd.formats.ply.file import write_ply
from pdal_optd.methods.interface import COLOUR_DISTANCES
from pdal_optd.metrics.reference import Reference
from pdal_optd.metrics.statistics import Statistics
from pdal_optd.options import Options

Ways = dict[str, dict[str, Any]]
ROADSIDE = {
    "corridor": {"wires": [14]},
    "street": {"poles": [82], "signs": [83], "trunks": [80]},
    "highway": {"poles": [82], "signs": [83]},
    "campus": {"poles": [87], "signs": [95], "wires": [85, 86], "trunks": [126, 127]},
    "avenue": {"poles": [144], "signs": [145], "trunks": [135]},
}
POSTS = {"campus": [94]}
FACADE_OR_FOLIAGE = (124, 144)  # on campus
GENERATED = {"poles": [scene.POLE], "signs": [scene.SIGN], "wires": [scene.WIRE]}
BLIND: Ways = {name: {"method": name} for name in ("centroid", "voxel", "poisson", "random")}
FOR_OBJECTS: Ways = {
    "surface, objects": {"method": "surface", "preserve_objects": True},
    "objects": {"preserve_objects": True},
    "surface, trees": {"method": "surface", "preserve_trees": True},
    "surface": {"method": "surface"},
    "tin": {"method": "tin"},
    "default": {},
}
FOR_TERRAIN: Ways = {
    "tin": {"method": "tin"},
    "tin, smooth": {"method": "tin", "smooth": "svd"},
    "default": {},
    "default, smooth": {"smooth": "svd"},
    "surface": {"method": "surface"},
}
FOR_3D: Ways = {
    "surface": {"method": "surface"},
    "coverage 65": {"coverage": 65},
    "default": {},
    "tin": {"method": "tin"},
}
IN_3D = ("mesh_rmse", "mesh_p95", "surface_rmse", "nearest_rmse", "gap_max")


def masks(cloud: Any, ours: Ways, **options: Any) -> dict[str, np.ndarray]:
    return {name: reduce(cloud, **options, **way).mask for name, way in (ours | BLIND).items()}


def thinnings(cloud: Any, ours: Ways, **options: Any) -> dict[str, Statistics]:
    reference = Reference.of(as_cloud(cloud), Options.read(options))
    return {
        name: reference.compare(m).statistics for name, m in masks(cloud, ours, **options).items()
    }


def against_centroids(
    title: str, cloud: Any, ours: Ways, columns: tuple[str, ...], percent: float = 10
) -> None:
    measured = {name: t.columns() for name, t in thinnings(cloud, ours, percent=percent).items()}
    blind = measured["centroid"]
    print(f"\n{title} at {percent} %, over centroid's ({blind[columns[0]]:.3g}):", *columns)
    for name, measures in measured.items():
        ratios = "".join(f"{measures[column] / blind[column]:8.2f}" for column in columns)
        scatter = f"  scatter {measures['scatter']:.2f}" if measures["scatter"] else ""
        print(f"  {name:<18}{ratios}{scatter}", flush=True)


def whole_cloud(title: str, cloud: Any) -> None:
    has_ground = (np.asarray(cloud.classification) == 2).any()
    columns = (*IN_3D, "tin_rmse", "tin_max") if has_ground else IN_3D
    against_centroids(title, cloud, FOR_3D, columns)
    against_centroids(title, cloud, {"surface": FOR_3D["surface"]}, columns, percent=1)


def attribute(title: str, cloud: Any, name: str) -> None:
    ways: Ways = {"surface": {"method": "surface"}}
    for form in COLOUR_DISTANCES if name == "colour" else COLOUR_DISTANCES[:1]:
        ways[form if name == "colour" else name] = {
            f"preserve_{name}": True,
            "colour_distance": form,
        }
    against_centroids(title, cloud, ways, (f"{name}_rmse", "mesh_rmse"))


def second_opinion(title: str, las: laspy.LasData) -> None:
    """CloudCompare's distance to the least-squares plane of the 8 nearest kept points."""
    print(f"\n{title} at 10 %: RMS of CloudCompare's cloud-to-cloud distance")
    xyz = (las.xyz - las.header.mins).T
    with tempfile.TemporaryDirectory() as scratch:
        whole, some = Path(scratch, "whole.ply"), Path(scratch, "some.ply")
        write_ply(whole, dict(zip("xyz", xyz)))
        for name, mask in masks(las, FOR_3D, percent=10).items():
            write_ply(some, dict(zip("xyz", xyz[:, mask])))
            command = cloudcompare("-O", whole, "-O", some, "-C2C_DIST", "-MODEL", "LS", "KNN", 8)
            said = subprocess.run(list(map(str, command)), capture_output=True, text=True).stdout
            (found,) = re.findall(r"Mean distance = (\S+) / std deviation = (\S+)", said)
            print(f"  {name:<18}{math.hypot(*map(float, found)):8.4f}", flush=True)


def objects(title: str, cloud: Any, classes: dict[str, list[int]], percent: float) -> None:
    print(f"\n{title} at {percent} %: {', '.join(classes)} kept (%), largest gap, mesh RMSE")
    for name, statistics in thinnings(cloud, FOR_OBJECTS, percent=percent).items():
        sums = [
            np.sum([statistics.classes[str(c)] for c in codes], axis=0)
            for codes in classes.values()
        ]
        shares = "".join(f"{100 * kept / total:8.1f}" for kept, total in sums)
        errors = f"{statistics.gaps.high:9.2f}{statistics.mesh_distances.rms:9.4f}"
        print(f"  {name:<18}{shares}{errors}", flush=True)


def _instances(xyz: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
    """The rows of each object: ten points or more, each within half a metre of another."""
    pairs = cKDTree(xyz[rows]).query_pairs(0.5, output_type="ndarray")
    links = coo_array((np.ones(len(pairs)), pairs.T), shape=(len(rows), len(rows)))
    count, labels = connected_components(links, directed=False)
    return [own for label in range(count) if len(own := rows[labels == label]) >= 10]


def objects_at_one_percent(title: str, las: laspy.LasData, classes: dict[str, list[int]]) -> None:
    """An object stays recognisable with five points that span half of its height."""
    xyz, codes = las.xyz, np.asarray(las.classification)
    kinds = {"poles": classes["poles"] + POSTS.get(title, []), "signs": classes["signs"]}
    instances = {n: _instances(xyz, np.flatnonzero(np.isin(codes, c))) for n, c in kinds.items()}
    rest = xyz[~np.isin(codes, [*kinds["poles"], *kinds["signs"], *classes.get("wires", [])])]
    kept = masks(las, {n: FOR_OBJECTS[n] for n in ("surface, objects", "surface")}, percent=1)
    gaps = {n: np.sqrt(np.mean(cKDTree(xyz[m]).query(rest)[0] ** 2)) for n, m in kept.items()}
    print(f"\n{title} at 1 %: recognisable poles, signs; the rest's distance over poisson's")
    for name, mask in kept.items():
        shares = ""
        for each in instances.values():
            heights = [(xyz[rows[mask[rows]], 2], xyz[rows, 2]) for rows in each]
            found = sum(len(own) >= 5 and 2 * np.ptp(own) >= np.ptp(z) for own, z in heights)
            shares += f"{found:5} of {len(each):2}"
        print(f"  {name:<18}{shares}{gaps[name] / gaps['poisson']:8.2f}", flush=True)
    if title == "campus":
        passes = np.isinf(rank(las, method="centroid", preserve_objects=True).significance)
        false = np.isin(codes[passes], FACADE_OR_FOLIAGE).mean()
        print(f"  facade or foliage among the objects: {false:.1%}")


def terrain(title: str, cloud: Any) -> None:
    for percent in (1, 10, 50):
        print(f"\n{title}, ground only, at {percent} %: RMSE, largest error")
        for name, statistics in thinnings(
            cloud, FOR_TERRAIN, percent=percent, only_classes=2
        ).items():
            print(
                f"  {name:<18}{statistics.errors.rms:8.3f}{statistics.errors.high:8.2f}", flush=True
            )


def turned(las: laspy.LasData, degrees: float) -> dict[str, np.ndarray]:
    plan = (las.xyz[:, :2] - las.header.mins[:2]) @ [1, 1j] * np.exp(1j * np.radians(degrees))
    return {"X": plan.real, "Y": plan.imag, "Z": las.z, "Classification": las.classification}


def main() -> None:
    allow_tin_on_whole_clouds()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    real = clouds_in(parser.parse_args().data)
    print(machine())
    for name, path in sorted(real.items()):
        whole_cloud(name, laspy.read(path))
    for name in sorted(real.keys() & {"pumps", "town"}) if shutil.which("CloudCompare") else ():
        second_opinion(name, laspy.read(real[name]))
    for name, kind in {"motorway": "intensity", "park": "colour", "pumps": "colour"}.items():
        if name in real:
            attribute(name, laspy.read(real[name]), kind)
    for name in filter(real.get, ROADSIDE):
        objects(name, laspy.read(real[name]), ROADSIDE[name], 10)
        if "poles" in ROADSIDE[name]:
            objects_at_one_percent(name, laspy.read(real[name]), ROADSIDE[name])
    if "corridor" in real:
        corridor = turned(laspy.read(real["corridor"]), 45)
        objects("corridor turned by 45°", corridor, ROADSIDE["corridor"], 10)
    for name in sorted(real.keys() & {"hills", "forest", "town"}):
        terrain(name, laspy.read(real[name]))
    street = scene.street_scene()
    whole_cloud("generated street", street)
    attribute("generated street", street, "colour")
    objects("generated street", street, GENERATED, 2)


if __name__ == "__main__":
    main()

"""What other programs make of the kept points: Open3D's meshers, SciPy's fits and its TIN.

`make next-program DATA=folder` also takes pumps, town and hills from a folder; docs/benchmarks.md
says what they are. None of the product's own measures is used here.
"""

import argparse
import json
import subprocess
import tempfile
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import laspy
import numpy as np
from harness import allow_tin_on_whole_clouds, clouds_in
from scipy.interpolate import LinearNDInterpolator
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from pdal_optd import reduce

METHODS = ("surface", "centroid", "poisson", "douglas-peucker", "tin")
SHARES = (10, 1)
POINTS_PER_SQUARE_METRE = 8000
FLOOR, CRATE, TANK, PIPE = range(4)
PIPE_RADIUS, PIPE_AXIS = 0.05, (-0.9, 0.4)  # the axis runs along X, at this Y and Z
TURN = Rotation.from_euler("xz", [20, 35], degrees=True)  # so that no grid lines up with a face


class Room(NamedTuple):
    """A floor with a crate on it, a round tank and a 100 mm pipe, as they truly are."""

    xyz: np.ndarray
    normals: np.ndarray
    parts: np.ndarray


def generated_room() -> Room:
    random, found = np.random.default_rng(0), []

    def spread(area: float, columns: int) -> np.ndarray:
        return random.uniform(-1, 1, (round(area * POINTS_PER_SQUARE_METRE), columns))

    floor = spread(2.4**2, 3) * (1.2, 1.2, 0)
    floor = floor[abs(floor).max(axis=1) > 0.35]
    found.append((floor, np.broadcast_to([0.0, 0, 1], floor.shape), FLOOR))
    for axis, side in ((0, -1), (0, 1), (1, -1), (1, 1), (2, 1)):
        face = spread(0.7**2, 3)
        face[:, axis] = side
        normals = np.broadcast_to(np.eye(3)[axis] * side, face.shape)
        found.append((0.35 * face + (0, 0, 0.35), normals, CRATE))
    height, turn = spread(4 * np.pi * 0.3**2, 2).T
    around = np.sqrt(1 - height**2) * np.exp(1j * np.pi * turn)
    normals = np.column_stack([around.real, around.imag, height])
    found.append((0.3 * normals + (0.6, 0.85, 0.55), normals, TANK))
    along, turn = spread(2 * np.pi * PIPE_RADIUS * 2.4, 2).T
    normals = np.column_stack([0 * turn, np.cos(np.pi * turn), np.sin(np.pi * turn)])
    axis_points = np.column_stack([1.2 * along, np.broadcast_to(PIPE_AXIS, (len(along), 2))])
    found.append((axis_points + PIPE_RADIUS * normals, normals, PIPE))

    xyz, normals = (np.vstack([part[column] for part in found]) for column in (0, 1))
    parts = np.concatenate([np.full(len(points), code) for points, _, code in found])
    order = random.permutation(len(xyz))
    return Room(xyz[order], normals[order], parts[order])


def thinned(cloud: Any, percent: float) -> tuple[dict[str, np.ndarray], float | None]:
    """Each method's mask, and the size of the cubes that keep as many points."""
    results = {name: reduce(cloud, percent=percent, method=name) for name in METHODS}
    return {name: result.mask for name, result in results.items()}, results["centroid"].spacing


def meshed(python: Path, masks: dict[str, np.ndarray], **arrays: Any) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as scratch:
        kept = {f"kept.{name}": mask for name, mask in masks.items()}
        np.savez(path := Path(scratch, "cloud.npz"), **arrays, **kept)
        command = [python, Path(__file__).with_name("mesh_with_open3d.py"), path]
        said = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    return json.loads(said.splitlines()[-1])


def row(title: str, values: list[float]) -> None:
    print(f"  {title:<40}{''.join(f'{value:16.2f}' for value in values)}", flush=True)


def heading(title: str) -> None:
    print(f"\n{title:<42}{''.join(f'{name:>16}' for name in (*METHODS, 'voxel means'))}")


def fitted_diameter(xyz: np.ndarray) -> float:
    def misses(circle: np.ndarray) -> np.ndarray:
        return np.linalg.norm(xyz[:, 1:] - circle[:2], axis=1) - circle[2]

    return 2 * least_squares(misses, [*PIPE_AXIS, PIPE_RADIUS]).x[2]


def on_the_room(python: Path, noise: float, percent: float) -> None:
    heading(f"A generated room, {1000 * noise:g} mm of noise, {percent} %")
    room = generated_room()
    scan = room.xyz + room.normals * np.random.default_rng(1).normal(0, noise, (len(room.xyz), 1))
    masks, spacing = thinned(xyz := TURN.apply(scan), percent)
    truth = {"targets": TURN.apply(room.xyz), "outward": TURN.apply(room.normals)}
    meshes = meshed(python, masks, xyz=xyz, spacing=spacing, **truth)
    for mesher in ("pivoting", "screened"):
        row(
            f"{mesher}: RMSE from the truth, mm", [1000 * meshes[m][mesher]["rmse"] for m in meshes]
        )
    floors, pipes = (
        [scan[m & (room.parts == part)] for m in masks.values()] for part in (FLOOR, PIPE)
    )
    row("the floor's noise, mm", [1000 * floor[:, 2].std() for floor in floors])
    row("the pipe's diameter, mm", [1000 * fitted_diameter(pipe) for pipe in pipes])


def on_a_scan(python: Path, path: Path) -> None:
    heading(f"{path.stem}, 10 %")
    masks, spacing = thinned(las := laspy.read(path), 10)
    xyz = las.xyz - las.header.mins
    meshes = meshed(python, masks, xyz=xyz, targets=xyz, spacing=spacing)
    for mesher in ("pivoting", "screened"):
        row(f"{mesher}: 95th percentile, mm", [1000 * meshes[m][mesher]["p95"] for m in meshes])


def on_terrain(path: Path, percent: float) -> None:
    heading(f"{path.stem}, with all classes, {percent} %")
    las = laspy.read(path)
    xyz, is_ground = las.xyz - las.header.mins, np.asarray(las.classification) == 2
    ground = xyz[is_ground]
    ground = ground[
        np.lexsort((ground[:, 1], ground[:, 0] // 5))
    ]  # SciPy walks from the last point
    kept = (xyz[mask & is_ground] for mask in thinned(las, percent)[0].values())
    errors = [LinearNDInterpolator(k[:, :2], k[:, 2])(ground[:, :2]) - ground[:, 2] for k in kept]
    row("the ground's TIN: RMSE, cm", [100 * np.sqrt(np.nanmean(e**2)) for e in errors])
    row("largest error, cm", [100 * np.nanmax(abs(e)) for e in errors])
    row("bias, cm", [100 * np.nanmean(e) for e in errors])


def main() -> None:
    allow_tin_on_whole_clouds()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", type=Path, help="one that has Open3D")
    parser.add_argument("--data", type=Path)
    arguments = parser.parse_args()
    real = clouds_in(arguments.data)
    for percent, noise in product(SHARES, (0, 0.001, 0.003, 0.006)):
        on_the_room(arguments.python, noise, percent)
    for name in sorted(real.keys() & {"pumps", "town"}):
        on_a_scan(arguments.python, real[name])
    for percent, name in product(SHARES, sorted(real.keys() & {"hills", "town"})):
        on_terrain(real[name], percent)


if __name__ == "__main__":
    main()

"""Cameras whose truth is known, their control tables, and a scene to photograph."""

import csv
import json

import numpy as np
from PIL import Image
from scipy.spatial.transform import Rotation
from support import MAP

SIZE = (1200, 800)
WALL, POLE, GROUND, SKY = (40, 60, 200), (220, 30, 30), (30, 160, 50), (250, 250, 250)


def looking(position, at, roll=0.0, focal=1100.0, size=SIZE):
    """The matrix of a camera, from ground to column and row."""
    ahead = np.subtract(at, position) / np.linalg.norm(np.subtract(at, position))
    right = np.cross(ahead, (0, 0, 1) if abs(ahead[2]) < 0.99 else (0, 1, 0))
    right = Rotation.from_rotvec(roll * ahead).apply(right / np.linalg.norm(right))
    turn = np.array([right, np.cross(ahead, right), ahead])
    calibration = np.array([[focal, 0, size[0] / 2], [0, focal, size[1] / 2], [0, 0, 1]])
    return calibration @ np.column_stack([turn, -turn @ position])


def pixels_of(matrix, xyz, k1=0.0, centre=(600, 400), focal=1100.0):
    seen = xyz @ np.asarray(matrix)[:, :3].T + np.asarray(matrix)[:, 3]
    off = seen[:, :2] / seen[:, 2:] - centre
    return centre + off * (1 + k1 * (off**2).sum(axis=1, keepdims=True) / focal**2)


def table(ground, **pixels):
    """The rows for some points, and their pixels in each photo."""
    return [
        dict(point=f"P{n}", X=x, Y=y, Z=z, photo=f"{photo}.png", column=column, row=row)
        for photo, own in pixels.items()
        for n, (x, y, z, column, row) in enumerate(np.column_stack([ground, own]).tolist())
    ]


def save_table(path, rows):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    return path


def scene(spacing, seed=0):
    """A wall at Y = 12, a pole of 25 cm radius at Y = 9, and the ground; and their colours."""
    random = np.random.default_rng(seed)
    u, v = random.random((2, int(60 / spacing**2)))
    wall = np.column_stack([12 * u - 6, np.full(len(u), 12), 5 * v])
    u, v = random.random((2, int(96 / spacing**2)))
    ground = np.column_stack([12 * u - 6, 4 + 8 * v, np.zeros(len(u))])
    u, v = random.random((2, int(7.85 / spacing**2)))
    pole = np.column_stack([np.cos(2 * np.pi * u) / 4, 9 + np.sin(2 * np.pi * u) / 4, 5 * v])
    colours = np.repeat([WALL, GROUND, POLE], [len(wall), len(ground), len(pole)], axis=0)
    return np.vstack([wall, ground, pole]) + MAP, colours


def pole_in_the_way(position, directions):
    """For rays from `position`: how far they pass from the pole's axis, and at what step."""
    to_pole = MAP[:2] + np.array([0, 9]) - position[:2]
    step = directions[..., :2] @ to_pole / (directions[..., :2] ** 2).sum(axis=-1)
    return np.linalg.norm(step[..., None] * directions[..., :2] - to_pole, axis=-1), step


def photograph(matrix, size=SIZE):
    """The scene by ray casting."""
    position = np.linalg.solve(matrix[:, :3], -matrix[:, 3])
    rows, columns = np.mgrid[: size[1], : size[0]] + 0.5
    rays = np.stack([columns, rows, np.ones_like(rows)], axis=-1) @ np.linalg.inv(matrix[:, :3]).T
    with np.errstate(divide="ignore"):
        to_wall, to_ground = (
            (MAP[1] + 12 - position[1]) / rays[..., 1],
            (MAP[2] - position[2]) / rays[..., 2],
        )
    miss, to_pole = pole_in_the_way(position, rays)
    steps = np.stack(
        [to_wall, to_ground, np.where(miss < 0.25, to_pole, np.inf), np.full(miss.shape, 1e9)]
    )
    return Image.fromarray(
        np.uint8([WALL, GROUND, POLE, SKY])[np.where(steps > 0, steps, np.inf).argmin(axis=0)]
    )


def save_cameras(folder, **matrices):
    """Photograph the scene with each camera, and write a cameras.json of only the matrices."""
    for name, matrix in matrices.items():
        photograph(matrix).save(folder / f"{name}.png")
    cameras = {f"{name}.png": {"matrix": matrix.tolist()} for name, matrix in matrices.items()}
    (path := folder / "cameras.json").write_text(json.dumps({"format": 1, "cameras": cameras}))
    return path

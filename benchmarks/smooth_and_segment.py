"""Smoothing and segments, on generated clouds whose truth is known. `make smooth-and-segment`."""

import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from harness import OPTD, machine, race, read_arguments, reduction, verdict
from scipy.sparse import coo_array

import pdal_optd
from pdal_optd.cli.street_scene import street_and_faces, write_scene
from pdal_optd.methods.interface import COLOUR_DISTANCES
from pdal_optd.options import SMOOTHERS

POINTS = 4000  # on a surface of about 10 by 10, so that they are 0.16 apart
NOISE, OUTLIERS, FARTHEST = 0.02, 0.1, 0.3
NEIGHBOURS = (8, 16, 32, 64)
RADIUS = 10 / (4 * np.pi) ** 0.5
# Points on the surface, their normals, and the distance of any points from it.
Shape = tuple[np.ndarray, np.ndarray, Callable[[np.ndarray], np.ndarray]]


def shapes(random: np.random.Generator) -> dict[str, Shape]:
    flat = random.uniform(-5, 5, (POINTS, 3)) * (1, 1, 0)
    up = np.tile([0.0, 0, 1], (POINTS, 1))
    outward = random.normal(0, 1, (POINTS, 3))
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    wall = flat[:, :1] < 0  # is folded up, at a right angle

    def from_the_fold(xyz: np.ndarray) -> np.ndarray:
        x, z = xyz[:, 0], xyz[:, 2]
        return np.minimum(np.hypot(x.clip(max=0), z), np.hypot(x, z.clip(max=0)))

    return {
        "plane": (flat, up, lambda xyz: xyz[:, 2]),
        "sphere": (RADIUS * outward, outward, lambda xyz: np.linalg.norm(xyz, axis=1) - RADIUS),
        "edge": (
            np.where(wall, -flat[:, ::-1], flat),
            np.where(wall, up[:, ::-1], up),
            from_the_fold,
        ),
    }


def filters() -> None:
    random = np.random.default_rng(0)
    for name, (truth, normals, distance) in shapes(random).items():
        for share in (0, OUTLIERS):
            off = random.normal(0, NOISE, POINTS)
            off += random.uniform(-FARTHEST, FARTHEST, POINTS) * (random.random(POINTS) < share)
            noisy = truth + off[:, None] * normals
            print(
                f"\n{name}, {share:.0%} outliers: RMS error left, of 1, by neighbours {NEIGHBOURS}"
            )
            for method in SMOOTHERS:
                errors = [
                    np.linalg.norm(distance(pdal_optd.smooth(noisy, method, k))) for k in NEIGHBOURS
                ]
                left = "".join(
                    f"{error / np.linalg.norm(distance(noisy)):7.2f}" for error in errors
                )
                print(f"  {method:<10}{left}", flush=True)


def accuracy(labels: np.ndarray, faces: np.ndarray) -> float:
    """The share of the points in a segment and a face that are each other's largest overlap."""
    shared = coo_array((np.ones(len(labels)), (labels, faces))).toarray()
    rows, best_faces = np.arange(len(shared)), shared.argmax(axis=1)
    mutual = shared.argmax(axis=0)[best_faces] == rows
    return float(shared[rows, best_faces][mutual].sum() / len(labels))


def segments() -> None:
    street, faces = street_and_faces()
    ways = {"no colour": {"attribute_weight": 0}}
    ways |= {form: {"colour_distance": form} for form in COLOUR_DISTANCES}
    print(f"\nThe generated street, with {len(np.unique(faces))} faces: accuracy, segments")
    for name, options in ways.items():
        labels = pdal_optd.segment(street, **options)
        print(f"  {name:<12}{accuracy(labels, faces):7.3f}{labels.max():7,}", flush=True)


def speed(runs: int) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        write_scene(cloud := Path(scratch, "street.laz"), 1_000_000)
        files = [cloud, Path(scratch, "edited.laz"), "--force"]
        commands = {"optd reduce": reduction(cloud, Path(scratch))}
        commands |= {m: [*OPTD, "smooth", *files, "--method", m] for m in SMOOTHERS if m != "bsa"}
        print("\nA million points")
        costs = race(commands | {"optd segment": [*OPTD, "segment", *files]}, runs)
        verdict("svd against a reduction", costs["svd"].seconds / costs["optd reduce"].seconds, 5)


def main() -> None:
    arguments = read_arguments(__doc__, ("filters", "segments", "speed"))
    parts = {"filters": filters, "segments": segments, "speed": lambda: speed(arguments.runs)}
    print(machine())
    for part in arguments.parts:
        parts[part]()


if __name__ == "__main__":
    main()

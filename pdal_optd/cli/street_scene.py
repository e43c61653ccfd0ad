"""A generated street with known classes, for the demo, the tests and the benchmarks."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import laspy
import numpy as np
from pyproj import CRS

from pdal_optd.support.atomic import replacing

GROUND, TREE, BUILDING, ROAD, WIRE, KERB, POLE, SIGN = 2, 5, 6, 11, 14, 64, 65, 66
SOFTWARE = "pdal-optd street scene"
_ORIGIN = (500_000.0, 5_700_000.0, 100.0)
_LENGTH, _HALF_WIDTH, _HALF_ROAD, _KERB_HEIGHT = 200.0, 30.0, 4.0, 0.15
_RANGE_NOISE = 0.004
_COLOUR_NOISE = 4  # of 255
_COLOURS = {
    GROUND: (104, 138, 72),
    TREE: (52, 98, 48),
    BUILDING: (222, 206, 176),
    ROAD: (74, 76, 80),
    WIRE: (40, 40, 42),
    KERB: (176, 174, 168),
    POLE: (140, 146, 152),
    SIGN: (28, 84, 190),
}
_ROOF, _BARK, _PAINT = (164, 72, 52), (96, 72, 50), (238, 238, 230)
_PAINT_BRIGHTNESS = 4  # times the road's intensity

Xyz = tuple[np.ndarray | float, ...]


@dataclass(frozen=True)
class Face:
    """A surface of the scene, with its class `code` and the mean and deviation of its intensity.

    `place` maps three uniform random numbers to a point on it, and `area` sets its share of the
    points.
    """

    code: int
    intensity: tuple[float, float]
    area: float
    place: Callable[[np.ndarray, np.ndarray, np.ndarray], Xyz]
    colour: tuple[int, int, int] | None = None  # if not that of its class


def _terrain(x: np.ndarray | float, y: np.ndarray | float) -> np.ndarray:
    aside = np.maximum(np.abs(y) - 7, 0)
    bank = 0.06 * aside * (1 + np.sin(x / 13) * np.cos(y / 9)) - 0.8 * np.exp(-((y + 10) ** 2))
    beside_road = np.where(
        np.abs(y) > _HALF_ROAD, _KERB_HEIGHT + bank, 0.02 * (_HALF_ROAD - np.abs(y))
    )
    return 0.015 * x + 0.6 * np.sin(x / 40) + beside_road


def _band(code: int, near: float, far: float, start: float = 0.0, end: float = _LENGTH) -> Face:
    def place(a: np.ndarray, b: np.ndarray, _: np.ndarray) -> Xyz:
        x, y = start + a * (end - start), near + b * (far - near)
        return x, y, _terrain(x, y)

    intensity = (600, 120) if code == ROAD else (1200, 240)
    return Face(code, intensity, (end - start) * abs(far - near), place)


def _kerb(y: float) -> Face:
    def place(a: np.ndarray, b: np.ndarray, _: np.ndarray) -> Xyz:
        return a * _LENGTH, y, _terrain(a * _LENGTH, y) + b * _KERB_HEIGHT

    return Face(KERB, (1500, 200), _LENGTH * _KERB_HEIGHT, place)


def _column(code: int, x: float, y: float, radius: float, height: float) -> Face:
    def place(a: np.ndarray, b: np.ndarray, _: np.ndarray) -> Xyz:
        turn = 2 * np.pi * a
        return x + radius * np.cos(turn), y + radius * np.sin(turn), _terrain(x, y) + b * height

    intensity = (2400, 120) if code == POLE else (900, 400)
    return Face(
        code, intensity, 2 * np.pi * radius * height, place, _BARK if code == TREE else None
    )


def _sheet(code: int, brightness: float, corner: tuple, across: tuple, up: tuple) -> Face:
    def place(a: np.ndarray, b: np.ndarray, _: np.ndarray) -> Xyz:
        return tuple(start + a * one + b * other for start, one, other in zip(corner, across, up))

    area = float(np.linalg.norm(np.cross(across, up)))
    return Face(code, (brightness, brightness / 15), area, place)


def _house(x: float, y: float, length: float, depth: float, height: float) -> Iterator[Face]:
    z = float(_terrain(x + length / 2, y + depth / 2)) - 0.5
    for start, run in (
        ((x, y), (length, 0)),
        ((x, y + depth), (length, 0)),
        ((x, y), (0, depth)),
        ((x + length, y), (0, depth)),
    ):
        yield _sheet(BUILDING, 1800, (*start, z), (*run, 0), (0, 0, height))
    for eaves, inward in ((y, depth / 2), (y + depth, -depth / 2)):
        roof = _sheet(BUILDING, 1100, (x, eaves, z + height), (length, 0, 0), (0, inward, 2.5))
        yield replace(roof, colour=_ROOF)


def _crown(x: float, y: float, radius: float, trunk: float) -> Face:
    def place(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> Xyz:
        reach, rise, turn = radius * c**0.25, 2 * b - 1, 2 * np.pi * a
        out = reach * np.sqrt(1 - rise**2)
        z = _terrain(x, y) + trunk + 1.2 * (0.9 * radius + reach * rise)
        return x + out * np.cos(turn), y + out * np.sin(turn), z

    return Face(TREE, (700, 350), 4 * np.pi * radius**2, place)


def _span(start: float, end: float, y: float, height: float) -> Face:
    def place(a: np.ndarray, _: np.ndarray, __: np.ndarray) -> Xyz:
        ends = _terrain(np.array([start, end]), y) + height
        return start + a * (end - start), y, ends[0] + a * (ends[1] - ends[0]) - 3 * a * (1 - a)

    return Face(WIRE, (500, 80), 0.1 * (end - start), place)


def _street(random: np.random.Generator) -> Iterator[Face]:
    front, back = 14.0, 24.0  # of the houses, under which a scanner sees no ground
    yield _band(ROAD, -_HALF_ROAD, _HALF_ROAD)
    yield from (_kerb(-_HALF_ROAD), _kerb(_HALF_ROAD))
    for near, far in ((-_HALF_WIDTH, -_HALF_ROAD), (_HALF_ROAD, front), (back, _HALF_WIDTH)):
        yield _band(GROUND, near, far)
    garden = 0.0
    for plot in np.arange(8, _LENGTH - 20, 32.0):
        x, length, height = random.uniform((plot, 12, 5), (plot + 6, 20, 10))
        yield _band(GROUND, front, back, garden, x)
        yield from _house(x, front, length, back - front, height)
        garden = x + length
    yield _band(GROUND, front, back, garden)
    for x in np.arange(10, _LENGTH, 17.0):
        y, radius, trunk = random.uniform((-24, 2, 2), (-13, 3.5, 3.5))
        yield _column(TREE, x, y, 0.2, trunk + 0.5)
        yield _crown(x, y, radius, trunk)
    masts = np.arange(10, _LENGTH, 36.0)
    yield from (_column(POLE, x, 5.5, 0.11, 9) for x in masts)
    yield from (_span(a, b, 5.5, height) for a, b in pairwise(masts) for height in (7.4, 8.8))
    for x in np.arange(20, _LENGTH, 24.0):
        width, height = random.uniform(0.6, 1.1, 2)
        yield _column(POLE, x, -5.2, 0.04, 2.3)
        corner = (x - 0.05, -5.2 - width / 2, float(_terrain(x, -5.2)) + 2.2)
        yield _sheet(SIGN, 6000, corner, (0, width, 0), (0, 0, height))


def _is_painted(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Which places on the road have paint: two edge lines, dashes, and a zebra crossing."""
    edges, dashes = abs(abs(y) - 3.5) < 0.12, (abs(y) < 0.1) & (x % 9 < 4)
    return np.where(abs(x - 104) < 2, (abs(y) < 3.3) & (y % 1.2 < 0.6), edges | dashes)


def street_scene(points: int = 650_000, seed: int = 0) -> laspy.LasData:
    """200 m of street, in the order in which a vehicle would pass it."""
    return street_and_faces(points, seed)[0]


def street_and_faces(points: int = 650_000, seed: int = 0) -> tuple[laspy.LasData, np.ndarray]:
    """The scene, and a number for the face that each point lies on. Each verge is one face."""
    random = np.random.default_rng(seed)
    scene_faces = list(_street(random))
    edges = np.cumsum([0, *(face.area for face in scene_faces)])
    counts = np.diff(np.rint(edges / edges[-1] * points).astype(int))
    xyz = np.hstack(
        [np.broadcast_arrays(*s.place(*random.random((3, n)))) for s, n in zip(scene_faces, counts)]
    )
    xyz += random.normal(0, _RANGE_NOISE, xyz.shape)
    intensity = np.concatenate(
        [random.normal(*s.intensity, n) for s, n in zip(scene_faces, counts)]
    )
    classes = np.repeat([face.code for face in scene_faces], counts)
    faces = np.where(classes == GROUND, xyz[1] > 0, np.repeat(np.arange(len(counts)) + 2, counts))
    colours = np.repeat([s.colour or _COLOURS[s.code] for s in scene_faces], counts, axis=0)
    painted = (classes == ROAD) & _is_painted(xyz[0], xyz[1])
    colours[painted] = _PAINT
    intensity[painted] *= _PAINT_BRIGHTNESS
    colours = (colours + random.normal(0, _COLOUR_NOISE, colours.shape)).clip(0, 255)
    order = np.lexsort((xyz[1], xyz[0] // 0.25))

    header = laspy.LasHeader(version="1.4", point_format=7)
    header.scales, header.offsets = np.full(3, 0.001), np.array(_ORIGIN)
    header.generating_software = SOFTWARE
    header.vlrs.append(
        laspy.vlrs.known.WktCoordinateSystemVlr(CRS.from_epsg(25832).to_wkt("WKT1_GDAL"))
    )
    header.global_encoding.wkt = True
    scene = laspy.LasData(header, laspy.ScaleAwarePointRecord.zeros(points, header=header))
    scene.xyz = xyz.T[order] + _ORIGIN
    scene.classification = classes[order]
    scene.red, scene.green, scene.blue = 256 * colours[order].T.astype(np.uint16)
    scene.intensity = intensity.clip(1, 65535).astype(np.uint16)[order]
    scene.return_number = scene.number_of_returns = np.ones(points, np.uint8)
    return scene, faces[order]


def write_scene(path: Path, points: int = 650_000) -> None:
    with replacing(path) as partial, partial.open("w+b") as file:
        street_scene(points).write(file, do_compress=path.suffix.lower() == ".laz")

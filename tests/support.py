"""Clouds, commands and independent checks that the tests share."""

import csv
import json
import os
import shutil
import struct
import subprocess
import sys
import tempfile
from itertools import combinations
from pathlib import Path

import laspy
import numpy as np
from pyproj import CRS
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import cKDTree

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
BIN = Path(sys.executable).parent
# Without bytecode, each of the hundreds of jobs would compile the package anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
os.environ["XDG_CACHE_HOME"] = (_CACHE := tempfile.TemporaryDirectory()).name
ENVIRONMENT = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
PDAL = shutil.which("pdal", path=ENVIRONMENT["PATH"])
MAP = np.array([612_000.0, 5_432_000.0, 300.0])
# For the config of a test that is not about the report, whose pictures take a third of a small run.
NO_PICTURES = "\nreport: {omit: [view, pictures, errors, baselines]}\n"


def run(*command, status=0, env=None, **options):
    done = subprocess.run(
        list(map(str, command)),
        capture_output=True,
        text=True,
        env=ENVIRONMENT | (env or {}),
        **options,
    )
    assert status is None or done.returncode == status, done.stdout + done.stderr
    return done


def optd(*arguments, **options):
    return run(BIN / "optd", *arguments, **options)


def optd_json(*arguments, **options):
    return json.loads(optd(*arguments, "--json", **options).stdout)


def refusal(*arguments, status, **options):
    """The one line with which the command refuses."""
    lines = [
        line
        for line in optd(*arguments, status=status, **options).stderr.splitlines()
        if not line.startswith("Compiling")
    ]
    assert len(lines) == 1 and lines[0].startswith("error: "), lines
    return lines[0]


def run_with(config, folder, *arguments, **options):
    (folder / "config.yaml").write_text(config)
    return optd("run", *arguments, cwd=folder, **options)


def candidates(folder, table="candidates"):
    rows = csv.DictReader((folder / f"{table}.csv").read_text().splitlines())
    return {row["id"]: row for row in rows}


def run_pdal(stages, folder, *arguments, status=0):
    done = run(
        PDAL,
        "pipeline",
        "--stdin",
        "--metadata",
        "metadata.json",
        *arguments,
        input=json.dumps(stages),
        cwd=folder,
        status=status,
    )
    return done.stderr if status else json.loads((folder / "metadata.json").read_text())["stages"]


def terrain(size=5000, seed=0, side=100.0, decimals=None):
    random = np.random.default_rng(seed)
    x, y = random.uniform(0, side, (2, size))
    z = 3 * np.sin(x / 9) * np.cos(y / 13) + 2 * (x + y > side) + random.normal(0, 0.03, size)
    xyz = np.column_stack([x, y, z])
    return xyz if decimals is None else xyz.round(decimals)


def las_of(
    xyz, point_format=6, version=None, crs="EPSG:25832", scale=0.001, extra=True, **dimensions
):
    """A cloud whose every byte beyond the coordinates is in use."""
    header = laspy.LasHeader(point_format=point_format, version=version)
    header.scales, header.offsets = (
        np.full(3, scale),
        np.floor(xyz.min(axis=0)) if len(xyz) else np.zeros(3),
    )
    if extra:
        header.add_extra_dim(laspy.ExtraBytesParams("serial", "u4"))
    if crs and point_format >= 6:
        header.vlrs.append(laspy.vlrs.known.WktCoordinateSystemVlr(CRS(crs).to_wkt("WKT1_GDAL")))
    elif crs:
        header.add_crs(CRS(crs))
    header.global_encoding.wkt = point_format >= 6
    las, random = (
        laspy.LasData(header, laspy.ScaleAwarePointRecord.zeros(len(xyz), header=header)),
        np.random.default_rng(1),
    )
    if len(xyz):
        las.xyz = xyz
    filled = {
        "intensity": 5000,
        "user_data": 256,
        "point_source_id": 900,
        "gps_time": 10**6,
        "red": 65536,
        "nir": 65536,
        "wavepacket_offset": 10**9,
        "x_t": 99,
        "scanner_channel": 4,
    }
    # Sorted, since a set's order changes from run to run, and with it every value that is drawn.
    for name in sorted(filled.keys() & set(las.point_format.dimension_names)):
        las[name] = random.integers(0, filled[name], len(xyz))
    las.return_number, las.number_of_returns = random.integers(1, 4, len(xyz)), np.full(len(xyz), 3)
    las.classification = random.choice([1, 2, 2, 64 if point_format >= 6 else 5], len(xyz))
    for name, values in (dimensions | ({"serial": np.arange(len(xyz))} if extra else {})).items():
        las[name] = values
    return las


def write_cloud(path, size=5000, seed=0, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    las = las_of(terrain(size, seed) + MAP, **options)
    las.write(path, laz_backend=laspy.LazBackend.Laszip if path.suffix.lower() == ".laz" else None)
    return las


def read_cloud(path, columns=None):
    """Opened, and read at once."""
    from pdal_optd.formats import open_cloud  # release/record.py must load under any release

    source = open_cloud(path, columns)
    assert source.cloud is not None
    return source


def convert(source, target, columns=None, force=False, **options):
    """What `optd reduce` does, without a process of its own. By default it keeps every point."""
    from pdal_optd.files.file_reduction import FileReduction
    from pdal_optd.files.reduce_file import reduce_file
    from pdal_optd.options import Options

    checked = Options.read(options, needs_criterion=False)
    checked = (
        Options.read({"percent": 100} | options)
        if checked == checked.without_criterion()
        else checked
    )
    return reduce_file(FileReduction(source, target, checked, columns, force=force))


def all_columns(path):
    source = read_cloud(path)
    return source.columns(source.cloud.usable())


def patch(path, place, layout, *values):
    content = bytearray(path.read_bytes())
    struct.pack_into(layout, content, place, *values)
    path.write_bytes(content)


def kept_rows(path):
    return np.asarray(laspy.read(path).serial)


def largest_gap(xyz, mask):
    return cKDTree(xyz[mask]).query(xyz)[0].max()


def voxel_rows(xyz, count):
    """`count` of the first points in each cube, at a size that leaves hardly more."""
    xyz = xyz - xyz.min(axis=0)
    small, large, size = 0, 2 * xyz.max(), 2 * xyz.max() / np.sqrt(count)
    for _ in range(20):
        rows = np.unique((xyz // size).astype(int) @ [1, 2**20, 2**40], return_index=True)[1]
        if len(rows) >= count:
            small, enough = size, np.sort(rows)
        else:
            large = size
        if count <= len(rows) <= 1.005 * count:
            break
        size *= np.sqrt(len(rows) / count / 1.002)
        size = size if small < size < large else np.sqrt(small * large)
    return np.random.default_rng(0).choice(enough, count, replace=False)


def surface_error(xyz, kept):
    origin = xyz.min(axis=0)
    return abs(
        LinearNDInterpolator((kept - origin)[:, :2], kept[:, 2])((xyz - origin)[:, :2]) - xyz[:, 2]
    )


def textbook_surface_distances(points, kept):
    """To the nearest triangle, edge or corner among each point's eight nearest kept ones."""
    distances, near = cKDTree(kept).query(points, list(range(1, min(len(kept), 8) + 1)))
    corners, least = (kept[near] - points[:, None]).transpose(1, 0, 2), distances[:, 0]

    def dot(u, v):
        return np.einsum("ij,ij->i", u, v)

    with np.errstate(all="ignore"):
        for a, b in combinations(corners, 2):
            along = (dot(a, a - b) / dot(a - b, a - b)).clip(0, 1)
            least = np.fmin(least, np.linalg.norm(a + along[:, None] * (b - a), axis=1))
        for a, b, c in combinations(corners, 3):
            u, v = b - a, c - a
            uu, uv, vv, au, av = dot(u, u), dot(u, v), dot(v, v), dot(a, u), dot(a, v)
            area = uu * vv - uv * uv
            s, t = (uv * av - vv * au) / area, (uv * au - uu * av) / area
            inside = (area > 1e-12 * uu * vv) & (s >= 0) & (t >= 0) & (s + t <= 1)
            foot = a + s[:, None] * u + t[:, None] * v
            least = np.fmin(least, np.where(inside, np.linalg.norm(foot, axis=1), np.inf))
    return least


def textbook_mesh_distances(points, kept):
    """To the triangle or edge, among the eight nearest, with the least distance² + spread / 10."""
    near = cKDTree(kept).query(points, list(range(1, min(len(kept), 8) + 1)))[1]
    corners = kept[near] - points[:, None]
    least, squares = np.full((2, len(points)), np.inf)
    for face in (*combinations(range(near.shape[1]), 2), *combinations(range(near.shape[1]), 3)):
        own = corners[:, face]
        sides = own[:, 1:] - own[:, :1]
        steps = (np.linalg.pinv(sides.transpose(0, 2, 1)) @ -own[:, 0, :, None])[:, :, 0]
        steps = steps.clip(0, 1) if len(face) == 2 else steps
        weights = np.column_stack([1 - steps.sum(axis=1), steps])
        foot = (weights[:, :, None] * own).sum(axis=1)
        square = (foot**2).sum(axis=1)
        score = square + 0.1 * (weights * ((own - foot[:, None]) ** 2).sum(axis=2)).sum(axis=1)
        better = (weights >= 0).all(axis=1) & (score < least)
        least[better], squares[better] = score[better], square[better]
    return np.sqrt(squares)


def textbook_douglas_peucker(profile, tolerance):
    """The indices to keep."""
    if len(profile) < 3:
        return list(range(len(profile)))
    start, segment = profile[0], profile[-1] - profile[0]
    ahead = np.clip((profile - start) @ segment / (segment @ segment), 0, 1)
    distances = np.linalg.norm(profile - start - np.outer(ahead, segment), axis=1)
    split = int(distances.argmax())
    if distances[split] <= tolerance:
        return [0, len(profile) - 1]
    right = textbook_douglas_peucker(profile[split:], tolerance)
    return textbook_douglas_peucker(profile[: split + 1], tolerance)[:-1] + [
        split + n for n in right
    ]


def write_tiles(las, folder, side):
    folder.mkdir()
    column, row = ((las.xyz[:, :2] - MAP[:2]) // side).clip(0).astype(int).T
    cells = sorted(
        cell for cell in set(zip(column, row)) if ((column == cell[0]) & (row == cell[1])).sum() > 9
    )
    column, row = column.clip(max=cells[-1][0]), row.clip(max=cells[-1][1])
    for i, j in cells:
        laspy.LasData(las.header.copy(), las.points[(column == i) & (row == j)]).write(
            folder / f"{i}_{j}.laz"
        )
    return [folder / f"{i}_{j}.laz" for i, j in cells]

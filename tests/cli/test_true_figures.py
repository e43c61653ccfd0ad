"""Each error that the command prints is measured again, with SciPy, on the file that it wrote."""

import json
import re
from itertools import combinations
from random import Random

import laspy
import numpy as np
import pytest
import shapely
from cad_files import errors_on, read_faces
from scipy.spatial import Delaunay
from support import (
    MAP,
    las_of,
    optd,
    surface_error,
    terrain,
    textbook_surface_distances,
    write_tiles,
)

from pdal_optd import reduce
from pdal_optd.cad import Shaping
from pdal_optd.cli.outcome import print_outcome
from pdal_optd.files.file_reduction import FileReduction
from pdal_optd.files.reduce_file import reduce_file
from pdal_optd.files.survey_files import reduce_survey
from pdal_optd.options import Options

AXIS = shapely.LineString(MAP[:2] + np.array([(0, 20), (100, 70)]))
CRITERIA = [
    {"max_error": "10cm"},
    {"max_error": "25cm", "fewest": True},
    {"max_error": "20cm", "smooth": "svd"},
    {"method": "tin", "count": 150},
    {"method": "tin", "percent": 12, "max_gap": "off"},
    {"method": "tin", "count": 200, "smooth": "svd"},
    {"method": "surface", "max_error": "15cm"},
    {"method": "surface", "percent": 10},
    {"method": "terrain", "percent": 5},
    {"rms_error": "8cm"},
    {"rms_error": "5cm", "max_error": "20cm"},
    {"percent": 10},
    {"spacing": "4m"},
]


def grid(side=70):
    x, y = np.mgrid[0:side, 0:side].reshape(2, -1) * 100 / (side - 1) // 0.5 * 0.5
    noise = np.random.default_rng(0).normal(0, 0.03, len(x))
    return np.column_stack([x, y, 3 * np.sin(x / 9) * np.cos(y / 13) + noise])


def printed_error(line):
    """In metres, with the most that rounding it may have cost."""
    if found := re.search(r"largest error ([\d.]+) (m|cm|mm)\b", line):
        unit = {"m": 1, "cm": 0.01, "mm": 0.001}[found[2]]
        return float(found[1]) * unit, 0.5 * 10 ** -len(found[1].partition(".")[2]) * unit
    return None


def errors_of(paths, xyz, is_in_3d):
    if paths[0].suffix in (".xml", ".dxf"):
        return errors_on(read_faces(paths[0]), xyz)
    if paths[0].suffix == ".csv":
        kept = np.vstack([np.loadtxt(p, delimiter=",", usecols=(2, 1, 3), ndmin=2) for p in paths])
    else:
        kept = np.vstack([laspy.read(path).xyz for path in paths])
    return (
        textbook_surface_distances(xyz - MAP, kept - MAP) if is_in_3d else surface_error(xyz, kept)
    )


@pytest.mark.filterwarnings("ignore::pdal_optd.OptdWarning")
@pytest.mark.parametrize("seed", range(60))
def test_every_printed_error_is_true_of_the_file(seed, tmp_path, capsys):
    pick = Random(seed).choice
    on_grid, in_parts, ending = (
        pick([False, True]),
        pick([False, True]),
        pick(["laz", "csv", "xml", "dxf"]),
    )
    xyz = (grid() if on_grid else terrain(5000, seed)) + MAP
    las = las_of(xyz, classification=np.full(len(xyz), 2))
    rules = pick([[], [{"area": AXIS, "buffer": 9.01} | pick(CRITERIA)]])
    options, is_surface = Options.read(pick(CRITERIA) | {"rules": rules}), ending in ("xml", "dxf")
    sources = write_tiles(las, tmp_path / "tiles", 51) if in_parts else [tmp_path / "in.laz"]
    extras = {"output_columns": "pnezd"} if ending == "csv" else {}
    extras |= (
        {"shaping": pick([Shaping(), Shaping(14.0), Shaping(max_void=7.0)])} if is_surface else {}
    )
    reductions = {
        path.stem: FileReduction(
            path, tmp_path / f"out{'' if is_surface else path.stem}.{ending}", options, **extras
        )
        for path in sources
    }
    if in_parts:
        outcome, _ = reduce_survey(reductions, lambda step, share: None)
    else:
        las.write(sources[0])
        outcome = reduce_file(reductions["in"])
    print_outcome(options, outcome, "out")
    lines, summary = capsys.readouterr().out.splitlines(), outcome.summary()

    on_road = shapely.distance(AXIS, shapely.points(las.xyz[:, :2])) <= 9.01
    subsets = [(lines[0], summary, slice(None))]
    if rules:
        assert printed_error(lines[0]) is None
        subsets = [(lines[1], summary["rules"][0], on_road), (lines[2], summary["rest"], ~on_road)]
    paths = [reduction.target for reduction in reductions.values()]
    for (line, figures, rows), own in zip(subsets, options.reductions(), strict=True):
        is_in_3d = own.method == "surface" and own.max_error is not None and not is_surface
        has_figure = is_surface or own.is_for_terrain or (is_in_3d and not rules)
        assert (
            (printed_error(line) is not None)
            == (figures["largest_error"] is not None)
            == has_figure
        )
        if not has_figure:
            continue
        errors, (printed, rounding) = errors_of(paths, las.xyz, is_in_3d)[rows], printed_error(line)
        assert abs(printed - figures["largest_error"]) <= rounding + 1e-9
        assert np.nanmax(errors) <= figures["largest_error"] + 1e-6
        if (
            figures["largest_error"] != own.max_error.real
            if own.max_error
            else is_surface or not on_grid
        ):
            assert np.nanmax(errors) == pytest.approx(figures["largest_error"], abs=1e-5)
        if figures["rmse"] is not None:
            rmse = np.sqrt(np.nanmean(errors**2))
            assert rmse * 0.999 <= figures["rmse"] <= (own.rms_error or np.inf)
            assert (on_grid and not is_surface) or figures["rmse"] == pytest.approx(rmse, rel=1e-3)
        # The other programs round, and so may miss a point that lies just on the surface's rim.
        assert figures["uncovered"] == pytest.approx(np.isnan(errors).sum(), abs=3)
        assert ("not covered" in line) == bool(figures["uncovered"])


def worst_of_any_triangulation(xyz, kept):
    """For each point, over every triangle of the kept points whose circumcircle is empty."""
    worst, plan = np.zeros(len(xyz)), kept[:, :2] @ [1, 1j]
    circles = set()
    for a, b, c in plan[Delaunay(kept[:, :2]).simplices]:
        if area := ((b - a).conjugate() * (c - a)).imag:
            centre = a + 1j * ((b - a) * abs(c - a) ** 2 - (c - a) * abs(b - a) ** 2) / (2 * area)
            circles.add(tuple(np.flatnonzero(abs(abs(plan - centre) - abs(a - centre)) < 1e-9)))
    for corners in (kept[list(three)] for circle in circles for three in combinations(circle, 3)):
        weights = np.linalg.solve(
            np.c_[corners[:, :2], np.ones(3)].T, np.c_[xyz[:, :2], np.ones(len(xyz))].T
        )
        under = (weights > -1e-9).all(axis=0)
        worst[under] = np.maximum(worst, abs(corners[:, 2] @ weights - xyz[:, 2]))[under]
    return worst.max()


def test_a_scan_in_rings_meets_its_bound_however_a_ring_is_filled():
    turn, radius = np.meshgrid(np.arange(10) * np.pi / 5, np.arange(1.0, 5))
    ring = (radius * np.exp(1j * turn)).ravel()
    inner = np.random.default_rng(0).uniform(-0.6, 0.6, (2, 60))
    x, y = np.append(ring.real, inner[0]), np.append(ring.imag, inner[1])
    xyz = np.column_stack([x, y, np.append(np.sin(3 * turn) / radius, np.zeros(60))])
    kept = {"Classification": np.repeat([11, 2], [40, 60])} | dict(zip("XYZ", xyz.T))
    result = reduce(kept, method="tin", count=40, keep_classes=11)
    worst = worst_of_any_triangulation(xyz, xyz[result.mask])
    assert result.largest_error == pytest.approx(worst, rel=1e-6) and worst > 0.8


def test_on_a_grid_the_figure_holds_whichever_diagonals_are_drawn(tmp_path):
    x, y = np.mgrid[0:40, 0:40].reshape(2, -1).astype(float)
    xyz = np.column_stack([x, y, (0.02 * x * y + np.sin(x / 3) * np.cos(y / 4)).round(4)])
    result = reduce(xyz, method="tin", count=500)
    worst = worst_of_any_triangulation(xyz, xyz[result.mask])
    assert result.largest_error == pytest.approx(worst, rel=1e-6) and worst > 1.2 * result.tolerance
    for name, points in (("all.xyz", xyz), ("kept.xyz", xyz[result.mask])):
        np.savetxt(tmp_path / name, points, "%.4f")
    said = optd("stats", "kept.xyz", "--reference", "all.xyz", "--json", cwd=tmp_path).stdout
    assert json.loads(said)["tin_max"] == pytest.approx(worst, rel=1e-6)

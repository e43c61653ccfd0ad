"""Draw docs/terrain.jpg: the surface of a generated site, with break lines and a pond."""

from pathlib import Path

import numpy as np
import shapely
from matplotlib.figure import Figure

from pdal_optd.cad import Shaping
from pdal_optd.cad.scan import Scan
from pdal_optd.cad.surface import surface_of
from pdal_optd.cloud import as_cloud
from pdal_optd.core.by_rules import reduce_by_rules
from pdal_optd.options import Options
from pdal_optd.report.shading import shaded

ROAD = shapely.LineString([(x, 70 + 22 * np.sin(x / 45)) for x in range(-10, 320, 5)])
SITE = shapely.Polygon([(0, 15), (120, 0), (300, 20), (290, 140), (130, 150), (10, 130)])


def height(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Rolling ground, through which a level road runs between two ditches."""
    hills = 4 * np.sin(x / 31) * np.cos(y / 23) + 1.5 * np.sin((x + 2 * y) / 17)
    across = shapely.distance(ROAD, shapely.points(x, y))
    road = x / 200 - 0.025 * across - 0.7 * (1 - abs(across - 6) / 1.5).clip(0)
    return road + (hills - road).clip(-(across - 8).clip(0) / 2, (across - 8).clip(0) / 2)


def scan() -> dict[str, np.ndarray]:
    random = np.random.default_rng(0)
    x, y = random.random((2, 300_000)) * [[300], [150]]
    is_dry = np.hypot((x - 215) / 2, y - 110) > 11
    z = height(x, y) + random.normal(0, 0.015, len(x))
    ground = dict(zip("XYZ", np.array([x, y, z])[:, is_dry].round(3)))
    return ground | {"Classification": np.full(is_dry.sum(), 2, np.uint8)}


def break_line(offset: float) -> str:
    xy = shapely.get_coordinates(ROAD.offset_curve(offset, join_style="mitre"))
    return shapely.linestrings(np.column_stack([xy, height(*xy.T)])).wkt


if __name__ == "__main__":
    options = Options.read({"rms_error": 0.03, "max_error": 0.15, "only_area": SITE})
    result = reduce_by_rules(cloud := as_cloud(scan()), options)
    lines = tuple(map(break_line, (-7.5, -6, -4.5, 0, 4.5, 6, 7.5)))
    shaping = Shaping(max_void=5.0, break_lines=lines)
    surface, _ = surface_of(Scan(lambda: [(cloud, result.mask)], options), result, shaping)
    box, picture = shaded(surface.xyz, surface.triangles)
    axes = (figure := Figure(figsize=(10, 5), dpi=120)).add_axes((0, 0, 1, 1))
    axes.imshow(picture, origin="lower", extent=tuple(box[:, :2].T.ravel()))
    axes.triplot(*surface.xyz[:2], surface.triangles, color="black", linewidth=0.25, alpha=0.55)
    axes.set_axis_off()
    figure.savefig(Path(__file__).parents[1] / "docs" / "terrain.jpg", pil_kwargs={"quality": 82})
    print(f"{surface.xyz.shape[1]:,} of {result.input_points:,} points")

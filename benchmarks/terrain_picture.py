"""Draw docs/terrain.jpg: the surface of a generated site, with a road that has its own accuracy."""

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


def scan() -> np.ndarray:
    """Rolling ground, through which a level road runs between two ditches."""
    random = np.random.default_rng(0)
    x, y = random.random((2, 300_000)) * [[300], [150]]
    hills = 4 * np.sin(x / 31) * np.cos(y / 23) + 1.5 * np.sin((x + 2 * y) / 17)
    across = shapely.distance(ROAD, shapely.points(x, y))
    road = x / 200 - 0.025 * across - 0.7 * (1 - abs(across - 6) / 1.5).clip(0)
    z = road + (hills - road).clip(-(across - 8).clip(0) / 2, (across - 8).clip(0) / 2)
    return np.column_stack([x, y, z + random.normal(0, 0.004, len(x))]).round(3)


if __name__ == "__main__":
    rule = {"area": ROAD, "buffer": 8, "max_error": 0.02, "fewest": True}
    options = Options.read({"max_error": 0.1, "fewest": True, "only_area": SITE, "rules": [rule]})
    result = reduce_by_rules(cloud := as_cloud(scan()), options)
    surface, _ = surface_of(Scan(lambda: [(cloud, result.mask)], options), result, Shaping())
    box, picture = shaded(surface.xyz, surface.triangles)
    axes = (figure := Figure(figsize=(10, 5), dpi=120)).add_axes((0, 0, 1, 1))
    axes.imshow(picture, origin="lower", extent=tuple(box[:, :2].T.ravel()))
    axes.triplot(*surface.xyz[:2], surface.triangles, color="black", linewidth=0.25, alpha=0.55)
    axes.set_axis_off()
    figure.savefig(Path(__file__).parents[1] / "docs" / "terrain.jpg", pil_kwargs={"quality": 82})
    print(f"{surface.xyz.shape[1]:,} of {result.input_points:,} points")

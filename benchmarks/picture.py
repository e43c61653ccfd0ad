"""Draw the README's picture: `python benchmarks/picture.py docs/street.png`."""

import sys
from pathlib import Path

import laspy
import numpy as np
from matplotlib.figure import Figure

from pdal_optd import reduce
from pdal_optd.cli.street_scene import street_scene
from pdal_optd.report.figure import as_image, image_as_png

PERCENT = 5
OURS = {"preserve_objects": True, "preserve_colour": True}
CORNERS = (98, -7), (121, 8)  # in metres along and across the street
TURN, PITCH = np.radians([-50, 24])


def draw(panels: dict[str, laspy.LasData], sizes: list[float], target: Path) -> None:
    """One view of each cloud, side by side. They have the street's offsets."""
    figure = Figure(figsize=(5 * len(panels), 4.6), dpi=120, facecolor="#20262e")
    width, limits = 1 / len(panels), {}
    for number, (title, las) in enumerate(panels.items()):
        xyz = las.xyz - las.header.offsets
        shown = ((xyz[:, :2] > CORNERS[0]) & (xyz[:, :2] < CORNERS[1])).all(axis=1)
        plan = xyz[:, :2] @ [1, 1j] * np.exp(1j * TURN)
        side = (plan.imag + 1j * xyz[:, 2]) * np.exp(1j * PITCH)
        rows = np.flatnonzero(shown)[np.argsort(-side.real[shown])]  # the farthest first
        colours = np.column_stack([las.red, las.green, las.blue])[rows] / 65535
        x, y = plan.real[rows], side.imag[rows]
        limits = limits or {"xlim": (x.min(), x.max()), "ylim": (y.min() - 1, y.max() + 1)}
        axes = figure.add_axes((number * width, 0, width, 0.92), aspect="equal", **limits)
        axes.scatter(x, y, sizes[number], colours**0.55, linewidths=0)
        axes.set_axis_off()
        figure.text((number + 0.5) * width, 0.93, title, color="white", size=17, ha="center")
    target.write_bytes(image_as_png(as_image(figure)))


def main() -> None:
    street = street_scene(3_000_000)
    blind = reduce(street, percent=PERCENT, method="centroid").mask
    panels = {
        "All points": street,
        f"Voxel centroids, {PERCENT} %": street[blind],
        f"pdal-optd, {PERCENT} %": street[reduce(street, percent=PERCENT, **OURS).mask],
    }
    draw(panels, [2.5, 5, 5], Path(sys.argv[1]))


if __name__ == "__main__":
    main()

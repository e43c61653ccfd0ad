"""Draw the README's picture: `python benchmarks/picture.py docs/street.png`."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from pdal_optd import reduce
from pdal_optd.cli.street_scene import street_scene
from pdal_optd.report.figure import as_image, image_as_png

PERCENT = 5
OURS = {"preserve_objects": True, "preserve_colour": True}
CORNERS = (98, -7), (121, 8)  # in metres along and across the street
TURN, PITCH = np.radians([-50, 24])


def main() -> None:
    street = street_scene(3_000_000)
    xyz = street.xyz - street.header.offsets
    shown = ((xyz[:, :2] > CORNERS[0]) & (xyz[:, :2] < CORNERS[1])).all(axis=1)
    plan = xyz[:, :2] @ [1, 1j] * np.exp(1j * TURN)
    side = (plan.imag + 1j * xyz[:, 2]) * np.exp(1j * PITCH)
    far_first = np.flatnonzero(shown)[np.argsort(-side.real[shown])]
    colours = np.column_stack([street.red, street.green, street.blue]) / 65535
    panels = {
        "All points": shown,
        f"Voxel centroids, {PERCENT} %": reduce(street, percent=PERCENT, method="centroid").mask,
        f"pdal-optd, {PERCENT} %": reduce(street, percent=PERCENT, **OURS).mask,
    }
    figure = Figure(figsize=(15, 4.6), dpi=120, facecolor="#20262e")
    for number, (title, mask) in enumerate(panels.items()):
        axes, rows = figure.add_axes((number / 3, 0, 1 / 3, 0.92)), far_first[mask[far_first]]
        size = 5 if number else 2.5
        axes.scatter(plan.real[rows], side.imag[rows], size, colours[rows] ** 0.55, linewidths=0)
        axes.set(xlim=(plan.real[shown].min(), plan.real[shown].max()), aspect="equal")
        axes.set(ylim=(side.imag[shown].min() - 1, side.imag[shown].max() + 1))
        axes.set_axis_off()
        figure.text((number + 0.5) / 3, 0.93, title, color="white", size=17, ha="center")
    Path(sys.argv[1]).write_bytes(image_as_png(as_image(figure)))


if __name__ == "__main__":
    main()

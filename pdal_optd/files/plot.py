"""`--save-plot`: the cloud before and after, from above and from the side."""

from pathlib import Path

import numpy as np
from PIL import Image

from pdal_optd.cloud import Cloud
from pdal_optd.crs.units import height_unit, length_unit
from pdal_optd.kernels.footprint import box_without_strays
from pdal_optd.report.figure import WIDE
from pdal_optd.report.maps import before_and_after
from pdal_optd.report.numbers import Units
from pdal_optd.report.view import View
from pdal_optd.support.atomic import replacing


def save_plot(plot: Path, kind: str, cloud: Cloud, mask: np.ndarray) -> None:
    usable = cloud.usable()
    xyz, kept = cloud.coordinates(usable), mask[usable]
    sample = xyz[:, :: xyz.shape[1] // 1_000_000 + 1] if len(kept) else np.zeros((3, 1))
    view = View(
        box_without_strays(sample), cloud.crs, Units(length_unit(cloud.crs), height_unit(cloud.crs))
    )
    titles = [f"Before: {len(kept):,} points", f"After: {np.count_nonzero(kept):,} points"]
    top, side = (before_and_after(view, xyz, kept, titles, above)(WIDE) for above in (True, False))
    image = Image.new("RGB", (top.width, top.height + side.height))
    image.paste(top, (0, 0))
    image.paste(side, (0, top.height))
    with replacing(plot) as partial:
        image.save(partial, kind)
